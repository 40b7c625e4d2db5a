"""Functions of one input, and their geometry."""
