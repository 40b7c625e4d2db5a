"""How many seeds, examples and cases the tests get: a few, or all of them with PWLX_FULL=1."""

import os
from itertools import cycle, islice, product

FULL = os.environ.get("PWLX_FULL") == "1"


def pick(*, quick, full):
    return full if FULL else quick


def seeds(*, quick, full, override=None):
    """Each is a count or a list. `override` names an environment variable whose count wins."""
    chosen = pick(quick=quick, full=full)
    if override and os.environ.get(override):
        chosen = int(os.environ[override])
    return range(chosen) if isinstance(chosen, int) else chosen


def crossed(*axes):
    """Every combination in a full run. In a quick one, the fewest that have every value."""
    if FULL:
        return list(product(*axes))
    return list(islice(zip(*map(cycle, axes), strict=True), max(map(len, axes))))
