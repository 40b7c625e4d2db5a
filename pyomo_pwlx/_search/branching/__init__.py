"""Branch and bound on ranges of pieces, with one LP that is kept alive.

Sources: Beale and Tomlin (1970); Hübner, Gupte and Rebennack, Spatial branch-and-bound for
nonconvex separable piecewise linear optimization (2025).
"""
