"""The entry point `explain`, and its table."""

from __future__ import annotations

import math
from contextlib import closing
from html import escape
from typing import NamedTuple

from pyomo.common.gc_manager import PauseGC

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import warn
from pyomo_pwlx._modeling.reading.statements import naming_refusals
from pyomo_pwlx._modeling.traversal import require_one_block
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.conflict.conditions import Kind
from pyomo_pwlx._search.conflict.finder import Conflict, find_conflict
from pyomo_pwlx._search.conflict.misses import LeastViolations
from pyomo_pwlx._search.conflict.trials import require_statable
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._solving.back_ends import back_end_for
from pyomo_pwlx._solving.explaining import wording
from pyomo_pwlx._solving.explaining.reading import NamedConditions, read_model
from pyomo_pwlx._solving.explaining.wording import Phrase
from pyomo_pwlx._table import MOST_ROWS, Table
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoSolver

_KINDS = "row", "member", "SOS set", "bounds", "fixed", "integer"
_SHARE_FOR_FINDING = 0.9
_FEW_TO_SPELL_OUT = 2


class Cause(NamedTuple):
    """One entry of a conflict."""

    name: str
    kind: str
    says: str
    amount: float  #: By how much it alone must give way, in its own units. NaN if not known.
    component: PyomoComponent


class Explanation(Table[Cause]):
    """Conditions that cannot hold together.

    Attributes:
        summary: The conflict in one sentence.
        is_feasible: Whether the model has a solution, or None if that was not settled.
        is_minimal: Whether it was shown that without any one entry, the rest can hold.
    """

    _record = Cause
    _hidden = ("component",)
    summary = _when_empty = "The model is feasible."
    is_feasible: bool | None = True
    is_minimal = True

    def __repr__(self) -> str:
        table = super().__repr__()
        return f"{self.summary}\n\n{table}" if self else table

    def _repr_html_(self) -> str:
        table = super()._repr_html_()
        return f"<p>{escape(self.summary)}</p>{table}" if self else table

    def _footer(self) -> list[str]:
        doubt = "These cannot hold together, but the set may not be the smallest."
        return super()._footer() if self.is_minimal else [*super()._footer(), doubt]


def explain(
    model: PyomoBlock, *, time_limit: float | None = 60, solver: PyomoSolver = None
) -> Explanation:
    """A few members, rows, bounds and fixed variables that cannot hold together.

    The table is empty for a feasible model. Formulated or not, the model is left as it is.

    Args:
        time_limit: In seconds, or None. At the limit it gives the set that it has.
        solver: For the MIPs, as in `SolverFactory("pwlx", solver=)`. The default is HiGHS.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.heat, m.on = pyo.Var(), pyo.Var(domain=pyo.Binary)
        >>> fuel = pwlx.Curve([1, 10], [2, 12])
        >>> m.boiler = pwlx.Piecewise(function=fuel, input=m.heat, indicator=m.on)
        >>> m.need = pyo.Constraint(expr=m.heat == 0.4)
        >>> pwlx.explain(m).summary
        'boiler allows 0 or 1 to 10, but need asks for 0.4.'
    """
    require_one_block(model)
    clock = Clock(time_limit)
    with closing(back_end_for("highs" if solver is None else solver)) as back_end:
        return _explain(model, back_end.without_limits().checked(), clock)


def _explain(model: PyomoBlock, back_end: MipSolver, clock: Clock) -> Explanation:
    with PauseGC():
        read = read_model(model)
    for row, miss in read.constant_rows:
        if miss > back_end.row_tolerance:
            phrase = Phrase(f"has no free variable, and misses by {miss:.9g}")
            return _table([(Cause(row.name, "row", phrase.text, miss, row), phrase)], True)
    with naming_refusals(read.members):
        require_statable(read.conditions.members)
    conflict = find_conflict(read.conditions, back_end, clock.share(_SHARE_FOR_FINDING))
    if conflict.status is not Status.INFEASIBLE:
        return Explanation() if conflict.status is Status.OPTIMAL else _unsettled(conflict)

    misses = LeastViolations(read.conditions, conflict.conditions, back_end, clock)
    members_first = sorted(
        conflict.conditions.tolist(), key=lambda c: read.conditions.identify(c)[0] != Kind.MEMBER
    )
    entries = [
        _entry(read, condition, misses if at < MOST_ROWS else None)
        for at, condition in enumerate(members_first)
    ]
    return _table(entries, conflict.is_minimal)


def _entry(
    read: NamedConditions, condition: int, misses: LeastViolations | None
) -> tuple[Cause, Phrase]:
    kind, at = read.conditions.identify(condition)
    has_limit = kind in (Kind.ROW, Kind.BOUNDS, Kind.FIXED)
    amount = misses.of_limit(condition) if misses and has_limit else None
    if kind is Kind.MEMBER:
        component, miss = read.members[at], misses.of_member(condition) if misses else None
        phrase = wording.of_member(component, read.conditions.members[at].statement, miss)
        amount = None if miss is None else miss.amount
    elif kind is Kind.ROW:
        component, phrase = read.rows[at], wording.of_row(read, at)
    elif kind is Kind.SOS_SET:
        component, phrase = read.sets[at], wording.of_set(read, at)
    else:
        component, phrase = read.variables[at], wording.of_variable(read, kind, at)
    amount = math.nan if amount is None else float(f"{amount:.9g}")
    return Cause(component.name, _KINDS[kind], phrase.text, amount, component), phrase


def _table(entries: list[tuple[Cause, Phrase]], is_minimal: bool) -> Explanation:
    table = Explanation(cause for cause, _ in entries)
    table.is_feasible, table.is_minimal = False, is_minimal
    (first, lead), *others = entries
    is_on_one = lead.subject is not None and all(p.subject == lead.subject for _, p in others)
    clauses = [f"{cause.name} {p.short if is_on_one else p.text}" for cause, p in entries]
    if not others:
        table.summary = f"{first.name} {lead.text}."
    elif len(others) <= _FEW_TO_SPELL_OUT:
        table.summary = f"{clauses[0]}, but {' and '.join(clauses[1:])}."
    elif lead.asked is not None:
        rest = f"the other {len(others)} entries ask for {lead.asked}"
        table.summary = f"{first.name} {lead.text}, but {rest}."
    else:
        table.summary = f"These {len(entries)} entries cannot hold together."
    return table


def _unsettled(conflict: Conflict) -> Explanation:
    table = Explanation()
    table.is_feasible, table.is_minimal = None, False
    reason = (
        "Time ran out: raise time_limit="
        if conflict.status.is_out_of_time
        else "The solver could not tell: look for missing bounds, and for numbers of very different"
        " sizes"
    )
    table.summary = table._when_empty = f"No conflict was found, and no solution. {reason}."
    warn(table.summary)
    return table
