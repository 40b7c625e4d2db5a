import math
import pickle
from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import LinearNDInterpolator

import pyomo_pwlx as pwlx
from pyomo_pwlx import DataError, Mesh
from tests.support.surfaces import KINDS, one_surface, surface

SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_values_and_check_agree_with_the_oracle(kind, seed):
    function, oracle, points = surface(kind, np.random.default_rng(seed))
    assert pickle.loads(pickle.dumps(function)) == function
    options = {} if kind.startswith(("max", "min")) else {"outside": "nan"}
    m = one_surface(function)
    for x, value in zip(points, function(points, **options).reshape(len(points), -1), strict=True):
        expected = oracle(x)
        m.x.set_values(dict(enumerate(x)))
        m.y.set_values(dict(enumerate(np.nan_to_num(value) + 0.25)))
        (violation,) = pwlx.check(m)
        if expected is None:
            assert np.isnan(value).all() and "outside" in violation.problem
        else:
            assert value == approx(expected) and violation.amount == approx(0.25)


def test_calls_keep_the_shape_of_their_argument():
    mesh = Mesh.grid([[0, 1], [0, 2]], lambda u, v: u + v)
    assert mesh([1, 1]) == 2 and isinstance(mesh([1, 1]), float)
    assert mesh(np.ones((4, 3, 2))).shape == (4, 3)
    with pytest.raises(DataError, match="last axis"):
        mesh([1, 1, 1])
    with pytest.raises(DataError, match=r"\(1, 3\) is outside"):
        mesh([1, 3])


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e7, 0), (1e-6, 0), (1, 1e7)])
def test_delaunay_equals_scipy_in_any_units(d, scale, offset):
    rng = np.random.default_rng(d)
    points, values, at = rng.random((200, d)), rng.random(200), rng.random((500, d))

    def moved(x):
        return x * [scale, *[1] * (d - 1)] + offset

    ours = Mesh.delaunay(moved(points), values)(moved(at), outside="nan")
    assert ours == approx(LinearNDInterpolator(points, values)(at), nan_ok=True, abs=1e-5)


@pytest.mark.parametrize(("d", "n"), [(2, 6), (3, 4), (4, 3)])
@pytest.mark.parametrize("turned", [False, True])
def test_delaunay_on_a_regular_grid_fills_it_face_to_face(d, n, turned):
    rng = np.random.default_rng(0)
    points = np.array(list(product(np.linspace(0, 1, n), repeat=d)))
    if turned:
        points = points @ np.linalg.qr(rng.random((d, d)))[0]
    mesh = Mesh.delaunay(points, rng.random(len(points)))
    volumes = np.abs(np.linalg.det(np.diff(points[mesh.simplices], axis=1))) / math.factorial(d)
    assert volumes.sum() == approx(1) and volumes.min() > 1e-6
    assert mesh(points) == approx(mesh.values)
    assert pwlx.from_dict(mesh.to_dict()) == mesh
    assert Mesh.delaunay(points, np.square(points).sum(axis=1)).is_convex


@pytest.mark.parametrize("kind", ["holes 2", "delaunay 3", "diagonals 2"])
def test_adjacency_joins_the_simplices_that_share_a_facet(kind):
    mesh, _, _ = surface(kind, np.random.default_rng(0))
    pairs = combinations(enumerate(map(set, mesh.simplices.tolist())), 2)
    expected = {(i, j) for (i, a), (j, b) in pairs if len(a & b) == mesh.n_inputs}
    assert {tuple(sorted(edge)) for edge in mesh.adjacency.edges} == expected
    assert len(mesh.adjacency) == mesh.n_pieces


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_a_connected_mesh_is_chained_without_a_bridge(d, seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random((8, 8)) < 0.5 if d == 2 else ["union_jack", "freudenthal"][seed % 2]
    grid = Mesh.grid([range(9 if d == 2 else 3)] * d, lambda *x: 0, pattern=pattern)
    for mesh in (grid, Mesh.delaunay(rng.random((120 // d, d)), lambda *x: 0)):
        order, corners = mesh._layout.route
        chain = mesh._layout.pieces[order[:, None], corners]
        assert sorted(order) == list(range(mesh.n_pieces))
        assert (chain[1:, 0] == chain[:-1, -1]).all()


def test_convexity_is_that_of_the_triangulation_and_the_domain():
    assert Mesh.grid([[0, 1], [0, 1]], max, pattern=[[True]]).is_convex
    assert Mesh.grid([[0, 1], [0, 1]], max, pattern=[[False]]).is_concave
    assert not Mesh.grid([[0, 1], [0, 1]], max, pattern=[[False]]).is_convex
    plane = Mesh.grid([np.linspace(1e6, 2e6, 9), np.linspace(0, 1e-3, 7)], lambda u, v: u / 3 + v)
    assert plane.is_convex and plane.is_concave
    dart = Mesh([[0, 0], [2, 1], [0, 2], [1, 1]], [[0, 1, 3], [1, 2, 3]], [0] * 4)
    assert not dart.is_convex
    hidden = Mesh.grid([[0, 1, 1 + 1e-12, 2], [0, 1]], lambda u, v: min(u, 1))
    assert hidden.is_concave and not hidden.is_convex


def test_simplices_may_touch_without_sharing_points():
    points = [[0, 0], [2, 0], [1, 1], [0, 0], [1, 0], [0, -1]]
    assert Mesh(points, [[0, 1, 2], [3, 4, 5]], [0, 2, 7, 0, 1, 7])([0.5, 0]) == 0.5
    with pytest.raises(DataError, match=r"The point \(1, 0\) has two values"):
        Mesh(points, [[0, 1, 2], [3, 4, 5]], [0, 2, 7, 0, 5, 7])


@pytest.mark.parametrize(("gap", "overlap"), [(0.1, False), (-0.1, True)])
def test_tetrahedra_that_cross_edge_to_edge(gap, overlap):
    top = [[-1, 0, gap], [1, 0, gap], [0, -1, 1], [0, 1, 1]]
    bottom = [[0, -1, 0], [0, 1, 0], [-1, 0, -1], [1, 0, -1]]
    arguments = top + bottom, [range(4), range(4, 8)], range(8)
    if overlap:
        with pytest.raises(DataError, match="overlaps"):
            Mesh(*arguments)
    else:
        assert Mesh(*arguments).n_pieces == 2


def never(*inputs):
    raise AssertionError("The size should be refused first.")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mesh.delaunay([[0, 0], [1, 1], [3, 3]], range(3)), r"\(3, 3\) are collinear"),
        (lambda: Mesh.delaunay([*SQUARE, [1, 0]], range(5)), r"points\[1\] and points\[4\]"),
        (lambda: Mesh.delaunay([*SQUARE, [1, 1e-16]], range(5)), "too close"),
        (lambda: Mesh.delaunay(SQUARE, range(3)), r"values has shape \(3,\)"),
        (lambda: Mesh.delaunay(np.eye(200, 12) + np.arange(200)[:, None], range(200)), "limit"),
        (lambda: Mesh(SQUARE, [[0, 1, 2], [0, 1, 3]], range(4)), r"simplices\[0\].*overlaps"),
        (lambda: Mesh(SQUARE, [[0, 1, 2], [2, 1, 0]], range(4)), "overlaps"),
        (
            lambda: Mesh(
                [*SQUARE, [0.1, 0.1], [0.2, 0.1], [0.1, 0.2]], [[0, 1, 2], [4, 5, 6]], range(7)
            ),
            "overlaps",
        ),
        (
            lambda: Mesh([*SQUARE, [2, 2]], [[0, 3, 4]], range(5)),
            r"simplices\[0\] is flat.*\(2, 2\)",
        ),
        (lambda: Mesh(SQUARE, [[1, 2, 4]], range(4)), r"simplices\[0\]\[2\] is 4"),
        (lambda: Mesh(SQUARE, [[0, 1, 2, 3]], range(4)), "one row of 3"),
        (lambda: Mesh.grid([[0, 1], [0, 1, 2]], np.zeros((3, 2))), r"\(3, 2\).*need \(2, 3\)"),
        (lambda: Mesh.grid([[0, 2, 1]], range(3)), r"axes\[0\].*1 after 2"),
        (lambda: Mesh.grid([0, 1], range(2)), "one list of values for each input"),
        (
            lambda: Mesh.grid([[0, 1]] * 2, lambda u, v: math.inf if u else 0),
            r"values\(1, 0\) is inf",
        ),
        (lambda: Mesh.grid([[0, 1]] * 2, max, pattern="unionjack"), "Did you mean"),
        (lambda: Mesh.grid([[0, 1]] * 2, max, pattern=[True, False]), r"shape \(1, 1\)"),
        (lambda: Mesh.grid([[0, 1]] * 3, max, pattern=[[True]]), "needs 2 axes"),
        (lambda: Mesh.grid([range(10)] * 8, never), "over the limit of 2,000,000"),
        (lambda: pwlx.MaxAffine([[1, 2]], [0, 1]), r"\(1, 2\) and intercepts \(2,\)"),
        (lambda: pwlx.Separable([Mesh.grid([[0, 1]] * 2, max)]), r"parts\[0\]"),
        (lambda: pwlx.Separable([]), "one function for each input"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(DataError, match=message):
        make()
