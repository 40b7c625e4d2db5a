"""Random fit calls on awkward data, each beside an answer from code of its own."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit

SHAPES = [
    None,
    None,
    "convex",
    "concave",
    "increasing",
    "decreasing",
    ["convex", "increasing"],
    ["concave", "decreasing"],
]
KINDS = [
    "fixed curve",
    "free curve",
    "auto",
    "fewest",
    "outputs",
    "mesh",
    "grid",
    "planes",
    "separable",
    "fixed separable",
    "triangulation",
]


class Case(NamedTuple):
    kind: str
    X: np.ndarray
    y: np.ndarray
    options: dict


def make(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    exact = kind in ("free curve", "grid", "planes", "separable", "fewest") and rng.random() < 0.5
    rows = int(rng.integers(6, 10) if exact and kind != "grid" else rng.integers(8, 60))
    X = [rng.random((rows, 2)), rng.integers(0, 6, (rows, 2)) / 5, rng.random((rows, 2)) ** 3][
        rng.integers(3)
    ]
    X[:3] = [[0, 0], [1, 1], [0.4, 0.8]]
    u, v = X.T
    v = v * (kind in KINDS[5:])
    y = [
        np.minimum(u, 0.4) + v,
        np.abs(u - v - 0.2),
        u * (1 + v),
        np.sin(5 * u) + v**2,
        0 * u + 3,
        u**2,
    ][rng.integers(6)]
    y = y + rng.normal(size=rows) * rng.choice([0, 0, 1e-6, 0.02, 0.5])
    y = y.round(1) if rng.random() < 0.2 else y
    span = rng.choice([0, 0, 2, 4, 8, 16])
    options = {
        "norm": [1, 2, 2, "inf"][rng.integers(4)],
        "shape": SHAPES[rng.integers(len(SHAPES))],
        "weights": 10 ** rng.uniform(-span / 2, span / 2, rows),
    }
    ticks = [np.linspace(0, 1, n) for n in rng.integers(2, 4 if exact else 6, 2)]
    pieces = int(rng.integers(2, 4 if exact else 6))
    if kind == "separable" and exact:
        options["shape"], pieces = ["convex", "concave"][rng.integers(2)], 2
    if kind == "triangulation":
        options["shape"] = [None, "increasing"][rng.integers(2)]
    options |= {
        "fixed curve": {"breakpoints": np.linspace(0, 1, 2 * pieces)},
        "auto": {"pieces": "auto"},
        "fewest": {"max_error": rng.choice([0, 0.01, 0.3])},
        "mesh": {"axes": ticks},
        "grid": {"axes": ticks},
        "fixed separable": {"breakpoints": ticks},
    }.get(kind, {"pieces": pieces})
    if (
        kind in ("free curve", "auto", "fewest")
        and seed % 3 == 0
        and options["shape"] in (None, "increasing")
    ):
        options["jumps"] = True
    if exact:
        options["method"] = "exact"
    elif (
        kind in ("fixed curve", "free curve", "mesh", "grid", "triangulation")
        and rng.random() < 0.3
    ):
        options |= [{"smoothing": 0.1}, {"bounds": (0.1, 0.9)}][rng.integers(2)]
    if kind == "outputs":
        y = np.column_stack([y, np.abs(u - 0.6)])
    return Case(kind, X if kind in KINDS[5:] else X[:, :1], y, options)


def run(case):
    kind, X, y, options = case
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", pwlx.PiecewiseWarning)
        if kind == "mesh":
            rest = dict(options)
            blank = pwlx.Mesh.grid(rest.pop("axes"), lambda u, v: 0)
            return fit.mesh(X, y, blank.points, blank.simplices, **rest)
        calls = {"grid": fit.grid, "planes": fit.max_affine, "triangulation": fit.triangulation}
        return calls.get(kind, fit.separable if "separable" in kind else fit.curve)(X, y, **options)


def loss(residuals, options):
    terms = options["weights"] * np.abs(residuals.T) ** (2 if options["norm"] == 2 else 1)
    return terms.max() if options["norm"] == "inf" else terms.sum()


def signs(case):
    shape = case.options["shape"] or ""
    bend = ("convex" in shape) - ("concave" in shape)
    return bend or int(case.kind == "planes"), ("increasing" in shape) - ("decreasing" in shape)


def assert_shape(case, f):
    """On random chords and steps, so that the function's own `is_convex` is not taken on trust."""
    (bend, trend), slack = signs(case), 1e-7 * (1 + np.abs(case.y).max())
    a, b = np.random.default_rng(0).random((2, 300, case.X.shape[1]))
    slack *= 1 + np.abs(f(a)).max()
    assert (bend * (f(a) + f(b) - 2 * f((a + b) / 2)) >= -slack).all()
    assert (trend * (f(np.maximum(a, b)) - f(a)) >= -slack).all()
    assert not bend or case.kind == "planes" or (f.is_convex if bend > 0 else f.is_concave)
    least, greatest = case.options.get("bounds", (-np.inf, np.inf))
    assert least - 1e-12 <= f(a).min() and f(a).max() <= greatest + 1e-12


def _best_found(case, design, at_least):
    """The loss of some unknowns that keep `at_least @ u >= 0`. So no true bound is above it."""
    options, y, size = case.options, case.y, design.shape[1]
    factor = options["weights"] ** (0.5 if options["norm"] == 2 else 1)
    at_least = np.reshape(at_least, (-1, size))
    at_least = at_least / np.linalg.norm(at_least, axis=1, keepdims=True).clip(1e-12)
    if options["norm"] == 2:
        found = _on_faces(design * factor[:, None], y * factor, at_least)
    else:
        spare = np.diag(1 / factor) if options["norm"] == "inf" else np.eye(len(y))
        spare = spare.sum(axis=1, keepdims=True) if options["norm"] == "inf" else spare
        cost = np.append(np.zeros(size), 1 if options["norm"] == "inf" else factor)
        rows = np.block(
            [
                [design, -spare],
                [-design, -spare],
                [-at_least, np.zeros((len(at_least), spare.shape[1]))],
            ]
        )
        found = [
            linprog(
                cost, rows, np.concatenate([y, -y, np.zeros(len(at_least))]), bounds=(None, None)
            ).x
        ]
    kept = [u[:size] for u in found if u is not None and (at_least @ u[:size] >= -1e-13).all()]
    # A row that is met to the last digit may be heavy enough for that digit to count.
    rounding = [1e-14 * (np.abs(design) @ np.abs(u) + np.abs(y)) for u in kept]
    return min(
        (loss(np.abs(y - design @ u) + e, options) for u, e in zip(kept, rounding, strict=True)),
        default=np.inf,
    )


def _on_faces(design, y, at_least):
    """Least squares with ever more of the broken rows held at 0, and each let go once again."""

    def solve(held):
        _, sizes, axes = np.linalg.svd(np.vstack([at_least[held], np.zeros(design.shape[1])]))
        basis = axes[(sizes > 1e-10).sum() :].T
        return basis @ np.linalg.lstsq(design @ basis, y, rcond=1e-13)[0]

    held = []
    for _ in range(len(at_least) + 1):
        yield (u := solve(held))
        if (at_least @ u >= -1e-13).all():
            break
        held.append(int((at_least @ u).argmin()))
    yield from (solve([row for row in held if row != freed]) for freed in held)


def _curve_rows(case, x, knots):
    (bend, trend), unit = signs(case), np.eye(len(knots))
    slopes = np.diff(unit, axis=0) / np.diff(knots)[:, None]
    design = np.column_stack([np.interp(x, knots, row) for row in unit])
    return design, np.vstack([bend * np.diff(slopes, axis=0), trend * slopes])


def _on_knots(case, knots):
    from scipy.linalg import block_diag

    designs, shapes = zip(*map(_curve_rows, [case] * len(knots), case.X.T, knots), strict=True)
    return _best_found(case, np.hstack(designs), block_diag(*shapes))


def _on_triangles(case, points, triangles):
    (bend, trend), unit = signs(case), np.eye(len(points))
    planes = np.array([np.linalg.inv(np.c_[points[t], np.ones(3)]) @ unit[t] for t in triangles])
    rows = np.c_[case.X, np.ones(len(case.X))] @ planes
    design = rows[rows.min(axis=2).argmax(axis=0), np.arange(len(case.X))]
    above = (unit - np.c_[points, np.ones(len(points))] @ planes).reshape(-1, len(points))
    above = above[np.abs(above).max(axis=1) > 1e-9]
    return _best_found(
        case, design, np.vstack([bend * above, trend * planes[:, :2].reshape(-1, len(points))])
    )


def _on_labels(case, labels):
    (bend, trend), x = signs(case), np.c_[case.X, np.ones(len(case.X))]
    planes = np.eye(case.options["pieces"])
    design = np.array([np.kron(planes[k], row) for k, row in zip(labels, x, strict=True)])
    above = [bend * (design - np.kron(plane, x)) for plane in planes]
    return _best_found(case, design, np.vstack([*above, trend * np.kron(planes, np.eye(3)[:2])]))


def independent(case, rng):
    """The loss of a function of the kind asked for: the best for fixed pieces, or a good one."""
    kind, options = case.kind, case.options
    if kind in ("fixed curve", "fixed separable"):
        given = options["breakpoints"]
        return _on_knots(case, [given] if kind == "fixed curve" else given)
    if kind in ("mesh", "grid"):
        cells = [len(axis) - 1 for axis in options["axes"]]
        patterns = (
            ["union_jack"]
            if kind == "mesh"
            else [
                np.reshape(p, cells)
                for p in itertools.product([False, True], repeat=np.prod(cells))
            ]
        )
        blanks = [pwlx.Mesh.grid(options["axes"], lambda u, v: 0, pattern=p) for p in patterns]
        return min(_on_triangles(case, each.points, each.simplices) for each in blanks)
    if kind == "planes":
        x = np.c_[case.X - 0.5, np.full(len(case.X), 0.3)]
        labels = {
            tuple((x @ rng.normal(size=(3, options["pieces"]))).argmax(axis=1)) for _ in range(40)
        }
        return min(_on_labels(case, each) for each in labels)

    def knots(x):
        places = np.append(x, rng.random(4))
        return np.union1d(rng.choice(places, options["pieces"] - 1), [0, 1])

    return min(_on_knots(case, [knots(x) for x in case.X.T]) for _ in range(40))
