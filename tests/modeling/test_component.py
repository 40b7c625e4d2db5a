import io
import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.models import CURVES, OPTIMUM, dispatch
from tests.support.solve import formulate, minimum, one_member, output_range, printed, solve

CURVE = CURVES["a"]


def optimum(m, name="pwlx.delta"):
    assert solve(formulate(m, name) if name else m)
    assert pwlx.check(m) == []
    return pyo.value(next(m.component_data_objects(pyo.Objective)))


def test_arguments_may_be_values_tables_or_rules():
    rules = {
        "function": lambda m, g: CURVES[g],
        "input": lambda m, g: m.x[g],
        "sense": {"a": ">=", "b": "=="},
        "indicator": lambda m, g: None,
    }
    m = dispatch(**rules)
    assert optimum(m) == approx(OPTIMUM)
    a = m.f["a"]
    assert (a.function, a.sense, a.indicator) == (CURVE, ">=", None)
    assert a.input is m.x["a"] and a.output is m.y["a"]


def test_abstract_models_make_independent_instances():
    abstract = dispatch(pyo.AbstractModel())
    with pytest.raises(pwlx.DataError, match="create_instance"):
        formulate(abstract, "pwlx.auto")
    first, second = abstract.create_instance(), abstract.create_instance()
    assert optimum(first) == approx(OPTIMUM)
    assert second.f["a"].formulation is None and second.f["a"].input is second.x["a"]


def test_members_in_nested_blocks():
    m = pyo.ConcreteModel()
    m.outer = pyo.Block()
    m.outer.site = pyo.Block([1, 2], rule=lambda b, i: dispatch(b).total.deactivate())
    formulate(m, "pwlx.mc")
    assert minimum(m, sum(m.outer.site[:].y[:])) == approx(2 * OPTIMUM)


@pytest.mark.parametrize("formulated", [False, True])
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_stand_alone(copy, formulated):
    m = dispatch(function=lambda m, g: CURVES[g])
    m.del_component("demand"), m.del_component("total")
    m.demand, m.total = pyo.Constraint(expr=sum(m.x[:]) == 9), pyo.Objective(expr=sum(m.y[:]))
    twin = copy(formulate(m, "pwlx.cc") if formulated else m)
    if formulated:
        assert optimum(twin, None) == approx(OPTIMUM)
    else:
        with pytest.raises(pwlx.UnformulatedError):
            solve(twin)
    assert optimum(twin, "pwlx.log_dcc") == approx(OPTIMUM)
    assert m.x["a"].value is None
    assert m.f["a"].formulation == ("pwlx.cc" if formulated else None)


def test_pprint_shows_the_declaration_and_display_the_values():
    m = dispatch()
    row = next(line for line in printed(m).splitlines() if "Curve([2, 4, 8], [5, 11, 13])" in line)
    assert all(word in row for word in ("y[a]", "==", "x[a]", "on[a]", "None"))
    m.display(ostream=io.StringIO())
    optimum(m)
    assert "pwlx.delta" in printed(m.f)
    stream = io.StringIO()
    m.f.display(ostream=stream)
    assert "13.0" in stream.getvalue()


def test_skip_leaves_a_member_out():
    m = dispatch(function=lambda m, g: CURVE if g == "a" else pwlx.Piecewise.Skip)
    assert list(m.f) == ["a"]
    with pytest.raises(KeyError, match="Skip"):
        m.f["b"]


def test_a_member_makes_its_own_outputs():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 1))
    m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2], [[0, 10], [4, 20]]), input=m.x)
    first, second = m.f.output
    formulate(formulate(m, "pwlx.cc"), "pwlx.delta")
    assert minimum(m, first + second) == approx(17)


def test_linear_expressions_serve_everywhere():
    m = pyo.ConcreteModel()
    m.u, m.v, m.off = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.shift = pyo.Param(initialize=1, mutable=True)
    m.twice = pyo.Expression(expr=2 * m.u)
    m.f = pwlx.Piecewise(
        function=CURVE, input=m.twice + m.shift, output=m.v - 100, indicator=1 - m.off
    )
    formulate(m, "pwlx.log_cc")
    m.u.fix(1)
    assert minimum(m, m.v) == approx(108)
    m.shift = -2
    assert (minimum(m, m.v), m.off.value) == approx((100, 1))


def test_an_indicator_that_could_leave_its_range_is_held_in_it():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(), pyo.Var([1, 2], domain=pyo.Binary)
    m.f = pwlx.Piecewise(function=CURVES["b"], input=m.x, sense=">=", indicator=m.z[1] + m.z[2])
    assert minimum(formulate(m, "pwlx.convex"), -m.x) == approx(-5)


def test_assigning_a_function_unformulates_that_member_alone():
    m = dispatch()
    optimum(m)
    m.f["b"].function = pwlx.Curve([1, 5], [1, 1])
    assert [m.f[g].formulation for g in "ab"] == ["pwlx.delta", None]
    with pytest.raises(pwlx.UnformulatedError, match=r"f\[b\]"):
        solve(m)
    assert optimum(m) == approx(12)
    with pytest.raises(pwlx.DataError, match=r"f\[b\]: the function has 2 output"):
        m.f["b"].function = pwlx.Curve([0, 1], [[0, 0], [1, 1]])
    assert optimum(m, None) == approx(12)


@pytest.mark.parametrize("name", ["pwlx.auto", "pwlx.delta"])
def test_the_users_variables_are_left_alone_and_may_be_unfixed(name):
    m = one_member(CURVE, switched=True)
    m.x.fix(0), m.z.fix(0)
    before = [printed(v) for v in (m.x, m.y, m.z)]
    formulate(m, name)
    assert [printed(v) for v in (m.x, m.y, m.z)] == before
    m.z.unfix()
    assert output_range(m, 3) == approx((8, 8))


BAD = [
    (lambda m: {"input": m.x[1] * m.x[2]}, r"f\[1\]: the input 'x\[1\]\*x\[2\]' is not linear"),
    (lambda m: {"input": m.fixed * m.x[1]}, "not linear"),
    (lambda m: {"output": "y"}, r"f\[1\]: the output is 'y'"),
    (lambda m: {"input": (m.x, m.x)}, "the function has 1 input"),
    (lambda m: {"indicator": m.x}, r"'x\[1\]' has domain Reals"),
    (lambda m: {"indicator": m.count}, r"'count' ranges over \[0, 3\]"),
    (lambda m: {"indicator": 2 * m.z}, "must be 0 or 1"),
    (lambda m: {"indicator": 0.5}, "it is 0.5"),
    (lambda m: {"indicator": m.p}, "mutable Param"),
    (lambda m: {"function": {1: CURVE}}, r"f\[2\]: the dict given as function= has no entry"),
    (lambda m: {"function": [CURVE, CURVE]}, "indices 0, 1"),
    (lambda m: {"function": lambda m, i: {1: CURVE}[i]}, r"f\[2\]: the rule .* no entry"),
    (lambda m: {"function": lambda x: x**2}, "Curve.sample"),
    (lambda m: {"function": lambda m, i: None}, "Piecewise.Skip"),
    (lambda m: {"function": lambda m, i: pwlx.Curve([0, 1], [0, m.p])}, r"f\[1\]: y.*mutable"),
    (lambda m: {"sense": "="}, "Did you mean '=='"),
    (lambda m: {"indicatr": m.z}, "Did you mean 'indicator'"),
]


@pytest.mark.parametrize(("change", "message"), BAD)
def test_a_bad_declaration_is_named_and_leaves_the_model_as_it_was(change, message):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var([1, 2]), pyo.Var(domain=pyo.Binary)
    m.count, m.fixed = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var()
    m.fixed.fix(1)
    m.p = pyo.Param(initialize=1, mutable=True)
    before = printed(m)
    with pytest.raises(pwlx.DataError, match=message):
        m.f = pwlx.Piecewise([1, 2], **{"function": CURVE, "input": m.x, **change(m)})
    assert printed(m) == before


@pytest.mark.parametrize("keyword", ["function", "sense", "indicator"])
def test_assigning_to_an_indexed_component_is_refused(keyword):
    with pytest.raises(pwlx.DataError, match=r"f\[index\].function"):
        setattr(dispatch().f, keyword, None)


def test_a_named_indicator_stays_within_its_range_when_it_changes():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(), pyo.Var([1, 2], domain=pyo.Binary)
    m.either = pyo.Expression(expr=m.z[1])
    m.f = pwlx.Piecewise(function=CURVES["b"], input=m.x, sense=">=", indicator=m.either)
    formulate(m, "pwlx.convex")
    m.either.set_value(m.z[1] + m.z[2])
    assert minimum(m, -m.x) == approx(-5)
