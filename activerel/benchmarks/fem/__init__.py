"""Finite-element models. Each of `truss`, `dome` and `bridge` has a `margin` and a `problem()`, in SI units."""
