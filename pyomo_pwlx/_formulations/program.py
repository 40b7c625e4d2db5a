"""What a formulation produces: columns, rows and SOS2 sets for a whole batch of members.

Columns are numbered alike for every member: the constant 1, the indicator, the inputs, the
outputs, and then the generated columns in order.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints

ONE, INDICATOR, FIRST_INPUT = range(3)


class Columns(NamedTuple):
    """Generated variables with one role. Each runs from 0 to its upper bound."""

    role: str
    upper: Floats
    integer: bool
    start: Floats  #: (members, columns): the values that match each member's input.


class Rows(NamedTuple):
    """Rows `body <sense> 0` with one role."""

    role: str
    body: Linear
    sense: str


class Size(NamedTuple):
    """What one member adds to a model."""

    variables: int = 0
    binaries: int = 0
    integers: int = 0
    rows: int = 0
    sos2_sets: int = 0


@dataclass
class Program:
    n_given: int  #: The number of columns before the generated ones.
    has_start: Bools  #: The members for which start values mean anything.
    columns: list[Columns] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    sos2: list[Ints] = field(default_factory=list)

    @property
    def size(self) -> Size:
        whole = [group.upper for group in self.columns if group.integer]
        return Size(
            variables=sum(len(group.upper) for group in self.columns),
            binaries=sum(int((upper == 1).sum()) for upper in whole),
            integers=sum(int((upper > 1).sum()) for upper in whole),
            rows=sum(group.body.size for group in self.rows),
            sos2_sets=len(self.sos2),
        )
