"""Where a solve's log goes, and the warnings that it gives only once."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from typing import TextIO

from pyomo.common.tee import TeeStream, capture_output

from pyomo_pwlx._errors import DataError, warn
from pyomo_pwlx._types import Unchecked

_said: set[str] = set()


def warn_once(message: str) -> None:
    """Warn once in a process, of something that a framework may ask for in every solve.

    Python's own record of warnings will not do, as any `catch_warnings` clears it.
    """
    if message not in _said:
        warn(message)
        _said.add(message)


def read_tee(given: Unchecked) -> list[TextIO]:
    """The streams that tee= names, as on Pyomo's `highs`."""
    if not given:
        return []
    from pyomo.contrib.solver.common.config import TextIO_or_Logger

    try:
        return TextIO_or_Logger(True if isinstance(given, int) else given)
    except ValueError:
        raise DataError(
            f"tee is {given!r}. Give True, False, a text stream, a Logger, or a list of those."
        ) from None


@contextmanager
def printing_to(streams: Sequence[TextIO]) -> Iterator[None]:
    """Send what is printed to these streams, if any. Warnings and the progress line stay put."""
    if all(each is sys.stdout for each in streams):
        yield
        return
    errors = sys.stderr
    with capture_output(TeeStream(*streams)), redirect_stderr(errors):
        yield
