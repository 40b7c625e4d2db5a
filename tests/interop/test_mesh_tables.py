"""Pivot tables, long tables with holes, and wide tables with counts or a shared x."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import GENERAL, formulate, minimum, solver_for
from tests.support.surfaces import one_surface

COP = "outside,35,45,55\n-7,3.0,2.4,\n2,3.8,3.0,2.3\n12,,3.9,3.0\n"


def read(text=COP, **options):
    return pd.read_csv(io.StringIO(text), **options)


PUMP = pwlx.mesh_from_table(read(index_col=0))
LONG = read().melt("outside", var_name="supply", value_name="cop").astype(float)


def test_a_table_with_empty_corners():
    assert PUMP([[-7, 35], [2, 50], [7, 45]]) == approx([3, 2.65, 3.45])
    assert np.isnan(PUMP([[-7, 55], [-6, 54], [12, 35]], outside="nan")).all()
    assert [axis.tolist() for axis in PUMP.axes] == [[-7, 2, 12], [35, 45, 55]]
    assert PUMP.to_dict()["version"] == 2 and pickle.loads(pickle.dumps(PUMP)) == PUMP
    assert pwlx.mesh_from_table(read(index_col=0).fillna(1)).to_dict()["version"] == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: pwlx.mesh_from_table(read()),
        lambda: pwlx.mesh_from_table(pl.read_csv(io.StringIO(COP))),
        lambda: pwlx.mesh_from_table(read(index_col=0).iloc[[2, 0, 1], ::-1]),
        lambda: pwlx.mesh_from_table(read(COP.replace("\n", ",\n") + ",,,,\n", index_col=0)),
        lambda: pwlx.mesh_from_table(LONG.pivot_table(index="outside", columns="supply")),
        lambda: pwlx.mesh_from_table(LONG, inputs=["outside", "supply"], values="cop"),
        lambda: pwlx.mesh_from_table(
            LONG.dropna()[::-1], inputs=["outside", "supply"], values="cop"
        ),
    ],
)
def test_every_spelling_gives_the_same_mesh(make):
    assert make() == PUMP


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (read(COP + "Total,6.8,9.3,5.3\n"), "'Total'.*totals"),
        (read(COP.replace("45", "45 C")), "header has '45 C'"),
        (read(COP.replace(",", ";")), "sep="),
        (read("Heat pump,,,\n" + COP), "skiprows="),
        (read(COP.replace("12,", "2,")), r"\(2, 35\) more than once"),
        (read(COP.replace("2.3", "n.a.")), "'n.a.', not a number"),
        (read("t,1,2\n1,5,\n2,,6\n"), "Mesh.delaunay"),
    ],
)
def test_a_slip_is_named(table, message):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.mesh_from_table(table)


def test_an_empty_row_is_a_hole_and_a_value_that_is_cut_off_is_named():
    table = pd.DataFrame({1: [1, 2, np.nan, 4], 2: [1, 2, np.nan, 4]}, index=[10, 20, 30, 40])
    with pytest.raises(pwlx.DataError, match=r"\(40, 1\), \(40, 2\) have too few neighbours"):
        pwlx.mesh_from_table(table)
    table.loc[50] = 5
    assert np.isnan(pwlx.mesh_from_table(table)([25, 1.5], outside="nan"))


@pytest.mark.parametrize(("shape", "name"), effort.crossed([(4, 3), (3, 2, 2)], GENERAL))
def test_no_formulation_reaches_into_a_hole(shape, name):
    """In the first, the edge between two blocks has both its ends, but no triangle."""
    values = np.ones(shape)
    if len(shape) == 2:
        values = np.ones((6, 3))
        values[2:4, ::2] = np.nan
    else:
        values[1, 0, 1] = np.nan
    points = np.indices(values.shape).reshape(len(shape), -1).T
    table = pd.DataFrame(np.column_stack([points, values.ravel()]))
    mesh = pwlx.mesh_from_table(table, inputs=range(len(shape)), values=len(shape))
    m = formulate(one_surface(mesh, "=="), name)
    probes = np.array([(a + b) / 2 for a in points for b in points if 0 < np.abs(a - b).max() <= 1])
    for at in np.unique(probes, axis=0)[:: 1 + len(shape) % 2]:
        for x, value in zip(m.f.input, at, strict=True):
            x.fix(float(value))
        is_inside = not np.isnan(mesh(at, outside="nan"))
        assert (minimum(m, m.f.output, solver_for(name)) is not None) == is_inside, at


def test_x_in_the_header():
    table = read("turbine,3,4,4.5,5,6\nT1,0,100,,300,500\nT2,,,50,60,\n")
    speeds = [3, 4, 4.5, 5, 6]
    curves = pwlx.curves_from_wide(table, "turbine", x=speeds, y=table.columns[1:])
    assert curves["T1"](4.5) == 200 and curves["T2"] == pwlx.Curve([4.5, 5], [50, 60])
    table.columns = ["turbine", *speeds]
    assert pwlx.curves_from_wide(table, "turbine", x=speeds, y=speeds) == curves


def test_a_count_of_real_points():
    text, columns = (
        "unit,n,p1,c1,p2,c2\ngas,2,20,900,60,2100\ncoal,1,40,1400,0,0\n",
        (["p1", "p2"], ["c1", "c2"]),
    )
    assert pwlx.curves_from_wide(read(text), "unit", *columns, count="n")["coal"] == pwlx.Curve(
        [40], [1400]
    )
    for wrong, message in [("coal,3,40,1400,0,0", "from 1 to 2"), ("coal,2,40,1400,,", "'n' says")]:
        with pytest.raises(pwlx.DataError, match=message):
            pwlx.curves_from_wide(
                read(text.replace("coal,1,40,1400,0,0", wrong)), "unit", *columns, count="n"
            )


def test_a_header_that_pandas_renamed_is_refused():
    with pytest.raises(pwlx.DataError, match=r"both '45' and '45\.1'"):
        pwlx.mesh_from_table(read(COP.replace("55", "45"), index_col=0))
    fine = pwlx.mesh_from_table(read(COP.replace("35,45,55", "0,0.1,0.2"), index_col=0))
    assert fine.axes[1].tolist() == [0, 0.1, 0.2]


def test_a_wide_row_without_points_is_named():
    with pytest.raises(pwlx.DataError, match="The row has no points"):
        pwlx.curves_from_wide(read("unit,a,b\ng,1,2\nh,,\n"), "unit", x=[1, 2], y=["a", "b"])
