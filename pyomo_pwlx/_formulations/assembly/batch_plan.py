"""Work out the rows of many members, in batches that differ only in their numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.assemble import Switch, assemble
from pyomo_pwlx._formulations.assembly.member_plan import plan_member
from pyomo_pwlx._formulations.assembly.statement import Statement, Unsuited, refusing_at
from pyomo_pwlx._formulations.registry import Choice, Chooser, SolverTraits, Use
from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.batch_rows import BatchRows
from pyomo_pwlx._functions.arrays import Floats

# Arrays for more pieces than this are each mapped afresh by the system, and miss the caches.
_PIECES_AT_ONCE = 40_000

#: A member's choice for each term of its function.
MemberPlan = tuple[Choice, ...]


class PlanOptions(NamedTuple):
    method: str | Chooser
    on_off: str
    solver: SolverTraits
    clock: Clock = Clock(None)
    n_members: float = math.inf  #: The number of members in the whole model, if known.
    is_solver_named: bool = False  #: Whether the user named `solver`, or it is the default.

    def use_of(self, statement: Statement) -> Use:
        return Use(
            statement.sense,
            self.solver,
            statement.switched,
            statement.in_equations,
            statement.in_disjunct,
            self.n_members,
        )


class BatchPlan(NamedTuple):
    """The rows of the statements at `positions`, with the first of them and its choices."""

    positions: list[int]
    statement: Statement
    choices: tuple[Choice, ...]
    batches: list[FunctionBatch]  #: One for each choice.
    rows: BatchRows


def plan_batches(
    statements: Mapping[int, Statement], options: PlanOptions, values: Callable[[list[int]], Floats]
) -> list[BatchPlan]:
    """The statements' rows in batches. Raises a Refusal for the first that has none.

    Args:
        statements: The statements, by position.
        values: Gives the indicator, inputs and outputs of the members at some positions.
    """
    alike: dict[Hashable, dict[int, MemberPlan]] = defaultdict(dict)
    known: dict[Hashable, tuple[MemberPlan, dict[int, MemberPlan]]] = {}
    for at, statement in statements.items():
        place = statement.in_disjunct, statement.in_equations, statement.needs_lines
        key = id(statement.function), statement.bounds, statement.kind, place
        if key not in known:
            options.clock.require_time()
            with refusing_at(at):
                if statement.scale is not None and options.on_off == "big_m":
                    raise Unsuited("a member with a scale has no weak form. Leave out on_off=.")
                plan = plan_member(statement, options.method, options.use_of(statement))
            shapes = tuple([(function._shape, *how) for function, *how in plan])
            known[key] = (
                plan,
                alike[shapes, statement.kind, statement.in_disjunct and statement.scale],
            )
        plan, plans = known[key]
        plans[at] = plan
    return [
        _assembled(some, statements[next(iter(some))], options, values(list(some)))
        for plans in alike.values()
        for some in _in_portions(plans)
    ]


def _in_portions(plans: dict[int, MemberPlan]) -> Iterator[dict[int, MemberPlan]]:
    pieces = sum(choice.function.n_pieces for choice in next(iter(plans.values())))
    size = pieces * (1 + pieces // 256)  # The rows of pwlx.cc_ideal grow with the square.
    waiting = iter(plans.items())
    while portion := dict(islice(waiting, _PIECES_AT_ONCE // size + 1)):
        yield portion


def _assembled(
    plans: dict[int, MemberPlan], first: Statement, options: PlanOptions, values: Floats
) -> BatchPlan:
    options.clock.require_time()
    choices = next(iter(plans.values()))
    batches = [
        FunctionBatch([plan[i].function for plan in plans.values()]) for i in range(len(choices))
    ]
    terms = [(batch, choice.formulation) for batch, choice in zip(batches, choices, strict=True)]
    needs_no_bound = not first.in_disjunct and all(each.name == "pwlx.convex" for each in choices)
    if first.scale is not None and needs_no_bound:
        first = first._replace(scale=math.inf)
    switch = Switch(first.switched, first.loose_indicator, options.on_off == "big_m", first.scale)
    rows = assemble(terms, first.sense, switch, values)
    return BatchPlan(list(plans), first, choices, batches, rows)
