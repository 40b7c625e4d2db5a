"""Each exact model equals enumeration on tiny data, with negative inputs and outputs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from pyomo_pwlx.fit._proof import exact as _exact
from tests.support import brute, effort
from tests.support.solve import SCIP, need

pytestmark = pytest.mark.filterwarnings("ignore:There is no data")
NORMS = [1, 2, "inf"]
AXES = [[-2, -1, 1], [-3, 0, 1]]


def data(rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform([-2, -3], [1, 1], (rows, 2))
    return X, rng.normal(-4, 2, rows) + X[:, 0] * X[:, 1]


def assert_optimum(result, expected):
    """The model itself must reach the optimum too, and not just confirm the heuristic's."""
    for each in (result, result.resolve()):
        assert each.objective == approx(expected, rel=1e-4, abs=1e-6)
        assert each.optimal and each.lower_bound <= expected * (1 + 1e-6) + 1e-7


@pytest.mark.parametrize(
    ("rows", "shape", "norm"), effort.crossed([13, 70], [None, "convex"], NORMS)
)
def test_grid(norm, shape, rows):
    X, y = data(rows, rows)
    result = fit.grid(X, y, AXES, norm=norm, shape=shape, method="exact", as_written=True)
    assert_optimum(result, brute.grid(X, y, AXES, norm, convex=bool(shape)))
    assert result.function.is_convex == bool(shape)


@pytest.mark.parametrize(
    ("shape", "sign", "norm"),
    [(*case, norm) for case, norm in effort.crossed([("convex", 1), ("concave", -1)], NORMS)],
)
def test_max_affine(norm, shape, sign):
    X, y = data(8, 1)
    result = fit.max_affine(X, y, 2, norm=norm, shape=shape, method="exact")
    assert_optimum(result, brute.max_affine(X, sign * y, norm))


@pytest.mark.parametrize(
    ("shape", "sign", "norm"),
    [(*case, norm) for case, norm in effort.crossed([("convex", 1), ("concave", -1)], NORMS)],
)
def test_separable(norm, shape, sign):
    X, y = data(9, 2)
    result = fit.separable(X, y, 2, norm=norm, shape=shape, method="exact")
    assert_optimum(result, brute.separable(X, sign * y, norm))


@pytest.mark.parametrize(("jumps", "norm"), effort.crossed([False, True], NORMS))
def test_curve(norm, jumps):
    X, y = data(9, 3)
    result = fit.curve(X[:, 0], y, pieces=3, norm=norm, jumps=jumps, method="exact")
    order = X[:, 0].argsort()
    assert_optimum(result, brute.curve(X[order, 0], y[order], 3, norm, jumps))


@pytest.mark.parametrize(("norm", "solver"), effort.crossed([1, 2], ["highs", "scip"]))
def test_a_named_solver_proves_a_grid_fit_by_itself(solver, norm):
    need(SCIP if solver == "scip" else solver)
    X, y = data(70, 70)
    exact = fit.grid(X, y, AXES, norm=norm)._exact._replace(proved=True)
    found, bound = _exact.solve(exact, np.inf, _exact.read_solver(solver), _exact.Clock(20))
    assert found and bound == approx(brute.grid(X, y, AXES, norm), rel=1e-4)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_an_optimum_that_the_big_m_cuts_off_is_found_all_the_same(solver):
    need(SCIP if solver == "scip" else solver)
    X, y = data(8, 1)
    result, expected = fit.max_affine(X, y, 2, norm=1), brute.max_affine(X, y, 1)
    trusting = result._exact._replace(proved=True)
    _, bound = _exact.solve(trusting, np.inf, _exact.read_solver(solver), _exact.Clock(20))
    assert bound > 1.01 * expected
    assert result.resolve(solver=solver).objective == approx(expected, rel=1e-4)


@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_plane_far_steeper_than_any_big_m_is_found(solver):
    x, y = np.array([0, 1, 2, 3, 3 + 1e-3]), [1, 0, 0, 1, 50]
    start = fit.max_affine(x, y, 3, time_limit=0)
    assert start.resolve(solver=solver).objective == approx(
        brute.curve(x[:4], np.array(y[:4]), 2, 2), abs=1e-6
    )


def test_users_can_add_constraints():
    x = np.linspace(-1, 1, 9)
    first = fit.max_affine(x + 100, 50 * np.abs(x), 2)
    m = first.model
    m.gentle = pyo.Constraint(expr=m.slope[1, 0] <= 20)
    m.pinned = pyo.Constraint(expr=m.fitted[0] == 60)
    second = first.resolve()
    assert second.optimal and second.objective > 1
    assert second.function.slopes.max() == approx(20) and second.function(99) == approx(60)
    m.absurd = pyo.Constraint(expr=m.fitted[0] <= 0)
    with pytest.raises(pwlx.DataError, match="meets the constraints"):
        first.resolve()


def test_a_time_limit_returns_the_best_so_far_with_its_gap():
    X, y = data(200, 0)
    result = fit.max_affine(X, y, 5, method="exact", time_limit=0)
    assert not result.optimal and result.gap == 1
    assert result.objective <= fit.max_affine(X, y, 1).objective * (1 + 1e-12)


@pytest.mark.parametrize(
    ("norm", "shape"), effort.crossed(NORMS, [None, "convex", ("concave", "increasing")])
)
def test_the_parametric_and_the_vertex_model_agree(norm, shape):
    X, y = data(60, 4)
    points = [[-2, -3], [1, -3], [1, 1], [-2, 1], [-1, -1], [0, -3], [1, 0], [-1, 1]]
    cells = [[0, 5, 4], [5, 1, 6, 4], [4, 6, 2, 7], [0, 4, 7, 3]]
    fits = [
        fit.mesh(X, y, points, cells, norm=norm, shape=shape, method=method)
        for method in ("vertex", "parametric")
    ]
    objectives = [each.objective for each in (*fits, fits[0].resolve(), fits[1].resolve())]
    assert objectives == approx([objectives[0]] * 4, rel=1e-6)
    mesh = fits[0].function
    for cell in cells:
        corners = np.array(points)[cell]
        plane = np.column_stack([corners, np.ones(len(cell))])
        assert brute.regress(plane, mesh(corners), 2) < 1e-16
    assert shape is None or (mesh.is_convex if shape == "convex" else mesh.is_concave)
