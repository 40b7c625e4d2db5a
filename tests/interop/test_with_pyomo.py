import subprocess
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import compat
from tests.support.models import CURVES, OPTIMUM, dispatch
from tests.support.solve import GENERAL, formulate, minimum, output_range, solve


def modes():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 20))
    m.mode = Disjunct(["a", "b"])
    m.either = Disjunction(expr=list(m.mode.values()))
    return m


@pytest.mark.parametrize("gdp", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("name", [name for name in GENERAL if name != "pwlx.sos2"])
def test_members_in_disjuncts(name, gdp):
    m = modes()
    for g in "ab":
        m.mode[g].f = pwlx.Piecewise(function=CURVES[g], input=m.x, output=m.y)
    with pytest.raises(pwlx.UnformulatedError):
        formulate(m.clone(), gdp)
    formulate(formulate(m, name), gdp)
    assert output_range(m, 3) == approx((4, 8)) and pwlx.check(m) == []
    assert output_range(m, 6) == approx((12, 12))


@pytest.mark.parametrize("gdp", ["gdp.bigm", "gdp.hull"])
def test_a_disjunct_as_the_indicator(gdp):
    m = modes()
    m.mode["a"].c, m.mode["b"].c = pyo.Constraint(expr=m.x >= 3), pyo.Constraint(expr=m.x <= 5)
    m.f = pwlx.Piecewise(
        function=CURVES["a"], input=m.x, output=m.y, indicator=m.mode["a"].indicator_var
    )
    formulate(formulate(m, "pwlx.delta"), gdp)
    assert [output_range(m, x) for x in (0, 2.5, 4)] == [approx((0, 0)), None, approx((11, 11))]


@pytest.mark.parametrize("kind", ["bare", "formulated", "compat"])
def test_members_are_added_by_discretisation(kind):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.level, m.valve, m.flow = pyo.Var(m.t), pyo.Var(m.t, bounds=(2, 3)), pyo.Var(m.t)
    m.rate = DerivativeVar(m.level)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.flow[t])
    m.level[0].fix(0)
    if kind == "compat":
        m.f = compat.Piecewise(
            m.t, m.flow, m.valve, pw_pts=[2, 4, 8], f_rule=[5, 11, 13], pw_constr_type="EQ"
        )
    else:
        m.f = pwlx.Piecewise(m.t, function=CURVES["a"], input=m.valve, output=m.flow)
    if kind == "formulated":
        formulate(m, "pwlx.mc")
    formulate(m, "dae.finite_difference", nfe=4)
    if kind != "compat":
        with pytest.raises(pwlx.UnformulatedError):
            minimum(m, -m.level[4])
        formulate(m, "pwlx.mc")
    assert len(m.f) == 5 and minimum(m, -m.level[4]) == approx(-32)


@pytest.mark.parametrize("rename", [True, False])
def test_scaling_after_formulating(rename):
    m = formulate(dispatch(), "pwlx.delta")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.y] = 10, 0.1
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m, rename=rename)
    assert solve(scaled)
    scaling.propagate_solution(scaled, m)
    assert m.total() == approx(OPTIMUM) and pwlx.check(m) == []


def test_relaxing_after_formulating_gives_the_hull():
    """Unit a costs 13/8 per unit at best, and b 4/3 for up to 3 units."""
    m = formulate(formulate(dispatch(), "pwlx.zigzag_integer"), "core.relax_integer_vars")
    assert solve(m) and m.total() == approx(4 + 6 * 13 / 8)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_files(suffix, tmp_path):
    path = str(tmp_path / f"model.{suffix}")
    formulate(dispatch(), "pwlx.delta").write(path, io_options={"symbolic_solver_labels": True})
    if suffix == "nl":
        reader = pyscipopt.Model()
        reader.readProblem(path), reader.optimize()
        assert reader.getObjVal() == approx(OPTIMUM)
    else:
        reader = highspy.Highs()
        reader.readModel(path), reader.run()
        assert reader.getObjectiveValue() == approx(OPTIMUM)


ABSTRACT = """
import pyomo.environ as pyo
import pyomo_pwlx as pwlx
model = m = pyo.AbstractModel()
m.K = pyo.Set()
m.mw, m.cost = pyo.Param(m.K), pyo.Param(m.K)
m.x = pyo.Var(bounds=(3, 5))
curve = lambda m: pwlx.Curve([m.mw[k] for k in m.K], [m.cost[k] for k in m.K])
m.f = pwlx.Piecewise(function=curve, input=m.x)
m.goal = pyo.Objective(rule=lambda m: m.f.output)
def pyomo_postprocess(options, instance, results):
    print("optimum", round(instance.goal(), 6))
"""


def pyomo_command(folder, *arguments):
    command = [Path(sys.executable).with_name("pyomo"), *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def test_the_pyomo_command_with_an_abstract_model_and_a_dat_file(tmp_path):
    (tmp_path / "model.py").write_text(ABSTRACT)
    (tmp_path / "data.dat").write_text("param: K: mw cost := 1 2 5  2 4 12  3 8 13;")
    options = ["--solver", "highs", "--transform", "pwlx.auto"]
    assert "optimum 8.5" in pyomo_command(tmp_path, "solve", "model.py", "data.dat", *options)


def test_the_pyomo_command_with_pwlx_highs(tmp_path):
    (tmp_path / "model.py").write_text(ABSTRACT)
    (tmp_path / "data.dat").write_text("param: K: mw cost := 1 2 5  2 4 12  3 8 13;")
    options = ["--solver", "pwlx.highs", "--solver-options", "mip_rel_gap=0 log_file=highs.log"]
    assert "optimum 8.5" in pyomo_command(tmp_path, "solve", "model.py", "data.dat", *options)
    assert (tmp_path / "highs.log").exists()


def test_the_entry_point_registers_the_names(tmp_path):
    assert "pwlx.adopt" in pyomo_command(tmp_path, "help", "--transformations")
