"""What a formulation produces: columns, rows and SOS2 sets for a whole batch of members.

Columns are numbered alike for every member: the constant 1, the indicator, the inputs, the
outputs, and then the generated columns in order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyomo_pwlx._formulations.rows.linear import Linear, side_by_side
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints

ONE, INDICATOR, FIRST_INPUT = range(3)


class ColumnGroup(NamedTuple):
    """Generated variables with one role."""

    role: str
    lower: float
    upper: Floats
    integer: bool
    start: Floats  #: (members, columns): the values that match each member's input.


class RowGroup(NamedTuple):
    """Rows `body <sense> 0` with one role."""

    role: str
    body: Linear
    sense: str


class TermColumns(NamedTuple):
    first_own: int
    axes: Ints  #: The columns of the term's inputs and outputs.


class Size(NamedTuple):
    """What one member adds to a model."""

    variables: int = 0
    binaries: int = 0
    integers: int = 0
    rows: int = 0
    sos2_sets: int = 0


class BatchRows:
    """Columns, rows and sets, in the order in which they were added.

    Attributes:
        n_given: The number of columns before the generated ones.
        has_start: The members for which start values mean anything.
        output_start: (members, outputs). The function's value at each member's input.
        terms: Where each term of the function has its columns.
    """

    def __init__(self, members: int, n_inputs: int, n_outputs: int) -> None:
        self.n_given = self.n_columns = FIRST_INPUT + n_inputs + n_outputs
        self.has_start: Bools = np.ones(members, dtype=bool)
        self.output_start: Floats = np.zeros((members, n_outputs))
        self.columns: list[ColumnGroup] = []
        self.rows: list[RowGroup] = []
        self.sos2: list[Ints] = []
        self.terms: list[TermColumns] = []

    def add_columns(
        self, role: str, start: Floats, lower: float, upper: ArrayLike, integer: bool
    ) -> Linear:
        """New variables, as many as `start` has per member."""
        start = start.reshape(len(start), -1)
        count = start.shape[1]
        if count:
            bounds = np.broadcast_to(np.asarray(upper, dtype=float), count)
            self.columns.append(ColumnGroup(role, lower, bounds, integer, start))
        self.n_columns += count
        return Linear.of_columns(self.n_columns - count, count)

    def add_rows(self, role: str, left: Linear, sense: str, right: Linear) -> None:
        """The rows `left <sense> right`."""
        body = (left - right).merged()
        if body.size:
            self.rows.append(RowGroup(role, body, sense))

    def stacked_rows(self) -> tuple[Linear, NDArray[np.str_], Floats]:
        """All rows as `body <sense> bound`, sorted by row, with no constant left in the body."""
        both = Linear.stack(*(group.body for group in self.rows))
        senses = np.repeat(
            [each.sense for each in self.rows], [each.body.size for each in self.rows]
        )
        constant = both.col == ONE
        bounds = np.zeros((len(both.coef), both.size))
        bounds[:, both.row[constant]] -= both.coef[:, constant]
        body = Linear(both.size, both.row[~constant], both.col[~constant], both.coef[:, ~constant])
        return body, senses, bounds

    def stacked_starts(self) -> Floats:
        """(members, generated columns), with a single row if all members share it."""
        return side_by_side([each.start.clip(each.lower, each.upper) for each in self.columns])

    @property
    def size(self) -> Size:
        whole = [group.upper for group in self.columns if group.integer]
        return Size(
            variables=self.n_columns - self.n_given,
            binaries=sum(int((upper == 1).sum()) for upper in whole),
            integers=sum(int((upper > 1).sum()) for upper in whole),
            rows=sum(group.body.size for group in self.rows),
            sos2_sets=len(self.sos2),
        )
