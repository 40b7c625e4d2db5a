"""Non-linear terms as plain values, and the search of a model that has some."""
