"""A count chosen from the data, several outputs, and a shape for each input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

X = np.linspace(0, 10, 201)
TWO = np.column_stack([np.abs(X - 3), 2 * np.maximum(X - 7, 0) + 100])


@pytest.mark.parametrize(
    ("pieces", "noise"), effort.crossed(effort.pick(quick=[1, 2, 4], full=[1, 2, 4, 12]), [0, 0.05])
)
def test_auto_finds_the_count_that_made_the_data(pieces, noise):
    y = np.interp(X, np.linspace(0, 10, pieces + 1), np.arange(pieces + 1) % 2)
    y += np.random.default_rng(pieces).normal(0, noise, len(X))
    assert fit.curve(X, y, pieces="auto").function.n_pieces == pieces


@pytest.mark.parametrize("norm", effort.pick(quick=[1, 2], full=[1, 2, "inf"]))
def test_outputs_share_the_breakpoints_that_each_needs(norm):
    result = fit.curve(X, pd.DataFrame(TWO), pieces=3, norm=norm)
    assert result.function.x == approx([0, 3, 7, 10], abs=1e-3)
    assert result.residuals == approx(TWO - result.function(X), abs=1e-9)
    assert pickle.loads(pickle.dumps(result)).residuals.shape == (201, 2)


@pytest.mark.parametrize("how", [{"pieces": "auto"}, {"max_error": 0.01}])
def test_several_outputs_with_a_count_left_open(how):
    result = fit.curve(X, TWO, **how)
    assert result.function.n_pieces == 3 and np.abs(result.residuals).max() <= 0.01 + 1e-8


def test_a_shared_knot_is_the_best_for_the_sum_of_the_errors():
    y = TWO + np.random.default_rng(0).normal(0, 0.1, TWO.shape)

    def error(knot):
        design = np.column_stack([np.ones(len(X)), X, np.abs(X - knot)])
        return np.linalg.lstsq(design, y, rcond=None)[1].sum()

    least = min(map(error, np.linspace(0.1, 9.9, 2000)))
    assert least * (1 - 1e-5) <= fit.curve(X, y, pieces=2).objective <= least * (1 + 1e-9)
    fixed = fit.curve(X, y, breakpoints=[0, 4, 10])
    assert fixed.optimal and fixed.objective == approx(error(4))


def test_several_outputs_with_forced_points_and_a_jump_in_one():
    y = np.column_stack([X, X + 5 * (X > 4.01)])
    assert fit.curve(X, y, pieces=2, jumps=True).function(X) == approx(y, abs=1e-6)
    assert fit.curve(X, TWO, pieces=3, through=[(0, 2.5, 99)]).function(0) == approx([2.5, 99])
    assert len(pwlx.plot.fit(fit.curve(X, TWO, pieces=3)).get_legend().texts) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pieces": "aut"}, "Did you mean 'auto'"),
        ({"pieces": 2, "method": "exact"}, "several outputs"),
        ({"pieces": 2, "through": [(0, 1)]}, r"\(x, y, y\)"),
        ({"max_error": 1, "bounds": (0, 200)}, "does not go with bounds="),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pwlx.DataError, match=message):
        fit.curve(X, TWO, **options)


@pytest.mark.parametrize(
    "shape",
    [
        {0: "convex", 1: "concave"},
        {"b": "concave", "a": "convex"},
        pd.Series({"b": "concave", "a": "convex"}),
        [["convex"], ["concave", "increasing"]],
    ],
)
def test_a_shape_for_each_input(shape):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((10, 2)), columns=["a", "b"])
    y = np.abs(table.a - 0.5) + np.minimum(table.b, 0.5) + rng.normal(0, 0.01, 10)
    result = fit.separable(table, y, 2, shape=shape, method="exact")
    first, second = result.function.parts
    assert first.is_convex and second.is_concave and result.optimal and result.objective < 1e-3
    assert result.resolve().objective == approx(result.objective, rel=1e-4)
    with pytest.raises(pwlx.DataError, match=r"inputs \['a', 'b'\]"):
        fit.separable(table, y, 2, shape={"a": "convex"})


def test_slopes_and_intercepts():
    curve = pwlx.Curve([0, 2, 2, 4, 1e20], [1, 5, 7, 6, 6], jumps="filled")
    assert curve.slopes == approx([2, np.inf, -0.5, 0])
    assert curve.intercepts == approx([1, np.nan, 8, 6], nan_ok=True)
    both = pwlx.Curve([1, 2, 2, 3], [[0, 1], [1, 1], [5, 5], [3, 8]])
    assert both.slopes.tolist() == [[1, 0], [-2, 3]] and both.intercepts.tolist() == [
        [-1, 1],
        [9, -1],
    ]


@pytest.mark.parametrize("method", ["heuristic", "exact"])
@pytest.mark.parametrize("y", [[0, 1, 2, 3, 4, 20, 20, 20, 20, 20, 20], [3, 0, 3, 1, 3]])
def test_a_free_jump_is_never_on_a_row(y, method):
    x = np.arange(len(y))
    result = fit.curve(x, y, pieces=2, jumps=True, method=method)
    assert result.function.x[1] % 1 and result.residuals == approx(y - result.function(x))
