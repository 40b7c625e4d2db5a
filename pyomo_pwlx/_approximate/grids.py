"""A grid within a band around a formula of any number of inputs."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.band_check import shift_range
from pyomo_pwlx._approximate.formula import Formula, too_many, too_rough
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.meshes.mesh import Mesh

MOST_SIMPLICES = 500_000
#: The share of the band that a mesh leaves unused on each side, for what the check cannot see.
SAFETY = 1e-3
_PILOT_POINTS = 40_000
_MOST_ROUNDS = 40


class _AxisDensity(NamedTuple):
    """How many cells are wanted up to each of some places in the unit interval."""

    places: Floats
    so_far: Floats

    @property
    def cells(self) -> int:
        return max(math.ceil(self.so_far[-1] - 1e-6), 1)

    @property
    def ticks(self) -> Floats:
        inner = np.interp(np.linspace(0, self.so_far[-1], self.cells + 1), self.so_far, self.places)
        return np.union1d(inner[1:-1], [0, 1])

    def denser(self, factors: Floats) -> _AxisDensity:
        """This axis with the density in each cell multiplied by its factor."""
        places = np.union1d(self.places, self.ticks)
        wanted = np.diff(np.interp(places, self.places, self.so_far))
        cell = np.searchsorted(self.ticks[1:-1], places[:-1], side="right")
        return _AxisDensity(places, np.append(0, np.cumsum(wanted * factors[cell])))


def on_grid(formula: Formula, on_formula: bool) -> Mesh:
    """A grid within the band.

    The axes start from the curvature, and grow denser wherever a slab of cells fails.
    """
    d = len(formula.lower)
    _require_few(math.factorial(d))
    formula, axes = _first_axes(formula, on_formula)
    for _ in range(_MOST_ROUNDS):
        _require_few(math.factorial(d) * math.prod(axis.cells for axis in axes))
        ticks = [
            np.unique(formula.from_unit(axis.ticks[:, None])[:, a]) for a, axis in enumerate(axes)
        ]
        shape = tuple(map(len, ticks))
        blank = Mesh.grid(ticks, np.zeros(shape))
        values, excess = _best_values(formula, blank, on_formula)
        if excess.max() <= 1:
            return Mesh.grid(ticks, values.reshape(shape))
        worst = blank.points[blank.simplices[excess.argmax()]].mean(axis=0)
        if shape != tuple(len(axis.ticks) for axis in axes):
            break
        by_cell = excess.reshape(*(n - 1 for n in shape), -1)
        for a, axis in enumerate(axes):
            by_slab = np.moveaxis(by_cell, a, 0).reshape(shape[a] - 1, -1).max(axis=1)
            axes[a] = axis.denser(np.where(by_slab > 0.97, np.minimum(1.03 * by_slab**0.5, 4), 1))
    raise too_rough(worst)


def _require_few(simplices: int) -> None:
    if simplices > MOST_SIMPLICES:
        raise too_many(f"{MOST_SIMPLICES:,} simplices", None, ", and see that f has no jump")


def _best_values(formula: Formula, blank: Mesh, on_formula: bool) -> tuple[Floats, Floats]:
    """The values at the vertices, and the share of the band that each simplex takes."""
    simplices, y = blank.simplices, formula.at(blank.points)
    low, high = formula.band.edges(y)
    least, most, _ = shift_range(
        formula, blank.points[simplices], low[simplices], (high - low)[simplices]
    )
    if on_formula:
        return y, 2 * np.maximum(least, 1 - most) * (1 + SAFETY)
    # What a simplex uses at the bottom of the band, and at its top, is lost to all its vertices.
    below, above = np.zeros((2, len(y)))
    np.maximum.at(below, simplices, (least * (1 + SAFETY) + SAFETY * (least + 1 - most))[:, None])
    np.maximum.at(
        above, simplices, ((1 - most) * (1 + SAFETY) + SAFETY * (least + 1 - most))[:, None]
    )
    place = {"under": 1 - above, "over": below, None: (1 + below - above) / 2}[formula.band.side]
    return low + place * (high - low), (below + above)[simplices].max(axis=1)


def _first_axes(formula: Formula, on_formula: bool) -> tuple[Formula, list[_AxisDensity]]:
    """The formula with a band that its numbers can carry, and axes from its curvature.

    A cell misses by about the sum over pairs of axes of |f_ab| h_a h_b / 8.
    """
    d = len(formula.lower)
    places = np.linspace(0, 1, max(int(min(_PILOT_POINTS ** (1 / d), 2000)), 3))
    points = formula.from_unit(np.stack(np.meshgrid(*[places] * d, indexing="ij"), axis=-1))
    y = formula.at(points)
    formula = formula.fitted_to(points, y)
    width = formula.band.width(y) / (1 + on_formula)
    # bends[a][b]: at each place on axis a, the greatest |f_ab| on the slab there.
    bends = np.zeros((d, d, len(places)))
    for a, b in product(range(d), repeat=2):
        second = np.gradient(
            np.gradient(y, places, axis=a, edge_order=2), places, axis=b, edge_order=2
        )
        bends[a, b] = np.moveaxis(np.abs(second) / width, a, 0).reshape(len(places), -1).max(axis=1)

    # Each axis answers for a like share of the miss.
    cells, share = np.ones(d), 1 / max(int((bends.max(axis=(1, 2)) > 1e-3).sum()), 1)
    for _ in range(20):
        density = np.sqrt(np.einsum("abp,a,b->ap", bends, cells, 1 / cells) / (8 * share))
        cells = np.sqrt(cells * np.maximum(density.mean(axis=1), 1))
    # It starts low, since the axes can only grow denser.
    wanted = (
        0.7 * (density[:, 1:] + density[:, :-1]) / 2 + 0.05 * density.mean(axis=1)[:, None] + 1e-3
    )
    return formula, [
        _AxisDensity(places, np.append(0, each.cumsum()) / len(each)) for each in wanted
    ]
