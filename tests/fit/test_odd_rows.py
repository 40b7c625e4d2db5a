"""Bad readings, codes and totals: none shapes a fit unseen, and no sound sample is refused."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

X = np.arange(2.0, 9)
Y = np.array([5, 7, 9, 11, 12, 13, 14.0])
TEN = np.arange(1.0, 11)
CORNERS = [[0, 0], [0, 1], [1, 0], [1, 1]]
OPTIONS = [{"jumps": True}, {"shape": "increasing"}, {"norm": 1}, {"through": [(10, 38)]}]
SURFACES = {
    "grid": lambda X, y, **more: fit.grid(X, y, [[0, 1]] * 2, **more),
    "mesh": lambda X, y, **more: fit.mesh(X, y, CORNERS, [range(4)], **more),
    "max_affine": lambda X, y, **more: fit.max_affine(X, y, 1, **more),
    "separable": lambda X, y, **more: fit.separable(X, y, 1, **more),
    "triangulation": lambda X, y, **more: fit.triangulation(X, y, 2, **more),
}


def with_a_bad_reading(row):
    x = np.linspace(10, 100, 40)
    truth = 20 + 1.8 * x + 0.7 * np.maximum(x - 60, 0)
    y = truth * np.random.default_rng(row).normal(1, 0.01, 40)
    y[row] *= 1.8
    return x, y, truth


def rows_in_each_piece(curve, x):
    return np.array([((x > a) & (x < b)).sum() for a, b in zip(curve.x, curve.x[1:], strict=False)])


@pytest.mark.parametrize("row", effort.seeds(quick=[22, 39], full=40))
def test_auto_spends_no_piece_on_one_bad_reading(row):
    x, y, truth = with_a_bad_reading(row)
    result = fit.curve(x, y, pieces="auto")
    assert result.outliers.tolist() == [row]
    assert result.function(x) == approx(truth, rel=0.03)
    assert result.objective == approx(np.square(y - result.function(x)).sum())


@pytest.mark.parametrize(
    "options",
    effort.pick(quick=OPTIONS[:2], full=OPTIONS),
    ids=str,
)
def test_nor_does_it_with_other_options(options):
    x, y, truth = with_a_bad_reading(12)
    assert fit.curve(x, y, pieces="auto", **options).function(x) == approx(truth, rel=0.03)


def test_nor_with_several_outputs():
    (x, y, truth), (_, other, _) = with_a_bad_reading(12), with_a_bad_reading(30)
    result = fit.curve(x, np.column_stack([y, other]), pieces="auto")
    assert result.outliers.tolist() == [12, 30]
    assert result.function(x) == approx(np.column_stack([truth, truth]), rel=0.03)


def test_as_written_a_reading_may_have_pieces_of_its_own_and_is_still_named():
    x, y, _ = with_a_bad_reading(22)
    result = fit.curve(x, y, pieces="auto", as_written=True)
    assert abs(result.residuals[22]) < 5 and result.outliers.tolist() == [22]


@pytest.mark.parametrize("noise", [0.1, 3])
def test_auto_makes_no_cliff_between_two_rows_unless_it_may_jump(noise):
    year = np.arange(1970, 2020)
    y = 100 - 25 * (year > 1994) + np.random.default_rng(0).normal(0, noise, 50)
    result = fit.curve(year, y, pieces="auto")
    assert rows_in_each_piece(result.function, year).min() >= 2 and not len(result.outliers)
    steps = fit.curve(year, y, pieces="auto", jumps=True).function
    assert steps([1994.4, 1994.6]) == approx([100, 75], abs=2 * noise)


@pytest.mark.parametrize("kind", SURFACES)
def test_a_surface_names_its_outliers_by_their_place_in_the_table(kind):
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    y = X @ [1, 2] + rng.normal(0, 0.02, 80)
    y[[3, 17, 60]] += [5, 1, -1]
    result = SURFACES[kind](X, y, weights=np.arange(80) != 3)
    assert pickle.loads(pickle.dumps(result)).outliers.tolist() == [17, 60]


@pytest.mark.parametrize(
    "shape", [np.exp, np.abs, np.sign, np.round, np.zeros_like, lambda x: np.sin(2 * x)]
)
def test_clean_shapes_have_no_outliers(shape):
    x = np.linspace(-5, 5, 60)
    assert fit.curve(x, shape(x), pieces=1).outliers.tolist() == []


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (X, [5, 7, -9999, 11, 12, 13, 43], "y is -9999 in row 2.*missing value"),
        (X, [5, 999.9, 9, 999.9, 12, 13, 14], "y is 999.9 in rows 1, 3"),
        (X, [5, -999, 9, -9999, 12, 13, 14], "y is -9999 in row 3"),
        (X, [5, 5, 5, 5, -9999, 5, 5], "y is -9999 in row 4"),
        (X, [5, 7, 9.97e36, 11, 12, 13, 14], r"y is 9.97e\+36 in row 2"),
        (X, [5, 7, 9, 9999, 12, 13, 14], "y is 9999 in row 3"),
        (X, [8, 7, 9, 6, 8, 7, 9999], "y is 9999 in row 6"),
        (X, [5, 7, 9, 11, 12, 13, 65535], "y is 65535 in row 6"),
        (X, [-9999, 7, 9, 11, 12, 13, 43], "y is -9999 in row 0"),
        ([2, 3, 4, 9999, 6, 7, 8], X, "x is 9999 in row 3"),
        ([*X, 9999], [*X**2, 9999], "x is 9999 in row 7"),
        ([-999, *X[1:]], Y, "x is -999 in row 0"),
        ([*X, sum(X)], [*Y, sum(Y)], "row 7 is the sum.*totals"),
        ([sum(X), *X], [sum(Y), *Y], "row 0 is the sum"),
        ([*X, 5], [*Y, sum(Y)], "row 7 is the sum"),
        ([*TEN, 55], [*2 * TEN, 110], "row 10 is the sum"),
        ([10, 20, 30, 60], [25, 32, 41, 98], "row 3 is the sum"),
    ],
)
def test_a_code_or_a_total_is_refused_unless_taken_as_written(x, y, words):
    with pytest.raises(pwlx.DataError, match=f"{words}.*as_written=True"):
        fit.curve(x, y, pieces=1)
    line = fit.curve(x, y, pieces=1, as_written=True).function
    assert line.slopes[0] == approx(np.polyfit(x, y, 1)[0])


@pytest.mark.parametrize("kind", SURFACES)
def test_every_fit_refuses_a_code(kind):
    X = np.random.default_rng(0).random((40, 2))
    y = np.where(np.arange(40) == 7, -9999, X.sum(axis=1))
    with pytest.raises(pwlx.DataError, match="-9999 in row 7"):
        SURFACES[kind](X, y)
    assert SURFACES[kind](X, y, weights=y > 0).objective == approx(0, abs=1e-9)
    assert SURFACES[kind](X, y, as_written=True).objective > 1e6


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, [1, 1, 2, 4, 8, 16, 32]),
        (X, [400, 500, 600, 700, 800, 900, 999]),
        (X, [0, 1, 1, 0, 1, 1, 4]),
        (X, 1e19 * 10 ** np.arange(7.0)),
        ([1, 2, 3, 6], [2, 4, 6, 12]),
        ([10, 20, 30, 40, 100], [1, 2, 3, 4, 10]),
        ([1, 10, 100, 999], [4, 3, 2, 1]),
        (X, [20, 24, 31, 30, 45, 60, 9999]),
        (X, [20, 24, 31, 45, 60, 9999.99, 9999.99]),
        (X, [9999, 90, 80, 60, 45, 30, 20]),
        ([5, 1, 7, 3, 2, 6, 4], [50, 10, 9999, 30, 20, 60, 40]),
        ([0, 10, 50, 100, 500, 9999], [9, 8, 7, 6, 5, 4]),
        ([0, 1], [970, 1.1]),
    ],
)
def test_real_values_that_look_like_those_are_taken(x, y):
    assert fit.curve(x, y, pieces=1).function.slopes[0] == approx(np.polyfit(x, y, 1)[0])


def test_a_cap_along_one_of_several_inputs_is_no_code():
    X = np.random.default_rng(0).random((40, 2))
    y = np.where(X[:, 1] > 0.9, 9999, X[:, 0] + 50 * X[:, 1])
    plane = np.linalg.lstsq(np.column_stack([X, np.ones(40)]), y, rcond=None)[0]
    assert fit.max_affine(X, y, pieces=1).function.slopes[0] == approx(plane[:2])


def sound_sample(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([3, 4, 5, 6, 8, 12, 30, 200]))
    inputs = [
        np.arange(n),
        1990 + np.arange(n),
        rng.uniform(0, 100, n),
        rng.integers(1, 9, n).cumsum(),
        2.0 ** np.linspace(0, min(n - 1, 30), n),
        np.sort(rng.lognormal(0, 2, n)),
    ]
    x = inputs[rng.integers(len(inputs))]
    outputs = [
        3 * x,
        2 * x + rng.normal(0, 1, n),
        rng.standard_cauchy(n),
        np.sort(rng.pareto(1, n)),
        rng.lognormal(3, 2, n).round(),
        rng.uniform(1.1, 3) ** np.arange(n),
        rng.exponential(1, n).cumsum(),
        rng.poisson(3, n).cumsum(),
        rng.poisson(1, n),
        rng.exponential(50, n).round(1) * (rng.random(n) < 0.3),
        np.zeros(n),
        (100 / (1 + np.exp(np.linspace(6, -6, n)))).round(1),
        rng.integers(-1000, 1000, n),
    ]
    way = rng.choice([1, -1])
    return x[::way], outputs[seed % len(outputs)][::way]


def test_no_sound_sample_is_refused():
    for seed in effort.seeds(quick=200, full=2000, override="PWLX_SAMPLES"):
        x, y = sound_sample(seed)
        result = fit.curve(x, y, pieces=1)
        assert result.objective <= np.var(y) * len(y) * (1 + 1e-6) + 1e-9, seed


def test_columns_of_one_frame_are_paired_by_label():
    table = pd.DataFrame({"x": [3.0, 0, 4, 1, 2], "w": [1, 1, 0, 1, 1]}, index=list("abcde"))
    table["y"], table["z"] = 2 * table.x + 50 * (table.w == 0), -table.x
    x = table.x.sort_values()
    assert fit.curve(x, table.y, pieces=1, weights=table.w).function.slopes == approx([2])
    both = fit.curve(x, table[["y", "z"]], pieces=1, weights=table.w)
    assert both.function.slopes[0] == approx([2, -1]) and both.residuals[-1, 0] != 0


def test_columns_whose_labels_may_have_been_reset_are_refused():
    table = pd.DataFrame({"x": [3.0, 0, 4, 1, 2], "y": [6.0, 0, 8, 2, 4]})
    with pytest.raises(pwlx.DataError, match="by label or by position"):
        fit.curve(table.x.sort_values(), table.y, pieces=1)


def test_a_fit_serves_as_a_function():
    result, m = fit.curve(X, Y, pieces=2), pyo.ConcreteModel()
    m.x, m.y = pyo.Var([1, 2], bounds=(2, 8)), pyo.Var([1, 2])
    m.one = pwlx.Piecewise(function=result, input=m.x[1], output=m.y[1])
    m.each = pwlx.Piecewise([1, 2], function={1: result, 2: result}, input=m.x, output=m.y)
    assert m.one.function is m.each[2].function is result.function
    m.one.function = line = fit.curve(X, Y, pieces=1)
    assert m.one.function is line.function


QUEUE = np.linspace(0, 0.98, 50)
CELL = [3, 3.45, 3.6, 3.63, 3.66, 3.69, 3.71, 3.73, 3.75, 3.78, 3.81, 3.84, 3.87, 3.91, 3.95, 3.98]


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0, 5, *range(10, 101, 10)], [0, 88, 93, 96, 97, 97.3, 97.4, 97.4, 97.3, 97.2, 97.1, 97]),
        (np.arange(20), np.maximum(np.arange(20) - 17, 0) * 10),
        (QUEUE, 1 / (1 - QUEUE) + np.random.default_rng(0).normal(0, 0.02, 50)),
        (np.arange(16), CELL),
        (np.arange(7), [0, 1, 2, 3, 13, 23, 33]),
    ],
    ids=["inverter", "hinge", "queue", "cell", "seven rows"],
)
def test_auto_follows_an_end_that_turns_away(x, y):
    result = fit.curve(x, y, pieces="auto")
    assert result.function(x) == approx(y, abs=0.05 * np.ptp(y)) and not len(result.outliers)


def test_a_top_price_of_nines_is_no_code():
    assert fit.curve(range(6), [49, 79, 99, 149, 199, 999], pieces=2).function(5) == approx(999)
