"""Non-linear models in one call, beside SCIP on the same formulas. Both stop at a gap of 0.01%."""

from __future__ import annotations

import argparse
import importlib
import inspect
import logging
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import curve_problems
import horizon_models
import numpy as np
import pyomo.environ as pyo
from harness import heading, table
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.gdp import Disjunct, Disjunction, GDP_Error

import pyomo_pwlx as pwlx

# With a long log, Pyomo's interface to SCIP waits for ever on its own pipe.
SCIP_OPTIONS = {"limits/gap": 1e-4, "display/verblevel": 0}
Build = Callable[[], pyo.ConcreteModel]


class Run(NamedTuple):
    ending: str
    seconds: float
    value: float | None = None

    def __str__(self) -> str:
        return f"{'> ' * (self.ending == 'maxTimeLimit')}{self.seconds:.2f}"


def run(solver: str, build: Build, limit: float) -> Run:
    m = build()
    keywords = {"threads": 1} if solver == "pwlx.highs" else {"options": SCIP_OPTIONS}
    start = time.perf_counter()
    try:
        results = pyo.SolverFactory(solver).solve(
            m, timelimit=limit, load_solutions=False, **keywords
        )
    except pwlx.PiecewiseError:
        return Run("refused", time.perf_counter() - start)
    seconds, ending = time.perf_counter() - start, str(results.solver.termination_condition)
    if not len(results.solution) or not ending.startswith(("optimal", "maxTime")):
        return Run(ending, seconds)
    results.solver.status = "ok"
    m.solutions.load_from(results)
    goal = next(m.component_data_objects(pyo.Objective, active=True), None)
    return Run(ending, seconds, 0.0 if goal is None else pyo.value(goal))


def transport(size: int, seed: int) -> pyo.ConcreteModel:
    """Each arc's cost rises as an S: slowly at first, then steeply, and then it levels off."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    supply, shares = rng.integers(5, 30, size), rng.uniform(0.5, 1.5, size)
    demand, price = shares / shares.sum() * supply.sum(), rng.uniform(5, 30, (size, size))
    m.places = pyo.RangeSet(0, size - 1)
    m.flow = pyo.Var(m.places, m.places, bounds=lambda m, i, j: (0, min(supply[i], demand[j])))
    m.sent = pyo.Constraint(m.places, rule=lambda m, i: sum(m.flow[i, :]) == supply[i])
    m.got = pyo.Constraint(m.places, rule=lambda m, j: sum(m.flow[:, j]) == demand[j])
    m.total = pyo.Objective(
        expr=sum(price[arc] / (1 + pyo.exp(4 - flow)) for arc, flow in m.flow.items())
    )
    return m


def gas(pipes: int, seed: int) -> pyo.ConcreteModel:
    """A looped network, whose pressure drops are equations in q |q|."""
    m = curve_problems.gas(pipes, seed)
    m.del_component(m.friction)
    m.friction = pyo.ConstraintList()
    for pipe, flow in m.flow.items():  # Pyomo's interface to SCIP takes abs only in this form.
        m.friction.add(m.loss[pipe] == flow * UnaryFunctionExpression((flow,), "abs", abs))
    return m


def battery(hours: int, seed: int) -> pyo.ConcreteModel:
    """Its loss is the square of its load, as an equation in each hour."""
    m = horizon_models.battery(hours, seed)
    m.del_component(m.inverter)
    m.stored.setlb(-1)
    m.stored.setub(1)
    m.inverter = pyo.Constraint(
        m.steps, rule=lambda m, t: m.bought[t] == m.stored[t] + 0.08 * m.stored[t] ** 2
    )
    return m


def race_rows(builds: dict[str, Build], limit: float) -> Iterator[list[object]]:
    for title, build in builds.items():
        ours, peer = (run(each, build, limit) for each in ("pwlx.highs", "scip_direct"))
        costs = ["none" if each.value is None else f"{each.value:.6g}" for each in (ours, peer)]
        yield [title, ours, costs[0], peer, costs[1], peer.seconds / ours.seconds]


def pyomos_examples() -> Iterator[tuple[str, Build]]:
    """The non-linear models of MindtPy's and GDP's tests. Disjunctions become big-M rows."""
    folder = Path(importlib.import_module("pyomo.contrib.mindtpy.tests").__file__).parent
    for path in sorted(folder.glob("*.py")):
        if not path.stem.startswith(("test", "unit_test", "_")) and "grey_box" not in path.stem:
            module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{path.stem}")
            for _, kind in inspect.getmembers(module, inspect.isclass):
                if kind.__module__ == module.__name__:
                    yield path.stem, kind
    models = importlib.import_module("pyomo.gdp.tests.models")
    for name, make in inspect.getmembers(models, inspect.isfunction):
        takes_nothing = (
            make.__module__ == models.__name__ and not inspect.signature(make).parameters
        )
        if takes_nothing and _is_nonlinear_gdp(make):
            yield name, partial(_with_big_m, make)


def _is_nonlinear_gdp(make: Build) -> bool:
    m = make()
    if not m.is_constructed() or not any(m.component_objects(Disjunction, descend_into=True)):
        return False
    inside = pyo.Block, Disjunct
    rows = m.component_data_objects((pyo.Constraint, pyo.Objective), descend_into=inside)
    return any(pyo.polynomial_degree(getattr(row, "body", row.expr)) not in (0, 1) for row in rows)


def _with_big_m(make: Build) -> pyo.ConcreteModel:
    m = make()
    try:
        return pyo.TransformationFactory("gdp.bigm").create_using(m)
    except GDP_Error:  # It has no bounds to work M out from.
        return pyo.TransformationFactory("gdp.bigm").create_using(m, bigM=1000)


def example_rows(limit: float) -> Iterator[list[object]]:
    counts = Counter(), Counter()
    for name, build in pyomos_examples():
        runs = [run(each, build, limit) for each in ("pwlx.highs", "scip_direct")]
        for count, each in zip(counts, runs, strict=True):
            count[each.ending] += 1
        yield [name, *(cell for each in runs for cell in (each.ending, str(each.value)[:9], each))]
    yield ["All", dict(counts[0]), "", "", dict(counts[1]), "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["families", "examples"])
    parser.add_argument("--limit", type=float, default=200, help="seconds for one run")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for solver in ("pwlx.highs", "scip_direct"):  # What each imports is not to be counted.
        run(solver, partial(transport, 2, 0), 1)
    if args.only in (None, "families"):
        builds = {f"Transport, seed {seed}": partial(transport, 10, seed) for seed in range(3)}
        builds |= {f"Gas, seed {seed}": partial(gas, 20, seed) for seed in range(3)}
        builds["Battery, 2,000 hours"] = partial(battery, 2000, 1)
        heading("One call beside SCIP", "pyscipopt")
        table(
            ["Model", "pwlx.highs", "Cost", "SCIP", "Cost", "Speed-up"],
            race_rows(builds, args.limit),
        )
    if args.only in (None, "examples"):
        heading("Pyomo's non-linear examples", "pyscipopt")
        columns = ["Model", "pwlx.highs", "Value", "Seconds", "SCIP", "Value", "Seconds"]
        table(columns, example_rows(args.limit))


if __name__ == "__main__":
    main()
