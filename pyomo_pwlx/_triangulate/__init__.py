"""Adaptive triangulation: few triangles with free vertices that follow data or a formula."""
