"""Paths of the inputs given a problem's observations, with exact weights."""
