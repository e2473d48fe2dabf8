"""A margin that is computed exactly from learned outputs."""
