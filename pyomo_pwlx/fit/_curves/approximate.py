"""A curve of few pieces within a tolerance of a formula."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice, show
from pyomo_pwlx._functions.arrays import (
    ROUNDING,
    Floats,
    finite_array,
    finite_results,
    non_negative,
)
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._types import Unchecked
from pyomo_pwlx.fit._curves.tube import thread

_SAMPLES, _CHECKS, _PER_PIECE, _ZOOMS = 1025, 16385, 33, 7
_ROUNDS, _MOST_PIECES = 60, 5000
_MARGIN = 2e-3

Formula = Callable[[Floats], Floats]


def approximate(
    f: Callable[[float], float],
    domain: tuple[float, float],
    max_error: float,
    side: Literal["under", "over"] | None = None,
    *,
    interpolate: bool = False,
) -> Curve:
    """A curve of few pieces that is within `max_error` of the continuous `f` on `domain`.

    The error is checked, not proved: at 16,385 even points and 33 on each piece, and then ever
    closer around the worst on each piece. A spike narrower than that spacing can be missed.

    Args:
        f: Called with one number at a time.
        side: "under" for a curve that is nowhere above `f`, and "over" for one nowhere below.
        interpolate: Whether the breakpoints must lie on `f`, which may take more pieces.
    """
    ends, error = finite_array("domain", domain), non_negative("max_error", max_error)
    if not callable(f) or ends.shape != (2,) or ends[0] >= ends[1] or not error:
        raise DataError("Write approximate(f, (a, b), max_error), with a < b and max_error > 0.")
    if side is not None:
        require_choice("side", side, ("under", "over"))
        if interpolate:
            raise DataError("A curve through f cannot keep to one side. Leave out interpolate=.")

    @cache
    def at(x: float) -> Unchecked:
        try:
            return f(x)
        except (ArithmeticError, ValueError) as failure:
            raise DataError(f"f({show(x)}) failed: {failure}. Narrow the domain.") from failure

    def formula(x: Floats) -> Floats:
        values = finite_results("f", map(at, x.ravel().tolist()), x.reshape(-1, 1))
        if values.size != x.size:
            raise DataError("f must return one number.")
        return values.reshape(x.shape)

    checks = np.linspace(ends[0], ends[1], _CHECKS)
    noise = 1e-10 * error + ROUNDING * np.abs(formula(checks)).max()
    if interpolate:
        return _chords(formula, checks, error + noise)
    return _shifted(formula, checks, -error * (side != "over"), error * (side != "under"), noise)


def _shifted(formula: Formula, checks: Floats, below: float, above: float, noise: float) -> Curve:
    """Thread gates at samples, and add samples wherever the curve strays between them.

    Slightly narrower gates leave room to stray, and are used unless they cost a piece.
    """
    x = checks[:: (_CHECKS - 1) // (_SAMPLES - 1)]
    margin = _MARGIN * (above - below)
    for attempt in range(_ROUNDS):
        y = formula(x)
        knots, values = thread(x, y + below + margin, y + above - margin, jumps=False)
        if attempt < _ROUNDS // 2 and len(knots) < 100:
            tight = thread(x, y + below - noise / 2, y + above + noise / 2, jumps=False)
            if len(tight[0]) < len(knots):
                knots, values = tight
        if len(knots) > _MOST_PIECES:
            raise DataError(f"That takes over {_MOST_PIECES} pieces. Allow a larger max_error.")
        at, errors = _worst(formula, checks, knots, values)
        strays = (errors < below - noise) | (errors > above + noise)
        if not strays.any():
            # Rounding may be left on the wrong side of f, and must not be.
            shift = max(-errors.min(), 0) * (below == 0) - max(errors.max(), 0) * (above == 0)
            return Curve(knots, values + shift)
        right = np.searchsorted(x, at[strays]).clip(1, len(x) - 1)
        x = np.union1d(x, np.append(np.linspace(x[right - 1], x[right], 9), at[strays]))
    raise DataError(
        f"f seems to jump near x={at[strays][0]:.10g}. Approximate each side by itself."
    )


def _chords(formula: Formula, checks: Floats, error: float) -> Curve:
    """Make each chord as long as bisection finds it can be."""
    knots, last = [checks[0]], checks[-1]
    while knots[-1] < last:
        good, bad, trial = knots[-1], last, last
        while good < last and bad - good > 1e-12 * (bad - knots[-1]) and good < trial <= bad:
            ends = np.array([knots[-1], trial])
            inside = checks[slice(*np.searchsorted(checks, ends))]
            fits = np.abs(_worst(formula, inside, ends, formula(ends))[1]).max() <= error
            good, bad = (trial, bad) if fits else (good, np.nextafter(trial, good))
            trial = (good + bad) / 2
        if good == knots[-1] or len(knots) > _MOST_PIECES:
            raise DataError(f"f seems to jump near x={good:.10g}, or needs too many pieces.")
        knots.append(good)
    return Curve(knots, formula(np.array(knots)))


def _worst(
    formula: Formula, checks: Floats, knots: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Where curve - f is least and greatest on each piece, and its values there."""
    x = np.union1d(checks, np.linspace(knots[:-1], knots[1:], _PER_PIECE))
    errors = np.interp(x, knots, values) - formula(x)
    piece = np.searchsorted(knots[1:-1], x)
    order = np.lexsort((errors, piece))
    first = np.flatnonzero(np.diff(piece[order], prepend=-1))
    picked = order[np.append(first, np.append(first[1:], len(x)) - 1)]
    sign = np.repeat([-1, 1], len(first))[:, None]
    at, rows = x[picked], np.arange(len(picked))
    reach = np.maximum(np.diff(x, prepend=x[0]), np.diff(x, append=x[-1]))[picked]
    for _ in range(_ZOOMS):
        around = (at[:, None] + np.outer(reach, np.linspace(-1, 1, 9))).clip(knots[0], knots[-1])
        errors = np.interp(around, knots, values) - formula(around)
        best = (sign * errors).argmax(axis=1)
        at, reach = around[rows, best], reach / 4
    return at, errors[rows, best]
