"""What a block that `linearize` made remembers, so that it can be checked and undone."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_pwlx._linearize.premises import TightenedRanges, is_inside
from pyomo_pwlx._linearize.result import ReplacedRow
from pyomo_pwlx._modeling.guards.premises import Premises
from pyomo_pwlx._modeling.internals.readers import present_reader
from pyomo_pwlx._modeling.placement import is_scaled
from pyomo_pwlx._types import PyomoBlock, PyomoRow


class LinearizeCall:
    """The work of one call of `linearize`.

    `holders` are the blocks that it made. The first is in the block that the call was given.
    """

    def __init__(
        self,
        holders: list[PyomoBlock],
        replaced: list[ReplacedRow],
        tightening: TightenedRanges | None,
    ) -> None:
        self.holders, self.replaced, self.tightening = holders, replaced, tightening

    def in_force(self) -> list[PyomoRow]:
        """The originals that the user has not dropped."""
        dropped = {id(row) for each in self.holders for row in each.origin.premises.dropped()}
        return [
            original
            for original, rows in self.replaced
            if id(original) not in dropped and any(row.active for row in rows)
        ]

    def undo(self) -> None:
        """Delete the new blocks, and activate the original rows.

        An original comes back unless the user has deactivated it, or what stood for it.
        """
        for original in self.in_force():
            if original.parent_component() is not None:
                original.activate()
        for holder in self.holders:
            if holder.parent_block() is not None:
                holder.parent_block().del_component(holder)


class Provenance:
    """The call that made a block, and what it assumed. The block keeps it as `origin`."""

    def __init__(self, rewrite: LinearizeCall, premises: Premises) -> None:
        self.rewrite, self.premises = rewrite, premises

    def problems(self, holder: PyomoBlock) -> Iterator[str]:
        """What has changed since the block was made.

        The first holder answers for all, since gdp deactivates those in Disjuncts.
        """
        is_first = holder is self.rewrite.holders[0]
        for each in self.rewrite.holders if is_first else [holder]:
            if each.parent_block() is not None:
                yield from each.origin.premises.problems(each)
        if (tightening := self.rewrite.tightening) is None or is_scaled(holder):
            return
        if is_first:
            yield from tightening.problems()
        elif len(holder.within):
            reader = present_reader()
            if reader is not None and not is_inside(self.rewrite.holders[0], reader.block):
                yield from tightening.problems_alone(reader.block, holder)


def provenance_of(block: PyomoBlock) -> Provenance | None:
    origin = vars(block).get("origin")
    return origin if isinstance(origin, Provenance) else None
