"""Why a term cannot be replaced, in the model's own names and with the way out."""

from __future__ import annotations

from collections.abc import Sequence

from pyomo_pwlx._approximate.formula import ApproximationFailure, ErrorBand
from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._expressions.forms import inputs_of
from pyomo_pwlx._expressions.nodes import Affine, Node
from pyomo_pwlx._linearize.expression_reader import NeedsRange, VariableTable
from pyomo_pwlx._linearize.terms import SwitchedTerm

_MOST_INPUTS_SHOWN = 4


class TermFailure(Exception):
    """A failure to approximate a term, with the inputs whose values its place gives."""

    def __init__(self, failure: ApproximationFailure, inputs: Sequence[Node] = ()) -> None:
        self.kind, self._at, self._inputs = failure.kind, failure.at, inputs

    def error(self, term: SwitchedTerm, band: ErrorBand, variables: VariableTable) -> DataError:
        text = f"the term {term.show(variables)}"
        box = " and ".join(
            f"{variables.show(Affine(form))} in {show_range(*variables.span_if_any(form))}"
            for form in inputs_of(term.node)[:_MOST_INPUTS_SHOWN]
        )
        at = near = " somewhere"
        if self._at is not None:
            pairs = zip(self._inputs, self._at.ravel().tolist(), strict=True)
            place = ", ".join(f"{variables.show(each)} = {value:.8g}" for each, value in pairs)
            at, near = f" at {place}", f" near {place}"
        if self.kind == "undefined":
            return NeedsRange(
                f"{text} is undefined or unbounded{at}, with {box}. Tighten the bounds, or give "
                "that expression a bounded variable of its own."
            )
        if self.kind == "rough":
            return DataError(
                f"{text} changes too abruptly to be followed{near}, with {box}. "
                "Allow a larger max_error, tighten the bounds, or state the cases with binaries."
            )
        if self.kind == "cases":
            return DataError(
                f"{text} has a condition on several inputs that is not linear, and any error in "
                "that could put it on the wrong side of a jump. Give the condition's expression a "
                "variable of its own, or solve the model as it is with pwlx.highs."
            )
        if self.kind == "zero":
            verb = "may be" if self._at is None else "is"
            return DataError(
                f"{text} {verb} 0{near}, where rel_error allows no error. Give max_error too."
            )
        crowded = "" if self._at is None else f": it may be unbounded{near}"
        return DataError(
            f"{text} needs too many pieces for its share of the error, "
            f"{band.absolute or band.relative:.3g}, with {box}. Allow a larger error, or tighten "
            f"the bounds{crowded}."
        )
