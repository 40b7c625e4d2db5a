"""Fits of curves, and of sums of curves."""
