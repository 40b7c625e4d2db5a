"""The keys of a table's rows: stray spaces are mended, and other misspellings refused."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from pyomo_pwlx._errors import DataError

Value = TypeVar("Value")
_INVISIBLE = re.compile("[\0\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}\N{WORD JOINER}\ufeff]")


def likely_misread(message: str) -> DataError:
    """The error for a table that is probably misread, but can be taken as it is."""
    return DataError(f"{message} If the table is meant as it is, give as_written=True.")


class ByKey(dict[Hashable, Value]):
    """A dict with tidy keys, which also finds each as a table may have spelt it."""

    def __missing__(self, key: Hashable) -> Value:
        if not super().__contains__(tidy(key)):
            raise KeyError(key)
        return self[tidy(key)]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or super().__contains__(tidy(key))


def tidy(key: Hashable) -> Hashable:
    """Text in one Unicode form, with single spaces between its words and none around them."""
    if isinstance(key, tuple):
        return tuple(map(tidy, key))
    if not isinstance(key, str):
        return key
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", key)).split())


def tidied(keys: Sequence[Hashable]) -> list[Hashable]:
    """The tidy keys, with None for one of nothing but spaces."""
    known = {key: None if (own := tidy(key)) == "" else own for key in set(keys)}
    return [known[key] for key in keys]


def require_one_spelling(where: str, keys: Iterable[Hashable]) -> None:
    """Refuse keys that differ by a likely misspelling, which would cut a curve in two."""
    seen: dict[Hashable, Hashable] = {}
    for key in dict.fromkeys(keys):
        if (twin := seen.setdefault(_spelling(key), key)) != key:
            raise likely_misread(
                f"{where} has both {twin!a} and {key!a}, which would give separate curves. Spell "
                "them alike if they are one."
            )


def _spelling(key: Hashable) -> Hashable:
    if isinstance(key, tuple):
        return tuple(map(_spelling, key))
    if not isinstance(key, str | int):
        return key
    return unicodedata.normalize("NFKC", str(key)).casefold().rstrip(".")
