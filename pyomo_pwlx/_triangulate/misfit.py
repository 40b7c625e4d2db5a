"""How far a mesh is from what it should follow, which may be data or a formula."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._triangulate.unit_mesh import UnitMesh, double_areas

#: The largest miss has no slope to follow, so the sum of this power of the misses stands in.
POWER_FOR_MAXIMUM = 8


class Probes(NamedTuple):
    """Points at which a mesh should have the value `y`. A miss counts `factor` times."""

    triangle: Ints
    coordinates: Floats
    y: Floats
    factor: Floats


class FitTarget(ABC):
    """What a mesh is to follow: data or a formula.

    The loss is the sum of a power of the misses.

    Attributes:
        smoothing, bend_weight: Bends are further misses, as in a `Penalty` with this total weight.
        limits: On the values.
    """

    power: float = POWER_FOR_MAXIMUM
    smoothing, bend_weight = 0.0, 1.0
    limits = (-np.inf, np.inf)

    @abstractmethod
    def probe(self, mesh: UnitMesh) -> Probes: ...

    @abstractmethod
    def slopes(self, mesh: UnitMesh, probes: Probes) -> Floats:
        """The slopes that tell how a vertex's move changes each miss: (probes, 2).

        A vertex that moves along one lowers the miss, by its coordinate times this.
        """


class LinearMisses(NamedTuple):
    """Misses that are `coefficients` times the values at `vertices`, less a constant."""

    vertices: Ints
    coefficients: Floats
    misses: Floats


class Misfit:
    """A mesh, with its misses and its loss against a target."""

    def __init__(self, target: FitTarget, mesh: UnitMesh) -> None:
        self.target, self.mesh, self.probes = target, mesh, target.probe(mesh)
        triangle, coordinates, y, factor = self.probes
        vertices, coefficients = mesh.triangles[triangle], coordinates * factor[:, None]
        misses = np.einsum("pc,pc->p", coefficients, mesh.values[vertices]) - factor * y
        self.at_probes = LinearMisses(vertices, coefficients, misses)
        self.bends = _bends(target, mesh) if target.smoothing else None
        self.losses = np.abs(misses) ** target.power
        self.penalty = (
            0.0 if self.bends is None else (np.abs(self.bends.misses) ** target.power).sum()
        )
        self.loss = float(self.losses.sum() + self.penalty)

    @property
    def largest(self) -> float:
        return float(np.abs(self.at_probes.misses).max())

    @property
    def by_triangle(self) -> Floats:
        return np.bincount(self.probes.triangle, self.losses, len(self.mesh)).astype(float)

    def as_squares(self, misses: Floats) -> Floats:
        """The weights under which squared misses have the gradient of their true power."""
        size, power = np.abs(self.at_probes.misses), self.target.power
        typical = (size.mean() if power < 2 else size.max()) + 1e-30
        return np.maximum(np.abs(misses) / typical, 0.05 if power < 2 else 0.2) ** (power - 2)


def _bends(target: FitTarget, mesh: UnitMesh) -> LinearMisses:
    """The bend across each inner edge, as the smoothing of a fit on fixed cells measures it."""
    side, twin = mesh.inner_edges
    near, far, vertex = side // 3, twin // 3, mesh.apex(twin)
    area = double_areas(mesh.points[mesh.triangles]) / 2
    height = 1 / np.linalg.norm(mesh.gradients[far, twin % 3], axis=1)
    distance = height * (1 + area[near] / area[far]) / 3
    share = 2 * area[far] / height * distance if target.power < POWER_FOR_MAXIMUM else 1
    factor = (
        (target.bend_weight * share) ** (1 / target.power)
        * target.smoothing**2
        / (height * distance)
    )
    vertices = np.column_stack([mesh.triangles[near], vertex])
    kink = np.column_stack([-mesh.coordinates(near, mesh.points[vertex]), np.ones(len(side))])
    coefficients = kink * factor[:, None]
    return LinearMisses(vertices, coefficients, (coefficients * mesh.values[vertices]).sum(axis=1))
