"""The curve or mesh of a node on a box, or the reason why it has none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate import curves, grids
from pyomo_pwlx._approximate.formula import Band, Formula, Obstacle
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._linearize.nodes import Affine, Node, call, calls, evaluate, number
from pyomo_pwlx._linearize.ranges import Range

#: An integer with no more values than this gets a breakpoint on each.
MOST_WHOLE_VALUES = 2000
_POINTS_TO_SCAN = 20_000
# The gap beside a jump, as a share of the input's size. It is well above solvers' tolerances.
_GAP = 1e-5
# The share of the error that is kept for rounding the values.
_GRAIN = 0.01


class Wanted(NamedTuple):
    """The variables of `node` are the places in `box`."""

    node: Node
    box: tuple[Range, ...]
    band: Band
    is_whole: bool = False  #: Whether its one input takes only whole numbers.
    keeps_both_ends: bool = False  #: Whether the value that a jump does not take is to be allowed.


class Made(NamedTuple):
    function: Curve | Mesh
    is_exact: bool

    @property
    def range(self) -> Range:
        values = self.function.y if isinstance(self.function, Curve) else self.function.values
        return float(values.min()), float(values.max())


def make(wanted: Wanted) -> Made:
    """Raises an Obstacle."""
    lower, upper = np.array(wanted.box, dtype=float).T

    def finite(*inputs: Floats) -> Floats:
        values = evaluate(wanted.node, inputs)
        if not np.isfinite(values).all():
            at = np.isfinite(values).argmin()
            raise Obstacle("", "undefined", np.array([each.flat[at] for each in inputs]))
        return values

    if wanted.is_whole:
        x = np.arange(lower[0], upper[0] + 1)
        return Made(Curve(x, finite(x)).simplify(), True)
    band = wanted.band
    formula = Formula(
        finite,
        lower,
        upper,
        band._replace(
            absolute=band.absolute * (1 - _GRAIN),
            relative=band.relative * (1 - _GRAIN * bool(band.absolute)),
        ),
    )
    _require_no_pole(wanted.node, formula)
    if len(lower) > 1:
        mesh = grids.on_grid(formula, on_formula=False)
        axes = mesh.axes or []
        return Made(Mesh.grid(axes, _in_grains(mesh.values, band).reshape(*map(len, axes))), False)
    curve, is_exact = curves.quickly(formula, _between_thresholds(wanted.node))
    rounded = Curve(
        curve.x, _in_grains(curve.y, Band(1e-9 * np.ptp(curve.y)) if is_exact else band)
    )
    if (rounded.is_convex, rounded.is_concave, len(rounded.x)) == (
        curve.is_convex,
        curve.is_concave,
        len(curve.x),
    ):
        curve = rounded
    return Made(curve if wanted.keeps_both_ends else _half_open(curve, formula), is_exact)


def _in_grains(values: Floats, band: Band) -> Floats:
    """Rounded so that a piece is flat, or rises by more than a solver could overlook."""
    if not band.absolute:
        return values
    grain = 2 ** np.floor(np.log2(_GRAIN * band.absolute))
    rounding = np.floor if band.side == "under" else np.ceil if band.side == "over" else np.rint
    return grain * rounding(values / grain)


def _require_no_pole(node: Node, formula: Formula) -> None:
    """Samples can miss a pole, or a single point with its own value, but not a change of sign."""
    suspects = []
    for name, (first, *others) in calls(node, in_branches=False):
        if name == "tan":
            suspects.append(("undefined", call("cos", first)))
        elif (
            name == "**"
            and isinstance(power := others[0], Affine)
            and not power.form
            and power.constant < 0
        ) or name in ("log", "log10"):
            suspects.append(("undefined", _inside_even(first)))
        elif name == "==":
            suspects.append(("rough", call("+", first, call("*", number(-1), others[0]))))
    if not suspects:
        return
    d = len(formula.lower)
    axis = np.linspace(0, 1, int(min(_POINTS_TO_SCAN ** (1 / d), 1025)))
    points = formula.from_unit(np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d))
    formula.at(points)
    for kind, suspect in suspects:
        values = evaluate(suspect, list(points.T))
        if values.min() < 0 < values.max():
            raise Obstacle(
                "", kind, _root(suspect, points[values.argmin()], points[values.argmax()])
            )


def _inside_even(node: Node) -> Node:
    """What changes its sign where the node touches 0."""
    while not isinstance(node, Affine) and (
        node.name == "abs" or (node.name == "**" and node.arguments[1] in (number(2), number(4)))
    ):
        node = node.arguments[0]
    return node


def _root(node: Node, below: Floats, above: Floats) -> Floats:
    for _ in range(60):
        middle = (below + above) / 2
        below, above = (
            (middle, above) if evaluate(node, list(middle[:, None]))[0] < 0 else (below, middle)
        )
    return above.round(12)


def _between_thresholds(node: Node) -> Floats:
    """A point between each two linear conditions, so that no narrow case goes unseen."""
    differences = (
        call("+", each.arguments[0], call("*", number(-1), each.arguments[1]))
        for each in calls(node)
        if each.name in ("<", "<=")
    )
    roots = np.unique(
        [
            -each.constant / each.form[0][1]
            for each in differences
            if isinstance(each, Affine) and each.form
        ]
    )
    return (roots[1:] + roots[:-1]) / 2


def _half_open(curve: Curve, formula: Formula) -> Curve:
    """A solver would pick the better end of a jump, so the end that is not the formula's goes."""
    x, y = curve.x.copy(), curve.y.copy()
    jumps = np.flatnonzero(np.diff(x) == 0)
    if not len(jumps):
        return curve
    for at, value in zip(jumps.tolist(), formula.evaluate(x[jumps]).tolist(), strict=True):
        end, inner = (
            (at + 1, at + 2) if abs(y[at] - value) <= abs(y[at + 1] - value) else (at, at - 1)
        )
        if 0 <= inner < len(x):
            gap = _GAP * max(abs(x[end]), min(x[-1] - x[0], 1))
            share = min(gap / abs(x[inner] - x[end]), 0.5)
            x[end], y[end] = (
                x[end] + share * (x[inner] - x[end]),
                y[end] + share * (y[inner] - y[end]),
            )
    starts = np.setdiff1d(np.arange(len(x) - 1), jumps)
    lone = [at for at in (0, len(x) - 1) if at not in starts and at - 1 not in starts]
    pairs = sorted([*zip(starts, starts + 1, strict=True), *zip(lone, lone, strict=True)])
    return Curve.from_segments([((x[a], y[a]), (x[b], y[b])) for a, b in pairs])
