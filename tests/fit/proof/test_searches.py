"""The searches made for least squares find and prove what enumeration does, from a poor start."""

import os
import signal
from functools import partial
from itertools import product

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx.fit._proof import segment_lines
from pyomo_pwlx.fit._proof.curve_tree import CurveTree
from pyomo_pwlx.fit._proof.planes_tree import PlanesTree
from pyomo_pwlx.fit._surfaces import grid as grid_fit
from tests.support import brute, effort

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_pwlx.PiecewiseWarning")


@pytest.mark.parametrize(
    ("seed", "jumps"), effort.crossed(effort.seeds(quick=2, full=12), [False, True])
)
def test_curves(seed, jumps, monkeypatch):
    if seed % 2:  # As for many rows: no table, and bounds by blocks.
        monkeypatch.setattr(segment_lines, "_MOST_ROWS_TO_TABULATE", 0)
        monkeypatch.setattr(segment_lines, "_MOST_RUNS", 60)
    rng, pieces = np.random.default_rng(seed), 2 + seed % 3
    x, y = np.sort([0, 1, *rng.random(8)]), rng.normal(size=10)
    tree = CurveTree(WeightedData(x[:, None], y, np.ones(10), 2), pieces, jumps, y @ y, Clock(None))
    expected = brute.curve(x, y, pieces, 2, jumps)
    assert (tree.prove(Clock(None), 1), tree.best) == approx((expected, expected), rel=2e-5)
    on_knots = fit.curve(x, y, breakpoints=tree.knots, jumps=jumps, as_written=True)
    assert on_knots.objective == approx(expected, rel=2e-5)


@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=8))
def test_planes(seed):
    rng = np.random.default_rng(seed)
    X = np.unique(rng.integers(0, 4, (9, 2)) if seed % 2 else rng.random((9, 2)), axis=0)
    y = np.abs(X @ [1, -1]) + rng.normal(0, 0.3, len(X))
    x = np.c_[X, np.ones(len(X))]
    tree = PlanesTree(WeightedData(x, y, np.ones(len(X)), 2), 2, y @ y, Clock(None))
    bound, expected = tree.prove(Clock(None), 1), brute.max_affine(X, y, 2)
    reached = np.square((x @ tree.planes.T).max(axis=1) - y).sum()
    assert (bound, reached) == approx((expected, expected), rel=2e-5)


@pytest.mark.parametrize("pieces", effort.pick(quick=[3], full=[3, 4]))
@pytest.mark.parametrize("seed", effort.seeds(quick=1, full=3))
def test_several_lines(seed, pieces):
    """The best convex curve is the best of all if that happens to be convex."""
    x = np.linspace(0, 1, 11)
    y = 5 * (x - 0.4) ** 2 + np.random.default_rng(seed).normal(0, 0.01, 11)
    tree = PlanesTree(
        WeightedData(np.c_[x, np.ones(11)], y, np.ones(11), 2), pieces, y @ y, Clock(None)
    )
    assert tree.prove(Clock(None), 1) == approx(brute.curve(x, y, pieces, 2), rel=2e-5)


@pytest.mark.parametrize(("seed", "rows"), effort.crossed(range(3), [15, 40, 200]))
def test_grids(seed, rows, monkeypatch):
    def unswapped(cells, shape, settings):
        return cells.solve(np.zeros(cells.count, dtype=bool), shape, settings.clock)

    monkeypatch.setattr(grid_fit, "best_by_swaps", unswapped)
    rng, axes = np.random.default_rng(seed), [[0, 0.3, 0.6, 1], [0, 0.5, 1]][:: 1 - 2 * (seed % 2)]
    X = rng.random((rows, 2))
    y = np.sin(5 * X.prod(axis=1)) + rng.normal(0, 0.2, rows)
    result = fit.grid(X, y, axes, method="exact", as_written=True)
    expected = brute.grid(X, y, axes, 2)
    assert result.optimal and result.objective == approx(expected, rel=2e-5)
    assert result.lower_bound <= expected * (1 + 1e-7)


def paper_sample(per_square):
    corners = np.array(list(product(range(10), repeat=2))).repeat(per_square, axis=0)
    return corners + np.random.default_rng(0).random(corners.shape)


def test_the_papers_sinusoid_is_proved():
    X = paper_sample(10)
    y = np.sin(np.linalg.norm(X - 5, axis=1))
    assert fit.grid(X, y, [range(11)] * 2, method="exact").optimal


@pytest.mark.parametrize(("rows", "pieces"), [(300, 4), (100_000, 2)])
def test_long_noisy_series_are_proved(rows, pieces):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, rows)
    assert fit.curve(x, np.sin(x) + rng.normal(0, 0.3, rows), pieces=pieces, method="exact").optimal


def test_ctrl_c_in_a_mip_solver_keeps_the_best_fit(monkeypatch):
    monkeypatch.setattr(
        "pyomo_pwlx._solving.solver.PiecewiseSolver.solve",
        lambda *arguments, **keywords: signal.raise_signal(signal.SIGINT),
    )
    X = np.random.default_rng(0).random((40, 2))
    call = partial(fit.grid, X, np.sin(5 * X.prod(axis=1)), [[0, 0.5, 1], [0, 1]], norm=1)
    with pytest.warns(pwlx.PiecewiseWarning, match="Ctrl-C"):
        result = call(method="exact")
    assert result.objective == approx(call().objective) and not result.optimal


def test_ctrl_c_keeps_the_best_fit_and_its_bound(monkeypatch):
    X, expand, calls = paper_sample(3), PlanesTree.expand, []

    def interrupted(tree, nodes, cutoff):
        calls.append(None)
        if len(calls) == 20:
            os.kill(os.getpid(), signal.SIGINT)
        return expand(tree, nodes, cutoff)

    monkeypatch.setattr(PlanesTree, "expand", interrupted)
    y = np.logaddexp(X[:, 0], 2 * X[:, 1])
    with pytest.warns(pwlx.PiecewiseWarning, match="Ctrl-C"):
        result = fit.max_affine(X, y, 5, method="exact")
    assert len(calls) == 20 and not result.optimal
    assert result.objective <= fit.max_affine(X, y, 5).objective
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("call", ["curve", "grid", "max_affine"])
def test_a_model_is_not_built_beyond_the_time_limit(call, monkeypatch):
    """Here time passes only as the model is built, a second for each look at the clock."""
    looks, require_time = [], Clock.require_time
    monkeypatch.setattr(Clock, "require_time", lambda c: (looks.append(None), require_time(c)))
    monkeypatch.setattr("pyomo_pwlx._clock.time.monotonic", lambda: len(looks))
    X = np.random.default_rng(0).random((500, 2))
    size = {"axes": [[0, 0.5, 1]] * 2} if call == "grid" else {"pieces": 2}
    inputs, y = X[:, 0] if call == "curve" else X, np.square(X).sum(axis=1)
    result = getattr(fit, call)(inputs, y, **size, norm=1, method="exact", time_limit=100)
    assert 0 < len(looks) <= 100 and not result.optimal
    assert result.objective == getattr(fit, call)(inputs, y, **size, norm=1).objective
