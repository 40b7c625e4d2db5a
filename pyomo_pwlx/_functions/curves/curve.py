"""The class of functions of one input. Its algorithms are in the other files of this folder."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._errors import (
    DataError,
    require_choice,
    require_flag,
    show,
    show_nested,
    show_range,
)
from pyomo_pwlx._functions.arrays import (
    Bools,
    Floats,
    Ints,
    finite_array,
    finite_results,
    non_negative,
    without_empty_end,
)
from pyomo_pwlx._functions.base import Function, Ranges, VertexFunction
from pyomo_pwlx._functions.curves import breakpoints, cuts, modes
from pyomo_pwlx._functions.curves import jumps as sided
from pyomo_pwlx._functions.curves.bands import BandLimits, Bands
from pyomo_pwlx._functions.curves.bills import Bill, Outline, RateTerms
from pyomo_pwlx._functions.curves.chain import Chain, chain_of
from pyomo_pwlx._functions.curves.convexity import flaw_of
from pyomo_pwlx._functions.curves.evaluation import evaluate, evaluate_modes
from pyomo_pwlx._functions.curves.locate import locate
from pyomo_pwlx._functions.curves.simplify import points_to_keep
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS, core_of, has_far_end
from pyomo_pwlx._functions.location import Location
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._types import Evaluated, Stored, Unchecked

Jumps = Literal["open", "filled", "left", "right"] | Sequence[str]


class Curve(VertexFunction, stored_as="Curve"):
    """Points joined by lines.

    Args:
        x: The breakpoints, ascending or descending. A repeated value is a jump.
        y: One value per breakpoint, or one row per breakpoint for several outputs.
        jumps: "open" if only the two ends of a jump belong to the curve, "filled" if the
            vertical piece between them does too. With "left" or "right", only the end of the piece
            on that side does. A list has "open", "left" or "right" for each jump.
        margin: How far the other piece of such a jump stops short in a model, unless the input is
            an integer.
        left_slope: Extends the curve without limit below its least x.
        right_slope: Extends the curve without limit above its greatest x.

    Example:
        >>> fuel = pwlx.Curve([20, 40, 60], [900, 1700, 2100])
        >>> fuel(30)
        1300.0
    """

    __slots__ = ("_layout", "_left", "_points", "_right", "_sides")
    _layout: Chain
    _sides: sided.Sides | None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        jumps: Jumps = "open",
        margin: float | None = None,
        left_slope: ArrayLike | None = None,
        right_slope: ArrayLike | None = None,
    ) -> None:
        words = sided.read_jumps(jumps, margin)
        points, units = breakpoints.read_points_and_units(x, y)
        sided.require_a_jump(words, points[:, 0])
        self._set(*breakpoints.ascending(points, words == sided.FILLED), left_slope, right_slope)
        self._with_sides(words, margin)._in_units(units)

    def _set(
        self, points: Floats, joined: Bools, left_slope: Unchecked, right_slope: Unchecked
    ) -> Curve:
        points.flags.writeable = False
        self._points = points
        self._layout = chain_of(joined)
        self._left = breakpoints.read_end_slope("left_slope", left_slope, points.shape[1] - 1)
        self._right = breakpoints.read_end_slope("right_slope", right_slope, points.shape[1] - 1)
        self._flaws, self._sides = {}, None
        return self

    def _with_sides(self, jumps: str | list[str], margin: Unchecked) -> Curve:
        """Give the sides to a curve that is being made, and return it."""
        if jumps not in (sided.BOTH, sided.FILLED):
            arrays, sides = sided.with_sides(self._arrays(), jumps, margin)
            self._set(*arrays)._sides = sides
        return self

    @classmethod
    def _of(
        cls, points: Floats, joined: Bools, left_slope: Unchecked, right_slope: Unchecked
    ) -> Curve:
        return cls.__new__(cls)._set(points, joined, left_slope, right_slope)

    @classmethod
    def _of_disjoint(cls, ends: Floats) -> Curve:
        """The curve of checked segments that do not overlap, each with its ends in any order."""
        pairs = np.where(ends[:, :1, :1] <= ends[:, 1:, :1], ends, ends[:, ::-1])
        points = np.concatenate(pairs[np.lexsort(pairs[:, ::-1, 0].T)])
        chain = breakpoints.without_repeats(points, np.arange(len(points) - 1) % 2 == 0)
        return cls._of(*chain, None, None)

    @classmethod
    def from_segments(
        cls,
        segments: Iterable[Unchecked],
        *,
        overlap: bool = False,
        jumps: Jumps = "open",
        margin: float | None = None,
        left_slope: ArrayLike | None = None,
        right_slope: ArrayLike | None = None,
    ) -> Curve:
        """A curve of separate pieces `((x0, y0), (x1, y1))`. A gap is a prohibited zone.

        With `overlap=True`, pieces may share inputs. They are then modes, and a solver picks one.

        Example:
            >>> modes = [((10, 25), (50, 105)), ((40, 70), (90, 220))]
            >>> pwlx.Curve.from_segments(modes, overlap=True)(45)
            85.0
        """
        require_flag("overlap", overlap)
        words = sided.read_jumps(jumps, margin)
        if words == sided.FILLED or (overlap and words != sided.BOTH):
            advice = "Give vertical segments" if words == sided.FILLED else "Modes have no jumps"
            raise DataError(f"jumps={jumps!r} does not go with these segments. {advice}.")
        ends, units = breakpoints.read_segments(segments)
        sided.require_a_jump(words, np.sort(ends[..., 0], axis=None))
        if chain := breakpoints.in_a_row(ends, overlap):
            curve = cls._of(*chain, left_slope, right_slope)
            return curve._with_sides(words, margin)._in_units(units)
        if left_slope is not None or right_slope is not None:
            raise DataError("A curve whose pieces overlap has no end slopes. Add long segments.")
        return Modes._of(*modes.in_modes(ends), None, None)._in_units(units)

    @classmethod
    def from_slopes(
        cls,
        x: ArrayLike,
        slopes: ArrayLike,
        y0: ArrayLike = 0,
        *,
        left_slope: ArrayLike | None = None,
        right_slope: ArrayLike | None = None,
    ) -> Curve:
        """The curve through `(x[0], y0)` with one slope, or row of slopes, per piece."""
        x, slopes = without_empty_end(x, slopes)
        xs = breakpoints.read_x(x)
        rates, start = finite_array("slopes", slopes), finite_array("y0", y0)
        if rates.ndim not in (1, 2) or len(rates) != len(xs) - 1:
            raise DataError(
                f"x has {len(xs)} values, so {len(xs) - 1} pieces, but slopes has shape "
                f"{rates.shape}. Give one slope, or one row of slopes, for each piece."
            )
        if start.shape not in ((), rates.shape[1:]):
            raise DataError(f"y0 is {y0!r}. Give one number, or one for each output.")
        y = np.zeros((len(xs), *rates.shape[1:])) + start
        y[1:] += np.cumsum((rates.T * np.diff(xs)).T, axis=0)
        return cls(xs, y, left_slope=left_slope, right_slope=right_slope)

    @classmethod
    def from_rates(
        cls,
        starts: ArrayLike | None = None,
        rates: ArrayLike | None = None,
        *,
        end: float | None = None,
        ends: ArrayLike | None = None,
        start: float = 0,
        all_units: bool = False,
        minimum_charge: float = 0,
        deficit_rating: bool = False,
        margin: float | None = None,
    ) -> Curve:
        """A tariff, in which each rate applies from its start on, or up to its end.

        Args:
            end: The top of the last band. With None, NaN or infinity it goes on for ever.
            ends: In place of `starts`: the top of each band, which belongs to it.
            start: With `ends`, where the first band begins.
            all_units: Whether a rate is for all units, or only for those within its band.
            minimum_charge: The least bill for any amount above 0.
            deficit_rating: Whether an amount is billed as a later break where that is cheaper.
            margin: As for `Curve`. It needs the jumps of `all_units` or of `minimum_charge`.

        Example:
            >>> pwlx.Curve.from_rates([0, 100], [10, 9], all_units=True)([99, 100])
            array([990., 900.])
        """
        bands = Bands.read(BandLimits(starts, end, ends, start), "rates", rates)
        terms = RateTerms.read(bands, all_units, minimum_charge, deficit_rating, margin)
        return cls._of_tariff(terms.outline(bands), margin)

    @classmethod
    def from_steps(
        cls,
        starts: ArrayLike | None = None,
        values: ArrayLike | None = None,
        *,
        end: float | None = None,
        ends: ArrayLike | None = None,
        start: float = 0,
        margin: float | None = None,
    ) -> Curve:
        """A flat value on each band, such as a fee. The arguments are as for `from_rates`.

        Example:
            >>> pwlx.Curve.from_steps([0, 2, 5], [100, 180, 300])([1.9, 2])
            array([100., 180.])
        """
        bands = Bands.read(BandLimits(starts, end, ends, start), "values", values)
        return cls._of_tariff(Bill.of_fees(bands).outline(), margin)

    @classmethod
    def _of_tariff(cls, outline: Outline, margin: Unchecked) -> Curve:
        points = finite_array("the bill", outline.points)
        curve = cls._of(*breakpoints.ascending(points, False), None, outline.right_slope)
        return curve._with_sides(outline.sides_at(curve.x[sided.jumps_in(curve.x)]), margin)

    @classmethod
    def sample(
        cls,
        f: Callable[[float], Unchecked],
        x: ArrayLike,
        *,
        left_slope: ArrayLike | None = None,
        right_slope: ArrayLike | None = None,
    ) -> Curve:
        """The curve through `f` at the breakpoints `x`. `f` is called with one number at a time."""
        if not callable(f):
            raise DataError(f"f is {f!r}, which cannot be called. Write Curve.sample(f, x).")
        xs = breakpoints.read_x(x)
        given = x if isinstance(x, range | list | tuple) else xs.tolist()
        numbers = [
            own if type(own) is int else at for own, at in zip(given, xs.tolist(), strict=True)
        ]
        y = finite_results("f", map(f, numbers), xs[:, None])
        return cls(xs, y, left_slope=left_slope, right_slope=right_slope)

    @property
    def x(self) -> Floats:
        """The breakpoints, ascending. Read-only."""
        return self._points[:, 0]

    @property
    def y(self) -> Floats:
        """The values at the breakpoints, with one column per output if there are several."""
        return self._per_output(self._points[:, 1:])

    @property
    def left_slope(self) -> float | Floats | None:
        """The slope below the first breakpoint, or None if the curve ends there."""
        return None if self._left is None else self._per_output(self._left)

    @property
    def right_slope(self) -> float | Floats | None:
        """The slope above the last breakpoint, or None if the curve ends there."""
        return None if self._right is None else self._per_output(self._right)

    @property
    def margin(self) -> float | None:
        """How far a piece stops short of a jump that is not its own. None with no such jump."""
        return self._sides and (self._sides.margin or sided.default_margin(self.x))

    @property
    def domain(self) -> tuple[float, float]:
        """The least and the greatest input: infinite at an end with a slope."""
        return (
            self._points.item(0, 0) if self._left is None else -np.inf,
            self._points.item(-1, 0) if self._right is None else np.inf,
        )

    @property
    def segments(self) -> list[tuple[tuple[float, Evaluated], tuple[float, Evaluated]]]:
        """The bounded pieces, as `from_segments` takes them."""
        ends = list(zip(self.x.tolist(), self.y.tolist(), strict=True))
        return [(ends[a], ends[b]) for a, b in self._layout.pieces]

    @property
    def slopes(self) -> Floats:
        """The slope of each bounded piece, or a row of them for several outputs.

        That of a vertical piece is infinite, and that of a lone point NaN.
        """
        return self._per_output(self._lines()[0])

    @property
    def intercepts(self) -> Floats:
        """Where the line of each bounded piece meets x = 0; NaN if its slope is not finite."""
        return self._per_output(self._lines()[1])

    @property
    def n_inputs(self) -> int:
        return 1

    @property
    def n_outputs(self) -> int:
        return self._points.shape[1] - 1

    @property
    def n_pieces(self) -> int:
        """The number of bounded pieces. A lone point counts as one."""
        return len(self._layout.pieces)

    def __call__(
        self,
        x: ArrayLike,
        *,
        at_jump: Literal["lower", "upper"] = "lower",
        outside: Literal["raise", "nan"] = "raise",
    ) -> Evaluated:
        """The value at `x`, a number or an array. Several outputs add a last axis.

        Args:
            at_jump: Which end to return of a jump that has both. The first output decides.
            outside: What an input beyond the ends or in a gap gives: an error, or NaN.
        """
        upper = require_choice("value for at_jump=", at_jump, ("lower", "upper")) == "upper"
        asked = finite_array("x", x)
        at = asked.ravel()
        values = self._evaluate(at, upper)
        if self._sides is not None:
            kept = self._points[self._sides.kept(self.x)]
            on_jump = np.isin(at, kept[:, 0])
            values[on_jump] = kept[np.searchsorted(kept[:, 0], at[on_jump]), 1:]
        return self._result(
            values,
            asked.shape,
            outside,
            lambda i: f"x={show(at[i])} is outside the curve's domain {self._show_domain()}",
        )

    def simplify(self, tol: float = 0.0) -> Curve:
        """A curve through few of these breakpoints whose outputs are all within `tol` of these.

        Jumps, gaps and ends stay. With `tol=0`, only collinear breakpoints go.
        """
        joined = self._layout.joined
        keep = points_to_keep(self._points, joined, non_negative("tol", tol))
        simpler = self._of(self._points[keep], joined[keep[:-1]], self._left, self._right)
        simpler._sides = self._sides
        return simpler._in_units(self._axis_units)

    def __repr__(self) -> str:
        joined = self._layout.joined
        vertical = np.diff(self.x) == 0
        ends = {"left_slope": self.left_slope, "right_slope": self.right_slope}
        options = "".join(f", {k}={show_nested(v)}" for k, v in ends.items() if v is not None)
        if (sides := self._sides) is not None:
            margin = f", margin={show(sides.margin)}" if sides.margin else ""
            options = f", jumps={sides.spelled!r}{margin}{options}"
        if np.array_equal(joined, ~vertical):
            return f"Curve({show_nested(self.x)}, {show_nested(self.y)}{options})"
        if joined.all():
            return f"Curve({show_nested(self.x)}, {show_nested(self.y)}, jumps='filled'{options})"
        return f"Curve.from_segments({show_nested(self.segments)}{options})"

    @property
    def _ranges(self) -> Ranges:
        return (self.domain,)

    @property
    def _shape(self) -> Hashable:
        return self._layout.key, self._points.shape[1], self._left is None, self._right is None

    def _within(self, bounds: Ranges) -> Curve:
        if self._left is None and self._right is None:
            return self
        return self._of(*cuts.closed(self._arrays(), *bounds[0]))

    def _times(self, factors: Floats) -> Curve:
        left, right = (
            None if each is None else each * factors[1:] / factors[0]
            for each in (self._left, self._right)
        )
        stretched = self._of(self._points * factors, self._layout.joined, left, right)
        if self._sides is not None and self.margin is not None:
            stretched._sides = self._sides._replace(margin=self.margin * float(factors[0]))
        return stretched

    @property
    def _has_sided_jumps(self) -> bool:
        return self._sides is not None

    @property
    def _has_default_margin(self) -> bool:
        return self._sides is not None and not self._sides.margin

    @property
    def _excluded(self) -> list[int]:
        """The vertices that are not on the curve."""
        return [] if self._sides is None else self._sides.excluded(self.x)

    @property
    def _kept(self) -> list[int]:
        """The other vertex of each jump that has an excluded one."""
        return [] if self._sides is None else self._sides.kept(self.x)

    def _stopped_short(self, stops: Sequence[ShortStop]) -> Curve:
        if self._sides is None:
            return self
        return self._of(*sided.stopped_short(self._arrays(), self._sides, stops[0]))

    @classmethod
    def _locate(
        cls, functions: Sequence[Curve], values: Floats, sense: str, tol: float
    ) -> Location:
        vertices = np.array([curve._points for curve in functions])
        return locate(functions[0]._layout, vertices, values, sense, tol)

    @classmethod
    def _around(cls, curves: Sequence[Curve], inputs: Floats) -> list[Curve]:
        """Bounded curves with the same points at the inputs, and no far end beyond them."""
        found = list(curves)
        cores: dict[int, tuple[Curve, float, float] | None] = {}
        waiting: dict[Hashable, list[tuple[int, Curve, float, float]]] = defaultdict(list)
        for at, (curve, x) in enumerate(zip(curves, inputs.tolist(), strict=True)):
            if id(curve) not in cores:
                cores[id(curve)] = curve._core()
            if (core := cores[id(curve)]) is not None:
                whole, first, last = core
                waiting[whole._shape].append((at, whole, min(first, x), max(last, x)))
        for alike in waiting.values():
            places, wholes, lower, upper = zip(*alike, strict=True)
            parts = cls._cut_to(wholes, np.array(lower)[:, None], np.array(upper)[:, None])
            for at, part in zip(places, parts, strict=True):
                found[at] = cast(Curve, part)
        return found

    def _core(self) -> tuple[Curve, float, float] | None:
        """The curve to cut and the range of its near pieces, if an end is far or has a slope."""
        if self._overlaps or (
            self._left is None and self._right is None and not has_far_end(self.x)
        ):
            return None
        whole = self._with_open_ends()
        first, last = core_of(whole.x)
        return whole, whole.x.item(first), whole.x.item(last)

    def _with_open_ends(self) -> Curve:
        arrays = self._arrays()
        if self._overlaps or (opened := cuts.with_huge_ends_open(arrays)) is arrays:
            return self
        curve = self._of(*opened)
        if self._sides is None:
            return curve
        is_kept = np.abs(self.x[sided.jumps_in(self.x)]) < BEYOND_SOLVERS
        return curve._with_sides(list(compress(self._sides.of_jumps, is_kept)), self._sides.margin)

    @classmethod
    def _cut_to(cls, functions: Sequence[Curve], lower: Floats, upper: Floats) -> list[Function]:
        first, found = functions[0], list[Function](functions)
        stack = cuts.CurveStack(
            np.array([each._points for each in functions]),
            first._layout.joined,
            None if first._left is None else np.array([each._left for each in functions]),
            None if first._right is None else np.array([each._right for each in functions]),
        )
        for cut in cuts.cut_to(stack, lower[:, 0], upper[:, 0]):
            for at, points in zip(cut.which.tolist(), cut.points, strict=True):
                whole = functions[at]
                left = whole._left if cut.keeps_left_slope else None
                right = whole._right if cut.keeps_right_slope else None
                found[at] = cls._of(points, cut.joined, left, right)
        return found

    def _arrays(self) -> cuts.CurveArrays:
        return cuts.CurveArrays(self._points, self._layout.joined, self._left, self._right)

    def _through(self, kept: Ints, lift: Floats | float = 0.0) -> Curve:
        """The bounded curve through some breakpoints, raised by `lift`. Chords skip the rest."""
        points = self._points[kept]
        points[:, 1:] += lift
        return self._of(points, self._layout.joined[kept[:-1]] | (np.diff(kept) > 1), None, None)

    def _lines(self) -> tuple[Floats, Floats]:
        start, end = self._points[self._layout.pieces].swapaxes(0, 1)
        near = np.where(np.abs(start[:, :1]) <= np.abs(end[:, :1]), start, end)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = (end - start)[:, 1:] / (end - start)[:, :1]
            return slopes, np.where(np.isfinite(slopes), near[:, 1:] - slopes * near[:, :1], np.nan)

    def _evaluate(self, at: Floats, upper: bool) -> Floats:
        return evaluate(self._arrays(), at, upper)

    def _spans(self) -> list[tuple[float, float]]:
        """The ascending ranges of the domain, between which lie the gaps."""
        lowers, uppers = np.transpose(modes.merged_spans(self.x[self._layout.pieces])).tolist()
        lowers[0], uppers[-1] = self.domain
        return list(zip(lowers, uppers, strict=True))

    def _show_domain(self) -> str:
        return " and ".join(show_range(*span) for span in self._spans())

    def _find_flaw(self, sign: int) -> str | None:
        return flaw_of(self._arrays(), sign)

    def _fields(self) -> Stored:
        sides = self._sides
        return {
            "x": self.x.tolist(),
            "y": self.y.tolist(),
            "breaks": np.flatnonzero(~self._layout.joined).tolist(),
            "left_slope": np.asarray(self.left_slope).tolist(),
            "right_slope": np.asarray(self.right_slope).tolist(),
            **({} if sides is None else {"jumps": list(sides.of_jumps), "margin": sides.margin}),
        }

    @classmethod
    def _from_fields(
        cls,
        x: Unchecked,
        y: Unchecked,
        breaks: Unchecked,
        left_slope: Unchecked,
        right_slope: Unchecked,
        overlap: Unchecked = False,
        jumps: Unchecked = sided.BOTH,
        margin: Unchecked = None,
    ) -> Curve:
        points = breakpoints.read_points(x, y)
        if not overlap and (np.diff(points[:, 0]) < 0).any():
            raise DataError(f"x is {x!r}, but a stored curve's x ascends.")
        links, cut = np.arange(len(points) - 1), finite_array("breaks", breaks)
        if cut.ndim != 1 or not np.isin(cut, links).all():
            raise DataError(f"breaks is {breaks!r}. Give a list of integers below {len(links)}.")
        chain = breakpoints.without_repeats(points, ~np.isin(links, cut))
        if overlap:
            segments = cls._of(*chain, None, None).segments
            ends = {"left_slope": left_slope, "right_slope": right_slope}
            return cls.from_segments(segments, overlap=True, jumps=jumps, margin=margin, **ends)
        curve = cls._of(*chain, left_slope, right_slope)
        return curve._with_sides(sided.read_jumps(jumps, margin), margin)


def _as_segment(ends: Floats) -> list[tuple[float, list[float]]]:
    return [(x, y) for x, *y in ends.tolist()]


class Modes(Curve):
    """A Curve whose breakpoints ascend only within each mode, a run of pieces that join up.

    To a formulation, the way back to the next mode's start is a gap like any other.
    """

    __slots__ = ()
    _overlaps = True

    @property
    def domain(self) -> tuple[float, float]:
        return float(self.x.min()), float(self.x.max())

    def __repr__(self) -> str:
        return f"Curve.from_segments({show_nested(self.segments)}, overlap=True)"

    @property
    def _shape(self) -> Hashable:
        return Modes, super()._shape

    @classmethod
    def _locate(
        cls, functions: Sequence[Curve], values: Floats, sense: str, tol: float
    ) -> Location:
        vertices = np.array([curve._points for curve in functions])
        return locate(functions[0]._layout, vertices, values, sense, tol, ascends=False)

    @classmethod
    def _cut_to(cls, functions: Sequence[Curve], lower: Floats, upper: Floats) -> list[Function]:
        boxes = zip(functions, lower[:, 0].tolist(), upper[:, 0].tolist(), strict=True)
        return [cast(Modes, each)._modes_within(least, most) for each, least, most in boxes]

    def _modes_within(self, lower: float, upper: float) -> Curve:
        ends = modes.segments_within(self._points[self._layout.pieces], lower, upper)
        return Curve.from_segments(map(_as_segment, ends), overlap=True) if len(ends) else self

    def _evaluate(self, at: Floats, upper: bool) -> Floats:
        return evaluate_modes(self._arrays(), at, upper)

    def _find_flaw(self, sign: int) -> str | None:
        return "its pieces overlap"

    def _fields(self) -> Stored:
        return {**super()._fields(), "overlap": True}
