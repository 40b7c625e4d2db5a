"""No solver or writer may use a member whose rows are missing or out of date."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import SCIP, formulate, minimum, need, one_member, solve

SOLVERS = ["highs", "appsi_highs", SCIP, "scip_persistent", "cbc", "glpk"]
MESSAGE = r"f\[[ab]\] is declared but not formulated.*pwlx\.auto"


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_refuses_a_bare_member(solver):
    with pytest.raises(pwlx.UnformulatedError, match=MESSAGE):
        pyo.SolverFactory(need(solver)).solve(dispatch())


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl", "gms", "bar"])
def test_every_writer_refuses_a_bare_member(suffix, tmp_path):
    with pytest.raises(pwlx.UnformulatedError, match=MESSAGE):
        dispatch().write(str(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
@pytest.mark.parametrize("how", ["revert", "assign"])
def test_a_reused_solver_refuses_stale_rows(solver, how):
    m, reused = formulate(dispatch(), "pwlx.delta"), pyo.SolverFactory(solver)
    reused.solve(m)
    if how == "revert":
        formulate(m, "pwlx.revert")
    else:
        m.f["b"].function = pwlx.Curve([1, 5], [1, 1])
    with pytest.raises(pwlx.UnformulatedError, match=MESSAGE):
        reused.solve(m)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_a_reused_solver_follows_swaps_and_new_functions(solver):
    m, reused = dispatch(), pyo.SolverFactory(solver)
    for name in ("pwlx.delta", "pwlx.log_dcc"):
        reused.solve(formulate(m, name))
        assert pyo.value(m.total) == approx(OPTIMUM)
    m.f["b"].function = pwlx.Curve([1, 5], [1, 1])
    reused.solve(formulate(m, "pwlx.mc"))
    assert pyo.value(m.total) == approx(12)


def test_an_inactive_member_needs_no_rows_until_it_is_activated():
    m = dispatch()
    m.f["b"].deactivate()
    m.y["b"].fix(0)
    assert solve(formulate(m, "pwlx.delta"))
    m.f["b"].activate()
    with pytest.raises(pwlx.UnformulatedError, match=r"f\[b\]"):
        solve(m)


def test_rows_that_rely_on_bounds_refuse_wider_ones():
    m = one_member(pwlx.Curve([0, 1, 2], [0, 3, 4], right_slope=2), bounds=(None, 10))
    formulate(m, "pwlx.delta")
    m.x.setub(8)
    assert minimum(m, -m.y) == approx(-16)
    m.x.setub(20)
    with pytest.raises(pwlx.UnformulatedError, match=r"f is out of date: 'x' .* \[-inf, 10\]"):
        minimum(m, -m.y)
    assert minimum(formulate(m, "pwlx.delta"), -m.y) == approx(-40)
