"""Prices after a MIP, beside finite differences of an oracle's LPs."""

from functools import cache
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort, sized

STEP = 1e-4


def market(sense=pyo.minimize):
    curves = {
        "A": pwlx.Curve([20, 50, 80], [500, 1100, 2000]),
        "B": pwlx.Curve([10, 40, 60], [400, 1900, 2700]),
    }
    m = pyo.ConcreteModel()
    m.power, m.on = pyo.Var(list(curves)), pyo.Var(list(curves), domain=pyo.Binary)
    m.cost = pwlx.Piecewise(list(curves), function=curves, input=m.power, indicator=m.on)
    m.demand = pyo.Constraint(expr=sum(m.power.values()) == 100)
    m.total = pyo.Objective(expr=sense * sum(each.output for each in m.cost.values()), sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", [None, "pwlx.delta"])
@pytest.mark.parametrize(("prices", "price"), [("fixed", 50), ("hull", 46)])
def test_a_price_with_commitments(prices, price, name, sense):
    m = market(sense)
    name and pyo.TransformationFactory(name).apply_to(m)
    pyo.SolverFactory("pwlx.highs").solve(m, prices=prices)
    assert (m.total(), m.dual[m.demand]) == approx((sense * 2900, sense * price))
    assert m.on["A"] in m.rc


def test_a_suffix_without_prices_and_prices_without_a_suffix():
    m, solver = market(), pyo.SolverFactory("pwlx.highs")
    with pytest.warns(pwlx.PiecewiseWarning, match="prices='fixed'"):
        solver.solve(m)
    with pytest.raises(pwlx.DataError, match="Did you mean 'hull'"):
        solver.solve(m, prices="hul")
    m.del_component("dual"), m.del_component("rc")
    with pytest.raises(pwlx.DataError, match="Suffix"):
        solver.solve(m, prices="hull")


def test_an_sos_set_is_held_too():
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(3), bounds=(0, 1))
    m.whole, m.need = (
        pyo.Constraint(expr=sum(m.w.values()) == 1),
        pyo.Constraint(expr=m.w[1] + 2 * m.w[2] == 1.5),
    )
    m.set, m.total = pyo.SOSConstraint(var=m.w, sos=2), pyo.Objective(expr=4 * m.w[1] + 5 * m.w[2])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for prices, price in (("fixed", 1), ("hull", 2.5)):
        pyo.SolverFactory("pwlx.highs").solve(m, prices=prices)
        assert m.dual[m.need] == approx(price)


def assert_between_the_slopes(price, least_for, case):
    """The first row is an equation. At a kink, any price between the two slopes is right."""
    down, here, up = (
        least_for(case._replace(lower=case.lower + move, upper=case.upper + move))
        for move in np.outer([-STEP, 0, STEP], [1, 0, 0])
    )
    assert not price < (here - down) / STEP - 2e-3 and not price > (up - here) / STEP + 2e-3
    return abs(up - 2 * here + down) < 1e-3 * STEP


@cache
def enumerated(seed):
    """A case, its best choice of pieces, and whether no other choice holds the optimum too."""
    case = sized.draw_case(seed)
    members = [
        each._replace(switched=False, scale=each.scale and "continuous") for each in case.members
    ]
    case = case._replace(members=members)
    choices = list(product(*(each.pieces for each in members)))
    values = [sized.least_on(case, each) for each in choices]
    best = np.nanargmin(values)
    return case, choices[best], np.isclose(values, values[best], atol=1e-7).sum() == 1


@pytest.mark.filterwarnings("ignore:The values at")
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_prices_agree_with_finite_differences(sense):
    smooth = 0
    for seed in effort.seeds(quick=12, full=16):
        case, best, is_inside_its_pieces = enumerated(seed)
        m = sized.to_pyomo(case)
        m.total.expr, m.total.sense = sense * m.total.expr, sense
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        hulls = [np.vstack(each.pieces) for each in case.members]
        for prices, corners in (("fixed", best), ("hull", hulls)):
            pyo.SolverFactory("pwlx.highs").solve(m, prices=prices, options={"mip_rel_gap": 0})
            assert sense * m.total() == approx(sized.least_on(case, best), abs=1e-6)
            if prices == "hull" or is_inside_its_pieces:
                smooth += assert_between_the_slopes(
                    sense * m.dual[m.rows[1]], lambda c, at=corners: sized.least_on(c, at), case
                )
    assert smooth >= 18
