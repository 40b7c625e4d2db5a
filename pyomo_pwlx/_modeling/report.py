"""Which formulation each component has, why, and what it adds to the model."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.batch_rows import Size
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._modeling.member import FormulationRecord
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._table import Table
from pyomo_pwlx._types import PyomoBlock

_BARE = FormulationRecord("none", "not formulated yet", None, Size())


class ReportRow(NamedTuple):
    """The members of one component that were formulated alike. Counts are their totals."""

    component: str
    members: int
    formulation: str
    on_off: str
    variables: int
    binaries: int
    integers: int
    rows: int
    sos2_sets: int
    reason: str


class Report(Table[ReportRow]):
    _record = ReportRow
    _when_empty = "The model has no active Piecewise member."


def report(model: PyomoBlock) -> Report:
    """A table of the active members in `model`, which may also be a block or a `Piecewise`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2, 4], [0, 6, 8]), input=m.x)
        >>> pyo.TransformationFactory("pwlx.delta").apply_to(m)
        >>> pwlx.report(m)[0].binaries
        1
    """
    members = members_in(model)
    components = {id(member.parent_component()): member.parent_component() for member in members}
    tally = Counter((id(member.parent_component()), member._record or _BARE) for member in members)
    totals: dict[tuple[int, str, str, str], Ints] = {}
    for (component, record), count in tally.items():
        key = component, record.formulation, record.on_off or "-", record.reason
        totals[key] = totals.get(key, 0) + count * np.array([1, *record.size])
    rows = Report()
    for (component, formulation, on_off, reason), total in totals.items():
        count, *size = total.tolist()
        name = components[component].name
        rows.append(ReportRow._make([name, count, formulation, on_off, *size, reason]))
    return rows
