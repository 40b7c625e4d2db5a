"""Tariffs as they are written."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve


@pytest.mark.parametrize("end", [None, np.nan, np.inf, pd.NA])
def test_rates_with_no_top(end):
    tax = Curve.from_rates([0, 50_000, 100_000], [0.04, 0.06, 0.08], end=end)
    assert tax(150_000) == approx(9000) and tax.domain == (0, np.inf) and tax.is_convex


def test_bands_of_width_zero():
    assert Curve.from_slopes([0, 50, 50, 150, 150, 170], [-900, 0, 35, 80, 300])(120) == -42_550
    assert Curve.from_rates([0, 50, 50, 150, 150], [-900, 0, 35, 80, 300], end=170)(120) == -42_550


@pytest.mark.parametrize("seed", range(30))
def test_each_unit_pays_the_rate_of_its_band_or_of_the_last(seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.integers(0, 4, rng.integers(1, 6))).tolist()
    rates, top = rng.integers(-2, 5, len(starts)).tolist(), starts[-1] + int(rng.integers(0, 3))
    end = top if seed % 2 else None

    def rate_at(q):
        return [rate for start, rate in zip(starts, rates, strict=True) if start <= q][-1]

    for q in range(starts[0], top + 1):
        by_band = sum(rate_at(unit) for unit in range(starts[0], q))
        assert Curve.from_rates(starts, rates, end=end)(q) == approx(by_band)
        assert Curve.from_rates(starts, rates, end=end, all_units=True)(q) == approx(q * rate_at(q))


@pytest.mark.parametrize(
    "kind", [list, np.array, pd.Series, pl.Series, lambda cells: pd.Series(cells, dtype="Float64")]
)
def test_empty_rows_at_the_end_are_left_out(kind):
    x, y = kind([3.0, 4, 5, np.nan, np.nan]), kind([10.0, 30, 70, np.nan, np.nan])
    assert (
        Curve(x, y) == Curve([3, 4, 5], [10, 30, 70]) == Curve([3, 4, 5, None], [10, 30, 70, None])
    )
    assert Curve.from_rates(x, y) == Curve.from_rates([3, 4, 5], [10, 30, 70])
    assert Curve.from_slopes(x, y[1:]) == Curve.from_slopes([3, 4, 5], [30, 70])
    fit = pwlx.fit.curve(x, y, pieces=2)
    assert fit.function([3, 4, 5]) == approx([10, 30, 70]) and np.isnan(fit.residuals[3:]).all()
    for make in (Curve, lambda x, y: pwlx.fit.curve(x, y, pieces=1)):
        with pytest.raises(pwlx.DataError, match=r"(?i)nan|NA"):
            make(kind([3.0, 4, 5, 6]), kind([10.0, 30, 70, np.nan]))


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (([0, 5, 9], [1, 2]), {}, "goes in end="),
        (([5, np.inf], [1, 2]), {}, "the bands' tops"),
        (([0, 5, 3], [1, 2, 3]), {}, "must ascend"),
        (([0, 500, 1.5], [1, 2, 3]), {}, "thousands separator"),
        (([0, 5], [1, 2]), {"end": 4}, "last band starts at 5"),
        (([0, 5], [1, np.nan]), {}, r"rates\[1\] is nan"),
        (([0, 5], [1, 2]), {"margin": 1}, "all_units=True"),
        (([0, 5], [1, 2]), {"all_units": "yes"}, "True or False"),
        (([], []), {}, "one or more"),
    ],
)
def test_bad_tariffs_are_named(arguments, keywords, words):
    with pytest.raises(pwlx.DataError, match=words):
        Curve.from_rates(*arguments, **keywords)
