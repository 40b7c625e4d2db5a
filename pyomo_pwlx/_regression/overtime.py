"""How far past its time limit a step may go if it has nothing to show until it ends."""

from __future__ import annotations

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError

#: In seconds. It lets a small fit give a result under any time limit.
GRACE = 1.0
# A dense solve takes about this long for each unit of order^3, and a QR for each of rows order^2.
_SECONDS_TO_SOLVE, _SECONDS_TO_TRIANGULATE = 3e-10, 1e-10


class NoFitInTime(OutOfTime, DataError):
    """Leaves a step that cannot end in time. It reaches the user if there is no fit yet."""

    def __str__(self) -> str:
        return (
            "No fit of this size can be found within time_limit. Allow more time, or fit fewer "
            "rows or pieces."
        )


class Overtime(Clock):
    """The time that a clock has left, and the grace."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock.left + GRACE)

    def require_time(self) -> None:
        if not self.left:
            raise NoFitInTime


def has_time_for_dense(clock: Clock, unknowns: int, constraints: int, qr_rows: int) -> bool:
    """Whether dense algebra of this size, which cannot be cut short, is likely to end in time."""
    per_entry = _SECONDS_TO_SOLVE * (unknowns + constraints) + _SECONDS_TO_TRIANGULATE * qr_rows
    return per_entry * unknowns**2 <= clock.left + GRACE
