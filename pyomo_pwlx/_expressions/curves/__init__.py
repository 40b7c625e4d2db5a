"""The curve or the mesh of a node, from samples and interval arithmetic."""
