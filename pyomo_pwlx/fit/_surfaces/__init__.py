"""Fits of several inputs: grids, meshes and planes."""
