"""The table of formulation names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.mesh import Mesh

Strength = Literal["ideal", "sharp", "exact"]


class Solver(NamedTuple):
    """What a formulation may know about the solver that it is meant for."""

    name: str
    has_sos: bool


@dataclass(frozen=True, eq=False)
class Formulation:
    """One way to write a declaration as rows.

    Attributes:
        build: Writes into a `Builder`.
        refusal: Given a function and a sense, says what the formulation needs and does not
            find, or None if it can state them exactly.
    """

    build: Callable[[Any], object]
    refusal: Callable[[Function, str], str | None] = lambda function, sense: None
    needs_sos: bool = False


def needs_axes(function: Function, sense: str) -> str | None:
    """The refusal of the formulations that state one SOS2 condition per axis."""
    if isinstance(function, Mesh) and function._layout.grid is None:
        return "takes a mesh only if Mesh.grid made it"
    return None


class Choice(NamedTuple):
    name: str
    reason: str


class Term(NamedTuple):
    """A curve, a mesh or planes, ready to be formulated. A Separable has one for each part."""

    function: Function
    formulation: Formulation
    choice: Choice


Chooser = Callable[[Function, str, Solver], Term]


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
    """The name of every transformation that formulates; so, not `pwlx.revert` or `pwlx.adopt`."""
    return list(ENTRIES)


def full_name(given: Any) -> Any:
    """Where a name is an argument, it may go without its `pwlx.`."""
    return f"pwlx.{given}" if f"pwlx.{given}" in ENTRIES else given


def term(name: str, function: Function, reason: str) -> Term:
    method = ENTRIES[name].method
    assert isinstance(method, Formulation)
    return Term(function, method, Choice(name, reason))


def choose(name: str, function: Function, sense: str, solver: Solver) -> Term:
    """What `name` stands for on one function, and why."""
    chosen = _resolve(name, function, sense, solver)
    refusal = chosen.formulation.refusal(function, sense)
    if refusal:
        rivals = {other: _resolve(other, function, sense, solver).formulation for other in ENTRIES}
        able = [
            other
            for other, rival in rivals.items()
            if not rival.refusal(function, sense) and (solver.has_sos or not rival.needs_sos)
        ]
        raise FormulationError(f"'{name}' {refusal}. Use one of {', '.join(able)}.")
    return chosen


def _resolve(name: str, function: Function, sense: str, solver: Solver) -> Term:
    method = ENTRIES[name].method
    if isinstance(method, Formulation):
        return Term(function, method, Choice(name, "requested"))
    function, formulation, (picked, reason) = method(function, sense, solver)
    return Term(function, formulation, Choice(picked, f"{name}: {reason}"))
