"""Methods that integrate the outcrossing rate of the linearised limit state: PHI2 and its variants."""
