"""Sums of functions of one input each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from operator import is_
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function, Ranges, from_dict
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.location import SHARE_OF_GAP, Location, excess, slack_for
from pyomo_pwlx._functions.quantities import AxisUnits
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._types import Evaluated, Stored, Unchecked

# With many parts at a jump, finding the ends that add up to an output is a subset-sum problem.
# Only this many partial sums are followed, which can only report a miss where there is none.
_MOST_SUMS = 1 << 14


class Separable(Function, stored_as="Separable"):
    """The function `parts[0](x[0]) + parts[1](x[1]) + ...`.

    Args:
        parts: For each input, a function of one input and one output.

    Example:
        >>> line = pwlx.Curve([0, 10], [0, 20])
        >>> pwlx.Separable([line, line])([1, 2])
        6.0
    """

    __slots__ = ("_curves", "_parts")

    def __init__(self, parts: Iterable[Function]) -> None:
        ordered = isinstance(parts, Iterable) and not isinstance(parts, Mapping | Set)
        self._parts = tuple(parts) if ordered else ()
        if not self._parts:
            raise DataError(f"parts is {parts!r}. Give a list with one function for each input.")
        for i, part in enumerate(self._parts):
            if not isinstance(part, Function) or (part.n_inputs, part.n_outputs) != (1, 1):
                raise DataError(
                    f"parts[{i}] is {part!r}. Give a function of one input and one output, "
                    "such as a Curve."
                )
        if len(units := {(part._axis_units or (None,))[-1] for part in self._parts}) > 1:
            raise DataError(
                f"The parts' outputs have the units {sorted(map(str, units))}. Give all the same."
            )
        self._curves = [cast(Curve, part._simplest()) for part in self._parts]
        self._flaws = {}

    @property
    def parts(self) -> tuple[Function, ...]:
        return self._parts

    @property
    def n_inputs(self) -> int:
        return len(self._parts)

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def n_pieces(self) -> int:
        """The pieces of all parts together."""
        return sum(part.n_pieces for part in self._parts)

    def __call__(
        self,
        x: ArrayLike,
        *,
        at_jump: Literal["lower", "upper"] = "lower",
        outside: Literal["raise", "nan"] = "raise",
    ) -> Evaluated:
        """The value at `x`, whose last axis holds the inputs. The options are those of a Curve."""
        at, shape = self._read_inputs(x)
        pairs = zip(self._curves, at.T, strict=True)
        terms = np.column_stack([f(column, at_jump=at_jump, outside="nan") for f, column in pairs])

        def problem(row: int) -> str:
            i = int(np.isnan(terms[row]).argmax())
            domain = self._curves[i]._show_domain()
            return f"x[{i}]={show(at[row, i])} is outside the domain {domain} of parts[{i}]"

        return self._result(terms.sum(axis=1, keepdims=True), shape, outside, problem)

    def __repr__(self) -> str:
        return f"Separable({list(self._parts)!r})"

    @property
    def _ranges(self) -> Ranges:
        return tuple(curve.domain for curve in self._curves)

    @property
    def _shape(self) -> Hashable:
        return Separable, self.n_inputs

    @property
    def _terms(self) -> tuple[Function, ...]:
        return tuple(term for part in self._parts for term in part._terms)

    @property
    def _axis_units(self) -> AxisUnits:
        pairs = [part._axis_units or (None, None) for part in self._parts]
        units = (*(of_input for of_input, _ in pairs), pairs[0][1])
        return units if any(units) else ()

    def _times(self, factors: Floats) -> Separable:
        return Separable(part._times(factors[[at, -1]]) for at, part in enumerate(self._parts))

    @property
    def _has_sided_jumps(self) -> bool:
        return any(curve._has_sided_jumps for curve in self._curves)

    def _stopped_short(self, stops: Sequence[ShortStop]) -> Separable:
        pairs = zip(self._parts, stops, strict=True)
        return Separable(part._stopped_short([stop]) for part, stop in pairs)

    def _with_open_ends(self) -> Function:
        opened = [curve._with_open_ends() for curve in self._curves]
        return self if all(map(is_, opened, self._curves)) else Separable(opened)

    @classmethod
    def _cut_to(
        cls, functions: Sequence[Separable], lower: Floats, upper: Floats
    ) -> list[Function]:
        boxes = zip(functions, lower[..., None, None], upper[..., None, None], strict=True)
        return [
            Separable(
                curve._cut_to([curve], least, most)[0]
                for curve, least, most in zip(each._curves, lowers, uppers, strict=True)
            )
            for each, lowers, uppers in boxes
        ]

    def _simplest(self) -> Function:
        return self._curves[0] if self.n_inputs == 1 else self

    def _find_flaw(self, sign: int) -> str | None:
        flaws = ((i, curve._flaw(sign)) for i, curve in enumerate(self._curves))
        return next((f"in parts[{i}], {flaw}" for i, flaw in flaws if flaw), None)

    @classmethod
    def _locate(
        cls, functions: Sequence[Separable], values: Floats, sense: str, tol: float
    ) -> Location:
        rows = zip(functions, values, strict=True)
        found = [locate_sum(each._curves, row, sense, tol) for each, row in rows]
        parts, inside, holds, miss = map(np.array, zip(*found, strict=True))
        point = np.column_stack([values[:, :-1], parts.sum(axis=1)])
        return Location(np.zeros(len(found), dtype=np.intp), parts, point, inside, holds, miss)

    def _fields(self) -> Stored:
        return {"parts": [part.to_dict() for part in self._parts]}

    @classmethod
    def _from_fields(cls, parts: Unchecked) -> Separable:
        return cls([from_dict(part) for part in parts] if isinstance(parts, list) else parts)


class SumLocation(NamedTuple):
    """The value of each part that fits one point best. The rest is as in a `Location`."""

    parts: Floats
    inside: bool
    holds: bool
    miss: float


def locate_sum(curves: Sequence[Curve], values: Floats, sense: str, tol: float) -> SumLocation:
    inputs, output = values[:-1], values[-1]
    curves = Curve._around(curves, inputs)
    reached = [_outputs_near(curve, x, tol) for curve, x in zip(curves, inputs, strict=True)]
    options = [each for each, _ in reached]
    outside = max(distance for _, distance in reached)
    target = 0.0 if np.isnan(output) else output

    # Each row of `chosen` takes one option from every part so far.
    chosen = np.zeros((1, 0, 4))
    for i, each in enumerate(options):
        picks = np.tile(each, (len(chosen), 1))[:, None]
        chosen = np.hstack([chosen.repeat(len(each), axis=0), picks])
        least = chosen[..., 0].sum(axis=1) + sum(rest[:, 0].min() for rest in options[i + 1 :])
        most = chosen[..., 1].sum(axis=1) + sum(rest[:, 1].max() for rest in options[i + 1 :])
        misses = excess(target - np.clip(target, least, most), sense)
        chosen = chosen[np.argsort(misses, kind="stable")[:_MOST_SUMS]]

    low, high = chosen[0, :, 2:].T
    share = np.clip((target - low.sum()) / ((high - low).sum() or 1), 0, 1)
    terms = low + share * (high - low)
    extent = sum(np.ptp(curve.y) for curve in curves)
    fits = np.isnan(output) or misses.min() <= slack_for(target, extent, tol)
    miss = outside or float(excess(np.nan_to_num(output - terms.sum()), sense))
    return SumLocation(terms, not outside, bool(not outside and fits), miss)


def _outputs_near(curve: Curve, x: float, tol: float) -> tuple[Floats, float]:
    """The outputs that `curve` allows at `x`, and how far `x` is outside its domain.

    Each row is one stretch of the curve: its range within the tolerance of `x`, and then at `x`.
    """
    (x0, y0), (x1, y1) = curve._points[curve._layout.pieces].transpose(1, 2, 0)
    slack = slack_for(x, np.ptp(curve.x), tol)
    distance = np.maximum(np.maximum(x0 - x, x - x1), 0)
    gaps = x0[1:] - x1[:-1]
    for at in np.flatnonzero((gaps > 0) & (x >= x1[:-1] - slack) & (x <= x0[1:] + slack)).tolist():
        slack = np.minimum(slack, SHARE_OF_GAP * gaps[at])
    near = np.flatnonzero(distance <= max(slack, distance.min()))
    rows: list[list[float]] = []
    for i in near:
        if x0[i] == x1[i]:
            ends = sorted([y0[i], y1[i]]) * 2
        else:
            left, right, at = np.interp([x - slack, x + slack, x], [x0[i], x1[i]], [y0[i], y1[i]])
            ends = [min(left, right), max(left, right), at, at]
        if i - 1 in near and y0[i] == y1[i - 1] and x0[i] == x1[i - 1]:
            last = rows.pop()
            ends = [pick(a, b) for pick, a, b in zip((min, max) * 2, ends, last, strict=True)]
        rows.append(ends)
    return np.array(rows), float(distance.min()) * bool(distance.min() > slack)
