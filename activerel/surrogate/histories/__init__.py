"""Surrogates of a model that gives whole histories."""
