"""The calls that frameworks make, and code that was written for Pyomo's `highs`."""

import io
import logging
import pickle
import re
import warnings

import pyomo.environ as pyo
import pytest
from pyomo.opt import OptSolver
from pytest import approx

import pyomo_pwlx as pwlx
from tests.solving.test_prices import market
from tests.support.horizons import plant
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import OWN_SOLVERS, formulate, need, search_on
from tests.support.transport import transport

pytestmark = pytest.mark.filterwarnings("ignore:.*license")


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def test_oemof_solph_solves_by_name():
    """Heat of 10, 20 and 55 takes 25, 37.5 and 75 of gas, at 2 each."""
    solph = pytest.importorskip("oemof.solph")
    heat_from_gas = {0: 0, 25: 10, 50: 30, 75: 55, 100: 80}
    hours = solph.create_time_index(2030, number=3)
    system = solph.EnergySystem(timeindex=hours, infer_last_interval=False)
    gas, heat, parts = solph.Bus(label="gas"), solph.Bus(label="heat"), solph.components
    boiler = parts.experimental.PiecewiseLinearConverter(
        label="boiler",
        inputs={gas: solph.Flow(nominal_capacity=100)},
        outputs={heat: solph.Flow()},
        in_breakpoints=list(heat_from_gas),
        conversion_function=heat_from_gas.get,
        pw_repn="SOS2",
    )
    supply = parts.Source(label="supply", outputs={gas: solph.Flow(variable_costs=2)})
    town = parts.Sink(label="town", inputs={heat: solph.Flow(nominal_capacity=1, fix=[10, 20, 55])})
    system.add(gas, heat, boiler, supply, town)
    m = solph.Model(system)
    m.solve(solver="pwlx.highs", cmdline_options={"rel_gap": 0})
    assert m.objective() == approx(275)


def test_how_a_model_would_be_handed_over_changes_nothing():
    for solver_io in ("lp", "nl", "python", "direct"):
        m = dispatch()
        pyo.SolverFactory("pwlx.highs", solver_io=solver_io).solve(m)
        assert m.total() == approx(OPTIMUM)
    with pytest.raises(pwlx.DataError, match="Did you mean 'python'"):
        solve(m, solver_io="pyhton")


def test_the_loop_of_egret_that_adds_broken_rows():
    m, solver = dispatch(), pyo.SolverFactory("pwlx.highs")
    assert isinstance(solver, OptSolver) and solver and solver.name == "pwlx.highs"
    keywords = {"tee": False, "symbolic_solver_labels": False, "load_solutions": False}
    m.solutions.load_from(solver.solve(m, **keywords))
    m.line = pyo.Constraint(expr=m.x["a"] <= 6)
    solver.reset()
    m.solutions.load_from(solver.solve(m, warmstart=True, **keywords))
    assert m.total() == approx(16)


def test_what_a_framework_always_asks_for_is_warned_of_once():
    said = []
    for _ in range(3):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solve(m := market(pyo.minimize), keepfiles=True)
        said += [str(each.message) for each in caught]
        assert m.total() == approx(2900) and not m.dual
    assert len(said) == 2 and "keepfiles" in said[0] and "among the options" in said[1]


def test_keywords_may_stand_among_the_options():
    m, solver = market(pyo.minimize), pyo.SolverFactory("pwlx.highs")
    solver.set_options("prices=hull formulation=pwlx.mc rel_gap=0 threads=1")
    assert "pwlx.mc" in solver.solve(m).solver.message and m.dual[m.demand] == approx(46)
    for keywords in ({"options": {"prices": "fixed"}}, {"prices": "fixed"}):
        solver.solve(m, **keywords)
        assert m.dual[m.demand] == approx(50)
    with pytest.raises(pwlx.DataError, match="Did you mean 'fixed'"):
        solver.solve(m, options_string="prices=fix")


def test_the_results_have_all_that_cbc_and_highs_fill():
    ours = pickle.loads(pickle.dumps(solve(formulate(dispatch(), "pwlx.mc"))))
    highs = pyo.SolverFactory("highs").solve(formulate(dispatch(), "pwlx.mc"))
    assert ours.timing_info.keys() == highs.timing_info.keys()
    cbc = pyo.SolverFactory(need("cbc")).solve(formulate(dispatch(), "pwlx.mc"))

    def filled(results):
        results.write(ostream=(text := io.StringIO()))
        return set(re.findall(r"^[ -]*([A-Z][a-z ]+):", text.getvalue(), re.MULTILINE))

    assert "Number of nonzeros" in filled(cbc) and filled(cbc) | filled(highs) <= filled(ours)


def test_the_sizes_are_those_of_the_models_own_rows():
    m = dispatch()
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.range = pyo.Constraint(expr=(1, m.count + m.on["a"] + m.on["b"], 3))
    problem = solve(m).problem
    assert (problem.number_of_constraints, problem.number_of_nonzeros) == (2, 5)
    assert (problem.number_of_binary_variables, problem.number_of_integer_variables) == (2, 3)
    assert (problem.number_of_continuous_variables, problem.number_of_variables) == (4, 7)


@pytest.mark.parametrize(
    ("solver", "option", "advice"),
    [
        ("highs", "ratioGap", "CBC's name. Here, give rel_gap"),
        ("highs", "MIPGap", "give rel_gap"),
        ("highs", "sec", "give time_limit"),
        ("highs", "limits/absgap", "give abs_gap"),
        ("highs", "NodeLimit", "give the option mip_max_nodes"),
        ("gurobi", "tmlim", "GLPK's name. Here, give time_limit"),
        ("cbc", "mip_rel_gap", "give rel_gap"),
    ],
)
def test_the_refusal_of_another_solvers_option_names_ours(solver, option, advice):
    m, search = dispatch(), search_on(solver)
    with pytest.raises(pwlx.DataError, match=advice):
        search.solve(m, options={option: 100})
    search.solve(m, options={advice.split()[-1]: 100 if "gap" not in advice else 0})
    assert m.total() == approx(OPTIMUM)


@pytest.mark.parametrize("formulation", ["refine", "pwlx.auto"])
@pytest.mark.parametrize(
    "build", [lambda: transport(9, 4, charge=2), lambda: plant(1000, sized=True)]
)
def test_the_message_at_a_time_limit_claims_no_solve(build, formulation):
    results = solve(build(), timelimit=0.7, rel_gap=0, formulation=formulation)
    message = results.solver.message
    assert message.startswith("Stopped at the time limit, with ") and "solved" not in message


def test_the_message_gives_the_gap_that_is_left():
    results = solve(transport(6, 4, charge=2), formulation="pwlx.cc", options={"mip_max_nodes": 1})
    gap = 100 * (1 - results.problem.lower_bound / results.problem.upper_bound)
    opening = f"Stopped at a limit on nodes or solutions, with a solution and a gap of {gap:.3g}%:"
    assert results.solver.message.startswith(opening)


@pytest.mark.parametrize("solver", ["highs", *OWN_SOLVERS])
def test_tee_takes_streams_and_loggers(solver, capfd, caplog):
    search, stream = search_on(solver, formulation="pwlx.mc"), io.StringIO()
    capfd.readouterr()
    with caplog.at_level(logging.INFO, "mine"):
        search.solve(transport(3, 4), tee=[stream, logging.getLogger("mine")], progress=True)
    out, line = capfd.readouterr()
    assert out == "" and "best" in line and "nodes," not in stream.getvalue().splitlines()[-1]
    assert "pwlx round 1" in stream.getvalue() and len(stream.getvalue()) > 300
    assert "pwlx round 1" in caplog.text
    with pytest.raises(pwlx.DataError, match=r"tee is 'log\.txt'"):
        search.solve(dispatch(), tee="log.txt")


def test_store_to_after_load_from():
    m = dispatch()
    results = solve(m, load_solutions=False)
    m.solutions.load_from(results)
    for each in (m, m.clone()):
        each.solutions.store_to(results)
        assert results.solution(0).variable["x[a]"]["Value"] == approx(8)
    with pytest.raises(pwlx.UnformulatedError):
        pyo.SolverFactory("highs").solve(m)


def test_the_solver_object_is_like_that_of_highs():
    solver = pyo.SolverFactory("pwlx.highs")
    assert solver.api_version() == pyo.SolverFactory("highs").api_version()
    solver.config["time_limit"] = 0
    solver.config["solver_options"]["threads"] = 1
    assert solver.config["time_limit"] == 0 and dict(solver.options) == {"threads": 1}
    assert "rel_gap" in solver.config and "relgap" not in solver.config
    assert str(solver.solve(dispatch()).solver.termination_condition) == "maxTimeLimit"


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", "mip_max_stall_nodes"),
        ("highs", "simplex_iteration_limit"),
        ("cplex", "mip_limits_nodes"),
        ("cbc", "maxNodes"),
        ("glpk", "memlim"),
    ],
)
def test_a_count_may_be_written_as_a_real(solver, option):
    m, search = dispatch(), search_on(solver, formulation="pwlx.mc")
    search.solve(m, options={option: 1e4})
    assert m.total() == approx(OPTIMUM)
    with pytest.raises(pwlx.DataError, match=option):
        search.solve(m, options={option: "many"})


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", "write_model_file"),
        ("highs", "solution_file"),
        ("highs", "mip_improving_solution_file"),
        ("gurobi", "ResultFile"),
        ("glpk", "wlp"),
        ("cbc", "export"),
    ],
)
def test_a_file_of_the_scaled_problem_is_refused(solver, option, tmp_path):
    m = dispatch()
    with pytest.raises(pwlx.DataError, match=rf"{option}.*model\.write"):
        search_on(solver).solve(m, options={option: str(tmp_path / "model.lp")})
    assert m.x["a"].value is None and not list(tmp_path.iterdir())


def test_gurobi_reads_several_sos2_sets_from_an_lp_file(tmp_path):
    need("gurobi_direct")
    import gurobipy

    formulate(dispatch(), "pwlx.sos2").write(path := str(tmp_path / "model.lp"))
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(path, env) as read:
        read.optimize()
        assert (read.NumSOS, read.ObjVal) == (2, approx(OPTIMUM))
