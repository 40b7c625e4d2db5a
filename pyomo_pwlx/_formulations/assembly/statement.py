"""What a member states, without the Pyomo objects that it states it of."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.short_stops import ShortStop


class Statement(NamedTuple):
    """`outputs <sense> function(inputs)`, with the inputs within `bounds`."""

    function: Function
    bounds: Ranges
    sense: str  #: The declared one, or an inequality with the same optimum.
    declared_sense: str
    switched: bool = False  #: Whether it has an indicator.
    loose_indicator: bool = False  #: Whether only a row can keep the indicator within [0, 1].
    in_disjunct: bool = False  #: Whether GDP will need bounds on all its variables.
    #: The greatest value of its scale, if it has one. That then stands in the indicator's place,
    #: times the indicator if there is one, and the statement counts as switched.
    scale: float | None = None
    in_equations: bool = False  #: Whether rows decide an output, and not just its cost.
    has_product: bool = False  #: Whether it has both a scale and an indicator.
    #: Whether a convex curve is to be stated by its lines, whatever formulation is named.
    needs_lines: bool = False
    #: One for each input, for as long as some jump of the function belongs to one side.
    stops: tuple[ShortStop, ...] = ()

    @property
    def kind(self) -> tuple[str, str, bool, bool, float | None]:
        """A key that is equal for members whose rows are alike if their functions are."""
        return self.sense, self.declared_sense, self.switched, self.loose_indicator, self.scale


class Refusal(Exception):
    """A statement cannot be formulated. Whoever knows its member turns this into an error."""

    position: int  #: The statement's position.


class Unsuited(Refusal):
    """The formulation cannot state the function. The message says why."""


class NeedsBounds(Refusal):
    """Inputs lack bounds. `sides` has each one's position, and whether the upper is missing."""

    def __init__(self, reason: str, sides: list[tuple[int, bool]]) -> None:
        self.reason, self.sides = reason, sides


class NeedsScaleBound(Refusal):
    """A scale lacks its upper bound. The message says why it needs one."""


class MissesDomain(Refusal):
    """The bounds of the input at position `axis` keep it outside the function's domain."""

    def __init__(self, axis: int) -> None:
        self.axis = axis


class refusing_at:
    """A context in which any Refusal is about the statement at `position`."""

    def __init__(self, position: int) -> None:
        self._position = position

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Refusal):
            error.position = self._position
