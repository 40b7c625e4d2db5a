"""Steps from a model to an equal one that is easier to solve."""
