"""Refuse a surface's table in which a thousands separator was read as a decimal mark."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.slips import thousands_hint

#: A number as text whose marks may all be thousands separators.
GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
# Whole values such as 836 and 8 may just fall, unless the next thousand is this near by a factor.
_NEAR_THOUSAND = 3
_IF_MEANT = "If the numbers are right, pass as_written=True."


def may_hide_thousands(cells: Iterable[object], numbers: Floats) -> bool:
    """Whether some of the cells, which were read as `numbers`, can have had a separator.

    A file that has 1.250 for 1,250 has no plain 1300, and a cell that is an integer had no mark.
    """
    sizes = np.abs(numbers[np.isfinite(numbers)])
    if not len(sizes) or sizes.max() >= 1000 or sizes.max() < 100 or not (sizes < 10).any():
        return False
    return any(
        isinstance(cell, float) or (isinstance(cell, str) and GROUPED.fullmatch(cell))
        for cell in cells
    )


def is_in_order_as_meant(run: Floats) -> bool:
    """Whether the numbers rise or fall, as they are or once a separator is taken out."""
    steps = np.diff(run)
    return bool((steps > 0).all() or (steps < 0).all() or thousands_hint(run))


def refuse_thousands(where: str, run: Floats) -> None:
    """Refuse a run of numbers such as 400, 700, 1.25."""
    if hint := thousands_hint(run):
        raise DataError(f"In {where}, {hint} {_IF_MEANT}")


def refuse_thousands_in_values(where: str, run: Floats) -> None:
    """As `refuse_thousands`, for outputs, which unlike inputs need not be in order."""
    run = run[np.isfinite(run)]
    small = run[(run >= 1) & (run < 10)]
    if len(small) and ((small % 1).any() or 1000 * small.min() <= _NEAR_THOUSAND * run.max()):
        refuse_thousands(where, run)


def refuse_grouped_labels(where: str, labels: Sequence[Hashable]) -> None:
    """Refuse labels such as "750" and "1.000", whose spelling shows what their order may not."""
    texts = [label.strip() for label in labels if isinstance(label, str)]
    whole = [int(text) for text in texts if text.isdecimal()]
    grouped = [text for text in texts if GROUPED.fullmatch(text)]
    if not whole or max(whole) >= 1000 or len(whole) + len(grouped) < len(texts):
        return
    for text in grouped:
        if max(whole) >= 100 or text.endswith("000"):
            raise DataError(
                f"In {where}, {text!r} is read as {show(float(text))}, but beside {max(whole)} it "
                f"seems to have a thousands separator. If so, take that out. {_IF_MEANT}"
            )
