import numpy as np
import pytest
from pytest import approx

from pyomo_pwlx import fit
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx.fit._surfaces.clustering import cluster_step
from tests.support import brute, effort

METHODS = pytest.mark.parametrize("method", ["heuristic", "exact"])


def test_same_result_on_every_run():
    x = np.arange(3000)
    first, second = (fit.curve(x, abs(x - 1000), pieces=2) for _ in range(2))
    assert first.function == second.function and first.optimal
    assert first.function.x == approx([0, 1000, 2999], abs=1e-8) and first.objective < 1e-12


def test_forced_point_with_one_piece():
    curve = fit.curve([1, 2], [2, 3], pieces=1, through=[(0, 0)]).function
    assert curve([0, 1, 2]) == approx([0, 1.6, 3.2])


@METHODS
def test_fewest_pieces(method):
    result = fit.curve(range(7), [0, 2, 4, 3, 2, 2, 2], max_error=0, method=method)
    assert result.function.x == approx([0, 2, 4, 6], abs=1e-9) and result.objective < 1e-18
    assert result.optimal == (method == "exact")


def test_monotone():
    result = fit.curve(range(4), [0, 2, 1, 3], breakpoints=range(4), shape="increasing")
    assert result.function.y == approx([0, 1.5, 1.5, 3]) and result.objective == approx(0.5)


@pytest.mark.parametrize("how", [{"pieces": 2}, {"max_error": 0}, {"breakpoints": [0, 2.5, 5]}])
def test_jumps(how):
    y = [0, 1, 2, 10, 11, 12]
    curve = fit.curve(range(6), y, jumps=True, **how).function
    assert curve(range(6)) == approx(y) and curve.n_pieces == 2


@METHODS
def test_two_inputs(method):
    X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
    assert fit.max_affine(X, y, 2, method=method).objective == approx(0, abs=1e-15)
    assert fit.separable(X, y, 2, method=method).objective == approx(0.25)


CONCAVE = np.array([i for i in range(-6, 7) if i], dtype=float)


@pytest.mark.parametrize("split", range(-4, 6))
def test_bare_clustering_fails_on_concave_data_as_the_paper_says(split):
    data = WeightedData(np.column_stack([CONCAVE, np.ones(12)]), -abs(CONCAVE), np.ones(12), 2)
    labels = (split <= CONCAVE)[None].astype(int)
    for _ in range(20):
        _, heights = cluster_step(data, labels, 2)
        labels = heights.argmax(axis=1)
    assert heights[0].max(axis=0) == approx(abs(CONCAVE))


@METHODS
def test_both_methods_return_the_affine_optimum_on_concave_data(method):
    result = fit.max_affine(CONCAVE, -abs(CONCAVE), 2, method=method)
    assert result.function(CONCAVE) == approx([-3.5] * 12)
    assert result.optimal == (method == "exact")


@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=6))
@pytest.mark.parametrize("jumps", [False, True])
def test_no_curve_with_fewer_pieces_is_within_the_error(seed, jumps):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.uniform(-3, 3, 7)), rng.normal(size=7)
    result = fit.curve(x, y, max_error=0.4, jumps=jumps)
    assert np.abs(result.function(x) - y).max() <= 0.4 + 1e-9
    fewer = result.function.n_pieces - 1
    assert not fewer or brute.curve(x, y, fewer, "inf", jumps) > 0.4


@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=5))
def test_the_heuristic_for_free_breakpoints_finds_the_optimum_of_small_data(seed):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.uniform(-3, 3, 11)), rng.normal(size=11)
    assert fit.curve(x, y, pieces=3).objective == approx(brute.curve(x, y, 3, 2), rel=1e-5)
