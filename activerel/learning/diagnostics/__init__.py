"""Tests of the surrogate against its own calls."""
