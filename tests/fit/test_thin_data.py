"""What the data leave open, or all but open, follows the trend beside it."""

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

pytestmark = pytest.mark.filterwarnings("ignore:There is no data", "ignore:Some values of the fit")
X = np.arange(11.0)
AXES = [np.linspace(0, 1, 5)] * 2


@pytest.mark.parametrize(
    "options",
    [{}, {"norm": 1}, {"norm": "inf"}, {"jumps": True}, {"shape": "convex"}, {"weights": 9**X}],
    ids=lambda options: "".join(options),
)
def test_a_piece_without_rows_carries_the_slope_on(options):
    curve = fit.curve(X, 2 * X, breakpoints=[-5, 0, 5, 10, 20], **options).function
    assert curve([-5, 20]) == approx([-10, 40], abs=1e-3)


def test_the_trend_stops_at_a_bound():
    curve = fit.curve(X, 2 * X, breakpoints=[0, 5, 10, 20], bounds=(None, 30)).function
    assert curve.y == approx([0, 10, 20, 30], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"norm": 1}, {"shape": "increasing"}], ids=str)
def test_so_do_hundreds_of_pieces(options):
    x = np.linspace(0, 1, 900)
    curve = fit.curve(x, 2 * x, breakpoints=np.linspace(0, 2, 401), **options).function
    assert curve.y == approx(2 * curve.x, abs=1e-2)


def test_surfaces_carry_a_plane_on():
    rows = np.random.default_rng(0).uniform(0, 0.5, (80, 2))
    y, blank = rows @ [1, 2], pwlx.Mesh.grid(AXES, np.zeros((5, 5)))
    fits = [
        fit.grid(rows, y, AXES),
        fit.mesh(rows, y, blank.points, blank.simplices),
        fit.mesh(rows, y, blank.points, blank.simplices, method="parametric"),
        fit.separable(rows, y, breakpoints=AXES),
    ]
    assert [each.function([1, 1]) for each in fits] == approx([3] * 4, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"norm": 1}, {"bounds": (-1, None)}, {"smoothing": 1e-4}], ids=str
)
def test_one_noisy_row_just_inside_a_piece_does_not_steer_it(options):
    x = np.append(np.linspace(0, 10, 30), 10.02)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.3, 31) + (x > 10)
    options = {"breakpoints": [0, 5, 10, 100], **options}
    with pytest.warns(pwlx.PiecewiseWarning, match="follow the trend.*smoothing="):
        steady = fit.curve(x, y, **options)
    plain = fit.curve(x, y, **options, as_written=True)
    assert steady.function(100) == approx(200, rel=0.1) and plain.function(100) > 400
    assert plain.optimal and not steady.optimal
    assert steady.lower_bound == approx(plain.objective, rel=1e-4)


def test_a_bend_that_precise_rows_bear_out_is_kept():
    x = np.append(X, [10.1, 10.2, 10.3])
    result = fit.curve(x, np.minimum(2 * x, 20), breakpoints=[0, 5, 10, 20])
    assert result.function(20) == approx(20) and result.optimal


def test_a_spike_on_a_breakpoint_is_kept():
    assert fit.curve(X, 9.0 * (X == 4), breakpoints=X).function.y == approx(
        9.0 * (X == 4), abs=1e-9
    )


@pytest.mark.parametrize("seed", effort.seeds(quick=[1], full=[1, 22, 23]))
def test_the_corners_of_a_grid_on_few_rows_stay_near_the_trend(seed):
    rng = np.random.default_rng(seed)
    rows = rng.random((60, 2))
    y = rows.sum(axis=1) + rng.normal(0, 0.05, 60)
    steady, plain = (fit.grid(rows, y, AXES, as_written=each).function for each in (False, True))
    trend = steady.points.sum(axis=1)
    assert np.abs(steady.values - trend).max() < 0.45 and np.abs(plain.values - trend).max() > 1
