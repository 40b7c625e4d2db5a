"""The kernel's operations on functions, against brute force on a grid that holds every corner."""

import numpy as np
import pytest

from pyomo_pwlx._search.dynamic.kernel import functions
from tests.support import effort

GRID = np.arange(-160, 161) / 8
SEEDS = effort.seeds(quick=20, full=300)


def draw(rng):
    """Pieces between whole numbers, with kinks, jumps, gaps and lone points."""
    out, count, x, y = np.empty((30, 4)), 0, float(rng.integers(-8, 0)), 0.0
    for _ in range(rng.integers(1, 6)):
        x, y = x + (rng.random() < 0.2), y + (rng.random() < 0.3) * rng.integers(-3, 4)
        width, slope = float(rng.integers(0, 3)), float(rng.integers(-2, 3))
        count = functions.append(out, 0, count, x, x + width, slope, y - slope * x)
        x, y = x + width, y + slope * width
    return out[:count]


def on_grid(f):
    start, end, slope, intercept = f.T[:, None]
    holds = (start <= GRID[:, None]) & (GRID[:, None] <= end)
    return (slope * GRID[:, None] + intercept).min(axis=1, where=holds, initial=np.inf)


def plenty():
    return np.array([10**9])


def assert_is(f, expected):
    np.testing.assert_allclose(on_grid(f), expected, atol=1e-9)
    assert (f[1:, 0] >= f[:-1, 1]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_sum_envelope_and_convolution(seed):
    rng = np.random.default_rng(seed)
    f, g, h = draw(rng), draw(rng), draw(rng)
    assert_is(functions.add(f, g), on_grid(f) + on_grid(g))
    assert_is(functions.moved(f, -1.0, 0.0, 2.0), on_grid(f)[::-1] + 2)

    starts = np.cumsum([0, len(f), len(g), len(h)])
    lowest = functions.envelope(np.concatenate([f, g, h]), starts, 3, plenty())
    assert_is(lowest, np.min([on_grid(each) for each in (f, g, h)], axis=0))

    least = np.full(2 * len(GRID) - 1, np.inf)
    places = np.add.outer(range(len(GRID)), range(len(GRID)))
    np.minimum.at(least, places, np.add.outer(on_grid(f), on_grid(g)))
    least = least[len(GRID) // 2 :][: len(GRID)]
    assert_is(functions.convolve(f, g, -99.0, 99.0, plenty()), least)
    at = rng.choice(np.flatnonzero(least < np.inf))
    value, x, rest = functions.best_split(f, g, GRID[at])
    assert (value, x + rest) == pytest.approx((least[at], GRID[at]))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_simplified_function_lies_below_within_its_error(seed):
    f = draw(np.random.default_rng(seed))
    exact, simple = on_grid(f), on_grid(functions.simplified(f, 1.5))
    is_finite = exact < np.inf
    assert (is_finite == (simple < np.inf)).all()
    assert np.abs(exact[is_finite] - simple[is_finite] - 0.75).max() <= 0.75 + 1e-9
