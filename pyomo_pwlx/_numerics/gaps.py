"""The one rule for when a solution is near enough to the bound."""

from __future__ import annotations

from typing import NamedTuple

#: The defaults on every solver, which are HiGHS's. The absolute one is for a scaled objective.
DEFAULT_GAP, DEFAULT_ABSOLUTE_GAP = 1e-4, 1e-6
#: As shares of the size of the objective's terms: what rounding adds to a gap, and what a solver's
#: tolerances add once no more can be gained.
GAP_OF_ROUNDING, GAP_OF_TOLERANCES = 1e-10, 1e-7


class Gaps(NamedTuple):
    """How far from the bound a solution may be to count as optimal: within either of the two."""

    relative: float
    absolute: float | None = None  #: The absolute gap, or None for the default.

    def allowed(self, value: float, size: float = 0.0, up_to_tolerances: bool = False) -> float:
        """The gap for a solution of this value, whose objective's terms add up to `size`."""
        absolute = DEFAULT_ABSOLUTE_GAP if self.absolute is None else self.absolute
        noise = size * (GAP_OF_TOLERANCES if up_to_tolerances else GAP_OF_ROUNDING)
        return max(absolute, self.relative * abs(value)) + noise
