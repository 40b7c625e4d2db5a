"""Random functions of several inputs, each with an oracle that uses nothing from the package."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import Delaunay

import pyomo_pwlx as pwlx

BOX = (-8, 12)
GRID_KINDS = [
    *(f"{pattern} {d}" for pattern in ("union_jack", "freudenthal") for d in (2, 3, 4)),
    *("diagonals 2", "flat_axis 3", "convex_grid 2"),
]
OTHER_MESH_KINDS = ["delaunay 2", "delaunay 3", "delaunay 4", "holes 2", "holes 3", "concave 2"]
PLANE_KINDS = ["max 1", "max 2", "min 3", "separable 3"]
KINDS = GRID_KINDS + OTHER_MESH_KINDS + PLANE_KINDS


def surface(kind, rng):
    """The function, its oracle (inputs -> outputs, or None outside), and points worth trying."""
    kind, d = kind.split()[0], int(kind[-1])
    if f"{kind} {d}" in GRID_KINDS:
        return _grid(kind, d, rng)
    return (_scattered if f"{kind} {d}" in OTHER_MESH_KINDS else _planes)(kind, d, rng)


def _grid(kind, d, rng):
    sizes = {2: rng.integers(3, 6, 2), 3: rng.permutation([3, 3, 2]), 4: np.full(4, 2)}[d]
    if kind == "flat_axis":
        sizes[rng.integers(d)] = 1
    axes = [np.cumsum(rng.integers(1, 3, n)) + rng.choice([-4, -1, 1]) for n in sizes]
    values = rng.integers(-9, 10, (*sizes, rng.choice([1, 2]))).astype(float)
    if kind == "convex_grid":
        values = (axes[0][:, None] ** 2 + np.abs(axes[1]))[..., None] / 4
    pattern = "freudenthal" if kind == "freudenthal" else "union_jack"
    if kind == "diagonals":
        pattern = rng.random(sizes - 1) < 0.5

    def oracle(x):
        """Walk from a corner of the cell to the opposite one, the longest way first."""
        if any(not axis[0] <= at <= axis[-1] for axis, at in zip(axes, x, strict=True)):
            return None
        place = np.array([np.interp(at, a, range(len(a))) for a, at in zip(axes, x, strict=True)])
        cell = np.maximum(np.minimum(place.astype(int), sizes - 2), 0)
        if kind == "diagonals":
            mirrored = np.array([0, not pattern[tuple(cell)]])
        else:
            mirrored = cell % 2 * (pattern == "union_jack")
        corner = cell + mirrored
        share, total = np.abs(place - corner), values[tuple(corner)].copy()
        for axis in np.argsort(-share)[: np.count_nonzero(share)]:
            before = values[tuple(corner)]
            corner[axis] += 1 - 2 * mirrored[axis]
            total += share[axis] * (values[tuple(corner)] - before)
        return total

    points = np.array(list(product(*axes)), dtype=float)
    return pwlx.Mesh.grid(axes, values, pattern=pattern), oracle, _mixtures(points, rng)


def _scattered(kind, d, rng):
    points = rng.uniform(-3, 5, ({2: 10, 3: 8, 4: 7}[d], d)).round(3)
    values = rng.integers(-9, 10, (len(points), rng.choice([1, 2]))).astype(float)
    if kind == "concave":
        values = -np.square(points).sum(axis=1, keepdims=True)
    simplices = Delaunay(points).simplices
    if kind == "holes":
        simplices = rng.permuted(rng.permutation(simplices)[: len(simplices) // 2 + 1], axis=1)
        mesh = pwlx.Mesh(points, simplices, values)
    else:
        mesh = pwlx.Mesh.delaunay(points, values)

    def oracle(x):
        for simplex in simplices:
            weights = np.linalg.solve(np.vstack([points[simplex].T, np.ones(d + 1)]), [*x, 1])
            if weights.min() > -1e-12:
                return weights @ values[simplex]
        return None

    centres = points[simplices].mean(axis=1)
    return mesh, oracle, np.vstack([_mixtures(points, rng), rng.permutation(centres)[:4]])


def _planes(kind, d, rng):
    slopes, intercepts = rng.integers(-4, 5, (5, d)), rng.integers(-9, 10, 5)
    points = _mixtures(rng.uniform(-5, 6, (6, d)), rng)
    if kind != "separable":
        cls, pick = (pwlx.MaxAffine, max) if kind == "max" else (pwlx.MinAffine, min)
        return cls(slopes, intercepts), lambda x: np.array([pick(slopes @ x + intercepts)]), points
    xs, ys = [-5, -1, 2, 6], rng.integers(-9, 10, (2, 4))
    parts = [pwlx.Curve(xs, ys[0]), pwlx.MinAffine(slopes[:, 0], intercepts)]

    def oracle(x):
        if not (-5 <= x[0] <= 6 and -5 <= x[2] <= 6):
            return None
        ends = np.interp(x[0], xs, ys[0]) + np.interp(x[2], xs, ys[1])
        return np.array([ends + min(slopes[:, 0] * x[1] + intercepts)])

    return pwlx.Separable([*parts, pwlx.Mesh.grid([xs], ys[1])]), oracle, points


def _mixtures(points, rng):
    """A given point, a midpoint, points all over their hull, and one beyond it."""
    inner = rng.dirichlet(np.full(len(points), 2 / len(points)), 12) @ points
    inner = inner.clip(points.min(axis=0), points.max(axis=0))
    a, b = rng.permutation(points)[:2]
    return np.vstack([a, (a + b) / 2, inner, points.max(axis=0) + 0.5])


def one_surface(function, sense="==", switched=False, bounds=(None, None)):
    """A model with `f`: y <sense> function(x), switched by z."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(function.n_inputs), bounds=bounds)
    m.y = pyo.Var(range(function.n_outputs))
    m.z = pyo.Var(domain=pyo.Binary)
    m.f = pwlx.Piecewise(
        function=function,
        input=tuple(m.x.values()),
        output=tuple(m.y.values()),
        sense=sense,
        indicator=m.z if switched else None,
    )
    return m
