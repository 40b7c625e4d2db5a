"""What lies between the samples of a term: spikes, and poles that cancel."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import pyomo_pwlx as pwlx
from pyomo_pwlx._expressions.derivatives import differentiate, enclosures
from pyomo_pwlx._expressions.nodes import Affine, call, number, standardised
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._nonlinear.envelopes import Envelope
from tests.linearize.test_one_call import NODES
from tests.support import effort
from tests.support.formula_routes import least, model, on_both_routes

#: Each is 1 at x = c, and all but 0 a little way off.
PEAKS = {
    "resonance": lambda x, c: 1 / (1 + 1e10 * (x / c - c / x) ** 2),
    "bell": lambda x, c: pyo.exp(-1e12 * (x * x / c**2 - 1) ** 2),
    "case": lambda x, c: pyo.Expr_if(PEAKS["bell"](x, c) >= 0.5, PEAKS["bell"](x, c), 0),
}


@on_both_routes
@pytest.mark.parametrize("name", PEAKS)
@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=20, override="PWLX_MODELS"))
def test_a_peak_beside_a_broad_hump(route, name, seed):
    m, centre = model(x=(1, 1000)), np.random.default_rng(seed).uniform(50, 350)
    height = PEAKS[name](m.x, centre) + 0.5 * pyo.exp(-(((m.x - 700) / 100) ** 2))
    m.goal = pyo.Objective(expr=-height)
    if route == "linearize":
        pwlx.linearize(m, 1e-3)
    results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert results.problem.upper_bound == approx(-1, abs=2e-3) and m.x.value == approx(centre, 1e-4)


@pytest.mark.parametrize("slope", [lambda x: 1e-2 * (x - 600) ** 2, lambda x: 5 * abs(x - 600)])
def test_a_spike_that_is_low_beside_the_height_of_its_term(slope):
    m = model(x=(1, 1000))
    cost = slope(m.x) - 0.5 * PEAKS["bell"](m.x, 600.0537)
    assert least(m, cost, "one call") == approx(slope(600.0537) - 0.5, abs=1e-4)


def test_a_spike_in_two_inputs_is_found_or_refused():
    def well(m):
        hump = 0.5 * pyo.exp(-3 * ((m.x - 3) ** 2 + (m.y - 3) ** 2))
        return -hump - pyo.exp(-1e7 * ((m.x**2 - 2) ** 2 + (m.y**2 - 3) ** 2))

    m = model(x=(1, 3), y=(1, 3))
    assert least(m, well(m), "one call") == approx(-1, abs=1e-4)
    m = model(x=(1, 3), y=(1, 3))
    with pytest.raises(pwlx.DataError, match=r"too abruptly.*x = 1\.414.*y = 1\.732"):
        least(m, well(m), "linearize", error=0.02)


@on_both_routes
def test_a_narrow_smooth_term_on_a_wide_range(route):
    m = model(x=(0, 1e6))
    assert least(m, -pyo.exp(-(((m.x - 500) / 20) ** 2)), route) == approx(-1, abs=2e-3)


X = Affine.of(0)
CONVEX = {
    "x |x|": call("*", X, call("abs", X)),
    "x log x": call("*", X, call("log", X)),
    "x^2 / (1 + x)": call("*", X, X, call("**", Affine(X.form, 1), number(-1))),
}


@pytest.mark.parametrize("name", CONVEX)
def test_intervals_leave_the_curves_of_a_convex_term_convex(name):
    """Otherwise a convex model would need branching."""
    for sense in (">=", "<="):
        envelope = Envelope(CONVEX[name], sense, (0.1, 9), is_whole=False)
        for _ in range(3):
            assert envelope.curve((0.1, 9)).is_convex
            envelope.refine(1.7)


BRANCHES = {
    "if": call("if", call("<=", X, number(1)), call("sin", X), call("*", X, X)),
    "divide": call("divide", call("sin", X), call("add", X, number(5))),
}


@pytest.mark.parametrize("name", NODES | BRANCHES)
def test_the_enclosure_of_the_slopes_holds_at_dense_points(name):
    node, rng = (NODES | BRANCHES)[name], np.random.default_rng(0)
    lower = rng.uniform(-4, 4, 300)
    upper = lower + 10 ** rng.uniform(-4, 0.5, 300)
    values, found = differentiate(standardised(node), [np.linspace(lower, upper, 101)])
    slopes, (least, most) = found.get(0, 0.0), enclosures(node, [Bounds(lower, upper)]).slopes[0]
    play = 1e-7 * (1 + np.abs(slopes))
    assert (np.isnan(values) | ((least - play <= slopes) & (slopes <= most + play))).all()
    assert np.isfinite(most - least).mean() > 0.1


@on_both_routes
@pytest.mark.parametrize(
    "mean",
    [
        lambda u, v: (u - v) / pyo.log(u / v),
        lambda u, v: (v - u) / (pyo.log(v) - pyo.log(u)),
        lambda u, v: 1 / (pyo.log(u / v) / (u - v)),
    ],
)
def test_a_log_mean_temperature_difference(route, mean):
    def cost(hot):  # The other difference is best at its lower bound.
        return hot + 40 + 3000 * math.log(hot / 20) / (hot - 20)

    m = model(u=(10, 60), v=(20, 80), mean=(10, 80))
    m.rows.add(m.mean == mean(m.u, m.v))
    best = minimize_scalar(cost, bounds=(21, 60)).fun
    assert best == approx(181.579, abs=1e-3)
    found = least(m, m.u + 2 * m.v + 3000 / m.mean, route, error=0.01)
    assert found == approx(best, abs=0.05 if route == "linearize" else 0.02)


def test_an_optimum_at_the_very_pole_that_cancels():
    m = model(u=(10, 60), v=(20, 80))
    m.rows.add(m.u + m.v <= 80)
    assert least(m, -(m.u - m.v) / pyo.log(m.u / m.v), "one call") == approx(-40, rel=1e-4)


@on_both_routes
def test_zero_over_zero_in_one_input(route):
    m = model(x=(-5, 7))
    assert least(m, -pyo.sin(m.x) / m.x + 0.01 * m.x, route) == approx(-1, abs=3e-3)
    m = model(x=(-1, 2))
    m.rows.add((pyo.exp(m.x) - 1) / m.x >= 1.2)
    root = brentq(lambda x: math.expm1(x) / x - 1.2, 0.1, 1)
    assert least(m, m.x, route) == approx(root, abs=3e-3)


@on_both_routes
@pytest.mark.parametrize("term", [lambda x: x + 1e-12 / (x - 1.234), lambda x: pyo.cos(x) / x])
def test_a_pole_that_does_not_cancel_is_refused(route, term):
    m = model(x=(-5, 7))
    with pytest.raises(pwlx.DataError, match="undefined"):
        least(m, term(m.x), route)


@on_both_routes
def test_a_term_with_a_limit_at_the_end_of_its_range(route):
    m = model(x=(0, 1))
    assert least(m, m.x * pyo.log(m.x), route) == approx(-1 / math.e, abs=2e-3)
