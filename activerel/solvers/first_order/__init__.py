"""Methods that approximate the limit state at its design points: FORM, SORM and the equivalent planes."""
