"""Surfaces from measured lines, and how they are told from grids with holes."""

import pickle
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import formulate, minimum
from tests.support.surfaces import one_surface

INPUTS = ["head", "flow"]


def chart(lines):
    """A long table of {head: {flow: eta}}."""
    rows = [(head, *point) for head, line in lines.items() for point in line.items()]
    return pd.DataFrame(rows, columns=[*INPUTS, "eta"])


def from_long(table, inputs=INPUTS, **options):
    return pwlx.mesh_from_table(table, inputs=inputs, values="eta", **options)


def pivot(table):
    return table.pivot(index="head", columns="flow", values="eta")


OUTER, INNER = {100: 80, 200: 84, 300: 80}, {150: 92, 250: 92}
TURBINE = chart({30: OUTER, 36: INNER, 42: OUTER})


def test_the_middle_line_is_not_bridged():
    mesh = from_long(TURBINE)
    assert mesh([36, 200]) == approx(92) and mesh([33, 200]) == approx(88)
    assert np.isnan(mesh([36, 120], outside="nan"))
    assert mesh == pwlx.mesh_from_table(pivot(TURBINE)) == from_long(TURBINE[::-1])
    assert mesh == pwlx.from_dict(mesh.to_dict()) == pickle.loads(pickle.dumps(mesh))
    assert from_long(TURBINE, INPUTS[::-1])([200, 36]) == approx(92)
    assert pwlx.mesh_from_table(pivot(TURBINE).T)([200, 36]) == approx(92)


@pytest.mark.parametrize("route", ["auto", "cc", "delta", "log_dcc", "highs"])
def test_a_model_follows_the_line(route):
    m = one_surface(from_long(TURBINE))
    m.head = pyo.Constraint(expr=m.x[0] == 36)
    if route == "highs":
        m.goal = pyo.Objective(expr=m.y[0])
        pyo.SolverFactory("pwlx.highs").solve(m)
    else:
        minimum(formulate(m, f"pwlx.{route}"), m.y[0], "highs")
    assert m.y[0].value == approx(92)


@pytest.mark.parametrize("seed", effort.seeds(quick=12, full=300))
def test_lines_are_chains_and_strips_are_filled_in_any_units(seed):
    rng = np.random.default_rng(seed)
    heads = rng.integers(1, 9, rng.integers(2, 6)).cumsum()
    flows = [rng.integers(-9, 9) + rng.integers(1, 4, rng.integers(2, 7)).cumsum() for _ in heads]
    lines = {h: {q: rng.random() for q in each} for h, each in zip(heads, flows, strict=True)}
    table = chart(lines).sample(frac=1, random_state=seed)
    mesh = from_long(table, lines="head")

    corners = mesh.points[mesh.simplices]
    edges = {frozenset(map(tuple, edge)) for each in corners for edge in combinations(each, 2)}
    for head, line in lines.items():
        assert all(frozenset([(head, a), (head, b)]) in edges for a, b in pairwise(line))
    widths = np.array([np.ptp(each) for each in flows])
    area = np.diff(heads) @ (widths[1:] + widths[:-1]) / 2
    assert np.abs(np.linalg.det(np.diff(corners, axis=1))).sum() / 2 == approx(area)
    levels = rng.uniform(heads[0], heads[-1], 50)
    least, most = (np.interp(levels, heads, [each[end] for each in flows]) for end in (0, -1))
    inside = np.column_stack([levels, rng.uniform(least, most)])

    scale, shift = 10 ** rng.uniform(-5, 5, 2), rng.uniform(0, 300, 2)
    table[INPUTS] = (table[INPUTS] + shift) * scale
    converted = from_long(table, INPUTS[::-1], lines="head")
    assert converted(((inside + shift) * scale)[:, ::-1]) == approx(mesh(inside), abs=1e-9)


def test_lines_may_share_some_points_lie_apart_and_end_in_a_tip():
    from_rest = chart({n: {0: n, n: n - 1, 2 * n: 0} for n in (10, 12, 15)})
    assert from_long(from_rest)([12, 18]) == approx(5.5)
    apart = chart({1: {1: 1, 2: 1}, 2: {3: 2, 4: 2}, 3: {5: 3}})
    assert from_long(apart)([[1.5, 2.5], [3, 5]]) == approx([1.5, 3])


def test_many_lines_need_no_grid_of_all_their_points():
    flows = np.arange(3000).reshape(3, 1000).T
    table = chart({head: dict.fromkeys(line, head) for head, line in enumerate(flows)})
    assert from_long(table).n_pieces == 999 * 4


def test_a_grid_keeps_its_holes_unless_lines_are_named():
    table = chart({30: OUTER, 36: {100: 90, 300: 90}, 42: OUTER})
    assert np.isnan(from_long(table)([36, 200], outside="nan"))
    assert from_long(table, lines="head")([36, 200]) == approx(90)
    assert pwlx.mesh_from_table(pivot(table), lines="columns")([36, 200]) == approx(84)


@pytest.mark.parametrize("as_written", [False, True])
def test_a_value_with_too_few_neighbours_is_never_dropped(as_written):
    table = chart({30: {**OUTER, 400: 70}, 36: {100: 90, 200: 94}})
    assert from_long(table, as_written=as_written)([30, 400]) == approx(70)
    table = chart({24: OUTER, 30: {100: 80, 300: 80, 400: 70, 500: 60}, 36: OUTER})
    with pytest.raises(pwlx.DataError, match=r"\(30, 500\).* have too few.*lines='head'"):
        from_long(table, as_written=as_written)
    assert from_long(table, lines="head")([30, 500]) == approx(60)


@pytest.mark.parametrize("tops", [(30, 50, 80), (27, 36, 45), (27, 40, 50), (25, 30, 40)])
def test_lines_that_share_most_flows_need_no_keyword_unless_they_make_a_grid(tops):
    flows = {n: [*range(0, top, 10), top] for n, top in zip((1, 2, 3), tops, strict=True)}
    table = chart({n: {q: 100 * n - q for q in own} for n, own in flows.items()})
    mesh, unasked = from_long(table, lines="head"), from_long(table)
    assert unasked == pwlx.mesh_from_table(pivot(table))
    makes_grid = tops in [(27, 40, 50), (25, 30, 40)]
    assert "grid with holes" in repr(unasked) if makes_grid else unasked == mesh
    assert mesh([[2, 26], [2.5, 24], [3, tops[2]]]) == approx([174, 226, 300 - tops[2]])


def test_a_table_that_makes_a_grid_keeps_its_holes_unless_lines_are_named():
    even = dict.fromkeys([0, 10, 20, 30], 70)
    table = chart({30: even, 36: {**even, 15: 90}, 42: even})
    assert from_long(table, lines="head")([[30, 15], [36, 15]]) == approx([70, 90])
    assert np.isnan(from_long(table)([30, 15], outside="nan"))


def test_a_few_stray_values_do_not_turn_a_grid_into_lines():
    table = chart({30: OUTER, 36: {100: 90, 150: 92, 250: 92, 300: 90}, 42: OUTER})
    with pytest.raises(pwlx.DataError, match=r"\(30, 200\), \(42, 200\).*lines='head'"):
        from_long(table)
    assert from_long(table, lines="head")([36, 200]) == approx(92)


def test_a_value_with_too_few_neighbours_among_three_inputs_is_refused():
    rows = [(*corner, 1) for corner in [*np.ndindex(2, 2, 2), (2, 1, 0)]]
    with pytest.raises(pwlx.DataError, match=r"\(2, 1, 0\) have too few"):
        pwlx.mesh_from_table(pd.DataFrame(rows), inputs=[0, 1, 2], values=3)


def test_lines_that_could_run_either_way_are_refused():
    table = pivot(chart({30: OUTER, 36: INNER, 42: OUTER, 48: INNER}))
    with pytest.raises(pwlx.DataError, match=r"either input.*lines='index' or lines='columns'"):
        pwlx.mesh_from_table(table)
    assert pwlx.mesh_from_table(table, lines="index")([36, 200]) == approx(92)
    assert pwlx.mesh_from_table(table, lines="columns")([36, 200]) == approx(84)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TURBINE, {"lines": "eta"}, "'head' or 'flow'"),
        (TURBINE, {"lines": "head", "inputs": ["head"]}, "needs two inputs"),
        (TURBINE[:3], {"lines": "head"}, "only the line at 30"),
        (TURBINE, {"lines": "flow", "inputs": ["flow", "flow"]}, "more than once"),
        (chart({1: {1: 0}, 2: {3: 0}, 3: {2: 0}}), {}, "Mesh.delaunay"),
        (chart({1: {1: 0}, 2: {3: 0}, 3: {2: 0}}), {"lines": "head"}, "one point each"),
        (chart({0.3: OUTER, 0.1 + 0.2: INNER}), {}, "too close"),
    ],
)
def test_what_is_no_chart_of_lines_is_refused(table, options, message):
    with pytest.raises(pwlx.DataError, match=message):
        from_long(table, **options)
