"""The shape of a curve without its numbers: which breakpoints are joined."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Ints


class Chain:
    """Vertices in a row. Each link between neighbours is a piece, or else a jump or gap.

    Attributes:
        joined: For each link, whether it is a piece.
        is_broken: Whether any link is not.
        pieces: The two vertices of each piece, from left to right. A vertex with no piece on
            either side is a piece by itself, and is listed twice.
        first_piece, last_piece: For each vertex, the pieces that hold it (often the same one).
    """

    def __init__(self, joined: Bools) -> None:
        self.joined = joined
        self.is_broken = not joined.all()
        self.n_vertices = len(joined) + 1
        opens = np.append(joined, False)
        closes = np.append(False, joined)
        starts = opens | ~closes
        left = np.flatnonzero(starts)
        self.pieces: Ints = np.column_stack([left, left + opens[left]])
        self.last_piece: Ints = np.cumsum(starts) - 1
        self.first_piece: Ints = self.last_piece - (opens & closes)
        self.key = joined.tobytes()
        #: As for a mesh: the order of the pieces, and of each one's vertices.
        self.walk: Ints = np.arange(len(left))
        self.route = self.walk, np.broadcast_to(np.arange(2), self.pieces.shape)


def chain_of(joined: Bools) -> Chain:
    """The chain with these links. Thousands of curves usually share a handful."""
    return _cached_chain(joined.tobytes())


@lru_cache(maxsize=256)
def _cached_chain(key: bytes) -> Chain:
    return Chain(np.frombuffer(key, dtype=bool))
