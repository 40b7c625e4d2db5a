"""One bad cell makes a file's whole column text. Errors name that cell, and not the first."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

_NUMBER = re.compile(r"\s*[-+]?\d*(?P<mark>[.,]?)(?P<decimals>\d*)([eE][-+]?\d+)?\s*")


def odd_one_out(cells: Sequence[object]) -> int:
    """The position of the cell that made a whole column text.

    That is one which is no number at all, or else one with the rarer decimal mark. With as many
    points as commas, it is one that may be a thousands separator.
    """
    marked = {}
    for at, cell in enumerate(cells):
        found = _NUMBER.fullmatch(cell) if isinstance(cell, str) else None
        if found is None or not any(map(str.isdigit, found[0])):
            return at
        if found["mark"]:
            marked[at] = found
    counts = Counter(found["mark"] for found in marked.values())
    return min(
        marked,
        key=lambda at: (counts[marked[at]["mark"]], len(marked[at]["decimals"]) != 3),
        default=0,
    )
