import math

import numpy as np
import pytest

import pyomo_pwlx as pwlx
from tests.support import effort

BOX = [(0.5, 2), (10, 30)]


def hill(x, y):
    return x * np.exp(-(x**2) - (y / 15) ** 2) + 0.1


def misses(mesh, f, box):
    at = np.random.default_rng(0).uniform(*np.transpose(box), (20_000, len(box)))
    at[:2000, 0], at[2000:4000, -1] = box[0][0], box[-1][1]
    return mesh(at) - f(*at.T), f(*at.T)


@pytest.mark.parametrize(
    ("error", "side", "grid"),
    effort.crossed(
        [{"max_error": 0.005}, {"rel_error": 0.03}], [None, "under", "over"], [False, True]
    ),
    ids=str,
)
def test_two_inputs_keep_their_error_and_side(error, side, grid):
    mesh = pwlx.approximate(hill, BOX, **error, side=side, grid=grid)
    miss, y = misses(mesh, hill, BOX)
    miss /= error.get("max_error") or error["rel_error"] * y
    assert -(side != "over") - 1e-9 <= miss.min() and miss.max() <= (side != "under") + 1e-9
    assert np.abs(miss).max() > 0.5 and (mesh.axes is not None) == grid


@pytest.mark.parametrize(
    ("f", "box", "error", "published"),
    [
        (lambda x, y: x * y, [(2, 8), (2, 4)], 0.1, 59),
        (lambda x, y: x**2 + y**2, [(0.5, 7.5), (0.5, 3.5)], 0.5, 84),
        (lambda x, y: np.exp(-10 * (x**2 - y**2) ** 2), [(1, 2)] * 2, 0.05, 86),
    ][: effort.pick(quick=2, full=None)],
)
def test_fewer_triangles_than_rebennack_and_kallrath(f, box, error, published):
    mesh = pwlx.approximate(f, box, error)
    assert mesh.n_pieces <= 0.6 * published and np.abs(misses(mesh, f, box)[0]).max() <= error


def test_a_grid_has_one_cell_along_an_input_that_is_linear():
    def f(x, y, z):
        return np.abs(x - 0.3) + np.sin(2 * y) + 5 * z

    mesh = pwlx.approximate(f, [(0, 1)] * 3, 0.01)
    assert len(mesh.axes[2]) == 2 and np.abs(misses(mesh, f, [(0, 1)] * 3)[0]).max() <= 0.01


def test_a_grid_through_a_formula_that_takes_no_arrays():
    mesh = pwlx.approximate(
        lambda x, y: math.hypot(x, y / 10), BOX, 0.01, grid=True, interpolate=True
    )
    assert mesh.values == pytest.approx(np.hypot(*(mesh.points / [1, 10]).T))
    assert np.abs(misses(mesh, lambda x, y: np.hypot(x, y / 10), BOX)[0]).max() <= 0.01


@pytest.mark.parametrize("grid", [False, True])
def test_a_count_in_place_of_an_error(grid):
    enough = pwlx.approximate(hill, BOX, 0.01, "under", grid=grid).n_pieces
    mesh = pwlx.approximate(hill, BOX, side="under", pieces=enough + 4, grid=grid)
    miss = misses(mesh, hill, BOX)[0]
    assert mesh.n_pieces <= enough + 4 and miss.min() >= -0.011 and miss.max() <= 0


@pytest.mark.parametrize(
    ("f", "error", "message", "grid"),
    [
        (*case, grid)
        for case, grid in effort.crossed(
            [
                (hill, 1e-9, "That takes over"),
                (lambda x, y: 1.0 * (x > y / 17), 0.01, "That takes over|jumps"),
            ],
            [False, True],
        )
    ],
)
def test_what_cannot_be_followed_is_refused(f, error, message, grid):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.approximate(f, BOX, error, grid=grid)


def test_a_formula_that_is_steep_along_an_edge_gets_a_grid():
    def f(x, y):
        return x**0.3 * y**0.7

    assert np.abs(misses(pwlx.approximate(f, [(0, 1)] * 2, 0.04), f, [(0, 1)] * 2)[0]).max() <= 0.04
