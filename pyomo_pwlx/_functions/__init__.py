"""Geometry: immutable piecewise-linear functions, with no Pyomo in them."""
