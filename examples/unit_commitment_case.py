"""Read a unit-commitment case in the format of github.com/power-grid-lib/pglib-uc."""

from __future__ import annotations

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pyomo_pwlx as pwlx


class CaseError(Exception):
    """The file is not a case. The message says where and why."""


class Unit(NamedTuple):
    least: float
    most: float
    ramp_up: float
    ramp_down: float
    start_limit: float
    stop_limit: float
    power_before: float
    must_run: int
    was_on: int
    least_up: int
    least_down: int
    hours_up: int
    hours_down: int
    lags: list[int]  #: The hours off from which each start category applies, hottest first.
    start_costs: list[float]
    mw: list[float]
    cost: list[float]


class Case(NamedTuple):
    demand: list[float]
    reserves: list[float]
    renewable: list[tuple[float, float]]  #: The least and the most of all renewables, by hour.
    units: dict[str, Unit]


class Field(NamedTuple):
    """A JSON value that knows its path, for error messages."""

    value: Any
    path: str

    def refuse(self, wanted: str) -> CaseError:
        return CaseError(f"{self.path or 'the file'} is {self.value!r:.60}, but must be {wanted}.")

    def __call__(self, key: str) -> Field:
        if key not in self.entries():
            raise CaseError(f"{self.path or 'the file'} has no {key!r}.")
        return Field(self.value[key], f"{self.path}.{key}".lstrip("."))

    def entries(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.refuse("an object")
        return self.value

    def items(self) -> list[Field]:
        if not isinstance(self.value, list) or not self.value:
            raise self.refuse("a list of one item or more")
        return [Field(item, f"{self.path}[{i}]") for i, item in enumerate(self.value)]

    def number(self) -> float:
        if not isinstance(self.value, int | float) or not math.isfinite(self.value):
            raise self.refuse("a finite number")
        return float(self.value)

    def count(self, most: float = math.inf) -> int:
        if self.number() % 1 or not 0 <= self.value <= most:
            raise self.refuse("0 or 1" if most == 1 else "a whole number, 0 or more")
        return int(self.value)

    def hourly(self, hours: int) -> list[float]:
        if len(self.items()) != hours:
            raise CaseError(f"{self.path} has {len(self.value)} values for {hours} time periods.")
        return [item.number() for item in self.items()]


def read_case(path: Path) -> Case:
    try:
        # Given bytes, json tells UTF-8 from UTF-16 and skips a byte-order mark.
        root = Field(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats), "")
    except OSError as error:
        raise CaseError(f"cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise CaseError("is not Unicode text. Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise CaseError(f"is not valid JSON: {error}.") from None
    hours = root("time_periods").count()
    renewables = root.entries().get("renewable_generators") or {}
    plants = Field(renewables, "renewable_generators")
    limits = (
        [plants(name)(f"power_output_{end}").hourly(hours) for name in plants.entries()]
        for end in ("minimum", "maximum")
    )
    least, most = ([sum(row[t] for row in rows) for t in range(hours)] for rows in limits)
    thermal = root("thermal_generators")
    if not thermal.entries():
        raise thermal.refuse("an object with one unit or more")
    return Case(
        root("demand").hourly(hours),
        root("reserves").hourly(hours),
        list(zip(least, most, strict=True)),
        {name: _read_unit(thermal(name)) for name in sorted(thermal.entries())},
    )


def _read_unit(unit: Field) -> Unit:
    starts = sorted(unit("startup").items(), key=lambda start: start("lag").count())
    points = unit("piecewise_production")
    mw, cost = ([point(key).number() for point in points.items()] for key in ("mw", "cost"))
    try:
        pwlx.Curve(mw, cost)
    except pwlx.DataError as error:
        raise CaseError(f"{points.path}: {error}") from None
    return Unit(
        least=unit("power_output_minimum").number(),
        most=unit("power_output_maximum").number(),
        ramp_up=unit("ramp_up_limit").number(),
        ramp_down=unit("ramp_down_limit").number(),
        start_limit=unit("ramp_startup_limit").number(),
        stop_limit=unit("ramp_shutdown_limit").number(),
        power_before=unit("power_output_t0").number(),
        must_run=unit("must_run").count(most=1),
        was_on=unit("unit_on_t0").count(most=1),
        least_up=unit("time_up_minimum").count(),
        least_down=unit("time_down_minimum").count(),
        hours_up=unit("time_up_t0").count(),
        hours_down=unit("time_down_t0").count(),
        lags=[start("lag").count() for start in starts],
        start_costs=[start("cost").number() for start in starts],
        mw=mw,
        cost=cost,
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise CaseError(f"has the key {key!r} twice in one object. Remove or rename one.")
    return dict(pairs)
