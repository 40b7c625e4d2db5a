import copy
import pickle
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_pwlx import Curve, DataError
from tests.support.curves import FORMS, curves, probes


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=15)
@given(data=st.data())
def test_values_and_shape_agree_with_the_oracle(form, data):
    curve, graph = data.draw(curves(form))
    xs = probes(graph)
    for side, pick in (("lower", min), ("upper", max)):
        values = curve(xs, at_jump=side, outside="nan").reshape(len(xs), -1)
        for x, value in zip(xs, values, strict=True):
            ends = [float(end[0]) for part in graph.slices(x) for end in part]
            assert value[0] == approx(pick(ends, default=np.nan), nan_ok=True)
    assert curve.is_convex == graph.shape_suits(">=")
    assert curve.is_concave == graph.shape_suits("<=")
    assert pickle.loads(pickle.dumps(curve)) == curve
    if "..." not in repr(curve):
        assert eval(repr(curve)) == curve


def test_calls_keep_the_shape_of_their_argument():
    one, two = Curve([0, 2], [0, 4]), Curve([0, 2], [[0, 1], [4, 3]])
    assert one(1) == 2 and isinstance(one(1), float)
    assert one(np.ones((2, 3))).shape == (2, 3)
    assert two(1).tolist() == [2, 2]
    assert two(np.ones((4, 3))).shape == (4, 3, 2)


def test_an_input_outside_the_domain_names_it():
    curve = Curve.from_segments([((0, 0), (2, 4)), ((5, 6), (8, 12))])
    with pytest.raises(DataError, match=r"x=3 .* \[0, 2\] and \[5, 8\]"):
        curve([1, 3])


@pytest.mark.parametrize(
    "x",
    [
        range(3),
        (0, 1, 2),
        np.arange(3, dtype=np.uint8),
        pd.Series([0, 1, 2], index=[7, 5, 6]),
        pd.Series([0, 1, 2], dtype="Int64"),
        [Decimal(0), Fraction(1), 2.0],
    ],
    ids=lambda x: type(x).__name__,
)
def test_data_may_come_in_any_sequence(x):
    assert Curve(x, [1, 5, 2]) == Curve([2, 1, 0], [2, 5, 1])


def test_sample_passes_integers_as_they_are():
    assert Curve.sample([3, 4].__getitem__, range(2)) == Curve([0, 1], [3, 4])


def test_sample_takes_a_callable_that_reuses_its_array():
    buffer = np.zeros(2)
    curve = Curve.sample(lambda x: np.multiply(x, [1, 2], out=buffer), [1, 2])
    assert curve == Curve([1, 2], [[1, 2], [2, 4]])


def test_a_curve_is_immutable():
    x = np.array([0.0, 1.0])
    curve = Curve(x, x)
    x[1] = 5
    assert curve.domain == (0, 1)
    with pytest.raises(ValueError, match="read-only"):
        curve.y[0] = 1
    with pytest.raises(AttributeError):
        curve.x = x
    assert copy.deepcopy(curve) is curve
    assert len({curve, Curve([1, 0], [1, 0])}) == 1


@pytest.mark.parametrize("x_scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("y_scale", [1e-8, 1, 1e8])
def test_convexity_does_not_depend_on_units(x_scale, y_scale):
    x = np.array([0.1, 0.3, 0.7, 1.1, 1.9])
    line = Curve(x * x_scale, (x / 3 + 7) * y_scale)
    assert line.is_convex and line.is_concave
    bent = Curve(x * x_scale, (x / 3 + 7 + [0, 0, 1e-6, 0, 0]) * y_scale)
    assert not bent.is_convex


def test_a_bend_cannot_hide():
    x = np.linspace(0, 1, 100_001)
    assert not Curve(x, x - 1e-6 * x**2).is_convex
    assert not Curve([0, 1, 2, 3], [0, 1, 1.5, 1e15]).is_convex


@settings(max_examples=40)
@given(st.lists(st.integers(-5, 5), min_size=2, max_size=8), st.sampled_from([0, 0.6, 1.3, 3.1]))
def test_simplify_keeps_the_fewest_breakpoints(y, tol):
    x, y = np.arange(len(y)), np.array(y)

    def fits(keep):
        return np.abs(np.interp(x, x[keep], y[keep]) - y).max() <= tol + 1e-9

    subsets = ([0, *inner, len(x) - 1] for n in x for inner in combinations(x[1:-1], n))
    simple = Curve(x, y).simplify(tol)
    assert len(simple.x) == len(next(filter(fits, subsets)))
    assert np.abs(simple(x) - y).max() <= tol + 1e-9


def test_simplify_keeps_jumps_gaps_and_ends():
    curve = Curve([0, 1, 2, 2, 3, 4], [0, 1, 2, 2.1, 3, 4], right_slope=5)
    assert curve.simplify(10) == Curve([0, 2, 2, 4], [0, 2, 2.1, 4], right_slope=5)


def mutable():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    return Curve([0, 1], [0, 3 * m.p])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Curve([0, np.nan], [0, 1]), r"x\[1\] is nan"),
        (lambda: Curve([0, 1], [0, np.inf]), r"y\[1\] is inf.*right_slope"),
        (lambda: Curve([0, 1], [0, None]), r"y\[1\] is None"),
        (lambda: Curve([0, 1], np.ma.array([0, 1], mask=[0, 1])), r"y\[1\] is nan"),
        (lambda: Curve([0, 1, 2], [0, 1]), "x has 3 values but y has 2"),
        (lambda: Curve([], []), "one breakpoint or more"),
        (lambda: Curve([0, 2, 1], [0, 1, 2]), r"turns back at x\[2\]=1"),
        (lambda: Curve(["0", "1"], [0, 1]), r"x\[0\] is '0'"),
        (lambda: Curve({0: 1, 1: 2}, [0, 1]), "indexed by keys"),
        (lambda: Curve({0, 1}, [0, 1]), "no order"),
        (lambda: Curve([0, 1], [[0, 1], [1]]), "differ in length"),
        (lambda: Curve([0, 1], [0, 1], jumps="fill"), "Did you mean 'filled'"),
        (lambda: Curve([0, 1], [0, 1], left_slope=[1, 2]), "left_slope"),
        (lambda: Curve.from_slopes([0, 1, 2], [1]), "2 pieces"),
        (lambda: Curve.sample(lambda x: np.nan, [0, 1]), r"f\(0\) is nan"),
        (lambda: Curve.from_segments([(0, 1)]), r"segments\[0\]"),
        (lambda: Curve.from_segments([((0, 0), (2, 1)), ((1, 0), (3, 1))]), r"\[0, 2\] overlaps"),
        (lambda: Curve([0, 1], [0, 1]).simplify(-1), "tol is -1"),
        (mutable, r"y\[1\] is '3\*p'.*mutable Param"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(DataError, match=message):
        make()
