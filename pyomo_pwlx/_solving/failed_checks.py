"""Word a failed check of the search in the model's own names."""

from __future__ import annotations

from collections.abc import Sequence

from pyomo_pwlx._errors import warn
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._search.status import Culprit, FailedCheck, Outcome
from pyomo_pwlx._search.structure.stages.network import NoSingleStore

_MOST_NAMES = 4


def warn_of_failed_checks(
    outcome: Outcome,
    compiled: CompiledModel,
    members: Sequence[PiecewiseData],
    solver: str,
) -> None:
    """Say what kept the search from a proof. The results then claim none."""
    if outcome.failure is not None:
        warn(_message(outcome.failure, compiled, members, solver))


def _message(
    failure: FailedCheck, compiled: CompiledModel, members: Sequence[PiecewiseData], solver: str
) -> str:
    unproved = f"No optimum could be proved, even at {solver}'s tightest tolerances"
    at = failure.position
    match failure.culprit:
        case Culprit.COEFFICIENT:
            size = compiled.problem.matrix[at, failure.column]
            return (
                f"Nothing could be proved. In {_row(compiled, at)}, the coefficient {size:.3g} of "
                f"{_column(compiled, failure.column)} is so small beside the others that {solver} "
                "does not see it. Remove it if it is rounding, or else bound the variable tightly."
            )
        case Culprit.ROW:
            return (
                f"{unproved}: its solution breaks {_row(compiled, at)}. The terms of that row "
                "span too many magnitudes. If one is a big-M, make it as small as you can."
            )
        case Culprit.COLUMN:
            return (
                f"{unproved}: its value of {_column(compiled, at)} is beyond its bounds, or not "
                "whole. Check those bounds."
            )
        case Culprit.MEMBER:
            return (
                f"{unproved}: its solution is off the function of {members[at].name}. Tighten "
                "the bounds of its input, or drop the breakpoints that it cannot reach."
            )
        case Culprit.RANGE:
            what = "input" if members[at].scale is None else "scale"
            return (
                f"No optimum could be proved: the {what} of {members[at].name} can reach so far "
                f"that {solver}'s MIP cannot be trusted, and no row or cost rules that out. Give "
                f"the {what} tight bounds."
            )
        case Culprit.RAY:
            return (
                f"{solver} calls the model unbounded, but in no direction does its cost fall "
                "without end. Bound its variables, or bring their sizes nearer to each other."
            )
        case Culprit.SOS_SETS:
            return f"{unproved}: its solution breaks an SOS set. Tighten the members' bounds."
        case Culprit.COST:
            return (
                f"{unproved}: its bound failed the check. The costs may span too many magnitudes. "
                f"The largest is that of {_column(compiled, at)}; lower it if it is a penalty."
            )


def why_not_dynamic(obstacle: NoSingleStore, compiled: CompiledModel) -> str:
    """The message for a model that formulation="dynamic" cannot take."""
    names = [_row(compiled, at) for at in obstacle.rows[: _MOST_NAMES + 1]]
    names += [_column(compiled, at) for at in obstacle.columns[: _MOST_NAMES + 1]]
    names = list(dict.fromkeys(names)) or ["its rows"]
    listed = ", ".join(names[:_MOST_NAMES]) + (" and others" if len(names) > _MOST_NAMES else "")
    return (
        f"formulation='dynamic' cannot take this model. {obstacle.reason.format(listed)} Leave "
        "`formulation` out."
    )


def _row(compiled: CompiledModel, at: int) -> str:
    if at < len(compiled.constraints):
        return f"the row {compiled.constraints[at].name}"
    return "an expression that a Piecewise refers to"


def _column(compiled: CompiledModel, at: int) -> str:
    if at < len(compiled.variables):
        return f"'{compiled.variables[at].name}'"
    return "an expression that a Piecewise refers to"
