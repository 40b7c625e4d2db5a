"""The errors and the warning that the package raises, and helpers to word them."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Collection

from pyomo_pwlx._types import Unchecked


class PiecewiseError(Exception):
    """Base class of every error that the package raises."""


class DataError(PiecewiseError, ValueError):
    """Bad data, a bad declaration or a bad option."""


class FormulationError(PiecewiseError, ValueError):
    """A formulation cannot state a declaration exactly, or not at this point."""


# Not a ValueError: Pyomo swallows those in places where it reads a constraint.
class UnformulatedError(PiecewiseError, RuntimeError):
    """A solver or writer met a member whose rows are missing or out of date."""


class PiecewiseWarning(UserWarning):
    """The model is valid, but unlikely to give the answer that was meant."""


def warn(message: str) -> None:
    """Issue a PiecewiseWarning at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("pyomo.", "pyomo_pwlx")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PiecewiseWarning, stacklevel=level)


def show(number: float) -> str:
    """The shortest text that reads back as `number`, so that unequal numbers look unequal."""
    return repr(float(number) + 0.0).removesuffix(".0")


def show_range(lower: float, upper: float) -> str:
    return f"[{show(lower)}, {show(upper)}]"


def show_nested(data: Unchecked) -> str:
    """Nested numbers as Python source, with the middle of a long list left out."""
    if isinstance(data, float):
        return show(data)
    if isinstance(data, tuple):
        return f"({', '.join(map(show_nested, data))})"
    if len(data) > 10:
        return f"{show_nested(data[:4])[:-1]}, ..., {show_nested(data[-2:])[1:]}"
    return f"[{', '.join(map(show_nested, data))}]"


def suggestion(word: object, choices: Collection[str]) -> str:
    """A sentence that offers the choice closest to a misspelt word, if one is close."""
    text = "==" if str(word) == "=" else str(word).lower()
    close = difflib.get_close_matches(text, choices, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require_choice(what: str, word: object, choices: Collection[str]) -> str:
    """Return `word` if it is one of `choices`; raise a DataError that lists them if not."""
    if isinstance(word, str) and word in choices:
        return word
    listed = ", ".join(map(repr, choices))
    raise DataError(
        f"{word!r} is not a valid {what}.{suggestion(word, choices)} Use one of {listed}."
    )


def require_flag(name: str, given: object) -> None:
    if given not in (True, False):
        raise DataError(f"{name} is {given!r}. Give True or False.")


def require_at_most(limit: int, count: int, what: str, advice: str) -> None:
    """Refuse input past a stated limit of size. docs/api.md lists them all."""
    if count > limit:
        raise DataError(f"{what}: {count:,} is over the limit of {limit:,}. {advice}")
