"""The inner loops, in the part of Python that numba compiles. They run as plain Python too."""
