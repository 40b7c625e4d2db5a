"""Input past a limit of size is refused before the work starts, and the model stays as it was."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx
from tests.support.solve import formulate, one_member


def zigzag(count):
    return pwlx.Curve(np.arange(count), np.arange(count) % 2)


def test_a_list_of_numbers():
    with pytest.raises(pwlx.DataError, match="length of x: 10,000,000,000 is over the limit"):
        pwlx.Curve.sample(abs, range(10**10))


def test_a_table():
    table = pd.DataFrame(np.zeros((5_000_001, 3), np.int8), columns=["unit", "x", "y"])
    with pytest.raises(pwlx.DataError, match="rows: 5,000,001 is over the limit of 5,000,000"):
        pwlx.curves_from_long(table, "unit", "x", "y")


def test_one_function_in_a_model():
    m = one_member(zigzag(500_001))
    for call in (lambda m: formulate(m, "pwlx.auto"), pyo.SolverFactory("pwlx.highs").solve):
        with pytest.raises(pwlx.DataError, match=r"f: the points .* over the limit of 500,000"):
            call(m)


def test_all_members_of_a_transformation():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(201))
    m.f = pwlx.Piecewise(range(201), function=zigzag(100_000), input=m.x)
    with pytest.raises(pwlx.DataError, match=r"all members: 20,100,000 .*pwlx\.highs"):
        formulate(m, "pwlx.auto")
    assert m.f[0].formulation is None


def test_a_formulation_that_grows_with_the_square():
    with pytest.raises(pwlx.FormulationError, match="limit of 2,000 breakpoints"):
        formulate(one_member(zigzag(10_000)), "pwlx.cc_ideal")
