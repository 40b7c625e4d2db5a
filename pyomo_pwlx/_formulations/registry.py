"""The table of formulation names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._functions.curve import Curve

Strength = Literal["ideal", "sharp", "exact"]


class Solver(NamedTuple):
    """What a formulation may know about the solver that it is meant for."""

    name: str
    has_sos: bool


@dataclass(frozen=True, eq=False)
class Formulation:
    """One way to write a declaration as rows.

    Attributes:
        refusal: Given a function and a sense, says what the formulation needs and does not
            find, or None if it can state them exactly.
    """

    build: Callable[[Form], None]
    refusal: Callable[[Curve, str], str | None] = lambda function, sense: None
    needs_sos: bool = False

    def apply(self, batch: Batch, weak: bool) -> Form:
        form = Form(batch, weak)
        self.build(form)
        return form


class Choice(NamedTuple):
    name: str
    reason: str


Chooser = Callable[[Curve, str, Solver], Choice]


class Entry(NamedTuple):
    """A name that users can ask for: a formulation, or a rule that picks one."""

    summary: str
    strength: Strength
    method: Formulation | Chooser


ENTRIES: dict[str, Entry] = {}


def register(name: str, summary: str, strength: Strength, method: Formulation | Chooser) -> None:
    """Make `name` a transformation. `strength` is a claim that the tests hold it to."""
    ENTRIES[name] = Entry(summary, strength, method)


def formulations() -> list[str]:
    """The name of every transformation that formulates; so, all but `pwlx.revert`."""
    return list(ENTRIES)


def choose(name: str, function: Curve, sense: str, solver: Solver) -> tuple[Formulation, Choice]:
    """The formulation that `name` stands for on one declaration, and why."""
    choice = Choice(name, "requested")
    method = ENTRIES[name].method
    while not isinstance(method, Formulation):
        picked = method(function, sense, solver)
        choice = Choice(picked.name, f"{name}: {picked.reason}")
        method = ENTRIES[picked.name].method
    refusal = method.refusal(function, sense)
    if refusal:
        able = [
            other
            for other, (_, _, rival) in ENTRIES.items()
            if isinstance(rival, Formulation)
            and not rival.refusal(function, sense)
            and (solver.has_sos or not rival.needs_sos)
        ]
        raise FormulationError(
            f"'{choice.name}' {refusal}. Use 'pwlx.auto', or one of {', '.join(able)}."
        )
    return method, choice
