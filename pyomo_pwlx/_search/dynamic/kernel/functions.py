"""Piecewise-linear functions with jumps and gaps: sum, lower envelope and infimal convolution.

A function is an array with a row for each closed piece, from left to right. A piece may be a lone
point. Where pieces touch, the least value holds, and off them the function is infinite. A piece
is kept as its line, so that a far end costs no digits nearby.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints

#: The columns of a function's array.
START, END, SLOPE, INTERCEPT = range(4)
#: Two inputs, and two values, that are this near are the same. The model has been scaled.
SAME_INPUT, SAME_VALUE = 1e-9, 1e-9
# Beyond this size, the tolerance on inputs grows with them.
_LARGE = 1e4
# The units of work that a piece takes in one round of an envelope.
_WORK_TO_MERGE = 8
# In tracing, a piece that misses a point costs this much more for each unit that it misses by.
_PRICE_OF_MISS = 1e15
# One that misses by so many tolerances is out of the question.
_WIDEST_MISS = 1e6


def tolerance_at(x: float) -> float:
    return SAME_INPUT * (1 + abs(x) / _LARGE)


def height(f: Floats, k: int, x: float) -> float:
    """The value of the line of piece `k`."""
    return f[k, SLOPE] * x + f[k, INTERCEPT]


def is_point(f: Floats, k: int) -> bool:
    return f[k, START] == f[k, END]


def continues(f: Floats, k: int) -> bool:
    """Whether piece `k` goes on from the one before, with no gap and no jump."""
    if k <= 0 or k >= len(f) or is_point(f, k) or is_point(f, k - 1):
        return False
    x = f[k, START]
    return x == f[k - 1, END] and abs(height(f, k, x) - height(f, k - 1, x)) <= SAME_VALUE


def append(
    out: Floats, first: int, count: int, start: float, end: float, slope: float, intercept: float
) -> int:
    """Add a piece to the function in `out[first:count]`, and return the new count.

    It lengthens the last piece if the two are in line. A point that lowers nothing is left out.
    """
    near, value = tolerance_at(start), slope * start + intercept
    if end - start <= near:
        value = min(value, slope * end + intercept)
        end, slope, intercept = start, 0.0, value
    last = count - 1
    if last >= first and start - out[last, END] <= near:
        joint = out[last, END]
        above = value - height(out, last, joint)
        if start == end:
            if above >= -SAME_VALUE:
                return count
            end = joint
        if is_point(out, last) and above <= SAME_VALUE:
            count, last = last, last - 1
        if start < end and last >= first and out[last, END] == joint and not is_point(out, last):
            at_joint = slope * joint + intercept - height(out, last, joint)
            at_end = slope * end + intercept - height(out, last, end)
            if abs(at_joint) <= SAME_VALUE and abs(at_end) <= SAME_VALUE:
                out[last, END] = max(end, joint)
                return count
        start, end = joint, max(end, joint)
    out[count, START], out[count, END] = start, end
    out[count, SLOPE], out[count, INTERCEPT] = slope, intercept
    return count + 1


def line(start: float, end: float, slope: float) -> Floats:
    """The function `slope * x` on a range, which may be empty."""
    out = np.empty((1, 4))
    if start - end > tolerance_at(start):
        return out[:0]
    return out[: append(out, 0, 0, start, end, slope, 0.0)]


def moved(f: Floats, factor: float, shift: float, rise: float) -> Floats:
    """The function whose graph has the point (factor x + shift, y + rise) for each (x, y) of f."""
    out, count = np.empty((len(f), 4)), 0
    for place in range(len(f)):
        k = place if factor > 0 else len(f) - 1 - place
        one, other = factor * f[k, START] + shift, factor * f[k, END] + shift
        slope = f[k, SLOPE] / factor
        intercept = f[k, INTERCEPT] + rise - slope * shift
        count = append(out, 0, count, min(one, other), max(one, other), slope, intercept)
    return out[:count]


def add(f: Floats, g: Floats) -> Floats:
    """The sum, where both are finite."""
    out, count, first = np.empty((3 * (len(f) + len(g)), 4)), 0, 0
    for i in range(len(f)):
        left, right = f[i, START], f[i, END]
        while first < len(g) and g[first, END] < left - tolerance_at(left):
            first += 1
        j = first
        while j < len(g) and g[j, START] <= right + tolerance_at(right):
            start, end = max(left, g[j, START]), min(right, g[j, END])
            slope, intercept = f[i, SLOPE] + g[j, SLOPE], f[i, INTERCEPT] + g[j, INTERCEPT]
            count = append(out, 0, count, min(start, right), end, slope, intercept)
            j += 1
    return out[:count]


def _append_lower(pieces: Floats, i: int, middle: int, stop: int, out: Floats, first: int) -> int:
    """Write the lower envelope of `pieces[i:middle]` and `pieces[middle:stop]` at `out[first:]`."""
    j, count, x = middle, first, -np.inf
    while i < middle or j < stop:
        from_i = max(pieces[i, START], x) if i < middle else np.inf
        from_j = max(pieces[j, START], x) if j < stop else np.inf
        x = min(from_i, from_j)
        has_i, has_j = from_i <= x + tolerance_at(x), from_j <= x + tolerance_at(x)
        if has_i and is_point(pieces, i):
            count = append(out, first, count, x, x, 0.0, pieces[i, INTERCEPT])
            i += 1
            continue
        if has_j and is_point(pieces, j):
            count = append(out, first, count, x, x, 0.0, pieces[j, INTERCEPT])
            j += 1
            continue
        end_i, end_j = pieces[i, END] if has_i else from_i, pieces[j, END] if has_j else from_j
        end = min(end_i, end_j)
        if abs(end_i - end_j) <= tolerance_at(end):
            end = max(end_i, end_j)  # Outwards, so that no input is lost.
        lower = i if has_i else j
        if has_i and has_j:
            at_start = height(pieces, i, x) - height(pieces, j, x)
            at_end = height(pieces, i, end) - height(pieces, j, end)
            if max(at_start, at_end) > SAME_VALUE:
                lower = i if at_end < -SAME_VALUE else j
                if min(at_start, at_end) < -SAME_VALUE:
                    before = i + j - lower
                    rise = pieces[j, INTERCEPT] - pieces[i, INTERCEPT]
                    crossing = min(max(rise / (pieces[i, SLOPE] - pieces[j, SLOPE]), x), end)
                    slope, intercept = pieces[before, SLOPE], pieces[before, INTERCEPT]
                    count, x = append(out, first, count, x, crossing, slope, intercept), crossing
        count = append(out, first, count, x, end, pieces[lower, SLOPE], pieces[lower, INTERCEPT])
        x = end
        i += has_i and end_i <= end
        j += has_j and end_j <= end
    return count


def envelope(pieces: Floats, starts: Ints, n_functions: int, work: Ints) -> Floats:
    """The lower envelope of the functions `pieces[starts[k]:starts[k + 1]]`, pair by pair.

    It overwrites `starts`, and takes its work off `work[0]`. If that runs out, it is no use.
    """
    while n_functions > 1:
        total = starts[n_functions]
        work[0] -= _WORK_TO_MERGE * total
        if work[0] < 0:
            return pieces[:0]
        out, count = np.empty((4 * total, 4)), 0
        for k in range(0, n_functions, 2):
            first, middle, stop = starts[k], starts[k + 1], starts[min(k + 2, n_functions)]
            starts[k // 2] = count
            count = _append_lower(pieces, first, middle, stop, out, count)
        pieces, n_functions = out, (n_functions + 1) // 2
        starts[n_functions] = count
    return pieces[: starts[n_functions]]


def with_room(pieces: Floats, count: int, more: int) -> Floats:
    """An array with the first `count` of these pieces, and room for `more`."""
    if count + more <= len(pieces):
        return pieces
    larger = np.empty((2 * (count + more), 4))
    copy_pieces(pieces[:count], larger, 0, 0.0)
    return larger


def copy_pieces(f: Floats, out: Floats, count: int, rise: float) -> int:
    """Write a function, raised, at `out[count:]`, and return the new count."""
    for k in range(len(f)):
        out[count + k, START], out[count + k, END] = f[k, START], f[k, END]
        out[count + k, SLOPE], out[count + k, INTERCEPT] = f[k, SLOPE], f[k, INTERCEPT] + rise
    return count + len(f)


def convolve(f: Floats, g: Floats, low: float, high: float, work: Ints) -> Floats:
    """The least of f(x) + g(z - x), for z from `low` to `high` and perhaps a little beyond.

    At the least, one of the two is at a corner, and the other's slope lies between the slopes on
    that corner's two sides. So each corner carries those pieces of the other function.
    """
    work[0] -= len(f) * len(g)
    if work[0] < 0:
        return f[:0]
    low, high = low - tolerance_at(low), high + tolerance_at(high)
    pieces, count = np.empty((4 * (len(f) + len(g)), 4)), 0
    starts, n_parts = np.zeros(2 * (len(f) + len(g)) + 1, np.int64), 0
    for is_first in (True, False):
        fixed, free = (f, g) if is_first else (g, f)
        for corner in range(2 * len(fixed)):
            k, is_right = corner // 2, corner % 2 == 1
            if is_right and (is_point(fixed, k) or continues(fixed, k + 1)):
                continue
            before, after = -np.inf, np.inf
            if is_right:
                before = fixed[k, SLOPE]
            elif not is_point(fixed, k):
                before = fixed[k - 1, SLOPE] if continues(fixed, k) else -np.inf
                after = fixed[k, SLOPE]
            if before >= after:
                continue
            x = fixed[k, END] if is_right else fixed[k, START]
            y, first = height(fixed, k, x), count
            pieces = with_room(pieces, count, len(free))
            for j in range(len(free)):
                slope = free[j, SLOPE]
                # Of equal slopes, the first function's counts as the smaller.
                fits = before <= slope < after if is_first else before < slope <= after
                if is_point(free, j):
                    fits = is_first and is_point(fixed, k)
                start, end = free[j, START] + x, free[j, END] + x
                if fits and end >= low and start <= high:
                    intercept = free[j, INTERCEPT] + y - slope * x
                    count = append(pieces, first, count, start, end, slope, intercept)
            if count > first:
                n_parts += 1
                starts[n_parts] = count
            if _WORK_TO_MERGE * count > work[0]:
                break
    return envelope(pieces, starts, n_parts, work)


def lowest(f: Floats) -> tuple[float, float]:
    """The least value, and an input that has it. On a flat piece that is the one nearest to 0."""
    least, place = np.inf, 0.0
    for k in range(len(f)):
        x = _cheapest(f[k, START], f[k, END], f[k, SLOPE])
        if height(f, k, x) < least:
            least, place = height(f, k, x), x
    return least, place


def _cheapest(start: float, end: float, slope: float) -> float:
    if slope == 0:
        return min(max(0.0, start), end)
    return start if slope > 0 else end


def best_split(f: Floats, g: Floats, z: float) -> tuple[float, float, float]:
    """The least of f(x) + g(z - x), and the two inputs. A z that rounding has lost gets a price."""
    least, for_f, for_g = np.inf, np.nan, np.nan
    reach, first = _WIDEST_MISS * tolerance_at(z), 0
    for i in range(len(f) - 1, -1, -1):
        while first < len(g) and f[i, END] + g[first, END] < z - reach:
            first += 1
        for j in range(first, len(g)):
            if f[i, START] + g[j, START] > z + reach:
                break
            start, end = max(f[i, START], z - g[j, END]), min(f[i, END], z - g[j, START])
            x = _cheapest(min(start, end), end, f[i, SLOPE] - g[j, SLOPE])
            x = min(max(x, f[i, START]), f[i, END])
            rest = min(max(z - x, g[j, START]), g[j, END])
            miss = max(abs(z - x - rest) - 2 * tolerance_at(max(abs(x), abs(z))), 0.0)
            value = height(f, i, x) + height(g, j, rest) + _PRICE_OF_MISS * miss
            if value < least:
                least, for_f, for_g = value, x, rest
    return least, for_f, for_g


def value_at(f: Floats, x: float) -> float:
    """The function's value, with a price if rounding has put the input just off it."""
    return best_split(f, line(0.0, 0.0, 0.0), x)[0]


def simplified(f: Floats, error: float) -> Floats:
    """A function with fewer pieces and the same domain, which lies at most `error` below."""
    out, count, first = np.empty((len(f), 4)), 0, 0
    while first < len(f):
        last, slope, intercept = first, f[first, SLOPE], f[first, INTERCEPT]
        while last + 1 < len(f) and f[last + 1, START] == f[last, END]:
            left, right = f[first, START], f[last + 1, END]
            chord = (height(f, last + 1, right) - height(f, first, left)) / (right - left)
            least, most = np.inf, -np.inf
            for k in range(first, last + 2):
                for x in (f[k, START], f[k, END]):
                    above = height(f, k, x) - chord * x
                    least, most = min(least, above), max(most, above)
            if most - least > error:
                break
            last, slope, intercept = last + 1, chord, least
        count = append(out, 0, count, f[first, START], f[last, END], slope, intercept)
        first = last + 1
    return out[:count]
