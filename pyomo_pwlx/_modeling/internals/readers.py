"""Tell, from within a guard, which block a solver or a writer is reading."""

from __future__ import annotations

import sys
from types import FrameType
from typing import NamedTuple

from pyomo.core.base.block import BlockData

from pyomo_pwlx._types import PyomoBlock, PyomoSolver

_CALLS = frozenset({"solve", "set_instance", "write"})


class SolverOrWriter(NamedTuple):
    block: PyomoBlock
    solver: PyomoSolver | None  #: The solver, or None if the block is only written to a file.


def present_reader() -> SolverOrWriter | None:
    """The solver or writer at work, from the calls under way, as Pyomo does not say who asks."""
    frame: FrameType | None = sys._getframe(1)
    found = None
    while frame is not None:
        call = frame.f_code.co_name
        if call in _CALLS and frame.f_globals.get("__name__", "").startswith("pyomo"):
            own = frame.f_locals
            given = own.get("model"), *own.get("args", ())[:1], own.get("self")
            block = next((each for each in given if isinstance(each, BlockData)), None)
            if block is not None and call != "write":
                return SolverOrWriter(block if found is None else found.block, own.get("self"))
            if block is not None and found is None:
                found = SolverOrWriter(block, None)
        frame = frame.f_back
    return found
