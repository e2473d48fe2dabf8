"""Methods that fit the tail of the margin to moments of a small sample."""
