"""Hypotheses of hidden failure modes, and the calls that would rule them out."""
