"""The search of a non-linear model in one call."""
