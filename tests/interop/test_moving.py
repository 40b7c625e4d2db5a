"""Pyomo's components, compat.Piecewise and adopt give the same optimum."""

import pickle
from itertools import product
from zlib import crc32

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import compat
from tests.support import effort
from tests.support.solve import SCIP, formulate, minimum, output_range, printed, solve

REPNS = ["SOS2", "CC", "DCC", "LOG", "DLOG", "MC", "INC"]


def model(cls, seed, repn, bound, indexed, steps, points=5):
    rng = np.random.default_rng(seed)
    keys = list(product("ab", [1, 2])) if indexed else [None]
    x = {key: (np.cumsum(rng.integers(1, 4, points)) - 4.0).tolist() for key in keys}
    y = {key: rng.integers(-9, 10, points).tolist() for key in keys}
    for own in x.values() if steps else ():
        own[2] = own[1]
    sets = [["a", "b"], [1, 2]] if indexed else []
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(*sets, bounds=(-5, 20)), pyo.Var(*sets, bounds=(-30, 30))
    data = {"pw_pts": x, "f_rule": y} if indexed else {"pw_pts": x[None], "f_rule": y[None]}
    quiet = {"warning_tol": -1.0, "warn_domain_coverage": False}
    m.f = cls(*sets, m.y, m.x, pw_repn=repn, pw_constr_type=bound, **data, **quiet)
    m.share = pyo.Constraint(
        expr=sum(m.x.values()) == sum(own[1] + 0.3 * (not steps) for own in x.values())
    )
    # A target between the two ends of a step can be met only on the vertical piece.
    m.miss = pyo.Var(keys if indexed else [0])
    m.rows = pyo.ConstraintList()
    for key, miss in zip(keys, m.miss.values(), strict=True):
        for sign in (1, -1):
            m.rows.add(miss >= sign * (m.y[key] - (y[key][1] + y[key][2]) / 2))
    m.goal = pyo.Objective(
        expr=sum(m.miss.values()) + sum(rng.uniform(-0.9, 0.9) * v for v in m.y.values())
    )
    return m


def optimum(m, solver="highs"):
    assert solve(m, solver)
    return m.goal()


@pytest.mark.parametrize(
    "case",
    [
        c
        for c in product(REPNS, ["EQ", "LB", "UB"], [False, True], [False, True])
        if c[::3] != ("MC", True)
    ][:: effort.pick(quick=5, full=1)],
    ids=str,
)
def test_the_same_optimum_as_pyomo(case):
    seed = crc32(str(case).encode())
    expected = optimum(model(pyo.Piecewise, seed, *case), SCIP if case[0] == "SOS2" else "highs")
    assert optimum(model(compat.Piecewise, seed, *case)) == approx(expected, abs=1e-5)
    adopted = formulate(model(pyo.Piecewise, seed, *case), "pwlx.adopt")
    assert optimum(adopted, "pwlx.highs") == approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("repn", ["LOG", "DLOG", "MC", "BIGM_BIN", "BIGM_SOS1"])
def test_what_pyomo_refuses_or_gets_wrong_works(repn):
    case = "EQ", True, True, 7
    expected = optimum(model(pyo.Piecewise, 0, "INC", *case))
    m = model(compat.Piecewise, 0, repn, *case)
    assert optimum(m) == approx(expected)
    assert optimum(formulate(pickle.loads(pickle.dumps(m)).clone(), "pwlx.cc")) == approx(expected)


def test_rules_indicators_and_abstract_models():
    abstract = m = pyo.AbstractModel()
    m.I = pyo.RangeSet(2)
    m.x, m.y, m.z = pyo.Var(m.I, bounds=(0, 3)), pyo.Var(m.I), pyo.Var(m.I, domain=pyo.Binary)
    options = {"pw_pts": [1, 2, 3], "f_rule": lambda m, i, x: i * x**2, "pw_constr_type": "LB"}
    m.f = compat.Piecewise(m.I, m.y, m.x, indicator=m.z, **options)
    m.g = compat.Piecewise(m.I, m.y, m.x, indicator=m.z, force_pw=True, pw_repn="INC", **options)
    m = abstract.create_instance()
    assert (m.f[2].formulation, m.g[2].formulation, m.f[2](2.5)) == (
        "pwlx.convex",
        "pwlx.delta",
        13,
    )
    m.x[2].fix(1.5)
    assert minimum(m, sum(m.y.values())) == approx(5)


def test_pyomos_checks():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    options = {"pw_pts": [0, 1, 2], "f_rule": [0, 1, 2], "pw_constr_type": "EQ"}
    with pytest.raises(ValueError, match="unbounded_domain_var"):
        m.f = compat.Piecewise(m.y, m.x, **options)
    m.x.bounds = 0, 5
    with pytest.warns(pwlx.PiecewiseWarning) as caught:
        m.f = compat.Piecewise(m.y, m.x, **options)
    assert len(caught) == 2 and output_range(m, 1.5) == approx((1.5, 1.5))


def contrib_model(d, seed):
    rng = np.random.default_rng(seed)
    points = [0, 1, 2.5, 4] if d == 1 else [(0, 0), (0, 4), (4, 0), (4, 4), (1, 2), (3, 1)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], range(d), bounds=(0, 4))
    m.f = PiecewiseLinearFunction(tabular_data={p: float(rng.integers(-9, 9)) for p in points})
    m.share = pyo.Constraint(expr=sum(m.x.values()) == 3.3 * d)
    m.cap = pyo.Constraint(expr=m.f(*m.x[0, :]) + m.x[1, 0] <= 8)
    m.goal = pyo.Objective(expr=m.f(*m.x[0, :]) - 2 * m.f(*m.x[1, :]))
    return m


@pytest.mark.parametrize(("d", "seed"), list(product([1, 2], range(4))))
def test_the_same_optimum_as_contrib(d, seed):
    expected = optimum(
        formulate(contrib_model(d, seed), "contrib.piecewise.disaggregated_logarithmic")
    )
    m = contrib_model(d, seed)
    assert [len(each) for each in pwlx.adopt(m)] == [3]
    assert optimum(formulate(m, "pwlx.auto")) == approx(expected, abs=1e-5)


def test_nested_calls_and_calls_in_disjuncts():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(-9, 9))
    m.f = PiecewiseLinearFunction(tabular_data={0: 2, 1: 0, 2: 1})
    m.near, m.far = Disjunct(), Disjunct()
    m.near.c = pyo.Constraint(expr=m.y == m.f(m.f(m.x)))
    m.far.c = pyo.Constraint(expr=m.y == -m.x)
    m.either = Disjunction(expr=[m.near, m.far])
    formulate(formulate(formulate(m, "pwlx.adopt"), "pwlx.mc"), "gdp.bigm")
    assert output_range(m, 1.5) == approx((-1.5, 1))
    assert output_range(m, 7) == approx((-7, -7))


def use_inner(m, active):
    m.first = pyo.Constraint(expr=m.f.CC_bin_y[1] == 0)
    if not active:
        m.first.deactivate()


def add_undiscretised(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.u, m.v = pyo.Var(m.t, bounds=(0, 1)), pyo.Var(m.t)
    m.g = pyo.Piecewise(m.t, m.v, m.u, pw_pts=[0, 1], f_rule=[0, 1], pw_constr_type="EQ")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: use_inner(m, True), "first uses f.CC_bin_y"),
        (lambda m: use_inner(m, False), "first uses f.CC_bin_y"),
        (lambda m: m.f.add_component("c", pyo.Constraint(expr=m.x >= 2)), "f.c has been added"),
        (lambda m: m.f.CC_bin_y[3].fix(1), "has been fixed"),
        (lambda m: m.f.CC_lambda[2].setub(0), "bounded"),
        (lambda m: m.f.CC_constraint2.deactivate(), "has been deactivated"),
        (lambda m: formulate(m, "core.relax_integer_vars"), "adopt before you relax"),
        (add_undiscretised, "Discretise first"),
    ],
)
def test_what_adopting_would_lose_is_refused(edit, message):
    m = model(pyo.Piecewise, 0, "CC", "EQ", False, False)
    edit(m)
    before = printed(m)
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.adopt(m)
    assert printed(m) == before


@pytest.mark.parametrize("repn", ["BIGM_BIN", "BIGM_SOS1"])
def test_the_big_m_representations_are_adopted(repn):
    expected = optimum(model(pyo.Piecewise, 1, "INC", "EQ", True, False))
    m = formulate(model(pyo.Piecewise, 1, repn, "EQ", True, False), "pwlx.adopt")
    assert optimum(formulate(m, "pwlx.auto")) == approx(expected)


def test_adopting_twice_changes_nothing_more():
    m = model(pyo.Piecewise, 0, "CC", "EQ", True, False)
    pwlx.adopt(m)
    before = printed(m)
    assert pwlx.adopt(m) == [] and printed(m) == before
