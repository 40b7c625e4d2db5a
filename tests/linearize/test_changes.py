"""No change to what the curves were built from is silently ignored."""

import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import printed


def linearized():
    m = pyo.ConcreteModel()
    m.centre, m.room, m.weight, m.top = (
        pyo.Param(initialize=each, mutable=True) for each in (9, 5, 1, 3)
    )
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, m.top))
    m.held, m.z = pyo.Var(initialize=2), pyo.Var(domain=pyo.Binary)
    m.held.fix()
    m.miss = pyo.Expression(expr=(m.x - m.centre) ** 2)
    m.cap = pyo.Constraint(expr=m.x <= m.room)
    m.goal = pyo.Objective(expr=m.miss - m.weight * m.y**m.held + m.z * m.y)
    pwlx.linearize(m, 0.001)
    return m


def optimum(m, solver="pwlx.highs"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return m.linearized.terms.true_objective()


CHANGES = {
    "'centre' was 9, and is now 4": (lambda m: m.centre.set_value(4), -9),
    "'weight' was 1": (lambda m: m.weight.set_value(2), -2),
    "'held' was 2": (lambda m: m.held.fix(3), -11),
    "'y' was taken to lie in .0, 3., but now ranges over .0, 4.": (lambda m: m.top.set_value(4), 0),
    "'x' was taken to lie in .0, 5., .* by its bounds and the constraints": (
        lambda m: m.room.set_value(7),
        -5,
    ),
    "'x' was taken": (lambda m: m.cap.set_value(m.x <= 8), -8),
    "'miss' has changed": (lambda m: m.miss.set_value(m.x**2), -9),
    "'goal' has changed": (lambda m: m.goal.set_value(m.x**2), 0),
    "'goal' has a new sense": (lambda m: m.goal.set_sense(pyo.maximize), 81.25),
}


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize("message", CHANGES)
def test_a_change_raises_and_a_second_call_follows_it(message, copy):
    m, (change, then) = copy(linearized()), CHANGES[message]
    assert optimum(m) == approx(7, abs=0.01)
    change(m)
    with pytest.raises(pwlx.UnformulatedError, match=f"{message}.*linearize again"):
        optimum(m)
    pwlx.linearize(m, 0.001)
    assert optimum(m) == approx(then, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.cap.deactivate(),
        lambda m: m.del_component(m.cap),
        lambda m: m.del_component(m.goal),
        lambda m: m.held.unfix(),
        lambda m: m.y.fix(3.5),
        lambda m: setattr(m.z, "domain", pyo.UnitInterval),
    ],
)
def test_other_changes_raise(change):
    m = linearized()
    change(m)
    assert "linearized" in printed(m)
    with pytest.raises(pwlx.UnformulatedError, match="out of date"):
        optimum(m)


def test_narrowing_needs_nothing():
    m = linearized()
    m.room.value, m.top.value = 4, 2
    m.z.fix(1)
    assert optimum(m) == approx(25 - 4 + 2, abs=0.01)


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_a_solver_that_has_seen_the_model_and_a_writer_notice_too(name, tmp_path):
    m, solver = linearized(), pyo.SolverFactory(name)
    pyo.TransformationFactory("pwlx.auto").apply_to(m)
    solver.solve(m)
    m.centre.value = 1
    for call in (
        solver.solve,
        lambda m: m.write(str(tmp_path / "m.lp")),
        lambda m: m.write(str(tmp_path / "m.nl")),
    ):
        with pytest.raises(pwlx.UnformulatedError, match="'centre'"):
            call(m)


def test_a_second_call_that_fails_leaves_the_first():
    m = linearized()
    with pytest.raises(pwlx.DataError, match="too many pieces"):
        pwlx.linearize(m, 1e-12)
    assert optimum(m) == approx(7, abs=0.01)
