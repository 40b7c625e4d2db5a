"""Declarations from the piecewise components that Pyomo has itself."""
