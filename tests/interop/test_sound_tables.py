"""No sound table of curves is refused, whatever its shape, order and other columns."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pyomo_pwlx as pwlx
from tests.support import effort

SEEDS = effort.seeds(quick=60, full=1000, override="PWLX_MODELS")
KEYS = [
    ["gas", "coal", "unit 1", "unit 10", "Total Energies", "NO", "Köln"],
    [1, 2, 10, 101, 7, 0, 3],
]


def draw_curves(rng):
    keys, curves = KEYS[rng.integers(2)], {}
    unit, decimals = 10.0 ** rng.integers(-1, 5), int(rng.choice([0, 0, 1, 3]))
    for key in keys[: rng.integers(1, len(keys) + 1)]:
        count = int(rng.integers(1, 9))
        x = np.cumsum(rng.integers(1, 30, count)) * unit
        x = np.unique((x - rng.choice([0, x[0], x[-1] / 2])).round(decimals))
        shape = rng.integers(4)
        if shape == 0:
            y = x * rng.uniform(1, 50)
        elif shape == 1:
            y = np.cumsum(rng.uniform(0, 900, len(x)))
        elif shape == 2:
            y = 1000 / (1 + np.arange(len(x))) ** rng.uniform(0.5, 3)
        else:
            y = rng.normal(0, unit, len(x))
        curves[key] = x, y.round(decimals)
    return curves, int if decimals == 0 else float


def saved_and_read(table, rng):
    text = table.to_csv(index=False)
    if rng.random() < 0.2:
        return pl.read_csv(io.StringIO(text), infer_schema_length=None)
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("seed", SEEDS)
def test_long(seed):
    rng = np.random.default_rng([seed, 1])
    curves, kind = draw_curves(rng)
    rows = [
        (key, kind(x[at]), kind(y[at]), at + 1, f"site {number % 2}", "low" if at < 2 else "high")
        for number, (key, (x, y)) in enumerate(curves.items())
        for at in range(len(x))
    ]
    table = pd.DataFrame(rows, columns=["unit", "x", "y", "point", "site", "load"])
    table["year"] = 2030
    orders = [table, table[::-1], table.sort_values("x"), table.sort_values(["point", "unit"])]
    found = pwlx.curves_from_long(saved_and_read(orders[seed % 4], rng), "unit", "x", "y")
    assert found == {key: pwlx.Curve(*points) for key, points in curves.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_wide(seed):
    rng = np.random.default_rng([seed, 2])
    curves, kind = draw_curves(rng)
    rows = [
        {"unit": key}
        | {f"x{at}": kind(each) for at, each in enumerate(x)}
        | {f"y{at}": kind(each) for at, each in enumerate(y)}
        for key, (x, y) in curves.items()
    ]
    count = max(len(x) for x, _ in curves.values())
    xs, ys = ([f"{axis}{at}" for at in range(count)] for axis in "xy")
    found = pwlx.curves_from_wide(saved_and_read(pd.DataFrame(rows), rng), "unit", xs, ys)
    assert found == {key: pwlx.Curve(*points) for key, points in curves.items()}
