"""Standard errors against statsmodels and a simulation, `domain=`, and rows that are no data."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort

KNOTS = [0, 3, 7, 10]
X, Y = range(2, 9), [5, 7, 9, 11, 12, 13, 14]


def noisy(seed, rows=60, noise=0.2):
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 10, rows)
    return x, np.interp(x, KNOTS, [0, 6, 4, 9]) + rng.normal(0, noise, rows)


def hats(x, knots):
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=4))
@pytest.mark.parametrize("size", [1, 1e6])
def test_on_fixed_breakpoints_they_are_those_of_statsmodels(seed, size):
    (x, y), weights = noisy(seed), np.random.default_rng(seed).uniform(0.5, 1 + seed, 60)
    x, y, knots = x * size, y / size, np.multiply(KNOTS, size)
    errors = pwlx.fit.curve(x, y, breakpoints=knots, weights=weights).standard_errors
    assert errors.values == approx(sm.WLS(y, hats(x, knots), weights).fit().bse, rel=1e-6, abs=0)
    ramps = np.column_stack([x * 0 + size, *(x.clip(a, b) - a for a, b in zip(knots, knots[1:]))])  # noqa: B905, RUF007
    assert errors.slopes == approx(sm.WLS(y, ramps, weights).fit().bse[1:], rel=1e-6, abs=0)
    assert errors.breakpoints.tolist() == [0] * 4


def test_with_a_forced_point_jumps_and_two_outputs():
    (x, y), other = noisy(0), noisy(1, noise=2)[1]
    forced = pwlx.fit.curve(x, y, breakpoints=KNOTS, through=[(0, 0)]).standard_errors
    assert forced.values == approx([0, *sm.OLS(y, hats(x, KNOTS)[:, 1:]).fit().bse], abs=1e-8)
    apart = np.hstack([hats(x, [0, 3]) * (x < 3)[:, None], hats(x, [3, 10]) * (x >= 3)[:, None]])
    jumping = pwlx.fit.curve(x, y, breakpoints=[0, 3, 10], jumps=True).standard_errors
    assert jumping.values == approx(sm.OLS(y, apart).fit().bse)
    both = pwlx.fit.curve(x, np.column_stack([y, other]), breakpoints=KNOTS).standard_errors
    assert (
        approx(np.array([sm.OLS(v, hats(x, KNOTS)).fit().bse for v in (y, other)])) == both.values.T
    )
    free = pwlx.fit.curve(x, y + 20 * (x > 5), pieces=2, jumps=True).standard_errors
    assert np.isnan(free.breakpoints).tolist() == [False, True, True, False]


def test_on_free_breakpoints_they_are_the_spread_of_a_simulation():
    fits = [pwlx.fit.curve(*noisy(seed), pieces=3) for seed in effort.seeds(quick=30, full=400)]
    for name, field in (("slopes", "slopes"), ("y", "values"), ("x", "breakpoints")):
        spread = np.std([getattr(fit.function, name) for fit in fits], axis=0, ddof=1)
        stated = np.mean([getattr(fit.standard_errors, field) for fit in fits], axis=0)
        assert stated == approx(spread, rel=3.5 / np.sqrt(2 * len(fits)))


def test_what_the_data_leave_open_has_an_infinite_error():
    with pytest.warns(pwlx.PiecewiseWarning, match="no data"):
        errors = pwlx.fit.curve(*noisy(0), breakpoints=[*KNOTS, 15]).standard_errors
    assert np.isinf(errors.values).tolist() == [False] * 4 + [True]
    assert np.isinf(errors.slopes).tolist() == [False] * 3 + [True]


def test_a_limit_that_is_not_in_force_changes_nothing():
    x, y = noisy(0)
    plain = pwlx.fit.curve(x, y + 2 * x, breakpoints=KNOTS).standard_errors
    fit = pwlx.fit.curve(x, y + 2 * x, breakpoints=KNOTS, shape="increasing", bounds=(-5, 99))
    assert pickle.loads(pickle.dumps(fit)).standard_errors.slopes == approx(plain.slopes, rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"pieces": 3, "norm": 1}, "norm=1"),
        ({"max_error": 1}, "max_error="),
        ({"breakpoints": KNOTS, "smoothing": 1}, "smoothing="),
        ({"breakpoints": KNOTS, "shape": "convex"}, "held back by shape="),
        ({"pieces": 3, "min_width": 3.3}, "held back by min_width="),
        ({"breakpoints": np.linspace(0, 10, 60)}, "no residual"),
    ],
)
def test_where_they_do_not_hold_they_are_refused(keywords, words):
    fit = pwlx.fit.curve(*noisy(0), **keywords)
    with pytest.raises(pwlx.DataError, match=words):
        _ = fit.standard_errors


@pytest.mark.parametrize(
    "how",
    [
        {"pieces": 2},
        {"max_error": 1e-6},
        {"breakpoints": [2, 5, 8]},
        {"pieces": 2, "method": "exact"},
    ],
)
def test_a_fit_beyond_its_data(how):
    curve = pwlx.fit.curve(X, Y, domain=(0, 10), **how).function
    assert curve([0, 10]) == approx([1, 16], abs=1e-4) and curve.domain == (0, 10)
    assert curve.n_pieces == 2


def test_a_domain_with_no_end_several_outputs_and_a_new_solve():
    fit = pwlx.fit.curve(X, Y, breakpoints=[2, 5, 8], domain=(None, np.inf))
    for each in (fit, fit.resolve()):
        assert each.function.domain == (2, np.inf) and each.function(100) == approx(106)
    y, weights = np.column_stack([[*Y, 0], [*Y, 1]]), [1] * 7 + [0]
    both = pwlx.fit.curve([*X, 10], y, pieces=2, weights=weights, domain=(0, 10))
    assert both.function(0) == approx([1, 1]) and both.residuals[-1] == approx([-16, -15])
    x, y = noisy(0)
    errors = pwlx.fit.curve(x, y, breakpoints=KNOTS, domain=(0, 14)).standard_errors
    assert errors.values == approx(sm.OLS(y, hats(x, [0, 3, 7, 14])).fit().bse)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"domain": (3, 10)}, r"does not hold the range \[2, 8\]"),
        ({"domain": (np.nan, 10)}, "does not hold"),
        ({"domain": 10}, r"Give \(least, greatest\)"),
        ({"domain": (-5, 10), "bounds": (0, None)}, "reaches -9, which is outside bounds="),
    ],
)
def test_a_bad_domain_is_named(keywords, words):
    with pytest.raises(pwlx.DataError, match=words):
        pwlx.fit.curve(X, Y, pieces=2, **keywords)


@pytest.mark.parametrize("domain", [None, (-5, np.inf)])
@pytest.mark.parametrize("outputs", [1, 2])
def test_a_row_on_a_fixed_jump_has_the_value_that_it_was_fitted_by(domain, outputs):
    x = np.arange(21.0)
    y = np.squeeze(np.outer(x + 20 * (x >= 10) - 9 * (x > 15), [1, -1][:outputs]))
    fit = pwlx.fit.curve(x, y, breakpoints=[0, 10, 15.5, 20], jumps=True, domain=domain)
    assert fit.function(x) == approx(y, abs=1e-9) and fit.residuals == approx(0 * y, abs=1e-9)
    assert fit.function.to_dict()["jumps"] == ["right", "open"]


def test_a_domain_that_ends_beyond_any_solver_has_no_end():
    fits = [pwlx.fit.curve(*noisy(0), pieces=3, domain=(0, end)) for end in (9e99, np.inf)]
    assert fits[0].function == fits[1].function
    assert np.isfinite(fits[0].standard_errors.slopes).all()
