"""Few triangles with free vertices, within a band around a formula of two inputs."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._approximate.band_check import lattice, shift_range
from pyomo_pwlx._approximate.formula import ErrorBand, Formula
from pyomo_pwlx._approximate.grids import SAFETY
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._regression.least_absolute import LinearFit
from pyomo_pwlx._regression.rows import sparse_rows
from pyomo_pwlx._triangulate import refinement
from pyomo_pwlx._triangulate.misfit import FitTarget, Probes
from pyomo_pwlx._triangulate.unit_mesh import UnitMesh

MOST_TRIANGLES = 5000
_LEAST_PROBES = 1200
# In a larger mesh, an LP for the values saves too few triangles for its time.
_MOST_TRIANGLES_FOR_AN_LP = 500
_LP_ROUNDS = 4
# From here on, the misses of a mesh tell how many triangles it will take.
_ENOUGH_TO_FORECAST = 150
_STEP = 1e-5


class _FormulaTarget(FitTarget):
    """The middle of the band, on a lattice in each triangle. A miss of 1 reaches the band's edge.

    Values are scaled by `unit`, about half of the band's width, and counted from `level`.
    """

    def __init__(self, formula: Formula) -> None:
        points = formula.from_unit(np.stack(np.meshgrid(*[np.linspace(0, 1, 65)] * 2), axis=-1))
        y = formula.at(points)
        self.formula = formula.fitted_to(points, y)
        self.level, self.unit = (
            float(np.median(y)),
            float(np.median(self.formula.band.width(y))) / 2,
        )
        self._misses: list[tuple[int, float]] = []

    def probe(self, mesh: UnitMesh) -> Probes:
        points = lattice(2, max(4, 2 * int(math.sqrt(_LEAST_PROBES / len(mesh) / 2))))
        return self._probes(
            mesh, np.arange(len(mesh)).repeat(len(points)), np.tile(points, (len(mesh), 1))
        )

    def slopes(self, mesh: UnitMesh, probes: Probes) -> Floats:
        """The formula's own slopes, since the probes move with their triangle."""
        at = _places(mesh, probes.triangle, probes.coordinates)
        steps = np.where(at > 0.5, -_STEP, _STEP)
        moved = [self._middle(at + steps * way)[0] for way in np.eye(2)]
        return (np.column_stack(moved) - probes.y[:, None]) / steps

    def refit(self, mesh: UnitMesh, to_the_end: bool = False) -> tuple[UnitMesh, float]:
        """The mesh with its best values, and its largest miss.

        An LP fits the values to the probes, and to the worst points that the check finds.
        """
        probes = self.probe(mesh)
        for _ in range(_LP_ROUNDS):
            if len(mesh) <= _MOST_TRIANGLES_FOR_AN_LP:
                mesh, promised = _best_values(mesh, probes)
            else:
                promised = math.inf
            excess, tightest = self.check(mesh)
            worst = float(np.abs(excess).max()) * (1 + 2 * SAFETY)
            if worst <= max(1, 1.002 * promised) or (promised > 1 and not to_the_end):
                break
            more = self._probes(mesh, np.arange(len(mesh)).repeat(2), tightest.reshape(-1, 3))
            probes = Probes._make(map(np.concatenate, zip(probes, more, strict=True)))
        return mesh, worst

    def check(self, mesh: UnitMesh) -> tuple[Floats, Floats]:
        """The greatest misses below and above, (triangles, 2), and where they are."""
        points = self.formula.from_unit(mesh.points)
        halves = self.formula.band.width(self.formula.at(points)) / 2
        parts = points, self.level + self.unit * mesh.values, halves
        least, most, tightest = shift_range(self.formula, *(each[mesh.triangles] for each in parts))
        return np.column_stack([1 + least, 1 - most]).clip(0), tightest

    def is_promising(self, mesh: UnitMesh, excess: float) -> bool:
        """Whether to refine on: not once the triangles will run out, or more do not help."""
        if len(mesh) < _ENOUGH_TO_FORECAST:
            return True
        is_stuck = any(
            4 * count <= len(mesh) and then < 1.2 * excess for count, then in self._misses
        )
        self._misses.append((len(mesh), excess))
        return not is_stuck and len(mesh) * excess <= 4 * MOST_TRIANGLES

    def to_mesh(self, mesh: UnitMesh, shift: float = 0.0) -> Mesh:
        values = self.level + self.unit * (mesh.values + shift)
        return mesh.to_mesh(self.formula.lower, self.formula.upper, values)

    def _probes(self, mesh: UnitMesh, triangle: Ints, coordinates: Floats) -> Probes:
        return Probes(triangle, coordinates, *self._middle(_places(mesh, triangle, coordinates)))

    def _middle(self, at: Floats) -> tuple[Floats, Floats]:
        """The band's middle, and the factor on a miss there."""
        low, high = self.formula.band.edges(self.formula.at(self.formula.from_unit(at)))
        return ((low + high) / 2 - self.level) / self.unit, 2 * self.unit / (high - low)


def within_band(formula: Formula) -> Mesh | None:
    """A mesh within the band. None if it takes too many triangles, or too thin ones."""
    target = _FormulaTarget(formula)
    mesh = refinement.refine_to_tolerance(
        target, target.refit, MOST_TRIANGLES, Clock(None), target.is_promising
    )
    return None if mesh is None else target.to_mesh(mesh)


def with_triangles(formula: Formula, pieces: int, height: float) -> Mesh:
    """The mesh of so many triangles with the least error found.

    `height` is about the range of the formula.
    """
    if not 2 <= pieces <= MOST_TRIANGLES:
        raise DataError(f"pieces is {pieces}. Give 2 to {MOST_TRIANGLES:,} triangles.")
    # The band is much too narrow to be kept, so that `refit` goes on to the best values.
    target = _FormulaTarget(formula._replace(band=ErrorBand(1e-3 * height / pieces)))
    mesh = target.refit(
        refinement.refine_to_pieces(target, pieces, Clock(None)).mesh, to_the_end=True
    )[0]
    below, above = target.check(mesh)[0].max(axis=0)
    safety = SAFETY * (below + above)
    shifts = {"under": -above - safety, "over": below + safety, None: (below - above) / 2}
    return target.to_mesh(mesh, shifts[formula.band.side])


def _places(mesh: UnitMesh, triangle: Ints, coordinates: Floats) -> Floats:
    return np.einsum("pc,pca->pa", coordinates, mesh.points[mesh.triangles[triangle]])


def _best_values(mesh: UnitMesh, probes: Probes) -> tuple[UnitMesh, float]:
    """The values whose largest miss at the probes is least, and that miss."""
    rows = probes.coordinates * probes.factor[:, None]
    design = sparse_rows(rows, mesh.triangles[probes.triangle], len(mesh.points))
    left_over = probes.factor * probes.y - design @ mesh.values
    size = float(np.abs(left_over).max()) or 1.0
    found = LinearFit(design, left_over / size, None, None).least_maximum(Clock(None))
    move = np.zeros(len(mesh.points)) if found is None else size * found.unknowns
    return mesh.moved(mesh.points, mesh.values + move), float(
        np.abs(left_over - design @ move).max()
    )
