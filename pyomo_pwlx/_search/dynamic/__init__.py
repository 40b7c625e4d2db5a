"""Dynamic programming on piecewise-linear functions, for a model with one store.

The least cost of reaching each level is such a function for each discrete state. `structure/stages`
has found the stages. `kernel/` carries the functions through them, and traces a solution back.
"""
