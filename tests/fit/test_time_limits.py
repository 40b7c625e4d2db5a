"""Every fit keeps its time limit. The tests use clocks that have run out."""

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from pyomo_pwlx._regression import overtime, regression
from pyomo_pwlx.fit import _settings

pytestmark = pytest.mark.filterwarnings("ignore:There is no data", "ignore:Some values of the fit")
ROWS = np.random.default_rng(0).random((50, 2))
X, Y = ROWS.T
SQUARE = [[0, 0], [0, 1], [1, 0], [1, 1]], [range(4)]


def ticks(count):
    return np.linspace(0, 1, count)


CALLS = {
    "fixed curve": lambda **more: fit.curve(X, Y, breakpoints=ticks(4), **more),
    "free curve": lambda **more: fit.curve(X, Y, pieces=3, **more),
    "auto": lambda **more: fit.curve(X, Y, pieces="auto", **more),
    "grid": lambda **more: fit.grid(ROWS, X * Y, [ticks(3)] * 2, **more),
    "max_affine": lambda **more: fit.max_affine(ROWS, X * Y, 2, **more),
    "separable": lambda **more: fit.separable(ROWS, X * Y, 2, **more),
    "triangulation": lambda **more: fit.triangulation(ROWS, X * Y, 4, **more),
    "mesh": lambda **more: fit.mesh(ROWS, X * Y, *SQUARE, **more),
    "fewest pieces": lambda **more: fit.curve(X, Y, max_error=0.2, **more),
    "fewest triangles": lambda **more: fit.triangulation(ROWS, X * Y, max_error=0.1, **more),
}


@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize("kind", CALLS)
def test_a_small_fit_gives_a_result_in_no_time(kind, norm, monkeypatch):
    monkeypatch.setattr(overtime, "GRACE", 60)  # However busy the machine is.
    assert np.abs(CALLS[kind](norm=norm, time_limit=0).residuals).max() < 1


@pytest.mark.parametrize("kind", CALLS)
def test_a_large_fit_that_cannot_be_finished_in_time_is_refused(kind, monkeypatch):
    monkeypatch.setattr(_settings, "_LARGE", 10)
    monkeypatch.setattr(_settings, "GRACE", 0)
    with pytest.raises(pwlx.DataError, match="within time_limit"):
        CALLS[kind](time_limit=0)


@pytest.mark.parametrize("kind", ["mesh", "fewest pieces", "fewest triangles"])
def test_a_first_step_that_outlasts_the_grace_is_given_up(kind, monkeypatch):
    monkeypatch.setattr(overtime, "GRACE", 0)
    with pytest.raises(pwlx.DataError, match="within time_limit"):
        CALLS[kind](time_limit=0)


@pytest.mark.parametrize("norm", [1, "inf"])
@pytest.mark.parametrize("shape", [None, "increasing"])
def test_least_squares_stands_in_for_an_lp_that_runs_out_of_time(norm, shape, monkeypatch):
    squares = CALLS["fixed curve"](shape=shape)

    def out_of_time(*arguments):
        raise overtime.NoFitInTime

    monkeypatch.setattr(regression.LinearFit, "_solve", out_of_time)
    rushed = CALLS["fixed curve"](shape=shape, norm=norm)
    assert rushed.function.y == approx(squares.function.y, abs=1e-4)
    assert rushed.lower_bound == 0 and not rushed.optimal


@pytest.mark.parametrize(
    "options", [{"norm": 1}, {"shape": "increasing", "weights": 10 ** (6 * ticks(900))}]
)
def test_dense_algebra_that_would_outlast_the_limit_is_left_out(options, monkeypatch):
    monkeypatch.setattr(overtime, "_SECONDS_TO_SOLVE", 1)
    x = ticks(900)
    y = 2 * x + np.random.default_rng(0).normal(0, 1e-3, 900)
    result = fit.curve(x, y, breakpoints=np.linspace(0, 2, 401), time_limit=600, **options)
    assert result.function(x) == approx(2 * x, abs=1e-2) and not result.optimal
    assert result.function(2) == approx(4, rel=0.5)


def test_one_round_on_the_means_of_groups_is_never_worse_than_least_squares():
    rng = np.random.default_rng(0)
    x = rng.random(20_000)
    y = np.square(3 * x - 1) + np.sin(9 * x) + rng.normal(0, 0.05, len(x))
    squares = fit.curve(x, y, breakpoints=[0, 1])
    rushed = fit.curve(x, y, breakpoints=[0, 1], norm=1, time_limit=0)
    assert rushed.objective <= np.abs(squares.residuals).sum() * (1 + 1e-6)
