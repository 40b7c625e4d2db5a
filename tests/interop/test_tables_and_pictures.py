import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve, plot
from tests.support.models import dispatch
from tests.support.solve import formulate, solve


def read(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), **options)


def long(text):
    return pwlx.curves_from_long(read(f"g,x,y {text}"), "g", "x", "y")


def wide(text):
    return pwlx.curves_from_wide(read(f"g,x1,y1,x2,y2 {text}"), "g", ["x1", "x2"], ["y1", "y2"])


def test_a_long_table_in_any_order_with_several_keys():
    table = read("g,t,x,y a,1,4,9 b,1,0,0 a,1,0,1 b,1,0,5 a,1,2,3 b,1,1,6", index_col="g")
    curves = pwlx.curves_from_long(table, ["g", "t"], "x", "y", jumps="filled")
    assert curves == {
        ("a", 1): Curve([0, 2, 4], [1, 3, 9]),
        ("b", 1): Curve([0, 0, 1], [0, 5, 6], jumps="filled"),
    }


@pytest.mark.parametrize("slip", ["GAS", "gas.", "\uff47as"])
def test_keys_that_differ_only_by_a_slip_are_refused(slip):
    with pytest.raises(pwlx.DataError, match="separate curves"):
        long(f"gas,0,1 {slip},1,2")


def test_a_wide_table_with_ragged_rows():
    assert wide("a,0,1,2,3 b,5,6,,") == {"a": Curve([0, 2], [1, 3]), "b": Curve([5], [6])}


@pytest.mark.parametrize(
    ("make", "text", "message"),
    [
        (long, "a,0,1 a,1,1.5k", "Column 'y', row 1, is '1.5k'"),
        (long, "a,0,1 a,,2", "Column 'x', row 1, is empty"),
        (long, "a,0,1 ,1,2", "Column 'g', row 1, is empty"),
        (long, "a,1,1 a,0,2 a,1,3", "curve for 'a'.*turns back"),
        (wide, "a,0,1,2,", "Column 'y2', row 0, is empty"),
        (wide, "a,,,2,3", "Column 'x1', row 0, is empty"),
        (wide, "a,0,1,2,3 a,0,1,,", "Two rows have the key 'a'"),
        (
            lambda t: pwlx.curves_from_long(read(t, dtype=str), "g", "x", "y"),
            "g,x,y a,0,1",
            "row 0, is '0'",
        ),
        (
            lambda t: pwlx.curves_from_long(read(t), "g", "x", "cots"),
            "g,x,cost a,0,1",
            "mean 'cost'",
        ),
    ],
)
def test_a_bad_cell_is_named(make, text, message):
    with pytest.raises(pwlx.DataError, match=message):
        make(text)


def test_results_convert_to_dataframes():
    m = formulate(dispatch(), "pwlx.mc")
    assert pwlx.report(m).to_dataframe()["binaries"].tolist() == [4]
    assert pwlx.compare(m, ["pwlx.cc"]).to_dataframe()["status"].tolist() == ["optimal"]
    assert solve(m) and list(pwlx.check(m).to_dataframe()) == [
        "name",
        "amount",
        "problem",
        "member",
    ]


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_curve_is_broken_at_jumps_and_gaps(ax):
    curve = Curve.from_segments(
        [((0, 0), (1, 1)), ((1, 3), (2, 3)), ((4, 0), (5, 0))], left_slope=1
    )
    assert plot.curve(curve, ax) is ax
    assert np.isnan(ax.lines[0].get_xdata()).sum() == 2 and len(ax.patches) == 1
    assert [line.get_linestyle() for line in ax.lines] == ["-", ":", "--"]


@pytest.mark.parametrize(("on_off", "top"), [("strong", 2), ("big_m", 4)])
def test_the_relaxation_is_the_lps(ax, on_off, top):
    plot.relaxation(
        Curve([0, 1, 2, 3], [0, 4, 2, 3]), "pwlx.sos2", ax, indicator=0.5, on_off=on_off
    )
    assert ax.patches[0].get_xy().max(axis=0) == approx([1.5, top])


def test_a_member_shows_its_solution(ax):
    m = formulate(dispatch(), "pwlx.mc")
    with pytest.raises(pwlx.DataError, match="Solve the model"):
        plot.member(m.f["a"], ax)
    assert solve(m) and plot.member(m.f["a"], ax).lines[-1].get_xydata()[0] == approx([8, 13])


@pytest.mark.parametrize("inputs", [1, 2])
def test_a_fit_shows_each_residual(ax, inputs):
    X = np.random.default_rng(0).random((20, inputs))
    result = pwlx.fit.max_affine(X, np.square(X).sum(axis=1), 2)
    stems = np.array(plot.fit(result, ax).collections[0].get_segments())
    assert stems[:, 0, 1] - stems[:, 1, 1] == approx(result.residuals)
