"""Tables as people save them give the clean table's curves, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_pwlx as pwlx

LONG = "unit,mw,cost\ngas,20,900.5\ngas,60,2100\ncoal,40,1400\ncoal,100,2700\n"
WIDE = "unit,p1,c1,p2,c2\ngas,20,900.5,60,2100\ncoal,40,1400,100,2700\n"
CLEAN = {"gas": pwlx.Curve([20, 60], [900.5, 2100]), "coal": pwlx.Curve([40, 100], [1400, 2700])}


def curves(table):
    if "p1" in str(table):
        return pwlx.curves_from_wide(table, "unit", ["p1", "p2"], ["c1", "c2"])
    return pwlx.curves_from_long(table, "unit", "mw", "cost")


def read(text, **options):
    return curves(pd.read_csv(io.BytesIO(text.encode()), **options))


def in_rows(text, old, new, count=-1):
    header, rows = text.split("\n", 1)
    return f"{header}\n{rows.replace(old, new, count)}"


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize(
    ("spoil", "options", "cause", "cure"),
    [
        (lambda t: "\ufeff" + t, {"encoding": "latin-1"}, "byte-order mark", {}),
        (lambda t: t.replace(",", ";"), {}, "sep=';'", {"sep": ";"}),
        (lambda t: t.replace(",", "\t"), {}, r"sep='\\t'", {"sep": "\t"}),
        (european, {}, "sep=';'.*decimal=','", {"sep": ";", "decimal": ","}),
        (european, {"sep": ";"}, "'900,5', not a number.*decimal=", {"sep": ";", "decimal": ","}),
        (lambda t: "Cost curves\n" + t, {}, "skiprows=", {"skiprows": 1}),
        (
            lambda t: "Cost curves" + "," * t.split()[0].count(",") + "\n" + t,
            {},
            "skiprows=",
            {"skiprows": 1},
        ),
        (lambda t: in_rows(t, "\n", ",\n"), {}, "shifted.*index_col=False", {"index_col": False}),
        (lambda t: in_rows(t, "\n", ",\n", 1), {}, "shifted", {"index_col": False}),
        (
            lambda t: in_rows(t, "\n", ",7\n", 1),
            {},
            "shifted",
            {"usecols": lambda name: True, "index_col": False},
        ),
    ],
)
def test_the_cause_is_named_and_its_cure_works(text, spoil, options, cause, cure):
    with pytest.raises(pwlx.DataError, match=cause) as caught:
        read(spoil(text), **options)
    assert "drop the row" not in str(caught.value).lower()
    assert read(spoil(text), **cure) == CLEAN


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_harmless_untidiness_is_read(text):
    assert read(text.replace("\n", ",\n")) == read(text + ",,\n,,\n") == CLEAN
    assert curves(pl.read_csv(io.StringIO(text))) == CLEAN
    assert curves(pd.read_csv(io.StringIO(text)).iloc[::-1]) == CLEAN


def test_a_shift_that_misreads_without_an_error_is_refused():
    text = "unit,mw,cost,co2,note\ngas,20,900,5,1,\ngas,60,2100,9,1,\n"
    with pytest.raises(pwlx.DataError, match="shifted"):
        read(text)


@pytest.mark.parametrize("text", [LONG + "Total,220,7100.5", WIDE + "TOTAL:,60,2300.5,160,4800"])
def test_a_totals_row_is_refused(text):
    with pytest.raises(pwlx.DataError, match="totals row"):
        read(text)


@pytest.mark.parametrize(
    "text", [LONG + "Total,,7100.5", LONG + ",220,7100.5", WIDE + "Sum,,2300,,4800"]
)
def test_a_totals_row_with_empty_cells_is_named(text):
    with pytest.raises(pwlx.DataError, match="totals"):
        read(text)


def test_a_key_that_was_left_out_is_named():
    table = pd.DataFrame({"unit": "gas", "mw": [20, 20, 60, 60], "cost": [900, 950, 2100, 2200]})
    table["year"] = [2030, 2040] * 2
    with pytest.raises(pwlx.DataError, match="column 'year'"):
        curves(table)
    with pytest.raises(pwlx.DataError, match="column 'year'"):
        curves(table.assign(mw=[20, 25, 60, 65]).set_index("year").sort_index(kind="stable"))
    with pytest.raises(pwlx.DataError, match="column 'year'"):
        curves(table.sort_values("year", kind="stable"))
    jump = table.assign(mw=[0, 20, 20, 60], year=["low", "low", "high", "high"])
    assert curves(jump) == {"gas": pwlx.Curve(jump.mw, jump.cost)}


def test_columns_of_notes_and_keys_that_only_sound_like_totals_are_read():
    steps = pd.DataFrame({"unit": "a", "mw": [0, 10, 10, 20, 20, 30], "cost": [1, 1, 2, 2, 4, 4]})
    assert curves(steps.assign(side=["lo", "hi"] * 3))["a"].n_pieces == 3
    assert set(read(LONG.replace("coal", "Total"))) == {"gas", "Total"}
    assert set(read(WIDE.replace("gas", "SUM"))) == {"SUM", "coal"}


def test_decimal_commas_that_split_every_row():
    with pytest.raises(pwlx.DataError, match=r"shifted.*decimal comma"):
        read("unit,mw,cost\na,1,3,5\na,2,4,5\n")


def test_zero_padding_is_named():
    def wide(*rows):
        table = pd.read_csv(io.StringIO("\n".join(["unit,p1,c1,p2,c2,p3,c3", *rows])))
        return pwlx.curves_from_wide(table, "unit", ["p1", "p2", "p3"], ["c1", "c2", "c3"])

    with pytest.raises(pwlx.DataError, match=r"'coal'.*padding"):
        wide("coal,40,1400,0,0,0,0")
    with pytest.raises(pwlx.DataError, match="padding"):
        wide("idle,0,5,0,0,,")
    for row in ("gas,20,500,50,1400,0,0", "gas,20,500,50,1400,-1,-1"):
        with pytest.raises(pwlx.DataError, match=r"'gas'.*padding"):
            wide(row)
    assert [each.n_pieces for each in wide("a,50,9,20,5,0,0", "b,-9,2,-3,1,0,0").values()] == [2, 2]
    with pytest.raises(pwlx.DataError, match=r"'oil'.*padding"):
        read(LONG + "oil,30,800\noil,0,0")


P = pd.DataFrame([[1, 2], [3, 4]], index=[10, 20], columns=[40, 50])


@pytest.mark.parametrize(
    "values",
    [
        P,
        P.T,
        P.iloc[::-1],
        P.rename(columns=str),
        xr.DataArray(P),
        xr.DataArray(P).T[::-1],
        pd.concat({"cost": P[[50, 40]]}, axis=1),
    ],
    ids=range(7),
)
def test_a_grids_values_are_aligned_by_their_labels(values):
    for axes in ([P.columns, P.index], [[50, 40], [10, 20]]):
        assert pwlx.Mesh.grid(axes, values)([[50, 10], [40, 20]]).tolist() == [2, 3]


def test_labels_that_do_not_decide():
    square = pd.DataFrame([[1, 2], [3, 4]], index=[5, 6], columns=[5, 6])
    assert pwlx.Mesh.grid([square.columns, square.index], square)([6, 5]) == 2
    assert pwlx.Mesh.grid([[5, 6], [5, 6]], square)([6, 5]) == 3
    assert pwlx.Mesh.grid([[2, 1], [0, 1]], pd.DataFrame(P.values))([2, 1]) == 2
    named_rows = pd.DataFrame(P.values, index=["low", "high"])
    assert pwlx.Mesh.grid([[0, 1], [5, 6]], named_rows)([0, 6]) == 2
    assert pwlx.Mesh.grid([P.columns, P.index / 10], P)([50, 1]) == 2
    shuffled = pd.DataFrame(np.ones((3, 2)), index=[20, 10, 30])
    with pytest.raises(pwlx.DataError, match="Sort the table"):
        pwlx.Mesh.grid([[1, 2, 3], [0, 1]], shuffled)


def test_series_are_paired_by_their_labels():
    table = pd.DataFrame({"u": [5, 1, 3], "v": [0, 0, 1], "cost": [50, 10, 35]})
    for x, y in (
        (table.u.sort_values(ignore_index=True), table.sort_values("u").cost),
        (table.u.sort_values(), table.cost),
    ):
        with pytest.raises(pwlx.DataError, match=r"by label or by position.*Sort the whole table"):
            pwlx.Curve(x, y)
    table.index = ["a", "b", "c"]
    assert pwlx.Curve(table.u.sort_values(), table.cost) == pwlx.Curve([1, 3, 5], [10, 35, 50])
    assert pwlx.Mesh.delaunay(table[["u", "v"]], table.cost[::-1])([5, 0]) == 50
    assert pwlx.MaxAffine(table.u, table.cost[::-1]).intercepts.tolist() == [50, 10, 35]


def test_labels_that_count_from_zero_are_labels_too():
    table = pd.DataFrame(np.arange(1, 10).reshape(3, 3), range(3), [10, 20, 30])
    assert pwlx.Mesh.grid([[2, 1, 0], [10, 20, 30]], table)([2, 20]) == 8


@pytest.mark.parametrize(
    "labels",
    [np.arange(-0.3, 0.15, 0.1), np.float32([-0.3, -0.2, -0.1, 0, 0.1])],
    ids=["arange", "float32"],
)
def test_labels_that_are_off_by_rounding(labels):
    table = pd.DataFrame(np.arange(10).reshape(5, 2), labels, [1, 2])
    assert pwlx.Mesh.grid([[0.1, 0, -0.1, -0.2, -0.3], [1, 2]], table)([0.1, 1]) == 8


def test_labels_in_other_units_and_the_other_order():
    with pytest.raises(pwlx.DataError, match="other units and the other order"):
        pwlx.Mesh.grid([[0.02, 0.01], [40, 50]], P)


def test_a_slice_of_a_param():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["a", "b"], [1, 2], initialize=lambda m, g, k: 10 * k + (g == "b"))
    assert pwlx.Curve(m.p["a", :], [0, 1]) == pwlx.Curve([10, 20], [0, 1])
    assert pwlx.Curve([0, 1], m.p["b", :]) == pwlx.Curve([0, 1], [11, 21])
    assert pwlx.Curve.from_steps(ends=m.p["a", :], values=m.p["b", :])(15) == 21


@pytest.mark.parametrize("in_index", [False, True])
@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("gas", "gas "),
        ("unit 1", "unit  1"),
        ("unit 1", "unit\N{NO-BREAK SPACE}1"),
        ("K\u00f6ln", "Ko\u0308ln"),
    ],
)
def test_keys_with_stray_spaces_or_in_two_unicode_forms_are_one(clean, typed, in_index):
    table = pd.DataFrame({"unit": [clean, clean, typed], "x": [0, 1, 2], "y": [0, 3, 4]})
    table, keys = (table.set_index("unit"), None) if in_index else (table, "unit")
    found = pwlx.curves_from_long(table, keys, "x", "y")
    assert found == {clean: pwlx.Curve([0, 1, 2], [0, 3, 4])}
    assert typed in found and found[typed] is found[clean] and "coal" not in found
    assert set(pwlx.curves_from_long(table, keys, "x", "y", as_written=True)) == {clean, typed}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_spaces_around_every_cell_and_header(text):
    assert read(text.replace(",", " , ")) == CLEAN


def test_keys_in_the_index_that_differ_in_case():
    table = pd.DataFrame({"x": [0, 1], "y": [0, 3]}, ["CO", "Co"])
    with pytest.raises(pwlx.DataError, match=r"index has both 'CO' and 'Co'.*as_written"):
        pwlx.curves_from_long(table, None, "x", "y")


@pytest.mark.parametrize(
    ("rows", "cause", "x_as_written"),
    [
        ("a,20,9 a,60,21 a,0,0 b,40,14 b,90,27 b,0,0", "padding", [0, 20, 60]),
        ("a,20,9 b,40,14 a,60,21 b,90,27 a,0,0 b,0,0", "padding", [0, 20, 60]),
        ("a,20,9 a,60,21 a,0,0", "padding", [0, 20, 60]),
        ("a,400,1 a,700,2 a,1.250,4", "thousands separator", [1.25, 400, 700]),
        ("a,1,1 a,2,3 A,3,4", "Spell them alike", [1, 2]),
        ("a,1,1 a,2,3 Total,3,4", "totals row", [1, 2]),
    ],
)
def test_as_written_takes_what_is_refused_as_a_slip(rows, cause, x_as_written):
    table = pd.read_csv(io.StringIO("\n".join(["unit,x,y", *rows.split()])))
    with pytest.raises(pwlx.DataError, match=f"{cause}.*as_written=True"):
        pwlx.curves_from_long(table, "unit", "x", "y")
    found = pwlx.curves_from_long(table, "unit", "x", "y", as_written=True)
    assert found["a"].x.tolist() == x_as_written


@pytest.mark.parametrize("name", ["year", "vintage"])
def test_a_left_out_key_whose_curves_have_other_breakpoints(name):
    table = pd.DataFrame({"unit": "gas", "mw": [20, 25, 40, 45, 60, 65], name: [2030, 2040] * 3})
    with pytest.raises(pwlx.DataError, match=f"2 curves.*column '{name}'"):
        curves(table.assign(cost=[900, 500, 1500, 800, 2100, 1200]))


def test_a_totals_row_above_the_others():
    header, rows = WIDE.split("\n", 1)
    with pytest.raises(pwlx.DataError, match="totals row"):
        read(f"{header}\nTotal,60,2300.5,160,4800\n{rows}")


def test_a_digitisers_stacked_curves_are_named():
    text = "x,7000\n11,83\n13,75\nx,8000\n12,85\n15,78\n"
    table, bare = (pd.read_csv(io.StringIO(text), header=header) for header in (0, None))
    for call in (
        lambda: pwlx.curves_from_long(table, None, "x", "7000"),
        lambda: pwlx.curves_from_long(bare, None, 0, 1),
        lambda: pwlx.Curve(table["x"], table["7000"]),
        lambda: pwlx.Curve(bare[0], bare[1]),
    ):
        with pytest.raises(pwlx.DataError, match=r"'x', not a number.*stacked"):
            call()


def test_a_side_for_jumps_needs_some_curve_with_a_jump():
    table = pd.read_csv(io.StringIO(LONG))
    with pytest.raises(pwlx.DataError, match="from_steps"):
        pwlx.curves_from_long(table, "unit", "mw", "cost", jumps="right")
    table.loc[len(table)] = "coal", 100, 3000
    found = pwlx.curves_from_long(table, "unit", "mw", "cost", jumps="right", margin=1)
    assert found["gas"] == CLEAN["gas"] and found["coal"](100) == 3000


def rows_of(text, **options):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit,mw,cost|a,10,50|a,20,90|b,10,55|b,30,120|All,70,315", "'All' looks like a totals"),
        ("unit,mw,cost|a,10,50|a,20,90|a Total,30,140|b,10,55|b,30,120", "'a Total' looks like"),
        ("unit,mw,cost|a,10,50|a,20,90|b,10,55|TOTAL (MW),40,195", "totals row"),
        ("unit,p1,c1,p2,c2|a,10,50,20,90|b,10,60,30,120|All,10,55,25,105", "totals row"),
        ("unit,mw,cost,cost|a,10,50,51|a,20,90,91", "has twice"),
        ("unit,mw,cost|a,10,50|a,20,-9999|a,30,120", "row 1, is -9999.*missing"),
        ("unit,p1,c1,p2,c2|a,10,50,20,-9999", "row 0, is -9999.*missing"),
        ("unit,mw,cost|a,10,1,200|a,20,1,700", "thousands comma"),
    ],
)
def test_more_slips_are_named(text, cause):
    with pytest.raises(pwlx.DataError, match=cause):
        curves(rows_of(text))


def test_rows_that_only_resemble_slips_are_read():
    assert curves(rows_of("unit,mw,cost|a,50,180|a,100,400|a,1,2.5"))["a"](1) == 2.5
    assert curves(rows_of("unit,mw,cost|a,100,5|a,250,7|a,1.5,1"))["a"](1.5) == 1
    assert len(curves(rows_of("unit,mw,cost|a,1,5|a,2,7|Total Energies,3,4"))) == 2


def test_columns_that_have_lost_different_rows():
    table = rows_of("x,y|1,10|2,|,30|4,40|5,50|6,60")
    for make in (pwlx.Curve, lambda x, y: pwlx.fit.curve(x, y, pieces=1)):
        with pytest.raises(pwlx.DataError, match="only one has 1, so their rows do not match"):
            make(table.x.dropna(), table.y.dropna())
    whole = table.dropna()
    assert pwlx.Curve(whole.x[:-1], whole.y[1:]) == pwlx.Curve([1, 4, 5], [40, 50, 60])


def test_a_pivot_table_that_was_read_with_no_header():
    with pytest.raises(pwlx.DataError, match="header=0 and index_col=0"):
        pwlx.mesh_from_table(rows_of(",35,45|-7,3,2.4|2,3.8,3", header=None))


@pytest.mark.parametrize("lines", [None, "n"])
@pytest.mark.parametrize("off_by_one", [[7], [2, 3, 7, 8, 12, 13]])
def test_speed_lines_that_differ_by_one_turn(off_by_one, lines):
    rows = [(n, q * n / 2900, 50 - q / 4) for n in (1450, 2000, 2900) for q in range(5, 150, 30)]
    table = pd.DataFrame(rows, columns=["n", "q", "h"])
    table.loc[off_by_one, "n"] += 1
    with pytest.raises(pwlx.DataError, match=r"'n' has both \d+0 and \d+1.*round them alike"):
        pwlx.mesh_from_table(table, inputs=["n", "q"], values="h", lines=lines)
