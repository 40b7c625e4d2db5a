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


def test_numbers_that_name_the_columns_of_y_in_another_order_are_inputs():
    table = pd.DataFrame([[30, 50, 100]], ["a"], [3, 5, 10])
    found = pwlx.curves_from_wide(table, None, x=[3, 5, 10], y=[10, 5, 3])
    assert found == {"a": pwlx.Curve([3, 5, 10], [100, 50, 30])}
