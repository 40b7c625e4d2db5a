"""One bad cell makes a file's whole column text. Errors name that cell, and not the first."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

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


def why_not_a_number(column: Sequence[object], row: int, header: object = None) -> str:
    """The likely cause of a cell of text, and the way out."""
    cell = column[row]
    if isinstance(cell, str) and cell.isspace():
        return "If it is to be empty, read the file with skipinitialspace=True."
    is_word = isinstance(cell, str) and any(map(str.isalpha, cell))
    repeats_header = is_word and cell in (header, column[0] if row else None)
    if repeats_header or (is_word and _starts_again_after(column, row)):
        return (
            "Several curves seem to be stacked, each under a heading of its own, as a digitiser "
            "exports them. Make the headings a key column, as the manual's page on tables shows."
        )
    return "Mend the cell, or the way the file is read (decimal=, thousands=, na_values=)."


def _starts_again_after(column: Sequence[object], row: int) -> bool:
    """Whether the numbers rise up to a word, and rise again from lower down after it."""
    if row == 0 and column[0] in column[1:]:
        row = column.index(column[0], 1)
    try:
        before = [float(str(each)) for each in column[max(row - 2, 0) : row]]
        after = [float(str(each)) for each in column[row + 1 : row + 3]]
    except ValueError:
        return False
    rises = [second > first for first, second in pairwise([*before, *after])]
    return rises == [True, False, True]
