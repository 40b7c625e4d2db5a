"""The linear rows that replace the non-linear ones of a block: their errors, sides and senses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyomo import core as pyo
from pyomo.core.expr import MonomialTermExpression, identify_variables

from pyomo_pwlx._approximate.formula import ErrorBand, Side
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions.curves.term_functions import FunctionRequest, TermFunction
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Affine, Node, along, combined, variables_of
from pyomo_pwlx._expressions.pyomo_nodes import body_of
from pyomo_pwlx._linearize.block_builder import BlockBuilder
from pyomo_pwlx._linearize.expression_reader import ExpressionReader, MissingBound, VariableTable
from pyomo_pwlx._linearize.failures import TermFailure
from pyomo_pwlx._linearize.new_block import NewBlock
from pyomo_pwlx._linearize.premises import TightenedRanges
from pyomo_pwlx._linearize.result import ReplacedRow, TermRecord
from pyomo_pwlx._linearize.switches import Switches
from pyomo_pwlx._linearize.terms import SwitchedSum, SwitchedTerm, split
from pyomo_pwlx._modeling.guards.premises import CoveredRange, ExpressionSnapshot, Premises
from pyomo_pwlx._types import PyomoExpression, PyomoRow

_OTHER_SIDE: dict[Side, Side] = {"under": "over", "over": "under", None: None}


class ErrorOptions(NamedTuple):
    """The error that a row may have, and the side to which it must keep."""

    band: ErrorBand
    side: str | None  #: "outer", "inner" or None.
    clock: Clock


class _RowSide(NamedTuple):
    """One replacement of a row. A body that is only held down may be `>=` its true value."""

    label: str
    sense: str
    side: Side
    #: Whether the terms get half the error, and the row's limits the other half as room.
    has_room: bool = False


@dataclass
class _Requirement:
    """What the rows together ask of a term."""

    band: ErrorBand
    sense: str
    rows: list[PyomoRow] = field(default_factory=list)
    replacement: Affine = field(default_factory=Affine)
    is_exact: bool = False
    members: range = range(0)  #: Their numbers in the new block.
    domain_rows: list[PyomoExpression] = field(default_factory=list)


class _SplitRow(NamedTuple):
    """One side of an original row, split into the linear part that is kept and its terms."""

    original: PyomoRow
    row_side: _RowSide
    kept: PyomoExpression
    parts: SwitchedSum
    requirements: list[_Requirement]


class BlockRewrite:
    """The linear rows for one block's non-linear ones. Nothing in the model changes here.

    Attributes:
        holder: The new block, with `row` and `objective`, both indexed by the originals' names.
    """

    def __init__(
        self,
        originals: Sequence[PyomoRow],
        ranges: dict[int, Range],
        cache: dict[FunctionRequest, TermFunction],
        options: ErrorOptions,
    ) -> None:
        self.premises, self._options = Premises(), options
        self.variables = VariableTable(ranges, self.premises)
        self._reader = ExpressionReader(self.variables, self.premises)
        self._block = NewBlock(self.variables)
        self._builder = BlockBuilder(self._block, cache, options.side, options.clock)
        self._requirements: dict[tuple[SwitchedTerm, Side], _Requirement] = {}
        self.holder = self._block.holder
        self.holder.row = pyo.Constraint(pyo.Any)
        if any(each.ctype is pyo.Objective for each in originals):
            self.holder.objective = pyo.Objective(pyo.Any)

        self.replaced = {id(original): ReplacedRow(original, []) for original in originals}
        self._bodies = [body for row in options.clock.paced(originals) for body in self._read(row)]
        for (term, _), requirement in self._requirements.items():
            with self._explaining(term, requirement):
                self._builder.require_within_limits(term, requirement.band)

    def build(self) -> None:
        """Make the functions, which is what takes time, and write the rows."""
        for (term, _), requirement in self._requirements.items():
            self._build(term, requirement)
        for body in self._bodies:
            self.replaced[id(body.original)].rows.append(self._write(body))
        self.holder.in_domain = pyo.ConstraintList()
        for body in self._bodies:
            relations = [each for term in body.requirements for each in term.domain_rows]
            self.replaced[id(body.original)].rows.extend(map(self.holder.in_domain.add, relations))
        self._block.declare()
        # The rows that implied a range may no longer do so, now that they are linear.
        self.holder.within = pyo.ConstraintList()
        for variable, lower, upper in self.variables.tightened:
            self.holder.within.add((lower, variable, upper))

    def hold_switches(self, switches: Switches) -> None:
        """Add the rows that keep binaries exact. They stand for the original too."""
        self.holder.switched = pyo.ConstraintList()
        for body in {id(each.original): each for each in self._bodies}.values():
            original, pairs = body.original, zip(body.parts.terms, body.requirements, strict=True)
            inexact = [term.node for (_, term), each in pairs if not each.is_exact]
            numbers = sorted({at for node in inexact for at in variables_of(node)})
            if original.ctype is pyo.Objective or not numbers:
                continue
            spans = {j: self.variables.span_if_any(Affine.of(j).form) for j in numbers}
            in_terms = [
                CoveredRange(self.variables[j], *span)
                for j, span in spans.items()
                if np.isfinite(span).all()
            ]
            for given, links, pinned, relations in switches.implications(
                original, body.kept, in_terms
            ):
                rows = list(map(self.holder.switched.add, relations))
                self.replaced[id(original)].rows.extend(rows)
                rests_on = [(original, rows), *((link, [link]) for link in links)]
                self.premises.switches += ((rows, TightenedRanges(pinned, rests_on, given=given)),)

    def records(self) -> Iterator[TermRecord]:
        """The table's rows. Ask once the holder is in the model, so that members have names."""
        for (term, _), requirement in self._requirements.items():
            built = [self._block.members[at].approximation for at in requirement.members]
            first, *others = requirement.rows
            yield TermRecord(
                term=term.show(self.variables),
                used_in=f"{first.name} and {len(others)} more" if others else first.name,
                sense=requirement.sense,
                pieces=sum(each.function.n_pieces for each in built),
                max_error=0.0 if requirement.is_exact else requirement.band.absolute,
                rel_error=0.0 if requirement.is_exact else requirement.band.relative,
                members=tuple(self.holder.term[at] for at in requirement.members),
            )

    def _read(self, original: PyomoRow) -> Iterator[_SplitRow]:
        band = self._options.band
        with _naming(original):
            kept, node = self._reader.split(body_of(original))
            kept = self._with_vanished_variables(original, kept, node)
            parts = split(node, self.variables, is_relative=not band.absolute)
            inexact = [
                term for _, term in parts.terms if not self._builder.needs_no_error(term.term)
            ]
        self.premises.originals.append(original)
        self.premises.contents.append(ExpressionSnapshot(original, original.expr))
        for row_side in _row_sides(original, self._options) if inexact else [_as_it_is(original)]:
            share = band.absolute / (1 + row_side.has_room) / max(len(inexact), 1)
            requirements = []
            for factor, term in parts.terms:
                side = row_side.side if factor > 0 else _OTHER_SIDE[row_side.side]
                relative = 0.0 if term in parts.rewritten else band.relative
                own = ErrorBand(share / abs(factor), relative, side)
                requirements.append(self._requirement(term, own, along(row_side.sense, factor)))
                requirements[-1].rows.append(original)
            yield _SplitRow(original, row_side, kept, parts, requirements)

    def _with_vanished_variables(
        self, original: PyomoRow, kept: PyomoExpression, node: Node
    ) -> PyomoExpression:
        """The variables of a term that vanishes get a factor of 0, and so still get values."""
        present = {id(self.variables[at]) for at in variables_of(node)}
        present.update(map(id, identify_variables(kept)))
        free = identify_variables(body_of(original), include_fixed=False)
        return sum((MonomialTermExpression((0, v)) for v in free if id(v) not in present), kept)

    def _requirement(self, term: SwitchedTerm, band: ErrorBand, sense: str) -> _Requirement:
        requirement = self._requirements.setdefault((term, band.side), _Requirement(band, sense))
        requirement.band = ErrorBand(
            min(requirement.band.absolute, band.absolute),
            min(requirement.band.relative, band.relative),
            band.side,
        )
        requirement.sense = sense if sense == requirement.sense else "=="
        return requirement

    def _build(self, term: SwitchedTerm, requirement: _Requirement) -> None:
        before = len(self._block.members)
        with self._explaining(term, requirement):
            line = self._builder.replacement(term, requirement.band, requirement.sense)
        requirement.replacement, requirement.is_exact = line, self._block.is_exact_from(before)
        requirement.members = range(before, len(self._block.members))
        requirement.domain_rows, self._builder.domain_rows = self._builder.domain_rows, []

    @contextmanager
    def _explaining(self, term: SwitchedTerm, requirement: _Requirement) -> Iterator[None]:
        with _naming(requirement.rows[0]):
            try:
                yield
            except MissingBound as missing:
                raise missing.error(term.show(self.variables)) from None
            except TermFailure as failure:
                raise failure.error(term, requirement.band, self.variables) from None

    def _write(self, body: _SplitRow) -> PyomoRow:
        original, row_side = body.original, body.row_side
        switched = [(1.0, self._block.switched(*each)) for each in body.parts.linear.items()]
        terms = [
            (factor, requirement.replacement)
            for (factor, _), requirement in zip(body.parts.terms, body.requirements, strict=True)
        ]
        expression = body.kept + self.variables.expression(combined([*switched, *terms]))
        key = (
            original.getname(fully_qualified=True, relative_to=original.parent_block())
            + row_side.label
        )
        if original.ctype is pyo.Objective:
            self.holder.objective[key] = expression
            self.holder.objective[key].sense = original.sense
            self.premises.senses += [
                (each, original.sense) for each in (original, self.holder.objective[key])
            ]
            return self.holder.objective[key]
        if not pyo.is_potentially_variable(expression):  # All has cancelled, but the row may fail.
            expression = expression + self.variables.expression(self._block.variable((0, 0)))
        lower, _, upper = original.to_bounded_expression()
        room = row_side.has_room * sum(
            abs(factor) * each.band.absolute
            for (factor, _), each in zip(body.parts.terms, body.requirements, strict=True)
            if not each.is_exact
        )
        if room:
            lower, upper = _moved(lower, -room), _moved(upper, room)
        if original.equality and row_side.sense == "==" and not room:
            self.holder.row[key] = expression == upper
        else:
            self.holder.row[key] = (
                None if row_side.sense == ">=" else lower,
                expression,
                None if row_side.sense == "<=" else upper,
            )
        return self.holder.row[key]


def _as_it_is(row: PyomoRow) -> _RowSide:
    """The one replacement of a row whose terms may be off either way."""
    if row.ctype is pyo.Objective:
        return _RowSide("", ">=" if row.is_minimizing() else "<=", None)
    lower, _, upper = row.to_bounded_expression()
    return _RowSide("", ">=" if lower is None else "<=" if upper is None else "==", None)


def _row_sides(row: PyomoRow, options: ErrorOptions) -> list[_RowSide]:
    """The replacements that a row needs: one, or one for each of its bounds.

    Where a body is held down, an outer model takes less for it, and an inner one more. Unless it is
    inner, a constraint loses no solution. An error that is relative cannot be given as room.
    """
    plain, is_inner = _as_it_is(row), options.side == "inner"
    if row.ctype is pyo.Objective:
        if options.side is None:
            return [plain]
    elif not (is_inner or options.band.relative):
        return [plain._replace(has_room=True)]
    elif is_inner and row.equality:
        return [plain]
    less: Side = "over" if is_inner else "under"
    down, up = _RowSide("", ">=", less), _RowSide("", "<=", _OTHER_SIDE[less])
    if plain.sense != "==":
        return [down if plain.sense == ">=" else up]
    return [down._replace(label=" (upper)"), up._replace(label=" (lower)")]


def _moved(limit: PyomoExpression, by: float) -> PyomoExpression:
    return None if limit is None else limit + by


@contextmanager
def _naming(row: PyomoRow) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise type(error)(f"{row.name}: {error}") from None
