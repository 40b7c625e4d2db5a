"""Fits with many pieces, and the limits of size."""

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from tests.support import effort

ROWS = np.random.default_rng(0).random((50, 2))
X, Y = ROWS.T


def ticks(count):
    return np.linspace(0, 1, count)


def test_fifteen_hundred_fixed_pieces():
    x, edges = ticks(6000), ticks(1501)
    values = np.random.default_rng(0).random(1501)
    result = fit.curve(x, np.interp(x, edges, values), breakpoints=edges)
    assert result.function.y == approx(values, abs=1e-8) and result.optimal


@pytest.mark.parametrize("outputs", [1, 2])
def test_many_free_breakpoints_find_a_zigzag(outputs):
    edges = ticks(31) ** 1.2
    x, values = ticks(500), np.arange(31) % 2
    y = np.squeeze(np.outer(np.interp(x, edges, values), [1, -2][:outputs]))
    assert fit.curve(x, y, pieces=30).function.x == approx(edges, abs=1e-5)


def test_many_free_jumps_find_a_staircase():
    x = np.arange(300)
    assert fit.curve(x, (x // 10) ** 2, pieces=30, jumps=True).objective == approx(0, abs=1e-9)


def test_many_free_pieces_keep_their_least_width():
    x = ticks(300)
    curve = fit.curve(x, np.sin(1 / (x + 0.03)), pieces=30, min_width=0.02).function
    assert curve.n_pieces == 30 and np.diff(curve.x).min() >= 0.02 * (1 - 1e-9)


def test_with_no_time_the_breakpoints_are_even():
    x = ticks(900)
    assert fit.curve(x, x**3, pieces=300, time_limit=0).function.x == approx(ticks(301))


@pytest.mark.parametrize("shape", effort.pick(quick=[(4, 30)], full=[(20, 18), (4, 30)]))
def test_a_large_grid_finds_its_diagonals(shape):
    rng, axes = np.random.default_rng(0), list(map(ticks, shape))
    pattern = rng.random(np.subtract(shape, 1)) < 0.5
    truth = pwlx.Mesh.grid(axes, rng.random(shape), pattern=pattern)
    rows = rng.random((25 * pattern.size, 2))
    assert fit.grid(rows, truth(rows), axes).objective == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: fit.curve(X, Y, pieces=10_000), "1,000"),
        (lambda: fit.separable(ROWS, Y, 10_000), "1,000"),
        (lambda: fit.max_affine(ROWS, Y, 10_000), "1,000"),
        (lambda: fit.max_affine(ticks(200_001), ticks(200_001), 1000), "200,000,000"),
        (lambda: fit.triangulation(ROWS, Y, 10_000), "1,000"),
        (lambda: fit.grid(ROWS, Y, [ticks(1000)] * 2), "100,000"),
        (lambda: fit.grid(ROWS, Y, [ticks(100)] * 2, norm=1), "5,000"),
        (lambda: fit.curve(X, Y, breakpoints=ticks(100_001)), "100,000"),
        (lambda: fit.curve(X, Y, breakpoints=ticks(5001), shape="convex"), "5,000"),
        (lambda: fit.separable(ROWS, Y, breakpoints=[ticks(3000)] * 2), "5,000"),
        (lambda: fit.mesh(ROWS, Y, np.zeros((100_001, 2)), [[0, 1, 2]]), "100,000"),
        (lambda: fit.curve(*np.zeros((2, 5_000_001)), pieces=1), "5,000,000"),
    ],
)
def test_an_oversized_fit_is_refused_with_its_limit(call, limit):
    with pytest.raises(pwlx.DataError, match=f"over the limit of {limit}\\."):
        call()
