"""The table of formulation names."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._solvers.catalog import profile_of
from pyomo_pwlx._solvers.profile import NumberLimits, SolverProfile
from pyomo_pwlx._types import Unchecked

Strength = Literal["ideal", "sharp", "exact"]


class SolverTraits(NamedTuple):
    """What a formulation may know about the solver that it is meant for."""

    name: str
    has_sos: bool
    #: Whether SOS2 sets reach it as they are, and with the options that make it reliable on them.
    is_ready_for_sos: bool = False

    @property
    def profile(self) -> SolverProfile:
        return profile_of(self.name)

    @property
    def limits(self) -> NumberLimits:
        """The limits on its numbers. A pwlx solver scales a model, and has only a tolerance."""
        own = self.profile.limits
        return NumberLimits(tolerance=own.tolerance) if self.name.startswith("pwlx") else own


class Use(NamedTuple):
    """What a rule may know of a function's place in its model."""

    sense: str
    solver: SolverTraits
    switched: bool = False
    in_equations: bool = False  #: Whether rows decide an output, and not just its cost.
    in_disjunct: bool = False
    n_members: float = math.inf  #: The number of members in the whole model, if known.


@dataclass(frozen=True, eq=False)
class Formulation:
    """One way to write a declaration as rows.

    Attributes:
        build: Writes into a `Builder`, or into a `TermBuilder` if it needs to know more.
        refusal: Given a function and a sense, says what the formulation needs and does not
            find, or None if it can state them exactly.
    """

    build: Callable[..., object]
    refusal: Callable[[Function, str], str | None] = lambda function, sense: None
    needs_sos: bool = False


def needs_axes(function: Function, sense: str) -> str | None:
    """The refusal of the formulations that state one SOS2 condition per axis."""
    if isinstance(function, Mesh) and not (function._layout.grid or function._layout.part):
        return "takes a mesh only if it is a grid, from Mesh.grid or mesh_from_table"
    return None


class Choice(NamedTuple):
    """How one curve, mesh or set of planes is to be formulated, and why.

    `function` is the one asked about, or a simpler one with the same points.
    """

    function: Function
    formulation: Formulation
    name: str
    reason: str


Chooser = Callable[[Function, Use], Choice]


class RegisteredName(NamedTuple):
    """A name that users can ask for: a formulation, or a rule that picks one."""

    summary: str
    strength: Strength
    method: Formulation | Chooser


REGISTRY: dict[str, RegisteredName] = {}


def register(name: str, summary: str, strength: Strength, method: Formulation | Chooser) -> None:
    """Make `name` a transformation. `strength` is a claim that the tests hold it to."""
    REGISTRY[name] = RegisteredName(summary, strength, method)


def formulations() -> list[str]:
    """The name of every transformation that formulates; so not, for one, `pwlx.revert`.

    Example:
        >>> "pwlx.delta" in pwlx.formulations()
        True
    """
    return list(REGISTRY)


def full_name(given: Unchecked) -> Unchecked:
    """A formulation's name with its `pwlx.`, which an argument may leave out."""
    return f"pwlx.{given}" if f"pwlx.{given}" in REGISTRY else given


def choice_of(name: str, function: Function, reason: str) -> Choice:
    method = REGISTRY[name].method
    assert isinstance(method, Formulation)
    return Choice(function, method, name, reason)


def choose(name: str, function: Function, use: Use) -> Choice:
    """What `name` stands for on one function, and why."""
    chosen = _resolve(name, function, use)
    refusal = chosen.formulation.refusal(function, use.sense)
    if refusal:
        rivals = {other: _resolve(other, function, use).formulation for other in REGISTRY}
        able = [
            other
            for other, rival in rivals.items()
            if not rival.refusal(function, use.sense)
            and (use.solver.has_sos or not rival.needs_sos)
        ]
        raise FormulationError(f"'{name}' {refusal}. Use one of {', '.join(able)}.")
    return chosen


def _resolve(name: str, function: Function, use: Use) -> Choice:
    method = REGISTRY[name].method
    if isinstance(method, Formulation):
        return Choice(function, method, name, "requested")
    chosen = method(function, use)
    return chosen._replace(reason=f"{name}: {chosen.reason}")
