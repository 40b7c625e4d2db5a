"""Smoothing, bounds and triangulations: surfaces that an optimiser can be let loose on."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

RNG = np.random.default_rng(0)
CLUSTERED = np.vstack([RNG.normal(centre, 0.07, (40, 2)) for centre in (0.25, 0.5, 0.75)])
OUTPUT = 40 * CLUSTERED.sum(axis=1) + RNG.normal(0, 5, 120)
AXES = [np.linspace(0, 1, 7)] * 2
SQUARE = np.vstack([RNG.random((400, 2)), [[0, 0], [1, 1]]])


def test_values_far_from_clustered_rows_stay_near_the_trend():
    with pytest.warns(pwlx.PiecewiseWarning) as caught:
        steady = fit.grid(CLUSTERED, OUTPUT, AXES).function
        plain = fit.grid(CLUSTERED, OUTPUT, AXES, as_written=True).function
    assert sum("smoothing=" in str(w.message) for w in caught) == 1
    trend = 40 * steady.points.sum(axis=1)
    assert np.abs(steady.values - trend).max() < 40 < np.abs(plain.values - trend).max()
    tame = fit.grid(CLUSTERED, OUTPUT, AXES, smoothing=0.1).function
    assert tame.values == approx(40 * tame.points.sum(axis=1), abs=20)


@pytest.mark.filterwarnings("ignore:There is no data")
@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_bounds_hold_in_every_fit_and_its_model(norm):
    blank, options = (
        pwlx.Mesh.grid([[0, 0.5, 1]] * 2, np.zeros((3, 3))),
        {"bounds": (30, 50), "norm": norm},
    )
    fits = [
        fit.mesh(CLUSTERED, OUTPUT, blank.points, blank.simplices, method=method, **options)
        for method in ("vertex", "parametric")
    ]
    grid = fit.grid(CLUSTERED, OUTPUT, blank.axes, **options, method="exact")
    assert [each.objective for each in (fits[1], fits[0].resolve())] == approx(
        [fits[0].objective] * 2
    )
    assert grid.optimal and grid.objective <= fits[0].objective * (1 + 1e-9)
    for each in (*fits, grid, fit.triangulation(CLUSTERED, OUTPUT, 5, **options)):
        assert 30 <= each.function.values.min() < each.function.values.max() <= 50


def test_a_smoothed_and_bounded_curve_is_the_optimum_that_the_manual_states():
    x, knots = np.linspace(0, 20, 50), np.array([0, 2, 5, 10, 12, 20.0])
    y, weights = np.sin(x / 2), 1 + x
    design = np.column_stack([np.interp(x, knots, row) for row in np.eye(6)])
    unit, reach = knots / 20, (knots[2:] - knots[:-2])[:, None] / 40
    curvature = np.diff(np.diff(np.eye(6), axis=0) / np.diff(unit)[:, None], axis=0) / reach
    rows = np.vstack(
        [np.sqrt(weights)[:, None] * design, np.sqrt(weights.sum() * reach) * 0.06**2 * curvature]
    )
    best = lsq_linear(rows, np.append(np.sqrt(weights) * y, [0] * 4), (-0.5, np.inf), "bvls")
    options = {"weights": weights, "smoothing": 0.06, "bounds": (-0.5, None)}
    result = fit.curve(x, y, breakpoints=knots, **options)
    as_mesh = fit.mesh(x, y, knots, [[i, i + 1] for i in range(5)], **options)
    assert result.function.y == approx(best.x) and result.function.y.min() == approx(-0.5)
    for each in (result, as_mesh, result.resolve()):
        assert each.optimal and each.objective == approx(2 * best.cost)
        assert (
            each.penalty == approx(each.objective - weights @ each.residuals**2)
            and each.penalty > 0
        )


def test_smoothing_leaves_a_plane_alone_and_an_exact_grid_counts_it():
    plane = SQUARE @ [3, -2]
    for result in (
        fit.grid(SQUARE, plane, AXES, smoothing=1),
        fit.triangulation(SQUARE, plane, 9, smoothing=1),
    ):
        assert result.objective == approx(0, abs=1e-12)
    y, axes, options = SQUARE.prod(axis=1) ** 2, [[0, 0.5, 1]] * 2, {"smoothing": 0.1}
    exact = fit.grid(SQUARE, y, axes, method="exact", **options)
    assert exact.optimal and exact.objective == approx(
        fit.grid(SQUARE, y, axes, **options).objective
    )


def test_a_triangulation_finds_a_hidden_mesh():
    corners = [[0, 0], [1, 0], [1, 1], [0, 1], [0.3, 0.6]]
    tent = pwlx.Mesh(corners, [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]], [0, 0.2, 0, 0.1, 1])
    result = fit.triangulation(SQUARE * [1e3, 1e-3], tent(SQUARE), 4)
    assert result.function.n_pieces == 4 and np.abs(result.residuals).max() < 1e-6


def wave(X):
    return np.tanh(8 * (X[:, 0] - 0.6 * X[:, 1] - 0.2)) + X[:, 1] ** 2


def test_it_beats_a_grid_of_as_many_triangles_on_rows_left_out():
    y, unseen = wave(SQUARE) + RNG.normal(0, 0.02, len(SQUARE)), RNG.random((2000, 2))
    free, grid = fit.triangulation(SQUARE, y, 18), fit.grid(SQUARE, y, [np.linspace(0, 1, 4)] * 2)
    errors = [np.std(each.function(unseen) - wave(unseen)) for each in (free, grid)]
    assert free.function.n_pieces == 18 and errors[0] < errors[1] / 2


@pytest.mark.parametrize(
    ("max_error", "most"), effort.pick(quick=[(0.1, 20)], full=[(0.1, 20), (0.03, 60), (0, 810)])
)
def test_max_error_holds_with_few_triangles(max_error, most):
    rows = SQUARE[-30:] if max_error == 0 else SQUARE
    result = fit.triangulation(rows, wave(rows), max_error=max_error, bounds=(-2, 3))
    assert np.abs(result.function(rows) - wave(rows)).max() <= max_error + 1e-9
    assert result.function.n_pieces <= most


def test_a_domain_and_a_trend_hold():
    y = SQUARE.sum(axis=1) + np.sin(9 * SQUARE[:, 0]) / 3
    mesh = fit.triangulation(
        SQUARE, y, 8, domain=[(-0.1, 1), (0, 1.1)], shape="increasing", smoothing=0.05
    ).function
    assert np.ptp(mesh.points, axis=0) == approx([1.1, 1.1])
    assert (mesh(SQUARE) >= mesh(SQUARE - [0.1, 0]) - 1e-9).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"pieces": 1}, "2 to 1,000"),
        ({"pieces": 4, "shape": "convex"}, "max_affine"),
        ({"pieces": 4, "bounds": (2, 1)}, "bounds is"),
        ({"pieces": 4, "bounds": 3}, "bounds is"),
        ({"pieces": 4, "smoothing": 100}, "share of each input's range"),
        ({"pieces": 4, "domain": [(0, 0.5), (0, 1)]}, "outside"),
        ({"max_error": 0.1, "smoothing": 0.1}, "does not go with"),
        ({"max_error": 0.1, "bounds": (5, 6)}, "No surface"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pwlx.DataError, match=message):
        fit.triangulation(SQUARE, wave(SQUARE), **options)


def test_a_vertex_on_the_side_of_a_triangle_cuts_it():
    points, cells = [[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]], [[0, 1, 2], [1, 3, 4], [4, 3, 2]]
    rows = np.random.default_rng(0).uniform(0, 2, (60, 2))
    mesh = fit.mesh(rows, rows.prod(axis=1), points, cells).function
    assert mesh.n_pieces == 4 and mesh([1, 1]) == approx((mesh([2, 0]) + mesh([0, 2])) / 2)
