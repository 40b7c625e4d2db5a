"""The curve or mesh of a node on a box, or the reason why it has none."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate import grids
from pyomo_pwlx._approximate.formula import ApproximationFailure, ErrorBand, Formula
from pyomo_pwlx._approximate.sampling import MOST_PIECES, graded_points
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions import poles
from pyomo_pwlx._expressions.curves import conditions, spikes
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Node, leaves
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.planes import Planes

#: An integer with no more values than this gets a breakpoint on each.
MOST_WHOLE_VALUES = 2000
_POINTS_TO_SCAN = 20_000
_POINTS_TO_ESTIMATE = {1: 257, 2: 33}
# The share of the error that is kept for rounding the values.
_SHARE_FOR_ROUNDING = 0.01


class FunctionRequest(NamedTuple):
    """A node to approximate on a box. The variables of `node` are the places in `box`."""

    node: Node
    box: tuple[Range, ...]
    band: ErrorBand
    is_whole: bool = False  #: Whether its one input takes a few whole numbers, and no others.
    gap: conditions.Gap = "small"  #: Beside a jump.
    unit: float = 1.0  #: The largest coefficient in its one input, which a small gap grows with.


class TermFunction(NamedTuple):
    """The curve or mesh of a node, and whether it has no error."""

    function: Curve | Mesh | Planes
    is_exact: bool

    @property
    def range(self) -> Range:
        assert not isinstance(self.function, Planes)
        values = self.function.y if isinstance(self.function, Curve) else self.function.values
        return float(values.min()), float(values.max())


def finite_values(node: Node, *inputs: Floats) -> Floats:
    """The node's values. Raises an ApproximationFailure where it is undefined."""
    values = evaluate(node, inputs)
    if not np.isfinite(values).all():
        at = np.isfinite(values).argmin()
        raise ApproximationFailure("", "undefined", np.array([each.flat[at] for each in inputs]))
    return values


def approximate_node(request: FunctionRequest, clock: Clock | None = None) -> TermFunction:
    """The function that is asked for. Raises an ApproximationFailure, or OutOfTime."""
    lower, upper = np.array(request.box, dtype=float).T

    def finite(*inputs: Floats) -> Floats:
        if clock is not None:
            clock.require_time()
        return finite_values(request.node, *inputs)

    if request.is_whole:
        x = np.arange(lower[0], upper[0] + 1)
        return TermFunction(Curve(x, finite(x)).simplify(), True)
    band = request.band
    formula = Formula(
        finite,
        lower,
        upper,
        band._replace(
            absolute=band.absolute * (1 - _SHARE_FOR_ROUNDING),
            relative=band.relative * (1 - _SHARE_FOR_ROUNDING * bool(band.absolute)),
        ),
    )
    require_no_pole(request.node, formula)
    if len(lower) > 1:
        return TermFunction(_mesh(request.node, formula, band), False)
    curve, is_exact = conditions.curve_with_conditions(
        request.node, formula, request.gap, request.unit
    )
    if (np.diff(curve.x) > 0).all() and curve.n_pieces == len(curve.x) - 1:
        rounded = Curve(
            curve.x, _quantised(curve.y, ErrorBand(1e-9 * np.ptp(curve.y)) if is_exact else band)
        )
        if (rounded.is_convex, rounded.is_concave) == (curve.is_convex, curve.is_concave):
            curve = rounded
    return TermFunction(curve, is_exact)


@lru_cache(maxsize=1024)
def is_far_too_large(request: FunctionRequest) -> bool:
    """Whether a few samples show that it needs several times as many pieces as are allowed."""
    d = len(request.box)
    if request.is_whole:
        return False
    axes = [np.linspace(*each, _POINTS_TO_ESTIMATE.get(d, 9)) for each in request.box]
    y = evaluate(request.node, np.meshgrid(*axes, indexing="ij"))
    with np.errstate(all="ignore"):
        width, cells = request.band.width(y), []
        for axis in range(d):
            bends = np.abs(np.diff(y, 2, axis)) / np.delete(width, [0, -1], axis)
            # A median passes over kinks and jumps, each of which needs only one breakpoint.
            cells.append(np.median(np.sqrt(bends / 8)) * y.shape[axis])
    most = MOST_PIECES if d == 1 else grids.MOST_SIMPLICES
    return bool(math.factorial(d) * np.maximum(cells, 1).prod() > 2 * most)


def _mesh(node: Node, formula: Formula, band: ErrorBand) -> Mesh:
    found = grids.on_grid(formula, on_formula=False)
    axes = found.axes or []
    mesh = Mesh.grid(axes, _quantised(found.values, band).reshape(*map(len, axes)))

    # Under loose bounds, all may happen close to a bound or to a zero of an argument.
    rng, columns = np.random.default_rng(0), []
    for axis, (lower, upper) in enumerate(zip(formula.lower, formula.upper, strict=True)):
        own = [leaf for leaf in leaves(node) if [each for each, _ in leaf.form] == [axis]]
        marks = np.array([lower, upper, *(-leaf.constant / leaf.form[0][1] for leaf in own)])
        near = rng.choice(graded_points(marks, lower, upper), _POINTS_TO_SCAN)
        columns.append(
            np.where(rng.random(len(near)) < 0.7, near, rng.uniform(lower, upper, len(near)))
        )
    corners = (np.meshgrid(*(each[side] for each in axes)) for side in (slice(-1), slice(1, None)))
    cells = Bounds(*(np.reshape(each, (len(axes), -1)) for each in corners))
    widths = band.width(formula.evaluate(*cells.lower))
    points = np.vstack([np.column_stack(columns), spikes.probes(node, cells, widths).T])
    y = formula.at(points)
    misses = np.abs(mesh(points) - y) / band.width(y)
    if misses.max() > (1.1 if band.side else 0.55):
        raise ApproximationFailure("", "rough", points[misses.argmax()])
    return mesh


def _quantised(values: Floats, band: ErrorBand) -> Floats:
    """The values, rounded so that a piece is flat, or rises by more than a solver overlooks."""
    if not band.absolute:
        return values
    step = 2 ** np.floor(np.log2(_SHARE_FOR_ROUNDING * band.absolute))
    rounding = np.floor if band.side == "under" else np.ceil if band.side == "over" else np.rint
    return step * rounding(values / step)


def require_no_pole(node: Node, formula: Formula) -> None:
    """Refuse a node with a pole in the box. Samples can miss one, but not a change of sign."""
    denominators = list(poles.denominators(node))
    if not denominators:
        return
    d = len(formula.lower)
    axis = np.linspace(0, 1, int(min(_POINTS_TO_SCAN ** (1 / d), 1025)))
    points = formula.from_unit(np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d))
    formula.at(points)
    for denominator in denominators:
        values = evaluate(denominator, list(points.T))
        if values.min() < 0 < values.max():
            at = poles.root(denominator, points[values.argmin()], points[values.argmax()])
            raise ApproximationFailure("", "undefined", at.round(12))
