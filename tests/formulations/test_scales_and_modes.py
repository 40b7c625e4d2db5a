"""Scales, overlapping modes and grids with holes, under every formulation and every method.

PWLX_MODELS sets how many random models the methods get.
"""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.branching.size_forecast import SizeForecast
from tests.support import effort, sized
from tests.support.solve import GENERAL, formulate, minimum, solve, solver_for, worst_row

pytestmark = pytest.mark.filterwarnings("ignore:The values at")
PART_LOAD = pwlx.Curve([0, 0.5, 1], [0, 1.2, 2])
BOWL = pwlx.Curve([0.2, 0.5, 1], [0.5, 1, 2.5])


# The quick seeds have every kind of function and every kind of scale.
@pytest.mark.parametrize("seed", effort.seeds(quick=[0, 9, 18, 3, 12, 21, 6, 23], full=24))
def test_every_formulation_states_the_set(seed):
    case = sized.draw_case(seed)
    expected, m = sized.optimum(case), sized.to_pyomo(case)
    for at, name in enumerate(GENERAL):
        formulate(m, name)
        if at:  # The last solution carries over as a start.
            assert worst_row(m) <= 2e-5, name
        assert solve(m, solver_for(name)) and m.total() == approx(expected, abs=2e-5), name
        assert pwlx.check(m, tol=1e-5) == [], name


@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=48, override="PWLX_MODELS"))
def test_every_method_finds_the_optimum(seed, monkeypatch):
    case = sized.draw_case(100 + seed, 2 + (seed % 5 == 0))
    expected = sized.optimum(case)
    for method in ("branch", "refine", "pwlx.auto", "refine"):
        m = sized.to_pyomo(case)
        results = pyo.SolverFactory("pwlx.highs").solve(
            m, formulation=method, options={"mip_rel_gap": 0}
        )
        assert pyo.check_optimal_termination(results) and pwlx.check(m) == [], method
        assert m.total() == approx(expected, abs=2e-5), method
        if method == "pwlx.auto":  # Next, the MIP takes over.
            monkeypatch.setattr(
                SizeForecast, "exceeds_budget", lambda self, tree: tree.nodes >= seed % 3
            )


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("kind", ["curve", "modes", "holes"])
def test_the_relaxation_is_the_hull(kind, name):
    rng = np.random.default_rng(1)
    member = sized.draw_member(kind, "continuous", rng)._replace(switched=False, sense="==")
    width = 2 + member.pieces[0].shape[1]
    for _ in range(2):
        rows = rng.normal(size=(1, width))
        middle = rows @ [1.5, 1, *1.5 * np.vstack(member.pieces).mean(axis=0)]
        case = sized.Case([member], rng.normal(size=width), rows, middle, middle)
        m = formulate(formulate(sized.to_pyomo(case), name), "core.relax_integer_vars")
        for sets in m.component_objects(pyo.SOSConstraint):
            sets.deactivate()
        assert solve(m) and m.total() == approx(
            sized.least_on(case, [np.vstack(member.pieces)]), abs=1e-6
        )


def plant(function=PART_LOAD, top=20, **options):
    m = pyo.ConcreteModel()
    m.power, m.fuel, m.size = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, top))
    m.on = pyo.Var(domain=pyo.Binary)
    options = {key: getattr(m, value, value) for key, value in options.items()}
    m.burn = pwlx.Piecewise(
        function=function, input=m.power, output=m.fuel, scale=m.size, **options
    )
    return m


@pytest.mark.parametrize("name", [*GENERAL, None])
def test_a_curve_scaled_by_capacity(name):
    m, solver = plant(), solver_for(name) if name else "pwlx.highs"
    name and formulate(m, name)
    for size, power, fuel in [
        (10, 7.5, 16),
        (15, 7.5, 18),
        (0, 0, 0),
        (5, 7.5, None),
        (0, 1, None),
    ]:
        m.size.fix(size), m.power.fix(power)
        assert minimum(m, m.fuel, solver) == approx(fuel)


def test_a_count_of_like_units():
    m = plant(pwlx.Curve([4, 7, 10], [10, 14, 20]), top=3)
    m.size.domain = pyo.Integers
    m.power.fix(16)
    assert minimum(m, m.fuel, "pwlx.highs") == approx(32) and m.size.value == 2


@pytest.mark.parametrize("name", [*pwlx.formulations(), None])
def test_a_convex_case_needs_no_binaries_and_no_bound(name):
    m = plant(BOWL, None, sense=">=")
    name and formulate(m, name)
    m.power.fix(3e4)
    assert minimum(m, m.fuel + m.size / 10, "highs" if name else "pwlx.highs") == approx(6.6e4)
    assert not pwlx.report(m)[0].binaries and pwlx.check(m) == []


@pytest.mark.parametrize(
    ("m", "options", "message"),
    [
        (
            plant(top=None),
            {},
            "burn: a scale with no bound needs a straight curve.*Give 'size' an upper",
        ),
        (
            plant(BOWL, None, sense=">=", indicator="on"),
            {},
            "takes no indicator. Give 'size' an upper",
        ),
        (plant(pwlx.Curve([0], [0], right_slope=1)), {}, "needs a bounded domain"),
        (plant(), {"on_off": "big_m"}, "no weak form"),
    ],
)
def test_what_cannot_be_scaled_is_refused(m, options, message):
    with pytest.raises(pwlx.FormulationError, match=message):
        formulate(m, "pwlx.mc", **options)
    m.goal = pyo.Objective(expr=m.fuel - m.power)
    with pytest.raises(pwlx.FormulationError, match=message.replace("straight", "convex")):
        pyo.SolverFactory("pwlx.highs").solve(
            m, **({"formulation": "mc", **options} if options else {})
        )


@pytest.mark.parametrize("copy", [lambda m: m, lambda m: pickle.loads(pickle.dumps(m.clone()))])
def test_wider_bounds_on_a_scale_are_noticed(copy):
    m = copy(formulate(plant(indicator="on"), "pwlx.delta"))
    assert minimum(m, -m.power) == approx(-20)
    m.size.setub(30)
    with pytest.raises(pwlx.UnformulatedError, match=r"'size' was taken to lie in \[-inf, 20\]"):
        minimum(m, -m.power)
    assert minimum(formulate(m, "pwlx.revert"), -m.power, "pwlx.highs") == approx(-30)


def test_check_and_the_picture_know_the_scale():
    m = plant(indicator="on")
    m.size.value, m.on.value, m.power.value, m.fuel.value = 10, 1, 7.5, 16
    assert pwlx.check(m) == [] and pwlx.plot.member(m.burn).lines[0].get_xdata().tolist() == [
        0,
        5,
        10,
    ]
    m.size.value = 15
    assert pwlx.check(m)[0][1:3] == (approx(2), "at 7.5 (scale 15) the output is 16, not == 18")
    m.on.value = 0
    assert "it is off" in pwlx.check(m)[0].problem
    m.on.value, m.size.value = 0.9, 10
    assert "indicator is 0.9" in pwlx.check(m)[0].problem


MODES = [((10, 25), (50, 105)), ((40, 70), (90, 220))]


@pytest.mark.parametrize(("name", "on_off"), effort.crossed(GENERAL, ["strong", "big_m"]))
def test_overlapping_modes(name, on_off):
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    curve = pwlx.Curve.from_segments([*MODES, ((10, 40), (12, 50))], overlap=True)
    m.f = pwlx.Piecewise(function=curve, input=m.x, output=m.y, indicator=m.on)
    formulate(m, name, on_off=on_off)
    for x, least, most in [(45, 85, 95), (0, 0, 0)]:
        m.x.fix(x)
        assert [minimum(m, sign * m.y, solver_for(name)) for sign in (1, -1)] == approx(
            [least, -most]
        )
    m.x.fix(45), m.y.fix(90)
    assert minimum(m, m.on, solver_for(name)) is None


def test_a_curve_of_modes_as_a_value():
    curve = pwlx.Curve.from_segments(MODES, overlap=True)
    assert (curve(45), curve(45, at_jump="upper"), curve(80), curve.domain) == (
        85,
        95,
        190,
        (10, 90),
    )
    assert (
        curve
        == pwlx.Curve.from_segments(MODES[::-1], overlap=True)
        == eval(repr(curve), vars(pwlx))
    )
    assert pwlx.from_dict(curve.to_dict()) == curve == curve.simplify() and not curve.is_convex
    assert curve.to_dict()["version"] == pwlx.Separable([curve, curve]).to_dict()["version"] == 2
    assert pwlx.Curve.from_segments(MODES[:1], overlap=True).to_dict()["version"] == 1
    with pytest.raises(pwlx.DataError, match="overlap=True"):
        pwlx.Curve.from_segments(MODES)
