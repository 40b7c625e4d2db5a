"""Fits by enumeration, on dense SciPy solvers. It uses nothing from the package."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog, minimize


def regress(design, y, norm, at_least=()):
    """The least loss of `design u - y` with `at_least u >= 0`."""
    rows, size = design.shape
    at_least = np.reshape(at_least, (-1, size))
    if norm == 2:
        u = np.linalg.lstsq(design, y, rcond=None)[0]
        if (at_least @ u < -1e-10).any():
            u = minimize(
                lambda u: np.square(design @ u - y).sum(),
                np.zeros(size),
                jac=lambda u: 2 * design.T @ (design @ u - y),
                constraints={
                    "type": "ineq",
                    "fun": lambda u: at_least @ u,
                    "jac": lambda u: at_least,
                },
                method="SLSQP",
                options={"ftol": 1e-12, "maxiter": 500},
            ).x
        return np.square(design @ u - y).sum() if (at_least @ u > -1e-7).all() else np.inf
    size_of = np.eye(rows) if norm == 1 else np.ones((rows, 1))
    spare = np.zeros((len(at_least), size_of.shape[1]))
    matrix = np.block([[design, -size_of], [-design, -size_of], [-at_least, spare]])
    cost = np.append(np.zeros(size), np.ones(size_of.shape[1]))
    bound = np.concatenate([y, -y, np.zeros(len(at_least))])
    return linprog(cost, matrix, bound, bounds=(None, None)).fun


def grid(X, y, axes, norm, convex=False):
    points = np.array(list(product(*axes)), dtype=float)
    number = np.arange(len(points)).reshape(len(axes[0]), -1)
    cells = [
        number[i : i + 2, j : j + 2].ravel() for i, j in np.ndindex(*np.subtract(number.shape, 1))
    ]

    def plane(triangle, at):
        """Rows that give the triangle's plane at these points, from the values at all vertices."""
        corners = np.vstack([points[triangle].T, np.ones(3)])
        return (
            np.linalg.solve(corners, np.vstack([at.T, np.ones(len(at))])).T
            @ np.eye(len(points))[triangle]
        )

    def loss(triangles):
        rows = np.array([plane(each, X) for each in triangles])
        design = rows[rows.min(axis=2).argmax(axis=0), np.arange(len(X))]
        above = [np.eye(len(points)) - plane(each, points) for each in triangles] if convex else ()
        return regress(design, y, norm, above)

    halves = [([[a, b, c], [b, c, d]], [[a, b, d], [a, c, d]]) for a, b, c, d in cells]
    return min(loss([t for pair in choice for t in pair]) for choice in product(*halves))


def sum_of_maxima(inputs, y, norm, assignments):
    """Each term is the greater of two planes of its inputs. An assignment says which, by row."""
    terms = [np.column_stack([x, np.ones(len(y))]) for x in inputs]

    def rows(choice):
        return [
            np.hstack([x * (1 - k)[:, None], x * k[:, None]])
            for x, k in zip(terms, choice, strict=True)
        ]

    def loss(choice):
        top, other = rows(choice), rows([1 - k for k in choice])
        above = [
            np.hstack([(a - b) * (i == j) for j, (a, b) in enumerate(zip(top, other, strict=True))])
            for i in range(len(terms))
        ]
        return regress(np.hstack(top), y, norm, np.vstack(above))

    return min(map(loss, assignments))


def max_affine(X, y, norm):
    choices = ([np.array([0, *rest])] for rest in product([0, 1], repeat=len(y) - 1))
    return sum_of_maxima([X], y, norm, choices)


def separable(X, y, norm):
    splits = [[(x > cut).astype(int) for cut in np.unique(x)[:-1]] for x in X.T]
    return sum_of_maxima(X.T, y, norm, product(*splits))


def curve(x, y, pieces, norm, jumps=False):
    """`x` ascends. Each line has a run of rows, and crosses the next before that one's run."""
    terms, losses = np.column_stack([x, np.ones(len(x))]), []

    def line(k, i):
        return np.kron(np.eye(pieces)[k], terms[i])

    for cuts in combinations(range(1, len(x)), pieces - 1):
        design = np.array([line(np.searchsorted(cuts, i, side="right"), i) for i in range(len(x))])
        for ways in product([0] if jumps else [1, -1], repeat=pieces - 1):
            crossing = [
                sign * way * (line(k + 1, i) - line(k, i))
                for k, (cut, way) in enumerate(zip(cuts, ways, strict=True))
                for i, sign in ((cut - 1, -1), (cut, 1))
            ]
            losses.append(regress(design, y, norm, crossing))
    return min(losses)
