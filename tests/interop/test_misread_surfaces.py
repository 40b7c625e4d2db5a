"""A surface's table that was misread is refused with the cause, and a sound one never is."""

import io
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort

ROWS = "\n-7,3.0,2.4,2.0\n2,3.8,3.0,2.3\n12,4.5,3.9,3.0\n"
COP = "outside,35,45,55" + ROWS
ENDING_IN_COMMAS = ROWS[1:].replace("\n", ",\n")
LONG = "u,v,z\n1,5,2\n1,6,3\n2,5,4\n2,6,6\n"


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


#: Tables that may be meant after all, with what the error says.
DOUBTFUL = [
    (read("0,35,45,55" + ROWS), "'0' looks like the first input.*index_col=0"),
    (read("99,35,45,55" + ROWS), "'99' looks like the first input"),
    (read("0,1,2\n30,1,2\n50,2,3\n40,3,4"), "'0' looks like the first input"),
    (read("0,35,45,55\n" + ENDING_IN_COMMAS), "shifted.*index_col=False"),
    (read("t,35,45,45" + ROWS), "both '45' and '45.1'"),
    (read("t,45,45,45" + ROWS).assign(**{"55": 1.0}), "both '45' and '45.1'"),
    (read("t,32.7,45,45" + ROWS), "both '45' and '45.1'"),
    (read("t,0,0,10" + ROWS), "both '0' and '0.1'"),
    (read("t,500,750,1.000" + ROWS), "thousands separator"),
    (read("t,1.000,50,750" + ROWS), "'1.000' is read as 1"),
    (read("t,0,50,1.000" + ROWS), "'1.000' is read as 1"),
]


@pytest.mark.parametrize(("table", "message"), DOUBTFUL)
def test_a_likely_slip_is_refused_but_can_be_taken_as_written(table, message):
    with pytest.raises(pwlx.DataError, match=f"{message}.*as_written=True"):
        pwlx.mesh_from_table(table)
    mesh = pwlx.mesh_from_table(table, as_written=True)
    numbers = [name for name in table.columns if name != "t"]
    assert mesh.axes[1].tolist() == sorted(map(float, numbers))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (read("outside,35,45,55\n" + ENDING_IN_COMMAS), "shifted.*index_col=False"),
        (read("outside,35,45,55\n" + ENDING_IN_COMMAS, index_col=0), "shifted"),
        (read(",35,45,55\n" + ENDING_IN_COMMAS), "shifted"),
        (read(COP + "Total,11.3,9.3,7.3\n", index_col=0), "'Total'.*totals"),
        (read(COP + ",11.3,9.3,7.3\n"), "None.*totals"),
        (read(COP.replace("55", "Sum")), "'Sum'.*totals"),
        (read(COP.replace("55", "")), "'Unnamed: 3'.*totals"),
        (read(LONG).pivot_table("z", "u", "v", margins=True), "'All'.*totals"),
        (read(",35,45\n,1,2\n,3,5"), "first input, is empty"),
        (read(COP)[1:], "'outside'.*set_index"),
        (read(COP.replace(",", "\t"), index_col=0), "sep="),
        (pl.read_csv(io.StringIO(COP.replace("55", "45"))), "has twice"),
    ],
)
def test_a_pivot_table_that_cannot_be_meant_is_refused(table, message):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.mesh_from_table(table)


@pytest.mark.parametrize("header", ["0,0.1,1", "1,1.1,2", "2,2.1,2.5", "1.5,2,2.1", "9,9.1,9.2"])
def test_a_step_of_a_tenth_in_a_fine_header_is_no_repeat(header):
    mesh = pwlx.mesh_from_table(read(f"t,{header}{ROWS}"))
    assert mesh.axes[1].tolist() == list(map(float, header.split(",")))


def test_the_advice_for_commas_at_the_rows_ends_gives_the_clean_result():
    for corner in ("outside", "0"):
        table = read(f"{corner},35,45,55\n" + ENDING_IN_COMMAS, index_col=False).set_index(corner)
        assert pwlx.mesh_from_table(table)([2, 35]) == approx(3.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "Total,,15\n", "'u', row 4, is 'Total'.*totals"),
        (LONG + ",,15\n", "'u', row 4, is empty.*totals"),
        ("u,v,z\n" + LONG[6:].replace("\n", ",\n"), "shifted"),
        ("u,v,z\n1,5,400\n1,6,700\n2,5,800\n2,6,1.250\n", "'z', 1.25 beside.*as_written"),
        ("u,v,z\n1,400,1\n1,700,2\n2,500,3\n2,1.250,4\n", "'v', 1.25 beside 500.*as_written"),
    ],
)
def test_a_misread_long_table_is_refused(text, message):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.mesh_from_table(read(text), inputs=["u", "v"], values="z")


@pytest.mark.parametrize(
    "header",
    ["0,0.1,0.2", "0,0.1,1", "1,1.1,1.25", "49.9,50,50.1", "1,1.125,1.250", "0.500,1.000,1.500"],
)
def test_a_fine_header_is_no_slip(header):
    mesh = pwlx.mesh_from_table(read(f"t,{header}" + ROWS))
    assert mesh.axes[1].tolist() == list(map(float, header.split(",")))


def test_an_index_that_counts_is_an_input_where_the_first_column_is_like_the_next():
    table = pd.DataFrame(np.outer([1, 2, 3], [35, 45, 55]), columns=[35, 45, 55])
    assert pwlx.mesh_from_table(table)([2, 35]) == approx(105)


def sound_axis(rng, size):
    """Even, uneven, decimal or logarithmic steps, as tables have them."""
    steps = np.arange(size)
    axis = [
        rng.choice([0, 1, 5, 35, 500]) + rng.choice([1, 5, 10, 250]) * steps,
        rng.choice([0, 1, 49.8]) + rng.choice([0.05, 0.1, 0.25, 0.5]) * steps,
        rng.integers(-30, 30) + rng.integers(1, 400, size).cumsum(),
        rng.uniform(0.2, 30, size).cumsum(),
        10.0 ** (steps - rng.integers(3)),
    ][rng.integers(5)]
    return axis.round(3)[:: rng.choice([1, -1])]


def sound_points(rng):
    """The rows of a full grid, of a grid without a corner, or of measured lines."""
    kind = rng.choice(["grid", "holes", "lines"])
    if kind == "lines":
        levels = sound_axis(rng, rng.integers(2, 7))
        shares = np.linspace(0.4, 1, rng.integers(3, 8))
        reach = rng.choice([1, 90, 700]) * 1.137 ** np.arange(len(levels))
        rows = [(a, q) for a, b in zip(levels, reach, strict=True) for q in (b * shares).round(4)]
        return np.array(rows)[:, :: rng.choice([1, -1])]
    d = rng.choice([1, 2, 2, 2, 3]) if kind == "grid" else 2
    axes = [sound_axis(rng, rng.integers(1 if kind == "grid" else 2, 7)) for _ in range(d)]
    return np.array(list(product(*axes)), dtype=float)[int(kind == "holes") :]


@pytest.mark.parametrize("seed", effort.seeds(quick=60, full=2000))
def test_a_sound_table_is_never_refused(seed):
    rng = np.random.default_rng(seed)
    points = sound_points(rng)
    shares = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    surface = [shares.sum(axis=1), np.sin(3 * shares).prod(axis=1), rng.random(len(points))]
    values = (surface[rng.integers(3)] * rng.choice([1, 90, 900, 1e5])).round(rng.integers(4))
    inputs = list("uvw"[: points.shape[1]])
    long = pd.DataFrame(np.column_stack([points, values]), columns=[*inputs, "z"])

    def saved(table, **options):
        return table.to_csv(float_format="%.10g", **options)

    meshes = [
        pwlx.mesh_from_table(table, inputs=inputs, values="z")
        for table in (long, read(saved(long.sample(frac=1, random_state=seed), index=False)))
    ]
    if len(inputs) == 2:
        pivot = long.pivot(index="u", columns="v", values="z")
        text = saved(pivot.rename(columns="{:.10g}".format))
        meshes += map(pwlx.mesh_from_table, [pivot, read(text), read(text, index_col=0)])
    for mesh in meshes:
        assert mesh(points) == approx(values, abs=1e-6)
