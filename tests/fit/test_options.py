"""What every fit promises, whatever the form of its data and its options."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

RNG = np.random.default_rng(0)
X = np.vstack([RNG.integers(0, 21, (76, 2)), [[0, 0], [0, 20], [20, 0], [20, 20]]])
Y = np.abs(X[:, 0] - 8) * 3 + (X[:, 1] - 5) ** 2 // 9 + RNG.integers(-2, 3, len(X))


def ticks(X, count):
    return np.linspace(np.min(X, axis=0), np.max(X, axis=0), count).T


def mesh(X, y, **options):
    blank = pwlx.Mesh.grid(ticks(np.asarray(X), 3), np.zeros((3, 3)))
    return fit.mesh(X, y, blank.points, blank.simplices, **options)


CALLS = {
    "fixed curve": lambda X, y, **k: fit.curve(
        x := np.asarray(X)[:, 0], y, breakpoints=ticks(x, 4), **k
    ),
    "free curve": lambda X, y, **k: fit.curve(np.asarray(X)[:, :1], y, pieces=2, **k),
    "mesh": mesh,
    "grid": lambda X, y, **k: fit.grid(X, y, ticks(np.asarray(X), 3), **k),
    "max_affine": lambda X, y, **k: fit.max_affine(X, y, 3, **k),
    "separable": lambda X, y, **k: fit.separable(X, y, 2, **k),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def test_the_form_order_and_units_of_the_data_do_not_matter(call):
    clean = call(X.astype(float), Y.astype(float))
    order = np.random.default_rng(1).permutation(len(X))
    shuffled = call(pd.DataFrame(X).iloc[order], pd.Series(Y).iloc[order])
    assert shuffled.residuals == approx(clean.residuals[order], abs=1e-9)
    assert call(X.tolist(), Y[:, None]).function == clean.function
    far = call(X * [3600, 1e-7] + [1.7e9, 0], Y * 1e6 - 3e9)
    assert far.residuals / 1e6 == approx(clean.residuals, abs=1e-4)
    assert pickle.loads(pickle.dumps(clean)).function == clean.function


@pytest.mark.parametrize(
    ("shape", "norm"), effort.crossed(["convex", ["concave", "increasing"]], [1, 2, "inf"]), ids=str
)
def test_the_result_has_the_shape_and_the_objective_that_it_claims(call, norm, shape):
    weights = np.arange(len(X)) % 3
    result = call(X, Y, norm=norm, shape=shape, weights=weights)
    f = result.function
    inputs = X[:, : f.n_inputs]
    assert result.residuals == approx(Y - f(inputs).ravel(), abs=1e-9)
    terms = weights * np.abs(result.residuals) ** (2 if norm == 2 else 1)
    assert result.objective == approx(terms.max() if norm == "inf" else terms.sum())
    assert f.is_convex if shape == "convex" else f.is_concave
    for step in np.eye(f.n_inputs) if "increasing" in shape else ():
        assert (f(np.minimum(inputs + step, 20)) >= f(inputs) - 1e-7).all()


def test_a_weight_of_two_counts_a_row_twice(call):
    twice = call(np.vstack([X, X[:30]]), np.append(Y, Y[:30]))
    assert call(X, Y, weights=1 + (np.arange(len(X)) < 30)).objective == approx(
        twice.objective, rel=1e-3
    )


def test_progress_is_shown_only_on_request(call, capsys):
    call(X, Y)
    assert capsys.readouterr() == ("", "")
    call(X, Y, progress=True)
    assert "fit." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"norm": 3}, "norm is 3"),
        ({"shape": "convx"}, "Did you mean 'convex'"),
        ({"shape": ["convex", "concave"]}, "opposites"),
        ({"method": "best"}, "not a valid method"),
        ({"weights": [1, 2]}, "80 rows but weights has 2"),
        ({"weights": 7 - np.arange(80) % 9}, "rows 8, 17"),
        ({"time_limit": -1}, "time_limit"),
        ({"solver": "glpk"}, "solver='glpk'"),
        ({"y": np.where(np.arange(80) % 40 == 3, np.nan, Y)}, "NaN or infinite in rows 3, 43"),
        ({"X": X[[0] * 80] + np.zeros(2)}, "Too few points|distinct|strictly"),
    ],
)
def test_bad_input_is_named(call, options, message):
    with pytest.raises(pwlx.DataError, match=message):
        call(**{"X": X, "y": Y, **options})


def test_rows_outside_the_partition_are_named():
    with pytest.raises(pwlx.DataError, match="outside the breakpoints in rows 0, 3"):
        fit.curve([-1, 0, 1, 5], range(4), breakpoints=[0, 2])
    with pytest.raises(pwlx.DataError, match=r"outside the partition in row 3, first at \(1, 1\)"):
        fit.mesh([[0, 0], [0, 1], [1, 0], [1, 1]], range(4), [[0, 0], [0, 1], [1, 0]], [[0, 1, 2]])


@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_a_cell_with_no_data_is_filled_in_and_warned_of(norm):
    x = np.array([0, 0.5, 1, 3, 3.5, 4])
    with pytest.warns(pwlx.PiecewiseWarning, match=r"no data in the piece \[1, 2\]"):
        curve = fit.curve(x, 100 + 2 * x, breakpoints=range(7), norm=norm).function
    assert curve.y == approx([100, 102, 104, 106, 108, 110, 112])
    with pytest.warns(pwlx.PiecewiseWarning, match="no data in 2 cell"):
        grid = fit.grid(X, X @ [2, 3], [[0, 20, 50], [0, 10, 20]], norm=norm).function
    assert grid.values == approx(grid.points @ [2, 3], abs=1e-3)


@pytest.mark.parametrize("norm", [1, 2])
def test_min_width_and_forced_points_hold(norm):
    x = np.linspace(0, 10, 60)
    options = {"min_width": 1.5, "through": [(2, 0.3), (10, 1)], "norm": norm}
    curve = fit.curve(x, 1.0 * (x > 5), pieces=4, **options).function
    assert np.diff(curve.x).min() >= 1.5 - 1e-8 and curve([2, 10]) == approx([0.3, 1])


def test_the_first_norm_ignores_outliers():
    x = np.arange(60.0)
    y = np.abs(x - 20.5) + 500 * (x % 17 == 5)
    assert fit.curve(x, y, pieces=2, norm=1).function.x == approx([0, 20.5, 59], abs=1e-3)


def test_max_error_with_a_shape():
    x = np.linspace(0, 4, 41)
    y = x**2 + 0.05 * (-1) ** np.arange(41)
    result = fit.curve(x, y, max_error=0.3, shape=["convex", "increasing"])
    assert np.abs(result.residuals).max() <= 0.3 + 1e-7
    assert result.function.is_convex and np.diff(result.function.y).min() >= -1e-9
    with pytest.raises(pwlx.DataError, match="No curve with this shape"):
        fit.curve(x, y, max_error=0.3, shape="concave")


def test_a_separable_fit_can_be_refitted_on_its_grid():
    first = fit.separable(X, Y, 2)
    again = fit.separable(X, Y, breakpoints=[part.x for part in first.function.parts])
    assert again.optimal and again.objective == approx(first.objective)


X8, PEAK = np.arange(8.0), np.array([0, 1, 2, 3, 2, 1, 0, -1.0])


def test_allowing_monotone_jumps_costs_nothing():
    y = np.minimum(X8, 3.1)
    result = fit.curve(X8, y, pieces=2, shape="increasing", jumps=True, method="exact")
    assert result.objective == approx(0, abs=1e-9) and np.diff(result.function.y).min() > -1e-7


def test_a_users_constraint_holds_in_any_units():
    first = fit.curve(X8, PEAK * 1e-9, breakpoints=[0, 3, 7])
    first.model.cap = pyo.Constraint(expr=first.model.value_at[1] <= 2e-9)
    assert first.resolve().function(3) * 1e9 == approx(2)
    first = fit.curve((1.7e9 + X8 * 86400) * 1e3, PEAK / 100, pieces=2)
    first.model.cap = pyo.Constraint(expr=first.model.slope[0, 0] <= 0.005 / 86400e3)
    assert np.diff(first.resolve().function(first.function.x[0] + [0, 86400e3])) <= 0.005 + 1e-8


def test_a_row_of_weight_zero_is_left_out():
    result = fit.curve([0, *1.7e9 + X8], [5, *PEAK], pieces=2, weights=[0] + [1] * 8)
    assert result.optimal and result.function.domain == (1.7e9, 1.7e9 + 7)
    assert result.residuals == approx([np.nan] + [0] * 8, abs=1e-6, nan_ok=True)


def test_far_off_values_give_a_warning_and_no_false_proof():
    with pytest.warns(pwlx.PiecewiseWarning, match="far-off values of X"):
        result = fit.max_affine([0, *1.7e9 + X8], [0, 0, 0, 0, 0, 1, 2, 3, 4], 2, method="exact")
    assert result.lower_bound == 0
    assert not fit.curve(range(12), [*np.sin(np.arange(11) * 2), 1e9], pieces=4).optimal


def test_rounding_in_a_constant_column_is_not_fitted():
    constant = (X[:, 0] / 7 + 0.3) - X[:, 0] / 7
    assert not fit.max_affine(np.column_stack([X, constant]), Y, 2).function.slopes[:, 2].any()
