"""Do once what is the same for all members that share an object."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Given = TypeVar("Given")
Result = TypeVar("Result")


def cached_by_identity(compute: Callable[[Given], Result]) -> Callable[[Given], Result]:
    """Like `functools.cache`, for things that are slow to hash, such as functions."""
    known: dict[int, tuple[Given, Result]] = {}  # Holding the argument keeps its id unique.

    def cached(given: Given) -> Result:
        if (found := known.get(id(given))) is None:
            found = known[id(given)] = given, compute(given)
        return found[1]

    return cached
