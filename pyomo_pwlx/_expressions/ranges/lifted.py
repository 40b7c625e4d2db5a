"""A model whose rows are all linear, since each non-linear step has a column of its own.

The steps are functions of one column, products of two, and greatest values of several. A `sense`
says how a column may be off its true value without changing the optimum: ">=" where it is only held
down.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._expressions.evaluation import with_defined_columns
from pyomo_pwlx._expressions.nodes import Node, number
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats, Ints


class NonlinearRow(NamedTuple):
    """The row `lower <= body <= upper`. An objective has no limits."""

    name: str
    body: Node
    lower: float = -math.inf
    upper: float = math.inf


NO_OBJECTIVE = NonlinearRow("", number(0))


class Origin(NamedTuple):
    """The row and the term that a step comes from, for messages."""

    row: str
    term: Node  #: In the model's own columns.


class UndefinedTerm(Exception):
    """A term has no value, or no bounded one, somewhere that cannot be ruled out."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin


@dataclass
class Curved:
    """The step `output <sense> function(input)`."""

    input: int
    output: int
    function: Node
    sense: str
    origin: Origin
    #: Whether a solution may have its input where it is undefined, as in a case that is not taken.
    is_case: bool


@dataclass
class Multiplied:
    """The step `output <sense> first * second`."""

    first: int
    second: int
    output: int
    sense: str
    origin: Origin


@dataclass
class Greatest:
    """The step `output <sense> max(inputs)`."""

    inputs: list[int]
    output: int
    sense: str
    origin: Origin


@dataclass
class LiftedModel:
    """The model's linear part, with the columns, rows and steps that are added to it."""

    problem: MatrixProblem
    #: Each added column, in those before it.
    definitions: list[Node] = field(default_factory=list)
    #: The columns that are 0 or 1.
    switches: set[int] = field(default_factory=set)
    #: The columns whose true values are whole numbers. A relaxation holds only the model's own so.
    whole: set[int] = field(default_factory=set)
    curves: list[Curved] = field(default_factory=list)
    products: list[Multiplied] = field(default_factory=list)
    maxima: list[Greatest] = field(default_factory=list)
    #: Whether columns with huge values were scaled down, so that their small values are lost.
    is_shrunk: bool = False

    @property
    def needs(self) -> Iterator[tuple[Origin, list[int]]]:
        """The origin of each step, and the columns for which it needs a finite range."""
        yield from ((each.origin, [each.input, each.output]) for each in self.curves)
        yield from ((each.origin, [each.first, each.second]) for each in self.products)
        yield from ((each.origin, each.inputs) for each in self.maxima if each.sense != ">=")

    @property
    def factors(self) -> Ints:
        """The columns that are multiplied."""
        pairs = [(each.first, each.second) for each in self.products]
        return np.unique(np.array(pairs, dtype=np.intp))

    def completed(self, point: Floats) -> Floats:
        """A point of the model itself, with the true values of the added columns."""
        return with_defined_columns(point, self.definitions)
