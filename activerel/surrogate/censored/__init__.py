"""Calls that give only a bound or an interval: collapse, verdicts, caps, jumps and coarse rounding."""
