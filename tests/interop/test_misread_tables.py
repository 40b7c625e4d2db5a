"""What reading a file can do to a table without an error of its own."""

import io

import pandas as pd
import pytest

import pyomo_pwlx as pwlx


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def long(text, **options):
    return pwlx.curves_from_long(read(text, **options), "unit", x="x", y="y")


def test_a_number_in_the_corner_cell():
    text = "0,80,90\n30,20,22\n50,36,40"
    with pytest.raises(pwlx.DataError, match="index_col=0"):
        pwlx.mesh_from_table(read(text))
    axes = pwlx.mesh_from_table(read(text, index_col=0)).axes
    assert [list(each) for each in axes] == [[30, 50], [80, 90]]
    assert list(pwlx.mesh_from_table(read(text).rename_axis("stage")).axes[0]) == [0, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n;750;1.000;1.500\n1;1;2;3\n2;2;3;5", "header, 1 beside 750 looks like 1000"),
        ("n;1.500;1.000;750\n1;1;2;3\n2;2;3;5", "header, 1 beside 750 looks like 1000"),
        ("n;750;1.000\n1;1;2\n2;2;3", "'1.000' is read as 1"),
        ("n;1;2\n500;1;2\n750;2;3\n1.200;4;5", "index, 1.2 beside 750 looks like 1200"),
        ("n;1;2\n5;700;900\n7;800;1.100", "1.1 beside 800 looks like 1100"),
    ],
)
def test_a_thousands_separator_in_a_pivot_table(text, words):
    with pytest.raises(pwlx.DataError, match=f"{words}.*thousands separator"):
        pwlx.mesh_from_table(read(text, sep=";", index_col=0))


def test_a_thousands_separator_in_a_curve():
    for text in ("unit,x,y\na,400,1\na,700,2\na,1.250,4", "unit,x,y\na,1,400\na,2,700\na,3,1.250"):
        with pytest.raises(pwlx.DataError, match=r"'a', 1.25 beside 700 looks like 1250"):
            long(text)
    with pytest.raises(pwlx.DataError, match="thousands separator"):
        pwlx.Curve([400, 700, 1.25], [1, 2, 4])
    wide = read("unit,a,b,c,d,e,f\ngas,400,700,1.250,1,2,4")
    with pytest.raises(pwlx.DataError, match="thousands separator"):
        pwlx.curves_from_wide(wide, "unit", x=list("abc"), y=list("def"))
    points = read("u,v,z\n700,0,1\n700,1,2\n1.250,0,3\n1.250,1,5")
    with pytest.raises(pwlx.DataError, match=r"column 'u', 1\.25 beside 700"):
        pwlx.mesh_from_table(points, inputs=["u", "v"], values="z")
    assert long("unit,x,y\na,700,500\na,400,20\na,1.5,1.5")["a"].x.tolist() == [1.5, 400, 700]


def test_a_decimal_comma_in_a_header():
    table = read("n;80;92,5\n1,5;1;2\n2;2;3,5", sep=";", decimal=",", index_col=0)
    assert pwlx.mesh_from_table(table)([2, 92.5]) == 3.5
    with pytest.raises(pwlx.DataError, match=r"'1,250'.*no thousands separator"):
        pwlx.mesh_from_table(table.rename(columns={"92,5": "1,250"}))


def test_a_header_repeated_in_a_workbook():
    """pandas keeps a workbook's headers as numbers, and makes only the repeat text."""
    for last in (100, 97.5):
        table = pd.DataFrame([[1, 2, 2, 3], [2, 3, 4, 6]], [30, 50], [80, 90, "90.1", last])
        with pytest.raises(pwlx.DataError, match=r"both 90 and '90\.1'"):
            pwlx.mesh_from_table(table)
    with pytest.raises(pwlx.DataError, match="has twice"):
        pwlx.mesh_from_table(read("n,80,92.5,92.5\n1,1,2,3\n2,2,3,4", index_col=0))


@pytest.mark.parametrize(
    ("cells", "bad"),
    [
        (["60", "1.250"], "1.250"),
        (["60", "70,5", "1.250"], "1.250"),
        (["60,25", "70,5", "80.5"], "80.5"),
        (["60", "70,5", "n/v"], "n/v"),
    ],
)
def test_the_one_cell_that_makes_a_column_text_is_named(cells, bad):
    text = "unit;x;y\n" + "\n".join(f"a;{cell};1" for cell in cells)
    with pytest.raises(pwlx.DataError, match=f"row {len(cells) - 1}, is '{bad}'"):
        long(text, sep=";", decimal=",")


def test_empty_keys_get_their_likely_cause():
    with pytest.raises(pwlx.DataError, match=r"merged.*ffill") as merged:
        long("unit,x,y\ngas,1,1\n,2,2\ncoal,1,1\n,2,3")
    with pytest.raises(pwlx.DataError, match=r"such as NA.*keep_default_na") as not_available:
        long("unit,x,y\nEU,1,1\nEU,2,2\nNA,1,1\nNA,2,3")
    assert "NA" not in str(merged.value) and "merged" not in str(not_available.value)


@pytest.mark.parametrize(
    "call",
    [
        lambda table: pwlx.Curve(table["x"], table["y"]),
        lambda table: pwlx.Curve.from_rates(table["x"], table["y"]),
        lambda table: pwlx.fit.curve(table["x"], table["y"], pieces=1),
        lambda table: pwlx.fit.max_affine(table[["y", "x"]], table["y"], pieces=1),
    ],
)
def test_a_bad_cell_is_named_wherever_a_column_is_given(call):
    with pytest.raises(pwlx.DataError, match=r"\[2\](\[1\])? is '1,250', not a number"):
        call(read('x,y\n0,4\n60,6\n"1,250",8'))


@pytest.mark.parametrize("index", [0, [0, 1]])
def test_merged_cells_in_the_index_are_no_key(index):
    table = read("site,unit,x,y\na,u,0,0\n,u,5,7\nb,u,0,0\n,u,6,9", index_col=index)
    with pytest.raises(pwlx.DataError, match=r"index has an empty cell.*ffill"):
        pwlx.curves_from_long(table, None, x="x", y="y")


def test_a_key_that_a_workbook_has_as_a_number_and_as_text():
    table = pd.DataFrame({"unit": [101, 101, "101"], "x": [0, 5, 9], "y": [0, 6, 20]})
    with pytest.raises(pwlx.DataError, match="both 101 and '101'"):
        pwlx.curves_from_long(table, "unit", x="x", y="y")


@pytest.mark.parametrize("name", [int, str, "{} m/s".format, "v{}".format, "{},0".format])
def test_a_shared_x_finds_its_columns_by_their_names(name):
    table = pd.DataFrame([[100, 30, 50]], ["a"], list(map(name, [10, 3, 5])))
    for x in ([3, 5, 10], [10, 5, 3]):
        found = pwlx.curves_from_wide(table, None, x=x, y=table.columns)
        assert found == {"a": pwlx.Curve([3, 5, 10], [30, 50, 100])}
    found = pwlx.curves_from_wide(table, None, x=[3, 5, 10], y=table.columns, as_written=True)
    assert found == {"a": pwlx.Curve([3, 5, 10], [100, 30, 50])}


def test_names_that_count_the_columns_are_no_inputs():
    table = pd.DataFrame([[30, 20, 10]], ["a"], ["c1", "c2", "c3"])
    found = pwlx.curves_from_wide(table, None, x=[3, 2, 1], y=table.columns)
    assert found == {"a": pwlx.Curve([1, 2, 3], [10, 20, 30])}


def rows(text, **options):
    return read(text.replace(" ", "\n"), **options)


def read_long(text, **options):
    return pwlx.curves_from_long(rows(f"unit,x,y {text}"), "unit", "x", "y", **options)


def read_wide(text, **options):
    table = rows(f"unit,a,b,c,d,e,f {text}")
    return pwlx.curves_from_wide(table, "unit", list("ace"), list("bdf"), **options)


def read_shared(text, **options):
    table = rows(text, index_col=0)
    return pwlx.curves_from_wide(table, None, table.columns.astype(float), table.columns, **options)


def read_pivot(text, **options):
    return pwlx.mesh_from_table(rows(text, index_col=0), **options)


def read_points(text, **options):
    return pwlx.mesh_from_table(rows(f"u,v,z {text}"), inputs=["u", "v"], values="z", **options)


def read_sample(text, **options):
    table = rows(f"x,y {text}")
    return pwlx.fit.curve(table.x, table.y, pieces=1, **options)


THOUSANDS, CODE = "thousands separator", "code for a missing value"


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_long, "a,400,8000 a,700,14000 b,1.250,26000 b,1.500,33000", f"'b'.*{THOUSANDS}"),
        (read_long, "a,20,500 a,40,900 b,60,1.400 b,100,2.700", f"'b'.*{THOUSANDS}"),
        (read_long, "a,1,612 a,2,745 a,3,893 b,1,1.187 b,2,3.452", f"'b'.*{THOUSANDS}"),
        (read_wide, "a,20,500,30,700,40,900 b,60,1.400,80,1.900,100,2.700", THOUSANDS),
        (read_long, "a,700,2 a,1.250,4 a,400,1", THOUSANDS),
        (read_long, "a,1.250,4 a,400,1 a,700,2", THOUSANDS),
        (read_long, "a,2,700 a,3,1.250 a,1,400", THOUSANDS),
        (read_sample, "3,1.250 1,400 4,1.600 2,700", f"row 0 of y.*{THOUSANDS}"),
        (read_sample, "1,640 2,810 3,790 4,1.040 5,980 6,1.210", f"row 3 of y.*{THOUSANDS}"),
        (read_sample, "900,9 1.200,12 300,3 1.500,16 600,6", f"row 1 of x.*{THOUSANDS}"),
        (read_points, "1.250,0,25 400,1,9 700,0,14 400,0,8 1.250,1,26 700,1,15", THOUSANDS),
        (read_pivot, "n,1.000,1.500,2.000 1,1,2,3 2,2,3,5", f"header, '1.000'.*{THOUSANDS}"),
        (read_shared, "n,1.000,1.500,2.000 a,1,2,3", f"header, '1.000'.*{THOUSANDS}"),
        (read_pivot, "t,35,45 -7,3,-9999 2,3.8,3", f"'45', row -7, is -9999.*{CODE}"),
        (read_pivot, "t,1,2,3 1,-3,2,9999 2,4,5,6", f"is 9999.*{CODE}"),
        (read_points, "1,1,-2 1,2,-9999 2,1,4 2,2,5", f"'z', row 1, is -9999.*{CODE}"),
        (read_long, "a,1,-5 a,2,-9999 a,3,7 a,4,9", CODE),
        (read_long, "a,1,5 a,2,9999 a,3,7 a,4,9 a,5,11 a,6,14", CODE),
        (read_sample, "1,5000 2,-9999 3,12000 4,20000", CODE),
        (read_wide, "a,20,500,50,1400,9999,9999", r"\(9999, 9999\).*padding"),
        (read_wide, "a,0,0,9999,9999,9999,9999", "padding"),
        (read_long, "a,20,500 a,50,1400 a,9999,9999", "padding"),
        (read_long, "a,0,0 a,50,1400 a,-9999,-9999", "padding"),
        (read_shared, "n,3,4,5,6 a,0,100,2000,3000 b,0,50,9999,9999", f"row 'b'.*{CODE}"),
        (read_shared, "n,3,4,5,6 a,0,100,300,500 b,0,50,80,9999", f"row 'b'.*{CODE}"),
        (read_long, "a,10,50 a,20,90 b,10,55 b,30,120 b,70,315", "row 4.*totals row"),
    ],
)
def test_curves_meshes_and_fits_refuse_the_same_misreadings(reader, text, cause):
    with pytest.raises(pwlx.DataError, match=f"{cause}.*as_written=True"):
        reader(text)
    assert reader(text, as_written=True)


@pytest.mark.parametrize(
    ("text", "at", "value"),
    [
        ("a,1.5,30 a,2.5,55 b,400,8000 b,700,14000", 2.5, 55),
        ("a,1.5,0.3 a,2.5,0.35 b,400,0.55 b,700,0.6", 2.5, 0.35),
        ("a,1.5,3 a,700,9", 700, 9),
        ("a,1.5,50 a,100,20 a,400,22 a,700,25", 1.5, 50),
        ("a,1,682 a,2,691 a,3,2.55", 3, 2.55),
        ("a,0,0 a,100,100 a,9999,9999", 500, 500),
        ("a,-9999,-9999 a,0,0 a,5,9", -5, -5),
        ("a,0,1 a,1,2 a,2,4 a,3,5 a,4,6 a,1e30,1e30", 4, 6),
        ("a,1,10 a,2,20 a,3,25 a,4,30 a,5,40 a,6,9999", 6, 9999),
        ("a,0,9999 a,5,9999 a,6,50 a,7,40 a,8,30", 2, 9999),
    ],
)
def test_small_units_far_ends_and_penalties_are_read(text, at, value):
    assert read_long(text)["a"](at) == pytest.approx(value)


def test_a_header_that_is_printed_like_its_values_has_decimals():
    mesh = read_pivot("n,1.000,1.500 1,0.125,0.250 2,0.375,0.500")
    assert mesh.axes[1].tolist() == [1, 1.5]


def test_filled_jumps_are_a_rule_that_a_curve_without_one_follows_too():
    assert read_long("a,0,1 a,2,5", jumps="filled")["a"](1) == 3


@pytest.mark.parametrize("index", [None, "unit"])
def test_the_way_out_for_a_key_of_only_spaces(index):
    table = read("unit,x,y\ngas,1,1\n ,2,2\ncoal,1,1\n  ,2,3", index_col=index)
    with pytest.raises(pwlx.DataError, match=r"only spaces.*replace.*ffill") as caught:
        pwlx.curves_from_long(table, None if index else "unit", "x", "y")
    assert ("reset_index()" in str(caught.value)) == bool(index)
    mended = table.reset_index(drop=not index).replace(r"^\s*$", None, regex=True).ffill()
    assert pwlx.curves_from_long(mended, "unit", "x", "y")["coal"](2) == 3


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        ("n,1,2 500,1,2 750,2,3 1.200,4,5", "thousands=", {"thousands": ".", "decimal": ","}),
        ("n,1,2 500,700,900 1200,800,1.100", "thousands=", {"thousands": ".", "decimal": ","}),
        ("n,1,2 500,1,-9999 1200,4,5", "na_values=", {"na_values": [-9999]}),
    ],
)
def test_the_way_to_read_a_pivot_table_that_an_error_names(text, advice, options):
    with pytest.raises(pwlx.DataError, match=advice):
        read_pivot(text)
    assert pwlx.mesh_from_table(rows(text, index_col=0, **options)).axes[0][-1] == 1200


@pytest.mark.parametrize("reader", [read_pivot, read_shared])
def test_no_option_of_pandas_is_advised_for_a_header(reader):
    with pytest.raises(pwlx.DataError, match="take the separators out") as caught:
        reader("n,500,750,1.250 1,1,2,3 2,2,3,5")
    assert "thousands=" not in str(caught.value)


def test_the_way_to_keep_a_key_such_as_na():
    text = "unit,x,y\nEU,1,1\nEU,2,2\nNA,1,1\nNA,2,3"
    assert long(text, keep_default_na=False, na_values=[""])["NA"](2) == 3


def test_the_way_out_for_a_number_of_only_spaces():
    text = "unit, a, b, c, d\ngas, 1, 2, 3, 4\ncoal, 1, 5, , "
    with pytest.raises(pwlx.DataError, match="skipinitialspace=True"):
        pwlx.curves_from_wide(read(text), "unit", list("ac"), list("bd"))
    table = read(text, skipinitialspace=True)
    assert pwlx.curves_from_wide(table, "unit", list("ac"), list("bd"))["coal"](1) == 5


def test_totals_whose_inputs_turn_back_are_named():
    with pytest.raises(pwlx.DataError, match="totals row"):
        read_wide("a,2,9,6,21,12,48 b,4,14,10,27,, Total,6,23,16,48,12,48")


def test_one_curve_in_order_by_chance_among_others_that_are_not():
    text = "a,1,600 a,2,900 a,3,1.5 b,1,700 b,2,1.5 b,3,720 b,4,1.6"
    assert read_long(text)["a"](3) == 1.5
