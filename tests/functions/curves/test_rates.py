"""Tariffs as they are written."""

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from tests.support import effort, routes
from tests.support.solve import one_member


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
    if len(set(starts)) > 1 and min(map(starts.count, starts)) > 1:
        with pytest.raises(pwlx.DataError, match="tariffs"):
            Curve.from_rates(starts, rates, end=end)
        return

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
        (([500, 1e38], [0.15, 0.06]), {}, "tops.*ends="),
        (([500, 2000, 99999.99], [3, 2, 1]), {}, "tops.*ends="),
        (([0, 0, 100, 100], [0.6, 0.7, 0.4, 0.5]), {"all_units": True}, "2 tariffs"),
        ((), {"ends": [0, 100], "rates": [2, 1]}, "seem to be the bands' starts"),
        ((), {"ends": [5, np.inf, 9], "rates": [3, 2, 1]}, r"ends\[1\] is inf"),
        ((), {"ends": [5, 9], "rates": [2, 1], "start": 6}, "first band ends at 5"),
        ((), {"ends": [5, 9], "rates": [2, 1], "end": 9}, "end= is for"),
        ((), {"rates": [2, 1]}, "either"),
        (([0, 5], [1, 2]), {"ends": [5, 9]}, "either"),
        (([0, 5], [1, 2]), {"start": 1}, "start= is for"),
        (([0, 5], [1, 2]), {"deficit_rating": True}, "all_units=True"),
        (([0, 5], [1, 2]), {"minimum_charge": -1}, "zero or more"),
        (([-5, 5], [1, 2]), {"minimum_charge": 1}, "below 0"),
        (([0, 5], [[1, 2], [3, 4]]), {"minimum_charge": 1}, "one rate"),
    ],
)
def test_bad_tariffs_are_named(arguments, keywords, words):
    with pytest.raises(pwlx.DataError, match=words):
        Curve.from_rates(*arguments, **keywords)


def test_a_fee_for_each_band():
    starts, fees = [0, 2, 5, 10], [100, 180, 300, 420]
    for make in (
        lambda: Curve(starts, fees, jumps="right"),
        lambda: Curve(starts, fees, jumps="left", margin=0.1),
        lambda: Curve.from_segments([((0, 1), (2, 1)), ((3, 2), (5, 2))], jumps="right"),
    ):
        with pytest.raises(pwlx.DataError, match=r"no effect.*from_steps"):
            make()
    assert Curve.from_steps(starts, fees)([0, 2, 3, 1e9]).tolist() == [100, 180, 180, 420]
    assert Curve.from_steps(ends=[2, 5, None], values=fees[:3])([2, 3, 9]).tolist() == fees[:3]
    assert Curve.from_steps(ends=[0, 5], values=[0, 7])([0, 1e-9]).tolist() == [0, 7]


def test_bands_listed_by_their_tops():
    assert Curve.from_rates(ends=[500, 1e38], rates=[0.15, 0.06])(900) == approx(99)
    assert Curve.from_rates([1, 1000], [2, 1])(1001) == 1999
    assert Curve.from_rates([1, 9999], [2, 1], end=2e4)(1e4) == 19997


def test_a_freight_tariff():
    rates, terms = [1, 0.82, 0.66, 0.52, 0.4], {"minimum_charge": 1.5, "deficit_rating": True}
    freight = Curve.from_rates([0, 5, 10, 20, 50], rates, all_units=True, **terms)
    assert freight([0, 1, 4.5, 40]) == approx([0, 1.5, 4.1, 20])
    assert pwlx.from_dict(freight.to_dict()) == freight


@pytest.mark.parametrize("seed", effort.seeds(quick=100, full=1000))
def test_any_tariff_bills_as_a_clerk_would(seed):
    rng = np.random.default_rng([seed, 29])
    edges = np.cumsum([rng.choice([0, 0, 2]), *rng.integers(1, 9, rng.integers(1, 6))]).tolist()
    rates = (rng.integers(-1 if seed % 5 == 0 else 1, 12, len(edges) - 1) / 10).tolist()
    by_tops, is_endless, all_units, deficit = (rng.random(4) < 0.5).tolist()
    least, deficit = float(rng.choice([0, 0.35, 3, 30])), deficit and all_units
    last = None if is_endless else edges[-1]
    limits = (
        {"ends": [*edges[1:-1], last], "start": edges[0]}
        if by_tops
        else {"starts": edges[:-1], "end": last}
    )

    def band_of(q):
        return sum(q > edge if by_tops else q >= edge for edge in edges[1:-1])

    def bill(q):
        k = band_of(q)
        below = sum(rates[j] * (edges[j + 1] - edges[j]) for j in range(k))
        due = q * rates[k] if all_units else below + rates[k] * (q - edges[k])
        if deficit:
            due = min([due, *(edges[j] * rates[j] for j in range(k + 1, len(rates)))])
        return max(due, least) if least and q > 0 else 0 if least else due

    tariff = Curve.from_rates(
        rates=rates, all_units=all_units, minimum_charge=least, deficit_rating=deficit, **limits
    )
    steps = Curve.from_steps(values=rates, **limits)
    amounts = np.arange(edges[0], edges[-1] + 0.01 + 400 * is_endless, 0.125).tolist()
    assert tariff(amounts) == approx(list(map(bill, amounts)), abs=1e-9)
    assert steps(amounts).tolist() == [rates[band_of(q)] for q in amounts]


@pytest.mark.parametrize("route", [*routes.PLAIN, *routes.SEARCHES], ids=str)
@pytest.mark.parametrize(("amount", "bill"), [(0, 0), (0.2, 1.5), (4.5, 4.1), (40, 20)])
def test_a_freight_tariff_in_a_model(amount, bill, route):
    rates, terms = [1, 0.82, 0.66, 0.52, 0.4], {"minimum_charge": 1.5, "deficit_rating": True}
    m = one_member(Curve.from_rates([0, 5, 10, 20, 50], rates, all_units=True, **terms))
    m.row, m.total = pyo.Constraint(expr=m.x == amount), pyo.Objective(expr=m.y)
    assert route.optimum(m) == approx(bill)
