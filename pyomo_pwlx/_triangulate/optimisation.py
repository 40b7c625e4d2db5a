"""Improve a mesh without adding to it: move its vertices and values together, and flip edges."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._regression.least_squares import definite_solver
from pyomo_pwlx._regression.rows import scaled, sparse_rows
from pyomo_pwlx._triangulate.misfit import LinearMisses, Misfit
from pyomo_pwlx._triangulate.unit_mesh import (
    Edges,
    UnitMesh,
    double_areas,
    independent_edges,
    is_well_shaped,
)
from pyomo_pwlx._types import SparseMatrix

_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e3
# In one step a triangle keeps this share of its area.
_KEPT_AREA = 0.4
_MOST_DENSE = 200


def optimise(now: Misfit, steps: int, clock: Clock, worthwhile: float = 3e-3) -> Misfit:
    """Lower the loss by moves and flips, in at most `steps` steps.

    It stops when two steps in a row lower the typical miss by a share below `worthwhile`.
    """
    damping, stalls = 0.1, 0
    for step in range(steps):
        if stalls == 2 or now.largest < 1e-12 or not clock.step():
            break
        before = now.loss
        now, damping = _move(now, damping)
        if step % 2 == 0 or stalls:
            now = _flip(now)
        stalls = 0 if now.loss < before * (1 - worthwhile) ** now.target.power else stalls + 1
    return now


def with_best_values(now: Misfit) -> Misfit:
    """The same vertices and triangles, after one Newton step on the values."""
    return _move(now, np.inf)[0]


def _move(now: Misfit, damping: float) -> tuple[Misfit, float]:
    """One step of Levenberg and Marquardt. Returns the damping for the next as well."""
    mesh, target = now.mesh, now.target
    normal, gradient = _normal_equations(now)
    diagonal = normal.diagonal().reshape(-1, 3)
    # Both directions of a move get the same damping, and a vertex on a border stays on it.
    curvature = diagonal[:, 1:].sum(axis=1, keepdims=True) + 1e-3 * diagonal[:, 1:].mean() + 1e-12
    is_held = (mesh.points == 0) | (mesh.points == 1) | (damping == np.inf)
    free = np.flatnonzero(np.column_stack([np.ones(len(is_held), dtype=bool), ~is_held]))
    normal = normal[free][:, free]
    for _ in range(3):
        damping = min(damping, _MOST_DAMPING)
        on_values = (
            1e-4 * damping * diagonal[:, :1] * (len(free) > len(is_held))
            + 1e-9 * diagonal[:, 0].mean()
        )
        ridge = np.column_stack([on_values, damping * curvature, damping * curvature]).ravel()
        step = np.zeros(diagonal.size)
        step[free] = -_solve(normal, ridge[free], gradient[free])
        # Newton's step for a high power is short. Far from the optimum a longer one does better.
        for length in (min(2.5 / target.power, 1), 0.8 / target.power):
            trial = Misfit(target, _stepped(mesh, length * step.reshape(-1, 3), target.limits))
            if trial.loss < now.loss:
                return trial, max(damping / 3, _LEAST_DAMPING)
        if len(free) == len(is_held):
            break
        damping = max(8 * damping, 1e-3)
    return now, damping


def _normal_equations(now: Misfit) -> tuple[SparseMatrix, Floats]:
    """The normal equations of a Gauss-Newton step.

    Each vertex has three unknowns: the change of its value, and its move.
    """
    mesh, parts = now.mesh, [(now.at_probes, now.target.slopes(now.mesh, now.probes))]
    if now.bends is not None:
        parts.append((now.bends, mesh.slopes[np.array(mesh.inner_edges) // 3].mean(axis=0)))
    normal, gradient = 0, np.zeros(3 * len(mesh.points))
    for terms, slopes in parts:
        jacobian = _jacobian(terms, slopes, len(mesh.points))
        weighted = scaled(jacobian, rows=now.as_squares(terms.misses)).T
        normal, gradient = weighted @ jacobian + normal, gradient + weighted @ terms.misses
    return normal, gradient


def _jacobian(terms: LinearMisses, slopes: Floats, vertices: int) -> SparseMatrix:
    rates = np.column_stack([np.ones(len(slopes)), -slopes])
    entries = (terms.coefficients[..., None] * rates[:, None]).reshape(len(slopes), -1)
    columns = (3 * terms.vertices[..., None] + np.arange(3)).reshape(entries.shape)
    return sparse_rows(entries, columns, 3 * vertices)


def _solve(normal: SparseMatrix, ridge: Floats, right: Floats) -> Floats:
    from scipy import sparse

    if len(right) <= _MOST_DENSE:
        return np.asarray(np.linalg.solve(normal.toarray() + np.diag(ridge), right), dtype=float)
    return definite_solver(normal + sparse.diags(ridge))(right)


def _stepped(mesh: UnitMesh, step: Floats, limits: tuple[float, float]) -> UnitMesh:
    """The step, cut short at the vertices of triangles that it would squeeze."""
    areas, share = double_areas(mesh.points[mesh.triangles]), np.ones((len(step), 1))
    for attempt in range(len(step) + 8):
        points = mesh.points + share * step[:, 1:]
        corners = points[mesh.triangles]
        is_squeezed = (double_areas(corners) < _KEPT_AREA * areas) | ~is_well_shaped(corners)
        culprits = mesh.triangles[is_squeezed].ravel()
        if not share[culprits].any():
            break
        share[culprits] *= 0.5 if attempt < 6 else 0
    return mesh.moved(points, (mesh.values + share[:, 0] * step[:, 0]).clip(*limits))


def _flip(now: Misfit) -> Misfit:
    """Flip the edges whose other diagonal suits the probes around them better."""
    mesh, (triangle, coordinates, y, factor) = now.mesh, now.probes
    edges = mesh.inner_edges
    edges = Edges(
        *(
            each[is_well_shaped(mesh.points[mesh.flipped_triangles(edges)]).all(axis=1)]
            for each in edges
        )
    )
    if not len(edges.side):
        return now
    number = np.full(mesh.triangles.size, -1)
    number[edges.side] = number[edges.twin] = np.arange(len(edges.side))
    probe, corner = np.nonzero(number.reshape(-1, 3)[triangle] >= 0)
    edge = number[3 * triangle[probe] + corner]

    others = UnitMesh(mesh.points, mesh.flipped_triangles(edges).reshape(-1, 3), mesh.values)
    at = np.einsum("pc,pca->pa", coordinates, mesh.points[mesh.triangles[triangle]])[probe]
    half = 2 * edge + (others.coordinates(2 * edge, at)[:, 1] < 0)
    first = others.triangles[half, 0]
    values = mesh.values[first] + np.einsum(
        "pa,pa->p", others.slopes[half], at - mesh.points[first]
    )
    after = np.bincount(
        edge, np.abs(factor[probe] * (values - y[probe])) ** now.target.power, len(edges.side)
    )
    before = now.by_triangle[np.array(edges) // 3].sum(axis=0)
    chosen = independent_edges(
        edges, np.argsort(after - before)[: (after < before * (1 - 1e-6)).sum()]
    )

    # The probes may move with the triangles, and bends count too, so the gains are checked.
    for _ in range(2):
        if not len(chosen):
            break
        flips = Edges(edges.side[chosen], edges.twin[chosen])
        trial = Misfit(now.target, mesh.flipped(flips))
        gains = trial.by_triangle[np.array(flips) // 3].sum(axis=0) < before[chosen]
        if trial.loss < now.loss and gains.mean() > 0.8:
            return trial
        chosen = chosen[:1] if gains.all() and len(chosen) > 1 else chosen[gains & ~gains.all()]
    return now
