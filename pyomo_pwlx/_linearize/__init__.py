"""Replace the non-linear terms of a model by declarations."""
