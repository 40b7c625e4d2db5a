"""Read the bands of a tariff, which a table lists by their starts or by their tops."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import (
    Floats,
    finite_array,
    float_array,
    is_empty,
    without_empty_end,
)
from pyomo_pwlx._functions.curves.jumps import LEFT, RIGHT
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.thousands import thousands_hint
from pyomo_pwlx._types import Unchecked

_NINES = re.compile(r"99[9.]*9")
# A top that means "no limit" is all nines, or huge and so many times the edge before it.
_LEAST_NINES, _LEAST_HUGE, _HUGE_RATIO = 9999, 1e9, 1000


class BandLimits(NamedTuple):
    """The arguments that say where the bands lie: by their starts, or by their tops."""

    starts: Unchecked
    end: Unchecked
    ends: Unchecked
    start: Unchecked


class Bands(NamedTuple):
    """Bands that ascend. Only one that has an outer edge to itself may have the width 0."""

    edges: Floats  #: One more than there are bands. The last may be infinite.
    values: Floats  #: (bands, outputs).
    side: str  #: The side whose band an edge belongs to.

    @classmethod
    def read(cls, limits: BandLimits, name: str, values: Unchecked) -> Bands:
        """Read the bands. `name` is that of the argument with a value for each."""
        _require_one_way(limits, name, values)
        if limits.ends is None:
            starts, numbers = _read_columns("starts", limits.starts, name, values)
            edges, side = _edges_from_starts(starts, limits.end), RIGHT
        else:
            ends, numbers = _read_columns("ends", limits.ends, name, values)
            edges, side = _edges_from_ends(ends, limits.start, name, numbers), LEFT
        is_kept = np.diff(edges) > 0
        is_kept[-1 if side == RIGHT else 0] = True
        return cls(np.append(edges[0], edges[1:][is_kept]), numbers[is_kept], side)


def _require_one_way(limits: BandLimits, name: str, values: Unchecked) -> None:
    if values is None or (limits.starts is None) == (limits.ends is None):
        raise DataError(
            f"Give {name}, with either the bands' starts or their tops as ends=. With starts, the "
            "top of the last band goes in end=."
        )
    if limits.ends is not None and limits.end is not None:
        raise DataError("end= is for a list of starts. The last of ends= is the top already.")
    if limits.starts is not None and not (np.isscalar(limits.start) and limits.start == 0):
        raise DataError("start= is for a list of ends=. The first of starts is the start already.")


def _read_columns(
    edge_name: str, edges: Unchecked, name: str, values: Unchecked
) -> tuple[Floats, Floats]:
    """An edge and a row of values for each band. The last edge is infinite if it is empty."""
    edges, values = without_empty_end(edges, in_order_of(edges, values))
    if edge_name == "ends" and np.iterable(edges):
        edges = list(edges)
        edges[-1:] = [math.inf if is_empty(each) else each for each in edges[-1:]]
    places, numbers = float_array(edge_name, edges), finite_array(name, values)
    if places.ndim != 1 or not len(places):
        raise DataError(f"{edge_name} has shape {places.shape}. Give a flat list of one or more.")
    if numbers.ndim not in (1, 2) or len(numbers) != len(places) or not numbers.size:
        other = (
            "top of the last band goes in end="
            if edge_name == "starts"
            else "first start goes in start="
        )
        raise DataError(
            f"{edge_name} has {len(places)} values, but {name} has shape {numbers.shape}. Give one "
            f"for each band. The {other}."
        )
    finite_array(edge_name, places[:-1] if places[-1] == math.inf else places)
    _require_one_tariff(edge_name, places)
    return places, numbers.reshape(len(places), -1)


def _require_one_tariff(name: str, places: Floats) -> None:
    falls = np.flatnonzero(places[1:] < places[:-1]) + 1
    if len(falls):
        at = falls[0]
        advice = "Sort the bands. If they are of several tariffs, give one at a time."
        raise DataError(
            f"{name} must ascend, but {name}[{at}]={show(places[at])} follows "
            f"{show(places[at - 1])}. {thousands_hint(places) or advice}"
        )
    counts = np.unique(places, return_counts=True)[1]
    if len(counts) > 1 and counts.min() > 1:
        raise DataError(
            f"{name} has each of its values, such as {show(places[0])}, more than once, so these "
            f"seem to be {counts.min()} tariffs. Give the rows of one, or drop the empty bands."
        )


def _edges_from_starts(starts: Floats, end: Unchecked) -> Floats:
    top = float_array("end", math.inf if is_empty(end) else end)
    has_band_beyond = bool(not top.ndim and starts[-1] < top < math.inf)
    if starts[-1] == math.inf or (
        starts[0] > 0 and _means_no_limit(starts) and not has_band_beyond
    ):
        raise DataError(
            f"starts[{len(starts) - 1}] is {show(starts[-1])}, so these seem to be the bands' "
            "tops. Give them as ends=. If they are starts, give the last band's top as end=."
        )
    if top.ndim or top < starts[-1]:
        raise DataError(
            f"end is {end!r}, but the last band starts at {show(starts[-1])}. Give one number "
            "from there on, or None for no end."
        )
    return np.append(starts, top)


def _means_no_limit(edges: Floats) -> bool:
    """Whether the last of some ascending edges is a number such as 999999 or 1e38."""
    last, before = edges[-1], edges[-2] if len(edges) > 1 else 0
    is_nines = last >= _LEAST_NINES and _NINES.fullmatch(show(last)) is not None
    return bool(is_nines or (last >= _LEAST_HUGE and last >= _HUGE_RATIO * before))


def _edges_from_ends(ends: Floats, start: Unchecked, name: str, values: Floats) -> Floats:
    first = finite_array("start", start)
    if first.ndim or first > ends[0]:
        raise DataError(
            f"start is {start!r}, but the first band ends at {show(ends[0])}. Give one number up "
            "to there."
        )
    if first == ends[0] and values[0].any():
        raise DataError(
            f"ends[0] is {show(ends[0])}, where the first band starts, so these seem to be the "
            f"bands' starts. Give them as starts, or drop that band from ends and {name}."
        )
    return np.append(first, ends)
