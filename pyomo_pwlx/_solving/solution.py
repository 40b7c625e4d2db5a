"""Put a solution's values and suffixes into the model, or into the results."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from pyomo_pwlx._errors import warn
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.foreign import attach_solution, let_solutions_be_stored
from pyomo_pwlx._nonlinear.search import FOR_PRICES
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._solving.keywords import SolveSettings
from pyomo_pwlx._solving.output import warn_once
from pyomo_pwlx._solving.results import Solved
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoResults, PyomoRow, PyomoVariable

# A curve that is convex within this share of its height may have been meant to be.
_SLIGHT = 1e-3


class Prices(NamedTuple):
    rows: list[tuple[PyomoRow, float]]
    variables: list[float]  #: The reduced costs, in the order of the compiled model's variables.


def wants_prices(model: PyomoBlock, settings: SolveSettings) -> bool:
    return bool({"dual", "rc"} & {*dict(active_import_suffix_generator(model)), *settings.suffixes})


def deliver_solution(solved: Solved, results: PyomoResults, settings: SolveSettings) -> None:
    model = solved.model
    suffixes = dict(active_import_suffix_generator(model))
    prices = _prices(solved, settings) if wants_prices(model, settings) else None
    # `model.solutions` would later read every row, and a bare member's guard refuses that.
    is_recorded = hasattr(model, "solutions") and not solved.members
    if is_recorded or not settings.load_solutions:
        _attach(solved, results, prices, settings.symbolic_labels)
    if not settings.load_solutions:
        if solved.members:
            let_solutions_be_stored(model.model())
        return
    if is_recorded:
        model.solutions.load_from(results)
        results.solution.clear()
    else:
        _load(solved, suffixes, prices)
    if prices is not None and "rc" in suffixes:
        # As on `highs`, a fixed variable counts as a constant.
        fixed = [each for each in model.component_data_objects(Var, active=True) if each.fixed]
        suffixes["rc"].update_values((each, 0.0) for each in fixed)


def _values(solved: Solved) -> Iterator[tuple[PyomoVariable, float]]:
    assert solved.outcome.point is not None
    return zip(solved.compiled.variables, solved.outcome.point.tolist(), strict=False)


def _load(solved: Solved, suffixes: dict[str, PyomoComponent], prices: Prices | None) -> None:
    if hasattr(solved.model, "solutions"):
        solved.model.solutions.clear(clear_symbol_maps=False)
    StaleFlagManager.mark_all_as_stale()
    for variable, value in _values(solved):
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    for suffix in suffixes.values():
        suffix.clear_all_values()
    if prices is not None:
        costs = zip(solved.compiled.variables, prices.variables, strict=False)
        for name, pairs in (("dual", prices.rows), ("rc", costs)):
            if name in suffixes:
                suffixes[name].update_values(pairs)


def _attach(solved: Solved, results: PyomoResults, prices: Prices | None, by_name: bool) -> None:
    compiled, solution, symbols = solved.compiled, Solution(), SymbolMap()

    def label(thing: PyomoComponent) -> str:
        return thing.name if by_name else f"x{len(symbols.bySymbol)}"

    is_optimal = solved.outcome.status is Status.OPTIMAL
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    solution.gap = results.problem.upper_bound - results.problem.lower_bound
    entries = {symbols.getSymbol(each, label): {"Value": value} for each, value in _values(solved)}
    if prices is not None:
        for entry, cost in zip(entries.values(), prices.variables, strict=False):
            entry["Rc"] = cost
        for row, dual in prices.rows:
            solution.constraint[symbols.getSymbol(row, label)] = {"Dual": dual}
    solution.variable.update(entries)
    if compiled.objective is not None:
        value = compiled.sign * solved.value
        name = compiled.objective.name if by_name else "objective"
        symbols.addSymbol(compiled.objective, name)
        solution.objective[name] = {"Value": value}
    attach_solution(results, solution, symbols)


def _prices(solved: Solved, settings: SolveSettings) -> Prices | None:
    compiled, duals = solved.compiled, solved.outcome.duals
    if duals is None:
        if not solved.is_linear:
            warn_once(f"The solution has no duals, because the model is not linear. {FOR_PRICES}")
        elif settings.prices:
            warn(
                f"The solution has no duals: HiGHS failed on the LP of prices={settings.prices!r}."
            )
        else:
            warn_once(
                f"{_why_no_duals(solved)} For prices all the same, give prices='fixed' or 'hull', "
                "as a keyword of solve or among the options."
            )
        return None
    of_rows, of_columns = ((compiled.sign * each + 0.0).tolist() for each in duals)
    total: dict[int, float] = defaultdict(float)
    for row, dual in zip(compiled.constraints, of_rows, strict=False):
        total[id(row)] += dual
    # A row with no free variable is not passed to the solver, and its dual is 0.
    set_aside = set(map(id, solved.members))
    rows = [row for row in readable_rows(solved.model) if row.ctype is Constraint]
    return Prices(
        [(row, total[id(row)]) for row in rows if id(row.parent_block()) not in set_aside],
        of_columns,
    )


def _why_no_duals(solved: Solved) -> str:
    compiled, opening = solved.compiled, "The solution has no duals, because"
    integers = np.flatnonzero(compiled.problem.integer)
    if len(integers):
        first = compiled.variables[integers[0]].name
        return f"{opening} the model has integer variables, such as '{first}'."
    if compiled.sos:
        return f"{opening} the model has the SOS set {compiled.sos[0].name}."
    for member, statement in zip(solved.members, solved.statements, strict=True):
        if flaw := convex.refusal(statement.function, statement.sense):
            advice = _how_to_smooth(statement.function, statement.sense)
            return f"{opening} {member.name} is not convex: an LP {flaw}.{advice}"
    if solved.outcome.status is not Status.OPTIMAL:
        return f"{opening} the solve stopped early."
    return f"{opening} the formulation has binaries. Leave out formulation=."


def _how_to_smooth(function: Function, sense: str) -> str:
    if isinstance(function, Curve) and (height := float(np.ptp(function.y))):
        largest = math.floor(math.log10(_SLIGHT * height))
        for tolerance in (10.0**power for power in range(largest - 5, largest + 1)):
            if not convex.refusal(function.simplify(tolerance), sense):
                return f" If that is only rounding, use its curve.simplify({tolerance:g})."
    return ""
