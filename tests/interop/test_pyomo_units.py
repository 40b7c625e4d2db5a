import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.environ import units as u
from pyomo.util.check_units import assert_units_consistent
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import GENERAL, formulate, minimum, solver_for

FLOW = u.kg / u.s
STEAM = pwlx.Curve([0 * u.MW, 2 * u.MW, 4 * u.MW], [0 * FLOW, 10 * FLOW, 40 * FLOW])


def plant(function=STEAM, power=u.MW, flow=FLOW, **options):
    m = pyo.ConcreteModel()
    m.power, m.flow = pyo.Var(units=power), pyo.Var(units=flow)
    m.size, m.on = pyo.Var(units=u.MW, bounds=(0, 9)), pyo.Var(domain=pyo.Binary)
    options = {"output": m.flow} | {
        key: value and getattr(m, value) for key, value in options.items()
    }
    m.f = pwlx.Piecewise(function=function, input=m.power, **options)
    return m


@pytest.mark.parametrize("name", [*GENERAL, None])
@pytest.mark.parametrize(
    ("power", "flow", "at", "expected"),
    [(u.MW, FLOW, 3, 25), (u.kW, u.metric_ton / u.hour, 3000, 90)],
)
def test_other_units_are_converted(power, flow, at, expected, name):
    m = plant(power=power, flow=flow, indicator="on")
    name and formulate(m, name)
    if name not in (None, "pwlx.sos2"):  # Pyomo's check refuses any model that has an SOS set.
        assert_units_consistent(m)
    m.power.fix(at)
    assert minimum(m, m.flow, solver_for(name) if name else "pwlx.highs") == approx(expected)
    assert pwlx.check(m) == [] and m.f.function is STEAM


def test_every_spelling_and_the_stored_form():
    mixed = pwlx.Curve([0, 2 * u.MW, 4000 * u.kW], np.array([0, 10, 40]) * FLOW)
    quantities = pwlx.Curve(
        *(u.pint_registry.Quantity(*each) for each in (([0, 2, 4], "MW"), ([0, 10, 40], "kg/s")))
    )
    pieces = pwlx.Curve.from_segments(
        [((0, 0), (2 * u.MW, 10 * FLOW)), ((2 * u.MW, 10 * FLOW), (4 * u.MW, 40 * FLOW))]
    )
    assert (
        STEAM == mixed == quantities == pieces == STEAM.simplify() != pwlx.Curve(STEAM.x, STEAM.y)
    )
    assert STEAM.to_dict()["version"] == 2 and pickle.loads(pickle.dumps(STEAM)) == STEAM


def test_a_members_own_output_a_new_function_and_a_copy():
    m = plant(power=u.kW, output=None)
    assert str(m.f.output.get_units()) == "kg/s"
    m.f.function = pwlx.Curve([0, 1 * u.GW], [0, 3600 * u.kg / u.hour])
    m = pickle.loads(pickle.dumps(formulate(m, "pwlx.mc").clone()))
    m.power.fix(5e5)
    assert minimum(m, m.f.output) == approx(0.5)


@pytest.mark.parametrize("switch", [None, "on"])
def test_a_scale_with_units(switch):
    per_unit = pwlx.Curve([0, 0.5, 1], [0, 6 * FLOW / u.MW, 10 * FLOW / u.MW])
    m = formulate(plant(per_unit, power=u.kW, scale="size", indicator=switch), "pwlx.log_cc")
    assert_units_consistent(m)
    m.power.fix(3000), m.size.fix(4)
    assert minimum(m, m.flow) == approx(32)


def test_a_mesh_and_a_plain_curve():
    m = plant(pwlx.Curve([0, 2, 4], [0, 10, 40]))
    m.head = pyo.Var(units=u.cm)
    grid = pwlx.Mesh.grid([[0, 4 * u.MW], [1 * u.m, 2 * u.m]], [[0, 0], [8 * FLOW, 4 * FLOW]])
    m.g = pwlx.Piecewise(function=grid, input=(m.power + 1 * u.MW, m.head))
    assert_units_consistent(formulate(m, "pwlx.auto"))
    m.power.fix(3), m.head.fix(150)
    assert minimum(m, m.flow + m.g.output) == approx(25 + 6)


def test_units_that_do_not_fit_are_named():
    with pytest.raises(pwlx.DataError, match="f: megawatt cannot be converted to meter"):
        plant(power=u.m)
    with pytest.raises(pwlx.DataError, match="3 has no units"):
        pwlx.Curve([1 * u.MW, 3], [0, 1])
    with pytest.raises(pwlx.DataError, match="which has units"):
        pwlx.Curve.from_slopes([0, 1 * u.MW], [2])


def test_units_that_cancel_are_plain_numbers():
    assert pwlx.Curve([0.2 * u.MW / u.MW, 1 * u.dimensionless], [1, 2]) == pwlx.Curve(
        [0.2, 1], [1, 2]
    )


def test_a_wide_table_says_where_units_are_taken():
    table = pd.DataFrame({"a": [1], "b": [2]})
    with pytest.raises(pwlx.DataError, match="Only the points of Curve"):
        pwlx.curves_from_wide(table, None, x=[1 * u.MW, 2 * u.MW], y=["a", "b"])


def value_at(at, points_unit, variable_unit, points=(0, 50, 100)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=variable_unit)
    x = u.pint_registry.Quantity(list(points), points_unit) if points_unit else points
    m.f = pwlx.Piecewise(function=pwlx.Curve(x, [0, 10, 40]), input=m.x)
    m.x.fix(at)
    return minimum(m, m.f.output, "pwlx.highs")


def test_units_with_an_offset_are_not_taken_for_factors():
    with pytest.raises(pwlx.DataError, match="degree_Celsius and kelvin do not have the same zero"):
        value_at(573.15, "degC", u.K, (0, 300, 600))
    quantity = u.pint_registry.Quantity
    with pytest.raises(pwlx.DataError, match="do not have the same zero"):
        pwlx.Curve([quantity(300, "K"), quantity(100, "degC")], [0, 1])
    assert value_at(540, "K", u.degR, (0, 300, 600)) == approx(10)


@pytest.mark.parametrize(
    ("at", "points_unit", "variable_unit"),
    [
        (0.5, "percent", u.dimensionless),
        (0.05, "g/kg", u.kg / u.kg),
        (5e4, "kg/kg", u.g / u.kg),
        (500, "percent", u.g / u.kg),
        (50, "percent", u.percent),
    ],
)
def test_shares_are_converted(at, points_unit, variable_unit):
    assert value_at(at, points_unit, variable_unit) == approx(10)


def declared(x, unit=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=unit)
    m.f = pwlx.Piecewise(function=pwlx.Curve(x, [0, 10, 40]), input=m.x)
    return m.f.function


def test_points_whose_unit_leaves_a_plain_number_open_are_refused():
    with pytest.raises(pwlx.DataError, match="are in percent, but 'x' has no units"):
        declared([0, 50 * u.percent, 100 * u.percent])
    for first in (0 * u.kW, 500 * u.kW):
        with pytest.raises(pwlx.DataError, match="in several units, but 'x' has none"):
            declared([first, 2 * u.MW, 4 * u.MW])
        assert declared([first, 2 * u.MW, 4 * u.MW], u.MW)(3000) == approx(25)
    assert declared([0, 2 * u.MW, 4 * u.MW])(3) == approx(25)


def test_plain_points_beside_a_variable_in_percent():
    with pytest.raises(pwlx.DataError, match="may be fractions"):
        declared([0, 0.5, 1], u.percent)
    assert value_at(50, None, u.percent) == approx(10)
