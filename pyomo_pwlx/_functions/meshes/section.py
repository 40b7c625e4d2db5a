"""The curve that is left of a mesh when all its inputs but one are held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.simplices import NEAR

# How far a barycentric coordinate may be below 0: by rounding, and by a solver's tolerance.
_WEIGHT_OF_ROUNDING, _WEIGHT_TOLERATED = 1e-12, 1e-6
#: A share of the axis. Breakpoints closer than this would make a badly scaled curve.
_NARROW = 1e-4


class _Spans(NamedTuple):
    """Stretches of the free axis, as shares of its width."""

    start: Floats
    end: Floats


def section(mesh: Mesh, held: Floats, axis: int) -> Curve | None:
    """The mesh along `axis`, with the other inputs as in `held`.

    None if the line misses the mesh, or grazes a simplex: there the mesh itself is the safer form.
    """
    domain = mesh._domain
    if not domain.varies.all():
        return None
    origin = held.copy()
    origin[axis] = domain.lower[axis]
    weights = domain.coordinates(np.arange(mesh.n_pieces), domain.to_unit(origin[None]))
    rates = domain.gradients[:, :, axis]
    crossed = _spans(weights, rates, _WEIGHT_OF_ROUNDING)
    is_long = crossed.end - crossed.start > NEAR
    crossed = _Spans(crossed.start[is_long], crossed.end[is_long])
    ends = np.sort(np.concatenate(crossed))
    ends = ends[np.diff(ends, prepend=-1) > NEAR]
    if len(ends) < 2 or np.diff(ends).min() < _NARROW:
        return None
    if not _holds(
        crossed, np.concatenate(_spans(weights, rates, _WEIGHT_TOLERATED)), _NARROW
    ).all():
        return None

    points = np.tile(origin, (len(ends), 1))
    points[:, axis] = _snapped(origin[axis] + ends * domain.width[axis], domain.points[:, axis])
    values = np.asarray(mesh(points, outside="nan"))
    if np.isnan(values).any():
        return None
    corners = list(zip(points[:, axis], values, strict=True))
    filled = np.flatnonzero(_holds(crossed, (ends[:-1] + ends[1:]) / 2, 0))
    return Curve.from_segments([(corners[at], corners[at + 1]) for at in filled])


def _spans(weights: Floats, rates: Floats, play: float) -> _Spans:
    """The span of each simplex that the line meets: where `weights + t * rates` >= -play."""
    is_level = np.abs(rates) <= _WEIGHT_OF_ROUNDING * np.abs(rates).max(axis=1, keepdims=True)
    zero_at = (-play - weights) / np.where(is_level, 1, rates)
    start = np.where(~is_level & (rates > 0), zero_at, 0).max(axis=1)
    end = np.where(~is_level & (rates < 0), zero_at, 1).min(axis=1)
    is_met = (start <= end) & ~(is_level & (weights < -play)).any(axis=1)
    return _Spans(start[is_met], end[is_met])


def _holds(spans: _Spans, at: Floats, play: float) -> Bools:
    is_inside = (spans.start - play <= at[:, None]) & (at[:, None] <= spans.end + play)
    return np.asarray(is_inside.any(axis=1))


def _snapped(values: Floats, marks: Floats) -> Floats:
    """The values, with those that are a mark but for rounding set to it."""
    marks = np.unique(marks)
    nearest = marks[np.searchsorted((marks[:-1] + marks[1:]) / 2, values)]
    return np.where(np.abs(nearest - values) <= NEAR * np.ptp(marks), nearest, values)
