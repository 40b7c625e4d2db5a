"""Measurements as the target of an adaptive triangulation."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.overtime import Overtime
from pyomo_pwlx._triangulate.misfit import POWER_FOR_MAXIMUM, FitTarget, Probes
from pyomo_pwlx._triangulate.unit_mesh import UnitMesh, double_areas


class DataTarget(FitTarget):
    """Rows of data as a target. The mesh is refined on some, to which more can be added."""

    def __init__(self, data: WeightedData, rows: Ints) -> None:
        self._data, self._rows, self._guess = data, rows, np.zeros(len(data.y), dtype=np.intp)
        if data.norm == math.inf:
            self.power, self._factor = POWER_FOR_MAXIMUM, data.weight
        else:
            self.power, self._factor = data.norm, data.weight ** (1 / data.norm)
            self.bend_weight = float(data.weight[rows].sum())

    def probe(self, mesh: UnitMesh) -> Probes:
        return self._probe(mesh, self._rows)

    def probe_all(self, mesh: UnitMesh) -> Probes:
        return self._probe(mesh, np.arange(len(self._guess)))

    def add(self, rows: Ints) -> None:
        self._rows = np.union1d(self._rows, rows)

    def slopes(self, mesh: UnitMesh, probes: Probes) -> Floats:
        return mesh.slopes[probes.triangle]

    def _probe(self, mesh: UnitMesh, rows: Ints) -> Probes:
        self._guess[rows], coordinates = mesh.locate(self._data.x[rows], self._guess[rows])
        return Probes(self._guess[rows], coordinates, self._data.y[rows], self._factor[rows])


def worst_of_each(triangle: Ints, excess: Floats) -> Ints:
    """The row with the greatest excess in each triangle, if that is above 0."""
    over = np.flatnonzero(excess > 0)
    over = over[np.lexsort((-excess[over], triangle[over]))]
    return over[np.diff(triangle[over], prepend=-1) > 0]


def greedy_insertion(x: Floats, low: Floats, high: Floats, clock: Clock) -> UnitMesh | None:
    """A Delaunay mesh on some of these distinct points, within the range at each of them.

    It takes in the worst row of each triangle until none is missed (Garland and Heckbert, 1995).
    None if rows too close to tell apart disagree.
    """
    from scipy.spatial import Delaunay, KDTree

    middle, corners = (low + high) / 2, UnitMesh.square(True).points
    points, values = corners, middle[KDTree(x).query(corners)[1]]
    is_used = np.zeros(len(x), dtype=bool)
    deadline = Overtime(clock)
    while True:
        deadline.require_time()
        delaunay = Delaunay(points)
        areas = double_areas(points[delaunay.simplices])
        triangles = np.where(areas[:, None] < 0, delaunay.simplices[:, ::-1], delaunay.simplices)
        mesh = UnitMesh(points, triangles[np.abs(areas) > 1e-18].astype(np.intp), values)
        triangle, coordinates = mesh.locate(x, delaunay.find_simplex(x).clip(0).astype(np.intp))
        fitted = (coordinates * values[mesh.triangles[triangle]]).sum(axis=1)
        new = worst_of_each(triangle, np.abs(fitted - middle) - (high - low) / 2 - 1e-12)
        if not len(new) or is_used[new].any():
            return None if len(new) else mesh
        is_used[new] = True
        points, values = np.vstack([points, x[new]]), np.append(values, middle[new])
