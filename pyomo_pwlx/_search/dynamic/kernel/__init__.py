"""The inner loops, in the part of Python that numba compiles. They run as plain Python too.

Use no comprehension here: beside one, numba drops writes to an array that a tuple holds. It also
fails on some uses of `:=`.
"""
