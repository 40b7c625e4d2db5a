"""The norms 1 and infinity on more rows than go into one LP."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

from pyomo_pwlx import fit
from tests.support import effort


@pytest.mark.parametrize(
    ("norm", "shape", "tied"), effort.crossed([1, "inf"], [None, "increasing"], [False, True])
)
def test_they_reach_the_optimum_of_one_lp_on_all_rows(norm, shape, tied):
    rng, knots, rows = np.random.default_rng(0), np.linspace(0, 10, 7), 2500
    x = rng.uniform(0, 10, rows)
    y = np.sin(x) + x / 3 + rng.standard_t(3, rows) / 3
    x, y = (x.round(), y.round()) if tied else (x, y)
    design = np.column_stack([np.interp(x, knots, row) for row in np.eye(7)])
    sizes = sparse.identity(rows) if norm == 1 else np.ones((rows, 1))
    falls = -np.diff(np.eye(7), axis=0) * bool(shape)
    matrix = sparse.bmat([[sparse.csr_matrix(design), -sizes], [-design, -sizes], [falls, None]])
    cost = [0] * 7 + [1] * sizes.shape[1]
    least = linprog(cost, matrix, np.concatenate([y, -y, [0] * 6]), bounds=(None, None)).fun
    result = fit.curve(x, y, breakpoints=knots, norm=norm, shape=shape)
    assert result.optimal and result.objective == approx(least, rel=1e-8)


def test_a_fit_that_is_cut_short_is_not_called_optimal():
    rng = np.random.default_rng(0)
    x, y = rng.random(20_000), rng.exponential(size=20_000)
    options = {"breakpoints": np.linspace(0, 1, 9), "norm": 1}
    rushed, full = fit.curve(x, y, **options, time_limit=0), fit.curve(x, y, **options)
    assert full.optimal and not rushed.optimal
    assert rushed.lower_bound <= full.objective < rushed.objective


@pytest.mark.filterwarnings("ignore:There is no data")
@pytest.mark.parametrize(
    ("options", "norm"),
    effort.crossed(
        [{"bounds": (-0.5, 0.5)}, {"shape": "increasing"}, {}],
        effort.pick(quick=["inf", 2], full=[1, 2, "inf"]),
    ),
    ids=str,
)
def test_many_unknowns_are_fitted_as_by_dense_algebra(options, norm, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random(200)
    y = np.sin(5 * x - 2) + rng.normal(0, 0.1, 200)
    options = {"breakpoints": np.linspace(0, 1, 330), "norm": norm, "as_written": True, **options}
    large = fit.curve(x, y, **options)
    monkeypatch.setattr("pyomo_pwlx._regression.regression._MOST_DENSE", 1000)
    assert large.optimal and large.objective == approx(
        fit.curve(x, y, **options).objective, rel=2e-6
    )
