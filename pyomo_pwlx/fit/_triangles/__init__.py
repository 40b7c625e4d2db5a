"""Meshes of two inputs with few triangles and free vertices."""
