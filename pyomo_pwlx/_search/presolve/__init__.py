"""Steps from a model to one with the same optimum that is easier to solve."""
