"""All that a search knows of a model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._rows.problem import MatrixProblem


class MemberBatch(NamedTuple):
    """Members whose functions have one shape, and which state the same of them."""

    positions: Ints
    functions: list[Function]
    columns: Ints  #: (members, 1 + axes): those of the indicator, the inputs and the outputs.
    sense: str
    declared_sense: str


@dataclass(frozen=True, eq=False)
class SearchModel:
    """A model's own rows, and what its members state of their columns.

    Attributes:
        columns: For each statement, those of its indicator, inputs and outputs. A member that is
            always on has a column for the constant 1.
        sign: -1 if the user's objective was negated, to be minimised.
    """

    problem: MatrixProblem
    statements: Sequence[Statement]
    columns: list[list[int]]
    sign: int = 1

    def columns_of(self, positions: Iterable[int]) -> Ints:
        """The `columns` of some members, which have equally many."""
        return np.array([self.columns[at] for at in positions])

    @cached_property
    def batches(self) -> list[MemberBatch]:
        alike: dict[Hashable, dict[int, Function]] = defaultdict(dict)
        for at, statement in enumerate(self.statements):
            function = statement.function._simplest()
            alike[function._shape, statement.kind][at] = function
        batches = []
        for functions in alike.values():
            first = self.statements[next(iter(functions))]
            batches.append(
                MemberBatch(
                    positions=np.array(list(functions)),
                    functions=list(functions.values()),
                    columns=self.columns_of(functions),
                    sense=first.sense,
                    declared_sense=first.declared_sense,
                )
            )
        return batches
