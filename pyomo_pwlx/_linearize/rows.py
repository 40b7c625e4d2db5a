"""The linear rows that replace the non-linear ones of a block: their errors, sides and senses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo import core as pyo

from pyomo_pwlx._approximate.formula import ErrorBand, Side
from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._linearize.draft import OPPOSITE, Blocked, Draft
from pyomo_pwlx._linearize.functions import Made, Wanted
from pyomo_pwlx._linearize.nodes import Affine, combined
from pyomo_pwlx._linearize.premises import Content, Premises
from pyomo_pwlx._linearize.ranges import Range
from pyomo_pwlx._linearize.reading import Reader, Variables
from pyomo_pwlx._linearize.result import Replaced, TermRecord
from pyomo_pwlx._linearize.terms import Sorted, Term, show_term, sort_terms
from pyomo_pwlx._types import PyomoExpression, PyomoRow

_OTHER_SIDE: dict[Side, Side] = {"under": "over", "over": "under", None: None}


class Options(NamedTuple):
    band: ErrorBand
    side: str | None  #: "outer", "inner" or None.


class _Use(NamedTuple):
    """One replacement of a row. A body that is only held down may be `>=` its true value."""

    label: str
    sense: str
    side: Side


@dataclass
class _Need:
    """What the rows together ask of a term."""

    band: ErrorBand
    sense: str
    rows: list[PyomoRow] = field(default_factory=list)
    stand_in: Affine = field(default_factory=Affine)


class _Body(NamedTuple):
    original: PyomoRow
    use: _Use
    kept: PyomoExpression
    parts: Sorted
    needs: list[_Need]


class BlockRewrite:
    """Nothing in the model changes here.

    Attributes:
        holder: The new block, with `row` and `objective`, both indexed by the originals' names.
    """

    def __init__(
        self,
        originals: Sequence[PyomoRow],
        ranges: dict[int, Range],
        made: dict[Wanted, Made],
        options: Options,
    ) -> None:
        self.premises, self._options = Premises(), options
        self.variables = Variables(ranges, self.premises)
        self._reader = Reader(self.variables, self.premises)
        self._draft = Draft(self.variables, made, options.side == "outer")
        self._needs: dict[tuple[Term, Side], _Need] = {}
        self.holder = self._draft.block
        self.holder.row = pyo.Constraint(pyo.Any)
        if any(each.ctype is pyo.Objective for each in originals):
            self.holder.objective = pyo.Objective(pyo.Any)

        bodies = [body for original in originals for body in self._read(original)]
        self._members = [self._build(term, need) for (term, _), need in self._needs.items()]
        self.replaced = {id(original): Replaced(original, []) for original in originals}
        for body in bodies:
            self.replaced[id(body.original)].rows.append(self._write(body))
        self._draft.declare()
        # The rows that implied a range may no longer do so, now that they are linear.
        self.holder.within = pyo.ConstraintList()
        for variable, lower, upper in self.variables.tightened:
            self.holder.within.add((lower, variable, upper))

    def records(self) -> Iterator[TermRecord]:
        """Once the holder is in the model, so that its members have their names."""
        for ((term, _), need), numbers in zip(self._needs.items(), self._members, strict=True):
            made = [self._draft.members[at].made for at in numbers]
            is_exact = all(each.is_exact for each in made)
            others = f" and {len(need.rows) - 1} more" * (len(need.rows) > 1)
            yield TermRecord(
                term=show_term(term.in_variables, term.switch, self.variables),
                used_in=need.rows[0].name + others,
                sense=need.sense,
                pieces=sum(each.function.n_pieces for each in made),
                max_error=0.0 if is_exact else need.band.absolute,
                rel_error=0.0 if is_exact else need.band.relative,
                members=tuple(self.holder.term[at] for at in numbers),
            )

    def _read(self, original: PyomoRow) -> Iterator[_Body]:
        band, is_objective = self._options.band, original.ctype is pyo.Objective
        with _naming(original):
            kept, node = self._reader.split(original.expr if is_objective else original.body)
            parts = sort_terms(node, self.variables, rewrites=bool(band.absolute))
        self.premises.originals.append(original)
        self.premises.contents.append(Content(original, original.expr))
        inexact = sum(not self._draft.is_whole(term.inputs) for _, term in parts.terms)
        for use in _uses(original, self._options.side if inexact else None):
            needs = []
            for factor, term in parts.terms:
                side = use.side if factor > 0 else _OTHER_SIDE[use.side]
                own = ErrorBand(
                    band.absolute / max(inexact, 1) / abs(factor),
                    band.relative * (not term.is_absolute),
                    side,
                )
                needs.append(
                    self._need(term, own, use.sense if factor > 0 else OPPOSITE[use.sense])
                )
                needs[-1].rows.append(original)
            yield _Body(original, use, kept, parts, needs)

    def _need(self, term: Term, band: ErrorBand, sense: str) -> _Need:
        need = self._needs.setdefault(
            (term._replace(is_absolute=False), band.side), _Need(band, sense)
        )
        need.band = ErrorBand(
            min(need.band.absolute, band.absolute),
            min(need.band.relative, band.relative),
            band.side,
        )
        need.sense = sense if sense == need.sense else "=="
        return need

    def _build(self, term: Term, need: _Need) -> range:
        """Returns the numbers of the term's members."""
        before = len(self._draft.members)
        with _naming(need.rows[0]):
            try:
                need.stand_in = self._draft.stand_in(term, need.band, need.sense)
            except Blocked as blocked:
                raise DataError(self._explain(term, need.band, blocked)) from None
        return range(before, len(self._draft.members))

    def _explain(self, term: Term, band: ErrorBand, blocked: Blocked) -> str:
        variables, failure = self.variables, blocked.failure
        text = f"the term {show_term(term.in_variables, term.switch, variables)}"
        box = " and ".join(
            f"{variables.show(Affine(form))} in {show_range(*variables.span(form))}"
            for form in term.inputs
        )
        place = ""
        if failure.at is not None:
            pairs = zip(blocked.inputs, failure.at.ravel().tolist(), strict=True)
            place = ", ".join(f"{variables.show(Affine(form))} = {at:.8g}" for form, at in pairs)
        if failure.kind == "undefined":
            return (
                f"{text} is undefined or unbounded at {place}, with {box}. Tighten the bounds, or "
                "give that expression a bounded variable of its own."
            )
        if failure.kind == "rough":
            return (
                f"{text} changes too abruptly to be followed near {place}, with {box}. "
                "Tighten the bounds, or state the cases with binaries."
            )
        if failure.kind == "cases":
            return (
                f"{text} has a condition on several inputs, and a mesh cannot jump. Give the "
                "condition's expression a variable of its own, or state the cases with binaries."
            )
        if failure.kind == "zero":
            return f"{text} is 0 near {place}, where rel_error allows no error. Give max_error too."
        return (
            f"{text} needs too many pieces for its share of the error, "
            f"{band.absolute or band.relative:.3g}, with {box}. Allow a larger error, or tighten "
            f"the bounds{f': it may be unbounded near {place}' if place else ''}."
        )

    def _write(self, body: _Body) -> PyomoRow:
        original, use = body.original, body.use
        switched = [(1.0, self._draft.switched(*each)) for each in body.parts.linear.items()]
        terms = [
            (factor, need.stand_in)
            for (factor, _), need in zip(body.parts.terms, body.needs, strict=True)
        ]
        expression = body.kept + self.variables.expression(combined([*switched, *terms]))
        key = (
            original.getname(fully_qualified=True, relative_to=original.parent_block()) + use.label
        )
        if original.ctype is pyo.Objective:
            self.holder.objective[key] = expression
            self.holder.objective[key].sense = original.sense
            self.premises.senses += [
                (each, original.sense) for each in (original, self.holder.objective[key])
            ]
            return self.holder.objective[key]
        if not pyo.is_potentially_variable(expression):  # All has cancelled, but the row may fail.
            expression = expression + self.variables.expression(self._draft.zero())
        lower, _, upper = original.to_bounded_expression()
        if original.equality and use.sense == "==":
            self.holder.row[key] = expression == upper
        else:
            self.holder.row[key] = (
                None if use.sense == ">=" else lower,
                expression,
                None if use.sense == "<=" else upper,
            )
        return self.holder.row[key]


def _uses(row: PyomoRow, side: str | None) -> list[_Use]:
    """Where a body is held down, an outer model takes less for it, and an inner one more."""
    less: Side = "under" if side == "outer" else "over" if side == "inner" else None
    down, up = _Use("", ">=", less), _Use("", "<=", _OTHER_SIDE[less])
    if row.ctype is pyo.Objective:
        return [down if row.is_minimizing() else up]
    lower, _, upper = row.to_bounded_expression()
    if lower is None or upper is None:
        return [down if lower is None else up]
    if side is None or (side == "inner" and row.equality):
        return [_Use("", "==", None)]
    return [down._replace(label=" (upper)"), up._replace(label=" (lower)")]


@contextmanager
def _naming(row: PyomoRow) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{row.name}: {error}") from None
