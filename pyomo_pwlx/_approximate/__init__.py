"""Piecewise-linear functions that stay within a tolerance of a formula."""
