"""The fit of a mesh of two inputs with few triangles and free vertices."""
