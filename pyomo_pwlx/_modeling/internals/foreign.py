"""What Pyomo's own piecewise components, solvers and results keep to themselves."""

from __future__ import annotations

import ctypes
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn.linear import LinearRepnVisitor

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._modeling.internals.blocks import UnreadConstraint, hidden
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoResults,
    PyomoSolver,
    PyomoVariable,
    Unchecked,
)

# CPLEX's statuses, and Xpress's StopTypes, that Pyomo reports as "error" or "other".
_CPLEX_STOPS = {
    **dict.fromkeys((13, 113, 114), Status.INTERRUPT),
    **dict.fromkeys((104, 105, 106), Status.SOLUTION_LIMIT),
    **dict.fromkeys((108, 132), Status.TIME_LIMIT),
    **dict.fromkeys((111, 112), Status.MEMORY_LIMIT),
}
_XPRESS_STOPS = {
    **dict.fromkeys((2, 9), Status.INTERRUPT),
    **dict.fromkeys((3, 6), Status.SOLUTION_LIMIT),
    **dict.fromkeys((4, 14), Status.ITERATION_LIMIT),
    1: Status.TIME_LIMIT,
    8: Status.MEMORY_LIMIT,
}
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.0005, 0.02


class PiecewiseContent(NamedTuple):
    """What one member of a `pyomo.Piecewise` was made from."""

    x: Sequence[float]
    y: Sequence[float]
    input: PyomoVariable
    output: PyomoVariable


def piecewise_content(member: PyomoBlock) -> PiecewiseContent:
    return PiecewiseContent(member._domain_pts, member._range_pts, member._x, member._y)


def bound_type_name(component: PyomoComponent) -> str:
    return component._bound_type.name


class ContribContent(NamedTuple):
    """What a `PiecewiseLinearFunction` was made from. There is one plane for each simplex."""

    points: Floats
    simplices: Ints
    planes: Sequence[Callable[..., PyomoExpression]]


def contrib_content(function: PyomoBlock) -> ContribContent:
    points, simplices = np.array(function._points, dtype=float), np.array(function._simplices)
    return ContribContent(points, simplices, function._linear_functions)


def has_aggregated_variables(block: PyomoBlock) -> bool:
    return "_var_aggregator_info" in vars(block)


def has_relaxed_integers(block: PyomoBlock) -> bool:
    """Whether core.relax_integer_vars has been applied to it."""
    return bool(vars(block).get("_relaxed_integer_vars"))


def attach_solution(results: PyomoResults, solution: PyomoResults, symbols: PyomoResults) -> None:
    """Add a solution whose keys are those of the SymbolMap `symbols`."""
    solution._cuid = False
    results.solution.insert(solution)
    results._smap = symbols


class SolutionsBesideGuards(ModelSolutions):
    """A model's `solutions`, whose `store_to` passes over the guards of bare members."""

    def store_to(self, *arguments: Unchecked, **keywords: Unchecked) -> None:
        rows = self._instance().component_objects(Constraint, active=True)
        with hidden([each for each in rows if isinstance(each, UnreadConstraint)]):
            super().store_to(*arguments, **keywords)


def let_solutions_be_stored(model: PyomoBlock) -> None:
    """Pyomo's `store_to` reads every row once a solution was loaded, and a guard refuses that."""
    if type(solutions := getattr(model, "solutions", None)) is ModelSolutions:
        solutions.__class__ = SolutionsBesideGuards


def value_stamps(variables: Iterable[PyomoVariable]) -> list[int]:
    """Once all are marked as stale, a variable's stamp changes when it is given any value."""
    return [each._stale for each in variables]


def reason_for_stop(solver: PyomoSolver) -> Status | None:
    """What stopped CPLEX or Xpress early, if anything. Pyomo's interfaces do not pass it on."""
    held = getattr(solver, "_solver_model", None)
    if held is None:
        return None
    if type(held).__module__.startswith("cplex"):
        return _CPLEX_STOPS.get(held.solution.get_status())
    if type(held).__module__.startswith("xpress"):
        return _XPRESS_STOPS.get(held.attributes.stopstatus)
    return None


@contextmanager
def ctrl_c_stops_xpress(solver: PyomoSolver) -> Iterator[None]:
    """For one of Pyomo's older interfaces to Xpress. Any other solver is left alone.

    Xpress takes away Python's handler of Ctrl-C as it starts to solve, so that the key would end
    the process. It therefore runs in a thread, while the caller puts the handler back.
    """
    from pyomo.solvers.plugins.solvers.xpress_direct import XpressDirect

    if not isinstance(solver, XpressDirect):
        yield
        return
    solver._solve_model = partial(_solve_in_a_thread, solver, solver._solve_model)
    try:
        yield
    finally:
        del solver._solve_model


def _solve_in_a_thread(solver: PyomoSolver, solve: Callable[[], None]) -> None:
    # Unlike the module `signal`, Python's C functions work in any thread.
    get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
        ("PyOS_getsig", ctypes.pythonapi)
    )
    set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
        ("PyOS_setsig", ctypes.pythonapi)
    )
    handler, seconds, is_interrupted = get_handler(signal.SIGINT), _FIRST_POLL_SECONDS, False
    with ThreadPoolExecutor(1, "Xpress") as thread:
        run = thread.submit(solve)
        while not run.done():
            try:
                wait([run], seconds)
                set_handler(signal.SIGINT, handler)
            except KeyboardInterrupt:
                is_interrupted = True
            if is_interrupted:
                solver._solver_model.interrupt()
            seconds = min(1.5 * seconds, _POLL_SECONDS)
    run.result()
    if is_interrupted and reason_for_stop(solver) is not Status.INTERRUPT:
        raise KeyboardInterrupt  # It had just ended by itself.


def keep_conditions_variable() -> None:
    """Make Pyomo's compiler look into every condition of an Expr_if.

    It remembers for each class whether that can hold a variable. Conditions have one class for
    both cases, so after one on a Param, it takes those on variables at their present values.
    """
    dispatcher = LinearRepnVisitor.before_child_dispatcher
    for kind in (EqualityExpression, InequalityExpression, RangedExpression):
        dispatcher[kind] = dispatcher._before_general_expression


@contextmanager
def bounds_restored(variables: Iterable[PyomoVariable]) -> Iterator[None]:
    """Put the bounds back as they were given, be they Params, or None beside a domain's own."""
    before = [(variable, variable._lb, variable._ub) for variable in variables]
    try:
        yield
    finally:
        for variable, lower, upper in before:
            variable._lb, variable._ub = lower, upper


def pint_unit(item: PyomoExpression) -> Unchecked:
    """pint's unit behind one of Pyomo's; None for anything else."""
    return item._get_pint_unit() if isinstance(item, _PyomoUnit) else None


def pyomo_unit(unit: Unchecked, registry: Unchecked) -> PyomoExpression:
    return _PyomoUnit(unit, registry)
