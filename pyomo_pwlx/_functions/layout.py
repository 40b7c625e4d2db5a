"""The shape of a curve or mesh without its numbers."""

from __future__ import annotations

from typing import Protocol

from pyomo_pwlx._functions.arrays import Ints


class Layout(Protocol):
    """Pieces over numbered vertices: a curve's Chain, or a mesh's Triangulation."""

    n_vertices: int
    pieces: Ints  #: (pieces, corners): the vertices of each piece.

    @property
    def walk(self) -> Ints:
        """The pieces in an order in which most touch the one before."""

    @property
    def route(self) -> tuple[Ints, Ints]:
        """An order of the pieces, and of each one's corners, that chains last corner to first."""
