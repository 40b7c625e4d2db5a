"""What Pyomo's own piecewise components, solvers and results keep to themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn.linear import LinearRepnVisitor

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._modeling.internals.blocks import UnreadConstraint, hidden
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoResults,
    PyomoVariable,
    Unchecked,
)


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
    """Make `store_to` pass over guards. It reads every row once a solution was loaded."""
    if type(solutions := getattr(model, "solutions", None)) is ModelSolutions:
        solutions.__class__ = SolutionsBesideGuards


def value_stamps(variables: Iterable[PyomoVariable]) -> list[int]:
    """The variables' stamps. Once all are marked as stale, any new value changes one."""
    return [each._stale for each in variables]


def keep_conditions_variable() -> None:
    """Make Pyomo's compiler look into every condition of an Expr_if.

    It remembers for each class whether that can hold a variable. Conditions have one class for
    both cases, so after one on a Param, it takes those on variables at their present values.
    """
    dispatcher = LinearRepnVisitor.before_child_dispatcher
    for kind in (EqualityExpression, InequalityExpression, RangedExpression):
        dispatcher[kind] = dispatcher._before_general_expression


def pint_unit(item: PyomoExpression) -> Unchecked:
    """pint's unit behind one of Pyomo's; None for anything else."""
    return item._get_pint_unit() if isinstance(item, _PyomoUnit) else None


def pyomo_unit(unit: Unchecked, registry: Unchecked) -> PyomoExpression:
    return _PyomoUnit(unit, registry)
