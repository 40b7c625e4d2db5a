"""A drop-in for `pyomo.environ.Piecewise`, whose every representation works on every solver."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any, cast

import numpy as np
from pyomo.core.base.piecewise import Bound, PWRepn
from pyomo.core.expr import value

from pyomo_pwlx._errors import DataError, require_choice, show_range, warn
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._modeling import component, solvers
from pyomo_pwlx._modeling.adopting.pyomo_lines import is_stated_by_lines, with_open_ends
from pyomo_pwlx._modeling.declaration import PYOMO_SENSES
from pyomo_pwlx._modeling.expressions import bounds
from pyomo_pwlx._modeling.internals.blocks import start_scalar
from pyomo_pwlx._modeling.internals.undo import Transaction
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.ranges.fitting import RangeOptions
from pyomo_pwlx._modeling.transformation import formulate
from pyomo_pwlx._solvers.catalog import STRICTEST_LIMITS
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoIndex,
    PyomoSolver,
    Unchecked,
)

__all__ = ["Piecewise"]

_FORMULATIONS = {
    "SOS2": "pwlx.indicator_sos2",
    "CC": "pwlx.cc",
    "DCC": "pwlx.dcc",
    "LOG": "pwlx.log_cc",
    "DLOG": "pwlx.log_dcc",
    "MC": "pwlx.mc",
    "INC": "pwlx.delta",
    # Multiple choice also has a binary per piece, and needs no big-M.
    "BIGM_BIN": "pwlx.mc",
    "BIGM_SOS1": "pwlx.mc",
}
_BOUND_TYPES = {"EQ": Bound.Equal, "LB": Bound.Lower, "UB": Bound.Upper}


class _Member(PiecewiseData):
    #: The points and values that depend on mutable Params, and what the curve has for each.
    _numbers: list[tuple[PyomoComponent, float]] = []  # noqa: RUF012

    def __call__(self, x: float) -> float:
        """The curve at `x`. At a step Pyomo gives the value from the left, if there is a left."""
        curve = cast(Curve, self.function)
        curve = curve._within(((curve.x[0], curve.x[-1]),))
        at = np.flatnonzero(curve.x == x)
        if not len(at):
            return curve(x)
        return float(curve.y[at[1] if at[0] == 0 and len(at) > 1 else at[0]])

    def _params_of_function(self) -> list[tuple[PyomoComponent, float]]:
        return self._numbers

    def _follow_params(self) -> None:
        """Make the curve anew if its Params have changed. The old rows stay, behind a guard."""
        if any(value(each) != then for each, then in self._numbers):
            component = self.parent_component()
            old, rule = cast(Curve, self.function), component._arguments[0]
            curve = rule.for_member(component, self.index())
            if is_stated_by_lines(curve, self.sense, component._force):
                curve = with_open_ends(
                    curve, old.left_slope is not None, old.right_slope is not None
                )
            self._declaration = self._declaration.with_function(curve)
            self.__dict__["_numbers"] = rule.given.numbers.pop(self.index(), [])

    def referenced_variables(self) -> tuple[PyomoExpression, PyomoExpression]:
        return self.input, self.output


class Piecewise(component.Piecewise, member=_Member):
    """`Piecewise(*index_sets, y, x, pw_pts=, f_rule=, pw_constr_type=, ...)`, as in Pyomo.

    It is formulated as it is constructed. Two keywords are new:

    Args:
        indicator: As for `pyomo_pwlx.Piecewise`.
        solver: The solver that is to be used. With one that has SOS, "SOS2" is a native set.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
        >>> points = {"pw_pts": [0, 1, 2], "f_rule": [0, 3, 1]}
        >>> m.f = pwlx.compat.Piecewise(m.y, m.x, **points, pw_constr_type="EQ")
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        if cls is Piecewise:
            cls = _Indexed if len(arguments) > 2 else _Scalar
        return super().__new__(cls)

    def __init__(
        self,
        *arguments: Any,
        pw_pts: Unchecked = None,
        f_rule: Unchecked = None,
        pw_constr_type: Unchecked = None,
        pw_repn: Unchecked = "SOS2",
        force_pw: bool = False,
        warning_tol: float = 1e-8,
        warn_domain_coverage: bool = True,
        unbounded_domain_var: bool = False,
        indicator: Unchecked = None,
        solver: PyomoSolver = "highs",
        name: str | None = None,
        doc: str | None = None,
    ) -> None:
        if len(arguments) < 2 or pw_pts is None or f_rule is None:
            raise DataError(
                "Write Piecewise(*index_sets, y, x, pw_pts=, f_rule=, pw_constr_type=)."
            )
        *index_sets, y, x = arguments
        repn = pw_repn.name if isinstance(pw_repn, PWRepn) else pw_repn
        self._name_wanted = _FORMULATIONS[require_choice("pw_repn", repn, _FORMULATIONS)]
        if pw_constr_type in Bound.__members__:
            pw_constr_type = Bound[pw_constr_type]
        elif not isinstance(pw_constr_type, Bound):
            pw_constr_type = _BOUND_TYPES[
                require_choice("pw_constr_type", pw_constr_type, _BOUND_TYPES)
            ]
        self._solver, self._force = solvers.describe(solver), force_pw
        self._checks = warning_tol, warn_domain_coverage, unbounded_domain_var
        component.Piecewise.__init__(
            self,
            *index_sets,
            function=_Curves(pw_pts, f_rule),
            input=x,
            output=y,
            sense=PYOMO_SENSES[pw_constr_type.name],
            indicator=indicator,
            name=name,
            doc=doc,
        )

    def add(self, index: PyomoIndex) -> PiecewiseData:
        """Make the member for an index that has been added to the index set."""
        return self[index]

    def _members_added(self, members: list[PiecewiseData]) -> None:
        _check(members, *self._checks)
        chosen = defaultdict(list)
        for member in members:
            if numbers := self._arguments[0].given.numbers.pop(member.index(), None):
                member.__dict__["_numbers"] = numbers
            self._extend_as_pyomo_does(member)
            is_linear = not self._force and not convex.refusal(member.function, member.sense)
            chosen["pwlx.convex" if is_linear else self._name_wanted].append(member)
        # The model's other rows may be still to come, so it is left to the guard to judge by them.
        ranges = RangeOptions(None, STRICTEST_LIMITS)
        with Transaction() as transaction:
            for name, alike in chosen.items():
                formulate(alike, PlanOptions(name, "strong", self._solver), ranges, transaction)

    def _extend_as_pyomo_does(self, member: PiecewiseData) -> None:
        """Open the curve's ends where Pyomo writes plain lines and no bound lies beyond them."""
        curve, (lower, upper) = cast(Curve, member.function), bounds(member.input)
        ends = not -np.inf < lower < curve.x[0], not curve.x[-1] < upper < np.inf
        if not any(ends) or member.indicator is not None:
            return
        # A point that is given twice is one point of the curve, but a step for Pyomo.
        given = self._arguments[0].given.points_of(member.index())
        if len(given) == len(curve.x) and is_stated_by_lines(curve, member.sense, self._force):
            member.function = with_open_ends(curve, *ends)


class _Scalar(_Member, Piecewise):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        start_scalar(self)
        Piecewise.__init__(self, *arguments, **keywords)

    display = Piecewise.display


class _Indexed(Piecewise, component.IndexedPiecewise):
    pass


class _Curves:
    """The rule for each member's curve. In Pyomo, the vertical piece at a step belongs to it."""

    def __init__(self, points: Unchecked, rule: Unchecked) -> None:
        self.points, self.rule = points, rule

    @cached_property
    def numbers(self) -> dict[PyomoIndex, list[tuple[PyomoComponent, float]]]:
        """The parts of their curves that can change, for members that have not yet taken them."""
        return {}

    def points_of(self, key: PyomoIndex) -> Unchecked:
        x = self.points
        return x[key if key in x or None not in x else None] if isinstance(x, dict) else x

    def __call__(self, block: PyomoBlock, *index: Any) -> Curve:
        key = index[0] if len(index) == 1 else index or None
        x = self.points_of(key)
        if callable(self.rule):
            y = [self.rule(block, *index, value(at)) for at in x]
        else:
            y = self.rule[key] if isinstance(self.rule, dict) else self.rule
        changeable = [
            each for each in (*x, *y) if hasattr(each, "is_fixed") and not each.is_constant()
        ]
        if changeable:
            self.numbers[key] = [(each, value(each)) for each in changeable]
        return Curve([value(each) for each in x], [value(each) for each in y], jumps="filled")


def _check(members: list[PiecewiseData], slope_tol: float, coverage: bool, unbounded: bool) -> None:
    """Pyomo's own checks, with one warning of each kind."""
    warnings: dict[str, str] = {}
    for member in members:
        curve, (lower, upper) = cast(Curve, member.function), bounds(member.input)
        if not unbounded and np.isinf([lower, upper]).any():
            raise DataError(
                f"{member.name}: '{member.input}' needs both bounds. Give it them, or pass "
                "unbounded_domain_var=True."
            )
        least, most = curve.domain
        if member.indicator is not None:
            least, most = min(least, 0), max(most, 0)
        if (
            coverage
            and "range" not in warnings
            and (-np.inf < lower < least or most < upper < np.inf)
        ):
            warnings["range"] = (
                f"{member.name}: the breakpoints limit '{member.input}' to "
                f"{show_range(*curve.domain)}, which is less than its bounds allow. "
                "Pass warn_domain_coverage=False if that is meant."
            )
        if slope_tol >= 0 and "slopes" not in warnings:
            with np.errstate(divide="ignore", invalid="ignore"):
                bends = np.abs(np.diff(np.diff(curve.y) / np.diff(curve.x)))
            if (bends <= slope_tol).any():
                warnings["slopes"] = (
                    f"{member.name}: two slopes in a row are within {slope_tol} of each other. "
                    "Drop the breakpoint between them, or pass warning_tol=-1.0."
                )
    for message in warnings.values():
        warn(message)
