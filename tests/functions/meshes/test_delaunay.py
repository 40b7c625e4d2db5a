"""Mesh.delaunay gives a valid mesh on any axes, or refuses."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import formulate, minimum
from tests.support.surfaces import one_surface
from tests.support.tilings import assert_tiling

UNEVEN = [(0, 1, 1e4), (0, 0.001, 0.01, 0.1, 1, 10)]


def lattice(*axes):
    return np.array(list(product(*axes)), dtype=float)


def uneven_lattice(rng, d, decades):
    sizes = rng.permutation({2: [5, 4], 3: [4, 3, 2], 4: [3, 2, 2, 2]}[d])
    steps = [10 ** rng.uniform(0, decades, n) for n in sizes]
    return rng.permutation(lattice(*(each.cumsum() * 10 ** rng.uniform(-4, 4) for each in steps)))


def test_the_oracle_sees_overlaps_gaps_and_hanging_vertices():
    points = np.array([[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]])
    fan = [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]]
    assert_tiling(points, np.array(fan))
    for wrong in (fan[:3], [*fan[:2], [0, 2, 3]], [*fan, [0, 1, 2]]):
        with pytest.raises(AssertionError):
            assert_tiling(points, np.array(wrong))


@pytest.mark.parametrize("axis", UNEVEN)
def test_a_lattice_with_an_uneven_axis_is_tiled(axis):
    points = lattice(axis, range(3), range(3))
    assert_tiling(points, pwlx.Mesh.delaunay(points, lambda *x: 0).simplices)


@pytest.mark.parametrize("route", ["cc", "dcc", "mc", "log_dcc", "delta", "auto", "highs"])
def test_every_route_gives_one_value_on_an_uneven_lattice(route):
    points = lattice(UNEVEN[0], range(3), range(3))
    mesh = pwlx.Mesh.delaunay(points, np.random.default_rng(0).integers(0, 10, 27))
    at = (0.55, 1, 1.65)
    for sign in (1, -1):
        m = one_surface(mesh)
        for x, value in zip(m.x.values(), at, strict=True):
            x.setlb(value)
            x.setub(value)
        if route == "highs":
            m.goal = pyo.Objective(expr=sign * m.y[0])
            pyo.SolverFactory("pwlx.highs").solve(m)
        else:
            minimum(formulate(m, f"pwlx.{route}"), sign * m.y[0], "highs")
        assert m.y[0].value == approx(mesh(at), abs=1e-4)


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=100))
def test_a_full_lattice_is_tiled_on_any_axes(d, seed):
    rng = np.random.default_rng([d, seed])
    points = uneven_lattice(rng, d, decades=[2, 4, 6, 9][seed % 4])
    mesh = pwlx.Mesh.delaunay(points, rng.random(len(points)))
    assert_tiling(points, mesh.simplices)
    assert mesh(points) == approx(mesh.values, abs=1e-5)
    assert pwlx.from_dict(mesh.to_dict()) == mesh


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=100))
def test_a_lattice_with_points_missing_is_tiled(d, seed):
    rng = np.random.default_rng([d, seed])
    points = uneven_lattice(rng, d, decades=1 + seed % 4)[rng.integers(1, 6) :]
    mesh = pwlx.Mesh.delaunay(points, rng.random(len(points)))
    assert_tiling(points, mesh.simplices)
    assert pwlx.from_dict(mesh.to_dict()) == mesh


@pytest.mark.parametrize(("d", "digits"), effort.crossed([2, 3], [4, 6, 8, 10, 15]))
def test_rounded_points_on_slanted_walls_give_a_mesh_without_cracks(d, digits):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.random((d, d)))[0]
    points = (lattice(*[np.linspace(0, 1, 4)] * d) @ turn).round(digits)
    mesh = pwlx.Mesh.delaunay(points, rng.random(len(points)))
    assert np.isfinite(mesh(rng.uniform(0.001, 0.999, (200, d)) @ turn)).all()
    assert pwlx.from_dict(mesh.to_dict()) == mesh


def test_points_that_rounding_cannot_tell_apart_are_refused():
    points = lattice((0, 1, 1e12), range(3), range(3))[:-1]
    with pytest.raises(pwlx.DataError, match=r"too close.*points\[0\].*logarithm"):
        pwlx.Mesh.delaunay(points, lambda *x: 0)
