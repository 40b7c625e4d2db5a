"""A user's table as plain columns, and errors that say how the file was probably misread."""

from __future__ import annotations

import math
import numbers
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from pyomo_pwlx._errors import DataError, require_at_most, require_flag, show, suggestion
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.tables.keys import likely_misread, require_one_spelling, tidied, tidy
from pyomo_pwlx._functions.text_cells import odd_one_out, why_not_a_number
from pyomo_pwlx._functions.totals import totals_row
from pyomo_pwlx._types import PandasColumn, PandasFrame

EMPTY_THE_CELL = "Leave it empty, or read the file with na_values=."
_MOST_ROWS = 5_000_000
_SEPARATORS = ";\t|,"


class Sheet:
    """A user's table as plain columns.

    Rows that are wholly empty are left out. An empty cell is None.

    Attributes:
        names, columns: The table's own columns, in order.
        labels: What the table calls each row.
        is_counted: Whether that is only 0, 1, 2, ...
        as_written: Whether what looks misread is to be taken as it is.
    """

    def __init__(
        self, table: PandasFrame, keeps_empty_rows: bool = False, as_written: bool = False
    ) -> None:
        require_flag("as_written", as_written)
        if hasattr(table, "columns"):
            require_at_most(_MOST_ROWS, len(table), "The table's rows", "Read a part at a time.")
        self.as_written = as_written
        self._levels: dict[Hashable, list[object]] = {}
        if hasattr(table, "columns") and hasattr(table, "iloc"):
            self.names: list[Hashable] = list(table.columns)
            self.columns = [_cells(table.iloc[:, j]) for j in range(len(self.names))]
            self.labels: list[Hashable] = table.index.tolist()
            named = [name for name in table.index.names if name is not None]
            self._levels = {name: _cells(table.index.get_level_values(name)) for name in named}
        elif hasattr(table, "get_columns"):
            self.names, self.labels = list(table.columns), list(range(len(table)))
            self.columns = [list(map(_cell, each.to_list())) for each in table.get_columns()]
        else:
            kind = f"{type(table).__module__.partition('.')[0]}.{type(table).__name__}"
            raise DataError(
                f"table is a {kind.removeprefix('builtins.')}. Give a pandas or polars DataFrame."
            )
        self.is_counted = self.labels == list(range(len(self.labels)))
        if not keeps_empty_rows:
            self._drop_empty_rows()

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def has_named_index(self) -> bool:
        return bool(self._levels)

    def own_name(self, name: Hashable) -> Hashable:
        """The name as the table has it, which may be with stray spaces."""
        if name in self._positions or name in self._levels or self.as_written:
            return name
        alike = [each for each in (*self.names, *self._levels) if tidy(each) == tidy(name)]
        return alike[0] if len(alike) == 1 else name

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        positions = defaultdict(list)
        for at, name in enumerate(self.names):
            positions[name].append(at)
        return dict(positions)

    def column(self, name: Hashable) -> list[object]:
        if not isinstance(name, Hashable):
            raise DataError(f"Expected the name of one column, but got a {type(name).__name__}.")
        name = self.own_name(name)
        positions = self._positions.get(name, [])
        if len(positions) > 1:
            raise DataError(f"The table has two columns named {name!r}. Rename one.")
        if positions:
            return self.columns[positions[0]]
        if name in self._levels:
            return self._levels[name]
        raise DataError(
            f"The table has no column {name!r}.{self._why_missing(name)} It has {self.names}."
        )

    def others(self, used: Collection[Hashable]) -> Iterator[tuple[Hashable, list[object]]]:
        """The columns and named index levels besides those `used`."""
        used = list(map(self.own_name, used))
        for name, column in [*zip(self.names, self.columns, strict=True), *self._levels.items()]:
            if name not in used:
                yield name, column

    def numbers(self, names: Sequence[Hashable]) -> Floats:
        """The columns' numbers as (rows, names), with NaN for an empty cell."""
        columns = [self.column(name) for name in names]
        if not len(self):
            raise DataError("The table has no rows.")
        for name, column in zip(names, columns, strict=True):
            if not {float, int, type(None)}.issuperset(map(type, column)):
                self._require_numbers(name, column)
        return np.array(columns, dtype=float).reshape(len(names), len(self)).T

    def keys(self, names: Sequence[Hashable] | None) -> list[Hashable]:
        """The key of each row. None for `names` stands for the labels."""
        if names is None:
            labels = self._tidy_keys("The index", self.labels)
            cells = [None if _has_empty_part(each) else each for each in labels]
            if None in cells:
                raise DataError(
                    "The index has an empty cell, but is the key. Make it a column with "
                    f"reset_index(). {_why_keys_are_empty(cells, self.labels[cells.index(None)])}"
                )
            return labels
        columns = [self._tidy_keys(f"Column {name!r}", self.column(name)) for name in names]
        for name, column in zip(names, columns, strict=True):
            if None in column:
                row = column.index(None)
                advice = _why_keys_are_empty(column, self.column(name)[row])
                raise DataError(f"{self.place(name, row)} is empty, but is a key. {advice}")
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def _tidy_keys(self, where: str, cells: list[Hashable]) -> list[Hashable]:
        if not all(isinstance(cell, Hashable) for cell in cells):
            raise DataError(f"{where} holds lists or the like, which cannot be keys.")
        if self.as_written:
            return cells
        keys = tidied(cells)
        require_one_spelling(where, (key for key in keys if key == key))
        return keys

    def place(self, name: Hashable, row: int) -> str:
        return f"Column {name!r}, row {self.labels[row]!r},"

    def refuse_code(self, names: Sequence[Hashable], code: float | None, advice: str) -> None:
        """Name the first cell of these columns that has this code for a missing value, if any."""
        if code is not None:
            row, column = np.argwhere(self.numbers(names) == code)[0]
            raise likely_misread(
                f"{self.place(names[column], row)} is {show(code)}, which looks like a code for a "
                f"missing value. {advice}"
            )

    def refuse_misread_rows(self, names: Sequence[Hashable], points: Floats, n_inputs: int) -> None:
        """Refuse a long table with a column that the file has twice, or with unnamed totals."""
        for name in names:
            if (twin := f"{name}.1") in self.names and twin not in names:
                raise likely_misread(
                    f"The table has both {name!r} and {twin!r}, which is how pandas renames a "
                    "column that the file has twice. Drop or rename the one that is not meant."
                )
        if (row := totals_row(points[:, :n_inputs], points[:, n_inputs])) is not None:
            raise likely_misread(
                f"{self.place(names[n_inputs], row)} is the sum of all other rows, so that looks "
                "like a totals row. Drop it."
            )

    @contextmanager
    def suspecting_a_shift(self, key_names: Sequence[Hashable] | None) -> Iterator[None]:
        """Explain an error inside by shifted columns, if the table looks shifted.

        If rows have more cells than the header, pandas takes the first cells as the index.

        Every name is then over the next column. An error inside is put down to that, and so
        replaced: its own advice would lead further astray.
        """
        has_own_labels = bool(self.labels) and not self._levels and not self.is_counted
        ends_empty = has_own_labels and not any(
            cell is not None for cell in self.columns[-1][len(self) > 1 :]
        )
        is_likely = (
            has_own_labels
            and not self.as_written
            and key_names is not None
            and (self._has_labels_like_keys() if ends_empty else self._has_lost_its_keys(key_names))
        )
        is_possible = ends_empty or is_likely
        message = (
            f"The columns seem to be shifted: the first cells, such as {self.labels[:1]}, have "
            "become the index. That happens if rows have more cells than the header. For a "
            "trailing comma, read the file with index_col=False. A number with a decimal comma or "
            "a thousands comma needs quotes in the file."
        )
        try:
            yield
        except DataError as error:
            if is_possible and "has no column" not in str(error):
                raise DataError(message if is_likely else f"{error} {message}") from None
            raise
        if is_likely:
            raise likely_misread(message)

    def _has_lost_its_keys(self, key_names: Sequence[Hashable]) -> bool:
        """Whether the labels are words, while the first column is a key and holds only numbers."""
        label = self.labels[0]
        is_word = isinstance(label[0] if isinstance(label, tuple) else label, str)
        are_numbers = {int, float}.issuperset(map(type, self.columns[0]))
        return is_word and self.names[0] in key_names and are_numbers

    def _has_labels_like_keys(self) -> bool:
        """Whether the row labels look like keys.

        Those of a table that was only filtered or sorted are distinct whole numbers.
        """
        return (
            any(type(each) is not int for each in self.labels)
            or len(set(self.labels)) < len(self)
            or self.labels == list(range(1, len(self) + 1))
        )

    def _drop_empty_rows(self) -> None:
        columns = [*self.columns, *self._levels.values()]
        if not columns or None not in columns[0]:
            return
        kept = [
            row
            for row, cells in enumerate(zip(*columns, strict=True))
            if any(cell is not None for cell in cells) or isinstance(self.labels[row], str)
        ]
        self.labels = [self.labels[row] for row in kept]
        for column in columns:
            column[:] = [column[row] for row in kept]

    def _why_missing(self, name: Hashable) -> str:
        headers = [each for each in self.names if isinstance(each, str)]
        for header, separator in product(headers, _SEPARATORS):
            if separator in header and str(name) in [
                _bare(each) for each in header.split(separator)
            ]:
                commas = " (and decimal=',' for decimal commas)" if separator == ";" else ""
                return (
                    f" Its header has not been split: read the file with sep={separator!r}{commas}."
                )
        if any(each.startswith(("\ufeff", "ï»¿", "ÿþ", "þÿ")) for each in headers):
            return " Its header has a byte-order mark: read with encoding='utf-8-sig' or 'utf-16'."
        for row, label in enumerate(self.labels[:10]):
            cells = [
                *(label if isinstance(label, tuple) else [label]),
                *(each[row] for each in self.columns),
            ]
            words = [
                word
                for cell in cells
                if isinstance(cell, str)
                for word in re.split(f"[{_SEPARATORS}]", cell)
            ]
            if str(name) in map(_bare, words):
                return " Its header lies under a title: read the file with skiprows= or header=."
        for each in headers:
            if each.strip().casefold() == str(name).casefold():
                return f" Did you mean {each!r}?"
        return suggestion(name, list(map(str, self.names)))

    def _require_numbers(self, name: Hashable, column: list[object]) -> None:
        wrong = [
            (row, cell)
            for row, cell in enumerate(column)
            if cell is not None
            and (isinstance(cell, bool) or not isinstance(cell, numbers.Real | Decimal))
        ]
        if wrong:
            row, cell = wrong[odd_one_out([cell for _, cell in wrong])]
            advice = why_not_a_number(column, row, name)
            raise DataError(f"{self.place(name, row)} is {cell!r}, not a number. {advice}")


def _cells(column: PandasColumn) -> list[object]:
    cells = column.tolist()
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = None
    return cells


def _cell(value: object) -> object:
    return None if value != value else value


def _has_empty_part(label: Hashable) -> bool:
    parts = label if isinstance(label, tuple) else (label,)
    return any(part is None or (isinstance(part, float) and math.isnan(part)) for part in parts)


def _bare(text: str) -> str:
    return text.strip(' "\ufeff').removeprefix("ï»¿")


def _why_keys_are_empty(column: Sequence[object], as_read: object) -> str:
    is_empty = [cell is None for cell in column]
    n_stretches = sum(now and not before for before, now in pairwise([False, *is_empty]))
    has_repeats = any(cell is not None and cell == before for before, cell in pairwise(column))
    causes = []
    if isinstance(as_read, str):
        causes.append(r"It holds only spaces: first use replace(r'^\s*$', None, regex=True).")
    if not is_empty[0] and not has_repeats:
        causes.append(
            "If the key's cells are merged, or a key stands only once, use ffill() on it."
        )
    if not isinstance(as_read, str) and (n_stretches == 1 or not causes):
        causes.append(
            "If the key is a word such as NA or None, read the file with keep_default_na=False and "
            "na_values=['']."
        )
    return " ".join([*causes, "Otherwise fill it in, or drop the row if it holds totals or notes."])
