"""What `pwlx.auto` chooses for each solver and use, as the manual's table has it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import pyomo_pwlx as pwlx
from tests.support.solve import SCIP, formulate, need


def model(pieces, bends="both", switched=False, in_cost=True, members=1):
    x = np.linspace(0, 1, pieces + 1)
    curve = pwlx.Curve(x, np.sqrt(x) if bends == "one" else (x - 0.43) ** 3)
    m, index = pyo.ConcreteModel(), range(members)
    m.x, m.y, m.on = pyo.Var(index), pyo.Var(index), pyo.Var(domain=pyo.Binary)
    m.f = pwlx.Piecewise(
        index, function=curve, input=m.x, output=m.y, indicator=m.on if switched else None
    )
    m.total = pyo.Objective(expr=sum((m.y if in_cost else m.x).values()))
    return m


def chosen(m, **options):
    (row,) = pwlx.report(formulate(m, "pwlx.auto", **options))
    return row.formulation.removeprefix("pwlx.")


@pytest.mark.parametrize(
    ("solver", "member", "name"),
    [
        ("highs", {"pieces": 30}, "log_dcc"),
        ("highs", {"pieces": 30, "in_cost": False}, "delta"),
        ("highs", {"pieces": 100, "in_cost": False}, "log_dcc"),
        ("highs", {"pieces": 30, "bends": "one", "switched": True}, "mc"),
        ("gurobi", {"pieces": 10}, "mc"),
        ("gurobi", {"pieces": 4, "switched": True}, "delta"),
        ("gurobi", {"pieces": 10, "switched": True}, "sos2"),
        ("gurobi", {"pieces": 30, "in_cost": False}, "sos2"),
        ("gurobi", {"pieces": 30, "members": 201}, "zigzag_integer"),
        ("pwlx.gurobi", {"pieces": 30}, "zigzag_integer"),
        ("cplex", {"pieces": 30}, "zigzag_integer"),
        ("cbc", {"pieces": 10}, "mc"),
        ("scip", {"pieces": 10}, "mc"),
    ],
)
def test_the_choice(solver, member, name):
    assert chosen(model(**member), solver=solver) == name


def test_scip_gets_sets_only_with_the_option_that_they_need():
    scip = pyo.SolverFactory(need(SCIP))
    assert chosen(model(10), solver=scip) == "mc"
    scip.options["presolving/donotmultaggr"] = True
    assert chosen(model(10), solver=scip) == "sos2"
    assert chosen(model(10, members=65), solver=scip) == "mc"


def test_cbc_gets_sets_only_with_both_options_that_they_need():
    cbc = pyo.SolverFactory(need("cbc"), options={"preprocess": "off"})
    assert chosen(model(10), solver=cbc) == "mc"
    cbc.options["trustPseudoCosts"] = 0
    assert chosen(model(10), solver=cbc) == "sos2"
    assert chosen(model(10, members=65), solver=cbc) == "mc"
    assert chosen(model(10, switched=True), solver=cbc) == "mc"


def test_no_sets_in_a_disjunct_or_for_targets():
    m = model(30)
    assert chosen(m, solver="gurobi", targets=[m.f]) == "zigzag_integer"
    m.mode, curve = Disjunct(), m.f[0].function
    m.del_component(m.f)
    m.mode.f = pwlx.Piecewise(function=curve, input=m.x[0], output=m.y[0])
    assert chosen(m, solver="gurobi") == "zigzag_integer"


def test_with_one_sided_the_rows_say_what_stands_in_equations():
    m = model(30)
    m.link = pyo.Constraint(expr=m.y[0] + m.x[0] == 0.5)
    assert (chosen(m), chosen(m, one_sided=True)) == ("log_dcc", "delta")
