"""Where a piece stops short of a jump that belongs to the other side."""

from __future__ import annotations

import math
from typing import NamedTuple

# A jump this close to a value of a whole-numbered input, in its steps, is at that value.
_ROUNDING_IN_STEPS = 1e-9
# A known input this close to a jump is at the jump, to a solver.
_TOLERANCE = 1e-6


class ShortStop(NamedTuple):
    """By the curve's margin, unless the input takes only the values `offset + k * step`."""

    step: float = 0.0
    offset: float = 0.0
    #: If given, it stops short only by this share of the margin.
    share: float = 1.0
    #: The input's value, if that is known. The piece reaches it even within the margin.
    known: float | None = None

    def beside(self, jump: float, way: int, margin: float) -> float:
        """The nearest input that counts, above the jump for `way` 1 and below it for -1."""
        if self.known is not None and _TOLERANCE < way * (self.known - jump) < margin:
            return self.known
        if not self.step:
            near = jump + way * margin * self.share
            return near if near != jump else math.nextafter(jump, way * math.inf)
        steps = way * (jump - self.offset) / self.step
        rounding = _ROUNDING_IN_STEPS + 4 * math.ulp(steps)
        return self.offset + way * self.step * (math.floor(steps + rounding) + 1)
