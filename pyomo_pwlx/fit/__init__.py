"""Fit piecewise-linear functions to data.

Every call returns a `Fit`. These keywords mean the same wherever they are taken:

    norm         1, 2 or "inf": minimise sum w |r|, sum w r^2, or max w |r| over the residuals r
    weights      w: one number per row, 0 or more
    shape        "convex", "concave", "increasing", "decreasing", or a list of them
    smoothing    Bends are charged for, so that features shorter than this share of the range go
    bounds       (least, greatest) of the function's values; None for no limit
    method       "heuristic" or "exact", where the pieces are to be chosen
    time_limit   Seconds, after which the best fit so far is returned
    seed         For the random starts. The same call gives the same fit.
    solver       A MIP solver for the exact model: "highs", "scip", "gurobi", or a solver object
    progress     Whether to show a progress bar
    as_written   Take the data as they are: refuse no row, and let any row decide the function

Source of the models: Toriello and Vielma, Fitting Piecewise Linear Continuous Functions (2011).
"""

from pyomo_pwlx.fit._curves.curve import curve
from pyomo_pwlx.fit._curves.separable import separable
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._surfaces.grid import grid
from pyomo_pwlx.fit._surfaces.max_affine import max_affine
from pyomo_pwlx.fit._surfaces.mesh import mesh
from pyomo_pwlx.fit._triangles.triangulation import triangulation

__all__ = ["Fit", "curve", "grid", "max_affine", "mesh", "separable", "triangulation"]
