"""The ranges that the members of a block can reach, for a transformation and for its guard."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._formulations.assembly.statement import Refusal, Statement
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._functions.reach import Span
from pyomo_pwlx._modeling.internals.blocks import is_active_or_hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.ranges.linear_part import LinearPart
from pyomo_pwlx._modeling.reading.statements import read_statements
from pyomo_pwlx._modeling.traversal import in_force, members_in
from pyomo_pwlx._search.far_ranges import reach_within_cost
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import REFINE, SearchOptions
from pyomo_pwlx._search.presolve.implied_bounds import PASSES
from pyomo_pwlx._search.presolve.magnitudes import typical_magnitudes
from pyomo_pwlx._search.presolve.reach import Reach, reach_of
from pyomo_pwlx._search.search import Search
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import PyomoBlock

# Along a chain a bound needs a pass for each step. There are at most so many, and they look at no
# more entries than this in all.
_MOST_PASSES, _MOST_ENTRIES = 1000, 20_000_000
# The search for a solution, whose cost limits the ranges, gets so long.
_SECONDS_FOR_SOLUTION = 10.0
# Ranges also hold what costs this share more, as margins may move the optimum a little.
_COST_SLACK = 0.01
#: In a model of more columns than this, the cost of the whole says little of any one member.
FEW_COLUMNS = 2000
# For each model, the ranges that were last found by its cost, and a digest of its numbers then.
_LAST_BY_COST: WeakKeyDictionary[PyomoBlock, tuple[bytes, Reach | None]] = WeakKeyDictionary()


def members_in_force(block: PyomoBlock) -> list[PiecewiseData]:
    """The members in force, including those that a reading of the model has hidden."""
    return members_in(block, lambda each: is_active_or_hidden(each) or in_force(each))


def _clipped(span: Span, domain: Span) -> Span:
    lower, upper = (min(max(end, domain[0]), domain[1]) for end in span)
    return lower, upper


class MemberReach(NamedTuple):
    """The reach of each input of a member, per unit of any scale, and then of the scale."""

    ranges: Ranges
    sizes: list[float]  #: Their usual sizes, by the model's rows and bounds.


class ModelRanges:
    """A block as it is now.

    Attributes:
        members: The members in force.
    """

    def __init__(self, block: PyomoBlock, known: Mapping[int, Statement] | None = None) -> None:
        """Read the block. `known` has the statements that are read already, by member's id."""
        self.block, self.members = block, members_in_force(block)
        self._position = {id(each): at for at, each in enumerate(self.members)}
        self._part = part = LinearPart(block, self.members)
        known = known or {}
        others = iter(read_statements([each for each in self.members if id(each) not in known]))
        self._statements = [known.get(id(each)) or next(others) for each in self.members]
        # A member in a Disjunct holds only if that is selected, so it says nothing of its columns.
        self._certain = [at for at, each in enumerate(self._statements) if not each.in_disjunct]
        self._number = {at: number for number, at in enumerate(self._certain)}
        model = SearchModel(part.problem, self._statements, part.symbols, part.sign)
        is_all = len(self._certain) == len(self.members)
        self._model = (
            replace(model, products=part.products) if is_all else model.of_members(self._certain)
        )
        self._doubtful: list[int] = []

    @property
    def n_columns(self) -> int:
        return len(self._part.problem.cost)

    @property
    def has_changeable_numbers(self) -> bool:
        return self._part.has_changeable_numbers

    def _fingerprint(self) -> bytes:
        """A digest that is the same for the same numbers, within one process."""
        problem, digest = self._part.problem, hashlib.blake2b()
        rows = problem.matrix.data, problem.matrix.indices, problem.matrix.indptr
        limits = problem.row_lower, problem.row_upper, problem.lower, problem.upper
        arrays = *rows, *limits, problem.cost, problem.integer
        for each in arrays:
            digest.update(np.ascontiguousarray(each).data)
        functions = {id(each.function): each.function for each in self._statements}
        hashes = {key: hash(function) for key, function in functions.items()}
        stated = [(hashes[id(each.function)], each.kind, each.stops) for each in self._statements]
        digest.update(repr((stated, self._part.symbols, sorted(self._doubtful))).encode())
        return digest.digest()

    def doubt(self, members: list[PiecewiseData]) -> None:
        """Name the members whose functions say nothing of their inputs' sizes. Call it first."""
        self._doubtful = [self._position[id(each)] for each in members]

    @cached_property
    def by_rows(self) -> Reach:
        long = min(_MOST_PASSES, _MOST_ENTRIES // (1 + self._part.problem.matrix.nnz))
        return reach_of(self._model, Clock(None), max(long, PASSES) if self._doubtful else PASSES)

    @cached_property
    def by_cost(self) -> Reach | None:
        """The ranges that hold every optimum. None if the model cannot be solved here and now."""
        if not self._part.is_whole or self.block.parent_block() is not None:
            return None
        fingerprint, last = self._fingerprint(), _LAST_BY_COST.get(self.block)
        if last is None or last[0] != fingerprint:
            last = _LAST_BY_COST[self.block] = fingerprint, self._find_by_cost()
        return last[1]

    def _find_by_cost(self) -> Reach | None:
        model = self._model
        relaxed = one_sided(model.problem, model.statements, model.columns, idle=True)
        relaxed_model, clock = replace(model, statements=relaxed), Clock(_SECONDS_FOR_SOLUTION)
        with suppress(Refusal, PiecewiseError):
            outcome = Search(relaxed_model, SearchOptions(REFINE), clock).solve()
            if outcome.status is Status.INTERRUPT:
                raise KeyboardInterrupt
            if outcome.status is Status.INFEASIBLE:
                return self.by_rows._replace(is_empty=True)
            if outcome.point is not None:
                return self._within_cost_of(outcome.point)
        return None

    def _within_cost_of(self, solution: Floats) -> Reach | None:
        doubtful = [j for at in self._doubtful for j in self._columns_of(at)]
        columns = np.unique(doubtful).astype(np.intp)
        used = np.abs(solution[columns])
        radius = 10 * np.maximum(used, self._sizes[columns].clip(max=used.max(initial=0) or np.inf))
        model, wanted = self._model, Bounds(-radius, radius)
        known = model.with_problem(model.problem._replace(**self.by_rows.columns._asdict()))
        found = reach_within_cost(known, solution, columns, wanted, Clock(None), _COST_SLACK)
        return None if found.is_empty else found

    def of(self, members: Sequence[PiecewiseData], reach: Reach) -> Iterator[MemberReach]:
        if not members:
            return
        of_columns = list(zip(*np.array(reach.columns).tolist(), strict=True))
        by_input = zip(reach.inputs.lower.T.tolist(), reach.inputs.upper.T.tolist(), strict=True)
        when_on = list(zip(*(zip(*ends, strict=True) for ends in by_input), strict=True))
        usual = self._sizes.tolist() if self._doubtful else [math.nan] * self.n_columns
        for member in members:
            at = self._position[id(member)]
            statement, columns = self._statements[at], self._columns_of(at)
            sizes = [usual[j] for j in columns]
            if at in self._number:
                ranges = when_on[self._number[at]][: statement.function.n_inputs]
            elif statement.scale is None:
                ranges = tuple(
                    map(_clipped, (of_columns[j] for j in columns), statement.function._ranges)
                )
            else:
                ranges = statement.function._ranges
            if statement.scale is not None:
                ranges = (*ranges, of_columns[columns[-1]])
                sizes[:-1] = [each / sizes[-1] for each in sizes[:-1]]
            yield MemberReach(ranges, sizes)

    def _columns_of(self, at: int) -> list[int]:
        """The columns of a member's inputs, and then that of any scale."""
        statement, (on, *axes) = self._statements[at], self._part.symbols[at]
        inputs = axes[: statement.function.n_inputs]
        return inputs if statement.scale is None else [*inputs, self._part.factors.get(at, [on])[0]]

    @cached_property
    def _sizes(self) -> Floats:
        doubtful = {at for at in self._doubtful if self._statements[at].scale is None}
        model = SearchModel(self._part.problem, self._statements, self._part.symbols)
        sizes = typical_magnitudes(
            model.of_members([at for at in self._certain if at not in doubtful])
        )
        # They are rough, and like members are judged together if theirs are equal.
        return np.exp2(np.round(4 * np.log2(sizes)) / 4)
