import math

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort


@pytest.mark.parametrize(
    ("options", "pieces"),
    [({}, 3), ({"interpolate": True}, 4), ({"side": "over"}, 4), ({"side": "under"}, 4)],
)
def test_formula_to_a_tolerance(options, pieces):
    assert pwlx.approximate(lambda x: x**2, (0, 4), 0.25, **options).n_pieces == pieces


@pytest.mark.parametrize(
    ("f", "domain", "error", "side"),
    [
        (*case, side)
        for case, side in effort.crossed(
            [
                (np.sin, (-9, 9), 0.01),
                (np.sqrt, (0, 100), 0.02),
                (lambda x: abs(x % 2 - 1), (0.3, 5), 1e-3),
            ],
            [None, "under", "over"],
        )
    ],
)
def test_approximations_keep_their_tolerance_and_side(f, domain, error, side):
    curve = pwlx.approximate(f, domain, error, side)
    x = np.union1d(np.linspace(*domain, 1_000_003), curve.x)
    miss = curve(x) - f(x)
    assert -error * (side != "over") - 1e-9 <= miss.min()
    assert miss.max() <= error * (side != "under") + 1e-9


def test_a_formula_that_jumps_or_fails_is_named():
    with pytest.raises(pwlx.DataError, match=r"f\(0\) failed"):
        pwlx.approximate(math.log, (0, 1), 0.1)
    with pytest.raises(pwlx.DataError, match=r"jump near x=0\.(3|29999)"):
        pwlx.approximate(lambda x: float(x > 0.3), (0, 1), 0.1, interpolate=True)


def misses(curve, f, domain):
    x = np.random.default_rng(0).uniform(*domain, 300_000)
    return curve(x) - f(x), f(x)


@pytest.mark.parametrize(("error", "fewest"), [(1e-3, 112), (1.26e-5, 997), (1e-9, 111_804)])
def test_many_pieces(error, fewest):
    """A piece of width h misses x^2 by h^2 / 8 at best."""
    assert fewest == math.ceil(10 / math.sqrt(8 * error))
    curve = pwlx.approximate(np.square, (0, 10), error)
    assert fewest <= curve.n_pieces <= 1.005 * fewest and curve.is_convex
    assert np.abs(misses(curve, np.square, (0, 10))[0]).max() <= error * (1 + 1e-4)


def least_pieces(x, y, error):
    """Even with jumps, it takes this many: each line goes as far as a line can."""

    def fits(first, last):
        run, rise = (each[first : last + 1] - each[first : last + 1, None] for each in (x, y))
        ahead = run > 0
        return ((rise[ahead] - 2 * error) / run[ahead]).max() <= (
            (rise[ahead] + 2 * error) / run[ahead]
        ).min()

    count, first = 1, 0
    for last in range(2, len(x)):
        if last > first and not fits(first, last):
            count, first = count + 1, last
    return count


def test_a_formula_with_many_inflections_is_within_two_percent_of_the_fewest():
    """Ten waves take ten times the pieces of one, less those that the joints share."""
    x = np.linspace(math.pi / 2, 2.5 * math.pi, 6000)
    one_wave = least_pieces(x, np.sin(x), 1.2e-4)
    curve = pwlx.approximate(np.sin, (x[0], x[0] + 20 * math.pi), 1.2e-4)
    assert 1000 < curve.n_pieces <= 1.02 * 10 * one_wave
    assert np.abs(misses(curve, np.sin, curve.domain)[0]).max() <= 1.2e-4


def test_jumps_and_kinks_are_found_where_they_are():
    charge = pwlx.approximate(lambda x: 5 + x if x > 0 else 0, (0, 10), 0.01)
    assert charge.x.tolist() == [0, 0, 10] and charge.y == approx([0, 5, 15])
    step = pwlx.approximate(lambda x: float(x > 0.3), (0, 1), 0.1)
    assert step == pwlx.Curve([0, 0.3, 0.3, 1], [0, 0, 1, 1], jumps="left")
    assert pwlx.approximate(lambda x: abs(x - 0.7), (0, 3), 0.01).x.tolist() == [0, 0.7, 3]


@pytest.mark.parametrize(
    ("f", "domain", "error", "share", "side"),
    [
        (*case, side)
        for case, side in effort.crossed(
            [
                (np.square, (0, 10), 0.01, 0.1),
                (np.exp, (-30, 30), None, 1e-4),
                (np.sin, (0, 30), 1e-4, 0.01),
            ],
            [None, "under", "over"],
        )
    ],
)
def test_a_relative_error(f, domain, error, share, side):
    curve = pwlx.approximate(f, domain, error, side, rel_error=share)
    miss, y = misses(curve, f, domain)
    miss /= np.maximum(error or 0, share * np.abs(y))
    assert -(side != "over") - 1e-7 <= miss.min() and miss.max() <= (side != "under") + 1e-7
    assert f is not np.square or curve.n_pieces <= 8


@pytest.mark.parametrize("pieces", [1, 7, 500])
def test_the_least_error_for_a_count(pieces):
    curve = pwlx.approximate(np.square, (0, 10), pieces=pieces)
    assert curve.n_pieces == pieces
    assert np.abs(misses(curve, np.square, (0, 10))[0]).max() == approx(12.5 / pieces**2, rel=1e-3)


@pytest.mark.parametrize("seed", effort.seeds(quick=6, full=24, override="PWLX_MODELS"))
def test_random_formulas_keep_their_error(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.uniform(0.1, 0.9, 4)
    parts = [
        lambda x: np.sin(40 * a * x),
        lambda x: np.abs(x - b) ** 0.5,
        lambda x: np.floor(x / c) * d,
        lambda x: np.exp(-(((x - d) * 300) ** 2)),
        lambda x: np.maximum(x - a, 0) ** 2 * 30,
        lambda x: np.round(np.cos(3 * x), 6),
    ]
    chosen, error, side = (
        rng.choice(parts, 3),
        10 ** rng.uniform(-4, -1),
        [None, "under", "over"][seed % 3],
    )

    def f(x):
        return sum(part(x) for part in chosen)

    miss = misses(pwlx.approximate(f, (0, 1), error, side), f, (0, 1))[0]
    # The rounded part has steps of 1e-6 that no sample can follow.
    assert (
        -error * (side != "over") - 3e-6 <= miss.min()
        and miss.max() <= error * (side != "under") + 3e-6
    )


def test_arrays_are_used_only_where_they_mean_the_same():
    sizes = []

    def takes_arrays(x):
        sizes.append(np.size(x))
        x += 1
        return x**2

    assert pwlx.approximate(takes_arrays, (0, 4), 0.25)(3) == approx(16, abs=0.25)
    assert len(sizes) < 1000 < max(sizes)
    assert pwlx.approximate(lambda x: x - np.mean(x), (0, 4), 0.1).y.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (np.square, {"max_error": 1e-13}, "over 200,000 pieces"),
        (lambda x: 1 / (x - 0.377), {"max_error": 0.01}, r"near x=0\.377: is f unbounded"),
        (lambda x: x - 0.5, {"rel_error": 0.01}, "Give max_error too"),
        (np.square, {}, "max_error > 0"),
        (np.square, {"max_error": 1, "pieces": 3}, "not both"),
        (np.square, {"rel_error": 5}, "below 1"),
        (lambda x: np.where(x > 0.5, np.nan, x), {"max_error": 1}, r"f\(1\) is nan"),
        (lambda x: [x, x], {"max_error": 1}, "one number"),
    ],
)
def test_bad_input_is_named(f, options, message):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.approximate(f, (0, 1), **options)


def test_a_domain_far_from_zero():
    curve = pwlx.approximate(lambda x: np.sin(x - 1e9), (1e9, 1e9 + 10), pieces=7, side="under")
    miss = misses(curve, lambda x: np.sin(x - 1e9), curve.domain)[0]
    assert curve.n_pieces <= 7 and miss.min() > -0.3 and miss.max() < 1e-6
