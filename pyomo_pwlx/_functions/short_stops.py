"""Where a piece stops short of a jump that belongs to the other side."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_pwlx._functions.location import rounding_at

# A jump this close to a value of a whole-numbered input, in its steps, is at that value.
_ROUNDING_IN_STEPS = 1e-9


class ShortStop(NamedTuple):
    """What is known of an input, which decides how near to a jump the other piece comes.

    Attributes:
        step, offset: The input takes only the values `offset + k * step`, unless `step` is 0.
        margin: What the solver needs, unless the curve has its own. With None, it is the least
            that the checks can tell from the jump.
        kept: Inputs that the piece reaches even within the margin.
        is_least: Whether the least margin takes the place of the curve's own.
    """

    step: float = 0.0
    offset: float = 0.0
    margin: float | None = None
    kept: tuple[float, ...] = ()
    is_least: bool = False

    def beside(self, jump: float, way: int, margin: float, width: float) -> float:
        """The nearest input that counts, above the jump for `way` 1 and below it for -1."""
        if self.step:
            near = self._first_step_beyond(jump + way * (self.margin or 0), way)
        else:
            near = jump + way * margin
            near = near if near != jump else math.nextafter(jump, way * math.inf)
        for kept in self.kept:
            if rounding_at(jump, width) < way * (kept - jump) < way * (near - jump):
                near = kept
        return near

    def _first_step_beyond(self, place: float, way: int) -> float:
        steps = way * (place - self.offset) / self.step
        rounding = _ROUNDING_IN_STEPS + 4 * math.ulp(steps)
        return self.offset + way * self.step * (math.floor(steps + rounding) + 1)
