"""Whether the loop may end: the checks after each fit, and the endings."""
