"""Seeded plants with one slip, as plain data, and an oracle that uses nothing from the package."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_pwlx as pwlx

INF, HUGE = np.inf, 1e3
SLIPS = ["demand", "fix", "bounds", "run", "row", "off", "fuel", "budget", "between"]


@dataclass
class Plant:
    bounds: dict = field(default_factory=dict)
    kinds: dict = field(default_factory=dict)  #: "binary" or "integer".
    fixed: dict = field(default_factory=dict)
    rows: dict = field(default_factory=dict)  #: (factors, lower, upper).
    members: dict = field(default_factory=dict)  #: (segments, x, y, sense, indicator, scale).


def draw(seed, steps=8):
    """Two units and a store, around a schedule that is feasible. Then comes the slip."""
    rng, plant, level = np.random.default_rng([seed, 21]), Plant(), 1.0
    slip, when = SLIPS[seed % len(SLIPS)], int(rng.integers(1, steps - 3))
    room, units = float(rng.choice([0, 0.25, 3])), []
    level = min(level, room)
    for _ in range(2):
        x = np.cumsum(rng.integers(1, 3, 4)) + 1.0
        segments = list(pairwise(zip(x, np.cumsum(rng.integers(1, 5, 4)) + 0.0, strict=True)))
        segments = segments[::2] if rng.random() < 0.5 else segments
        kind = rng.choice(["switched", "switched", "always", "count", "both"])
        units.append((segments, rng.choice(["==", ">="]), kind))
    for t in range(steps):
        made, plant.bounds[f"level{t}"] = 0.0, (0, room)
        for g, (segments, sense, kind) in enumerate(units):
            x, y, on, count = (f"{name}{g}_{t}" for name in ("x", "y", "on", "count"))
            plant.bounds |= {x: [(-INF, INF), (0, INF), (0, 20)][seed % 3], y: (-INF, INF)}
            on = on if kind in ("switched", "both") else None
            count = count if kind in ("count", "both") else None
            for name, top, domain in ((on, 1, "binary"), (count, 2, "integer")):
                if name:
                    plant.bounds[name], plant.kinds[name] = (0, top), domain
            plant.members[f"unit{g}_{t}"] = segments, x, y, sense, on, count
            made += segments[rng.integers(len(segments))][rng.integers(2)][0]
        factors = {f"x0_{t}": 1, f"x1_{t}": 1, f"level{t}": -1} | {
            f"level{t - 1}": 1 for _ in [0][:t]
        }
        plant.rows[f"need{t}"] = factors, made - level * (t == 0), made - level * (t == 0)
    _plant_slip(plant, slip, when, steps, room)
    return plant


def _plant_slip(plant, slip, when, steps, room):
    def demand(t, value):
        plant.rows[f"need{t}"] = plant.rows[f"need{t}"][0], value, value

    def most(g):
        segments, *_, count = plant.members[f"unit{g}_0"]
        return segments[-1][1][0] * (2 if count else 1)

    x, y = f"x0_{when}", f"y0_{when}"
    if slip == "demand":
        demand(when, most(0) + most(1) + room + 0.5)
    elif slip == "between":
        demand(when, 0.5)
        plant.fixed |= {f"level{when}": 0, f"level{when - 1}": 0}
    elif slip == "run":
        for t in range(when, when + 3):
            demand(t, most(0) + most(1) + room / 3 + 0.01)
    elif slip == "fix":
        plant.fixed[x] = 0.5
    elif slip == "bounds":
        plant.bounds[x] = 0.25, 0.75
    elif slip == "row":
        plant.rows["one"] = {x: 2, y: 1}, 7, INF
        plant.rows["other"] = {x: 2, y: 1}, 1, 6
    elif slip == "off":
        plant.rows["must"] = {x: 1}, 1, INF
        plant.fixed[next((n for n in plant.members[f"unit0_{when}"][4:] if n), y)] = 0
    elif slip == "fuel":
        plant.rows["must"], plant.bounds[y] = ({x: 1}, 1, INF), (-INF, 0.5)
    else:
        plant.rows["budget"] = {f"y{g}_{t}": 1 for g in range(2) for t in range(steps)}, -INF, 1.5


def to_pyomo(plant):
    m = pyo.ConcreteModel()
    domains = {"binary": pyo.Binary, "integer": pyo.Integers, None: pyo.Reals}
    for name, bounds in plant.bounds.items():
        m.add_component(name, pyo.Var(domain=domains[plant.kinds.get(name)], bounds=bounds))
    for name, value in plant.fixed.items():
        m.component(name).fix(value)
    for name, (factors, lower, upper) in plant.rows.items():
        body = sum(factor * m.component(each) for each, factor in factors.items())
        m.add_component(name, pyo.Constraint(expr=(lower, body, upper)))
    for name, (segments, x, y, sense, on, count) in plant.members.items():
        given = {"input": x, "output": y, "indicator": on, "scale": count}
        given = {keyword: each and m.component(each) for keyword, each in given.items()}
        curve = pwlx.Curve.from_segments(segments)
        m.add_component(name, pwlx.Piecewise(function=curve, sense=str(sense), **given))
    return m


def can_hold(plant, entries):
    """Whether the entries (name, kind) hold together. Each member picks one of its segments."""
    columns, rows = {}, []
    for name in plant.bounds:
        is_binary = plant.kinds.get(name) == "binary"
        span = (0, 1) if is_binary else (-INF, INF)
        span = plant.bounds[name] if (name, "bounds") in entries else span
        span = (plant.fixed[name],) * 2 if (name, "fixed") in entries else span
        columns[name] = *span, is_binary or (name, "integer") in entries
    rows += [row for name, row in plant.rows.items() if (name, "row") in entries]
    for name, (segments, x, y, sense, on, count) in plant.members.items():
        if (name, "member") not in entries:
            continue
        weights = {(name, k, end): segments[k][end] for k in range(len(segments)) for end in (0, 1)}
        picks = [(name, k) for k in range(len(segments))]
        columns |= dict.fromkeys(weights, (0, INF, False)) | dict.fromkeys(picks, (0, 1, True))
        rows.append(({x: -1} | {key: point[0] for key, point in weights.items()}, 0, 0))
        fuel = {y: 1} | {key: -point[1] for key, point in weights.items()}
        rows.append((fuel, 0, INF if sense == ">=" else 0))
        rows += [({(*pick, 0): 1, (*pick, 1): 1, pick: -HUGE}, -INF, 0) for pick in picks]
        total = dict.fromkeys(weights, 1)
        rows.append((dict.fromkeys(picks, 1), 0, 1))
        if on and count:
            rows += [(total | {count: -1}, -INF, 0), (total | {on: -HUGE}, -INF, 0)]
            rows.append((total | {count: -1, on: -HUGE}, -HUGE, INF))
        else:
            rows.append((total | {on or count: -1}, 0, 0) if on or count else (total, 1, 1))
    rows.append(({}, 0, 0))
    matrix = [[factors.get(name, 0) for name in columns] for factors, _, _ in rows]
    lower, upper, integer = zip(*columns.values(), strict=True)
    limits = LinearConstraint(matrix, *zip(*(row[1:] for row in rows), strict=True))
    # SciPy's presolve calls some of these infeasible, although all units may be off.
    found = milp(
        np.zeros(len(columns)),
        constraints=limits,
        integrality=integer,
        bounds=Bounds(lower, upper),
        options={"presolve": False},
    )
    assert found.status in (0, 2)
    return found.status == 0


def all_entries(plant):
    entries = {(name, "bounds") for name in plant.bounds} | {(n, "fixed") for n in plant.fixed}
    entries |= {(name, "row") for name in plant.rows} | {(n, "member") for n in plant.members}
    return entries | {(name, "integer") for name in plant.kinds}
