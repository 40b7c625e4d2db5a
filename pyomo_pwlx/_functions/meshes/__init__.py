"""Functions on simplices, and their geometry."""
