"""`SolverFactory("pwlx.highs")`: solve a model with bare declarations."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.gc_manager import PauseGC
from pyomo.opt import SolverFactory

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, FormulationError, require_choice
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._formulations.registry import REGISTRY, full_name
from pyomo_pwlx._functions.arrays import Floats, non_negative
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.member import require_replaceable
from pyomo_pwlx._modeling.statements import (
    naming_refusals,
    read_statements,
    warn_of_always_on,
    warn_of_scales,
)
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._solving.results import make_results
from pyomo_pwlx._solving.search.highs import Outcome
from pyomo_pwlx._solving.search.model import OrderedSet, SearchModel
from pyomo_pwlx._solving.search.progress import ProgressLine
from pyomo_pwlx._solving.search.search import BRANCH, REFINE, Search, SearchOptions
from pyomo_pwlx._solving.search.sos import UnboundedSetMember
from pyomo_pwlx._types import PyomoBlock, PyomoResults, SolverOptions, Unchecked

NAME = "pwlx.highs"
_DEFAULTS: dict[str, Unchecked] = {
    "formulation": "refine",
    "on_off": "strong",
    "tee": False,
    "timelimit": None,
    "load_solutions": True,
    "warmstart": False,
    "progress": False,
    "options": None,
}
logger = logging.getLogger("pyomo.pwlx")


class PiecewiseHighs:
    """Passes a model's rows and its members' formulations to HiGHS as arrays.

    The keywords of `solve` may also be given here, as defaults. `options` holds HiGHS options.
    """

    name = NAME

    def __init__(self, **keywords: Any) -> None:
        self._defaults = _merge(_DEFAULTS, keywords)
        self.options = Bunch(**_read_options(self._defaults["options"]))
        self._defaults["options"] = None

    def __enter__(self) -> PiecewiseHighs:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        import highspy

        return highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH

    def solve(self, model: PyomoBlock, **keywords: Any) -> PyomoResults:
        """Returns a SolverResults. Of the model, only values and imported suffixes change.

        Args:
            formulation: For the members that are bare: "refine" picks and mixes methods,
                "branch" only branches on pieces, and a name of `formulations()` is one MIP.
            on_off: As for a transformation. "big_m" needs a named formulation.
            tee: Whether to print the log.
            timelimit: Seconds for the whole call.
            load_solutions: Whether to put the solution in the model, or else in the results.
            warmstart: Whether to start from the model's present values.
            progress: Whether to show a live line with the best value, the bound and the gap.
            options: HiGHS options, such as {"mip_rel_gap": 0.001}.
        """
        given = _merge(_DEFAULTS | self._defaults, keywords)
        options = {**self.options, **_read_options(given["options"])}
        limits = [
            each
            for each in (given["timelimit"], options.pop("time_limit", None))
            if each is not None
        ]
        clock = Clock(
            min([non_negative("timelimit", t) for t in limits if t != np.inf], default=None)
        )
        method = _read_formulation(given["formulation"], given["on_off"], options)
        if given["progress"] not in (True, False):
            raise DataError(f"progress is {given['progress']!r}. Give True or False.")
        with PauseGC():
            with ProgressLine(clock) if given["progress"] else nullcontext() as line:
                how = SearchOptions(method, given["on_off"], options, given["tee"], line)
                results = _solve(model, how, given["warmstart"], clock)
            if given["load_solutions"]:
                _load(model, results)
        return results


def _solve(model: PyomoBlock, how: SearchOptions, warm: bool, clock: Clock) -> PyomoResults:
    """Read the model once, search, and make the results."""
    # One-sided rows suit the model as it was when they were written, so they are set aside.
    active = members_in(model, lambda block: block.active)
    members = [each for each in active if each._record is None or each._record.one_sided]
    require_replaceable(members)
    try:
        compiled = CompiledModel(model, members)
    except InfeasibleConstraintException as error:
        return make_results(model, None, Outcome("Infeasible"), str(error), clock)
    statements = read_statements(members)
    if how.method in (REFINE, BRANCH, "pwlx.auto") and members:
        columns = compiled.symbols + compiled.sos_columns
        statements = one_sided(compiled.problem, statements, columns, idle=True)
    sets = [
        OrderedSet(each.level, own)
        for each, own in zip(compiled.sos, compiled.sos_columns, strict=True)
    ]
    read = SearchModel(compiled.problem, statements, compiled.symbols, compiled.sign, sets)
    search = Search(read, how, clock)
    try:
        with naming_refusals(members):
            outcome = search.solve(_present_values(compiled) if warm else None)
    except UnboundedSetMember as missing:
        variable = compiled.sos_members[missing.position][missing.place]
        side = "an upper" if missing.upper else "a lower"
        raise FormulationError(
            f"{compiled.sos[missing.position].name}: this SOS set cannot be settled here unless "
            f"its members are bounded. Give '{variable.name}' {side} bound."
        ) from None
    warn_of_always_on(members, statements)
    warn_of_scales(members, search.risks)
    return make_results(model, compiled, outcome, search.message, clock)


def _merge(defaults: dict[str, Unchecked], keywords: dict[str, Unchecked]) -> dict[str, Unchecked]:
    for keyword in keywords:
        require_choice(f"keyword of {NAME}", keyword, _DEFAULTS)
    return {**defaults, **keywords}


def _read_options(options: Unchecked) -> SolverOptions:
    if options is not None and not isinstance(options, Mapping):
        raise DataError(f"options is {options!r}. Give a dict of HiGHS options.")
    return dict(options or {})


def _read_formulation(given: Unchecked, on_off: Unchecked, options: SolverOptions) -> str:
    """The method of the search."""
    name = require_choice("formulation", full_name(given), [REFINE, BRANCH, *REGISTRY])
    if (
        require_choice("value for on_off=", on_off, ("strong", "big_m")) == "big_m"
        and name not in REGISTRY
    ):
        raise DataError("on_off='big_m' is for comparing formulations. Name one in formulation=.")
    if name == "pwlx.sos2":
        raise FormulationError(
            "HiGHS's MIP has no SOS2 sets. Use formulation='pwlx.indicator_sos2', or 'branch'."
        )
    if options.get("solve_relaxation"):
        raise DataError("For the LP relaxation, formulate and apply core.relax_integer_vars.")
    return name


def _present_values(compiled: CompiledModel) -> Floats:
    problem, count = compiled.problem, len(compiled.variables)
    values = np.array([each.value for each in compiled.variables], dtype=float)
    others = len(problem.cost) - count
    links = problem.matrix[problem.matrix.shape[0] - others :, :count]
    return np.append(values, problem.row_lower[len(problem.row_lower) - others :] - links @ values)


def _load(model: PyomoBlock, results: PyomoResults) -> None:
    if len(results.solution):
        model.solutions.load_from(results)
        results.solution.clear()
    else:
        condition = results.solver.termination_condition
        logger.warning(f"{NAME} has no solution to load ({condition}). The old values stay.")


def register() -> None:
    SolverFactory.register(NAME, doc="HiGHS, for models with bare pwlx declarations")(
        PiecewiseHighs
    )
