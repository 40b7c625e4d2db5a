"""Clean data with ties, thin cells, and weights of many magnitudes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from pyomo_pwlx.fit._curves import fewest_pieces
from tests.support import effort


@pytest.mark.parametrize(("norm", "pieces"), effort.crossed([1, 2, "inf"], [7, 4, 3]))
def test_clean_data_with_more_pieces_than_it_needs(norm, pieces):
    x = np.arange(20)
    result = fit.curve(x, np.minimum(x, 10), pieces=pieces, shape="concave", norm=norm)
    assert result.objective == approx(0, abs=1e-6) and result.function.is_concave


@pytest.mark.filterwarnings("ignore:Some values of the fit rest on too little data")
@pytest.mark.parametrize("seed", effort.seeds(quick=1, full=4))
def test_cells_with_few_rows(seed):
    X = np.random.default_rng(seed).random((100, 2))
    with pytest.warns(pwlx.PiecewiseWarning, match="no data in"):
        result = fit.grid(X, X.prod(axis=1), [np.linspace(0, 1, 10)] * 2)
    assert np.abs(result.residuals).max() < 1 / 81 / 4  # The error of interpolating uv.


@pytest.mark.parametrize(
    ("norm", "shape"),
    effort.crossed(effort.pick(quick=[2], full=[1, 2, "inf"]), [None, "convex"]),
)
def test_relative_weights_over_many_magnitudes(norm, shape):
    """The oracle solves for each value as a share of the true one, which is well scaled."""
    x, knots = np.logspace(0, 4, 200), np.logspace(0, 4, 13)
    design = (
        np.column_stack([np.interp(x, knots, row) for row in np.diag(knots**2)]) / x[:, None] ** 2
    )
    if norm == 2:
        least = np.linalg.lstsq(design, np.ones(200), rcond=None)[1][0]
        assert least == approx(0.365, abs=1e-3)
    else:
        sizes = np.eye(200) if norm == 1 else np.ones((200, 1))
        rows, cost = (
            np.block([[design, -sizes], [-design, -sizes]]),
            [0] * 13 + [1] * sizes.shape[1],
        )
        least = linprog(cost, rows, np.repeat([1, -1], 200)).fun
    weights = x ** (-4.0 if norm == 2 else -2.0)
    result = fit.curve(x, x**2, breakpoints=knots, weights=weights, norm=norm, shape=shape)
    assert result.objective == approx(least, rel=1e-5) and result.optimal
    free = fit.curve(x, x**2, pieces=12, weights=weights, norm=norm, shape=shape)
    assert free.objective <= 1.02 * least and not free.optimal


@pytest.mark.parametrize("shape", ["increasing", "decreasing", "convex", ["concave", "increasing"]])
def test_an_impossible_tolerance_is_refused_without_a_search(shape, monkeypatch):
    monkeypatch.setattr(
        fewest_pieces, "search_knots", lambda *arguments: pytest.fail("It searched.")
    )
    x = np.arange(1500)
    with pytest.raises(pwlx.DataError, match="No curve with this shape"):
        fit.curve(x, np.sin(x / 10) + x / 500, max_error=0.05, shape=shape)


@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=6))
def test_weighted_fits_have_the_shape_asked_for(seed):
    rng, nile = np.random.default_rng(seed), sm.datasets.nile.load_pandas().data
    weights, shape = 10 ** rng.uniform(-3, 3, 100), ["convex", "concave"][seed % 2]
    curve = fit.curve(nile.year, nile.volume, pieces=5, weights=weights, shape=shape).function
    assert curve.is_convex if shape == "convex" else curve.is_concave


def test_the_maximum_norm_is_as_good_as_max_error():
    nile = sm.datasets.nile.load_pandas().data
    assert fit.curve(nile.year, nile.volume, max_error=255).function.n_pieces == 5
    assert fit.curve(nile.year, nile.volume, pieces=5, norm="inf").objective <= 255


def test_rows_with_labels_and_masks():
    x, y = pd.Series([0.0, 1, 2, 3]), pd.Series([0, 2, np.nan, 6])
    result = fit.curve(x, y, pieces=1, weights=y.notna())
    assert result.residuals == approx([0, 0, np.nan, 0], abs=1e-9, nan_ok=True)
    assert np.isnan(fit.curve(y, x, pieces=1, weights=[True, True, False, True]).residuals[2])
