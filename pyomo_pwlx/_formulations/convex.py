"""No binaries: the region above a convex curve, or below a concave one, is a polyhedron.

    y  <sense>  slope_i x + intercept_i on    for each piece and each unbounded end
    x_0 on <= x <= x_n on                     at each bounded end

With an indicator this is the perspective form. A straight line also takes `==`. A mesh is stated
by weights on its vertices, which are fewer than its planes and describe its domain as well.

Size: no variables, and n + 2 rows for n pieces. Strength: exact, as the rows are the convex hull.
Source: Günlük and Linderoth (2010); Corollary 3 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows import planes
from pyomo_pwlx._formulations.rows.builder import TermBuilder
from pyomo_pwlx._formulations.rows.shared import add_planes, convex_combination
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.curves.convexity import hull_edges

SHAPES = {">=": "convex", "<=": "concave", "==": "straight"}
SIGNS = {">=": (1,), "<=": (-1,), "==": (1, -1)}


def refusal(function: Function, sense: str) -> str | None:
    for sign in SIGNS[sense]:
        if flaw := function._flaw(sign):
            noun = "curve" if function.n_inputs == 1 else "function"
            return f"needs a {SHAPES[sense]} {noun} for '{sense}', but {flaw}"
    return None


def build(builder: TermBuilder) -> None:
    if builder.batch.layout is None:
        planes.build_rows(builder)
    elif isinstance(builder.layout, Chain):
        _build_curve(builder)
    else:
        convex_combination(builder)


def _build_curve(builder: TermBuilder) -> None:
    slope, intercept = _lines(builder)
    members, n_lines, n_outputs = slope.shape
    output = builder.output[np.tile(np.arange(n_outputs), n_lines)]
    add_planes(
        builder,
        output,
        builder.sense,
        slope.reshape(members, -1, 1),
        intercept.reshape(members, -1),
    )
    for role, end, sense in (("least_input", 0, ">="), ("greatest_input", -1, "<=")):
        if end not in builder.batch.ray_ends:
            builder.add(role, builder.input, sense, builder.vertices[:, end, :1] * builder.on)


def _lines(builder: TermBuilder) -> tuple[Floats, Floats]:
    """Slopes and intercepts, each (members, lines, outputs)."""
    vertices, rays = builder.vertices, builder.batch.rays
    if builder.sense == "==" and builder.layout.n_vertices > 2:
        # Of a straight line, the vertex nearest to 0 and the one furthest from it are enough.
        each, distance = np.arange(len(vertices))[:, None], np.abs(vertices[..., 0])
        vertices = vertices[
            each, np.sort([distance.argmin(axis=1), distance.argmax(axis=1)], axis=0).T
        ]
    x, y = vertices[..., :1], vertices[..., 1:]
    slope = np.diff(y, axis=1) / np.diff(x, axis=1)
    nearer = np.abs(x[:, :-1]) <= np.abs(x[:, 1:])  # To 0: a far end would drown the intercept.
    intercept = np.where(nearer, y[:, :-1] - slope * x[:, :-1], y[:, 1:] - slope * x[:, 1:])

    # A curve may be convex only up to rounding. The line of a very short piece can then point
    # anywhere and cut off real points, so such a curve uses the edges of its hull.
    sign = SIGNS[builder.sense][0]
    for member, output in np.argwhere((sign * np.diff(slope, axis=1) < 0).any(axis=1)):
        xs, ys = x[member, :, 0], y[member, :, output]
        a, b = hull_edges(xs, sign * ys)
        slope[member, :, output] = (ys[b] - ys[a]) / (xs[b] - xs[a])
        near = np.where(np.abs(xs[a]) <= np.abs(xs[b]), a, b)
        intercept[member, :, output] = ys[near] - slope[member, :, output] * xs[near]

    end_slope, ends = rays[..., 1:] / rays[..., :1], builder.batch.ray_ends
    slope = np.hstack([end_slope, slope])
    intercept = np.hstack([y[:, ends] - end_slope * x[:, ends], intercept])
    if not slope.size:
        return np.zeros_like(y), y
    return (slope[:, :1], intercept[:, :1]) if builder.sense == "==" else (slope, intercept)


FORMULATION = Formulation(build, refusal)
register("pwlx.convex", "No binaries, for a convex side", "exact", FORMULATION)
