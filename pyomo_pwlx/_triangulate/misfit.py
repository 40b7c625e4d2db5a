"""How far a net is from what it should follow, which may be data or a formula."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._triangulate.unit_mesh import Net, double_areas

#: The largest miss has no slope to follow, so the sum of this power of the misses stands in.
POWER_FOR_MAXIMUM = 8


class Probes(NamedTuple):
    """Points at which a net should have the value `y`. A miss counts `factor` times."""

    triangle: Ints
    coordinates: Floats
    y: Floats
    factor: Floats


class Target(ABC):
    """The loss is the sum of a power of the misses.

    Attributes:
        smoothing, bend_weight: Bends are further misses, as in a `Penalty` with this total weight.
        limits: On the values.
    """

    power: float = POWER_FOR_MAXIMUM
    smoothing, bend_weight = 0.0, 1.0
    limits = (-np.inf, np.inf)

    @abstractmethod
    def probe(self, net: Net) -> Probes: ...

    @abstractmethod
    def slopes(self, net: Net, probes: Probes) -> Floats:
        """(probes, 2): a vertex that moves along it lowers a miss, by its coordinate times this."""


class Terms(NamedTuple):
    """Misses that are `coefficients` times the values at `vertices`, less a constant."""

    vertices: Ints
    coefficients: Floats
    misses: Floats


class Misfit:
    def __init__(self, target: Target, net: Net) -> None:
        self.target, self.net, self.probes = target, net, target.probe(net)
        triangle, coordinates, y, factor = self.probes
        vertices, coefficients = net.triangles[triangle], coordinates * factor[:, None]
        misses = np.einsum("pc,pc->p", coefficients, net.values[vertices]) - factor * y
        self.at_probes = Terms(vertices, coefficients, misses)
        self.bends = _bends(target, net) if target.smoothing else None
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
        return np.bincount(self.probes.triangle, self.losses, len(self.net)).astype(float)

    def as_squares(self, misses: Floats) -> Floats:
        """The weights under which squared misses pull as the true power of them does."""
        size, power = np.abs(self.at_probes.misses), self.target.power
        typical = (size.mean() if power < 2 else size.max()) + 1e-30
        return np.maximum(np.abs(misses) / typical, 0.05 if power < 2 else 0.2) ** (power - 2)


def _bends(target: Target, net: Net) -> Terms:
    """For each inner edge, as `Partition.curvature` has them."""
    side, twin = net.inner_edges
    near, far, vertex = side // 3, twin // 3, net.apex(twin)
    area = double_areas(net.points[net.triangles]) / 2
    height = 1 / np.linalg.norm(net.gradients[far, twin % 3], axis=1)
    distance = height * (1 + area[near] / area[far]) / 3
    share = 2 * area[far] / height * distance if target.power < POWER_FOR_MAXIMUM else 1
    factor = (
        (target.bend_weight * share) ** (1 / target.power)
        * target.smoothing**2
        / (height * distance)
    )
    vertices = np.column_stack([net.triangles[near], vertex])
    kink = np.column_stack([-net.coordinates(near, net.points[vertex]), np.ones(len(side))])
    coefficients = kink * factor[:, None]
    return Terms(vertices, coefficients, (coefficients * net.values[vertices]).sum(axis=1))
