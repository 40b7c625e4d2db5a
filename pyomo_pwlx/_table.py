"""Results that are lists of records and print as tables."""

from __future__ import annotations

from html import escape
from typing import ClassVar, NamedTuple, TypeVar

from pyomo_pwlx._types import PandasFrame

Row = TypeVar("Row", bound=NamedTuple)

MOST_ROWS = 40


class Table(list[Row]):
    """A list of named tuples."""

    _record: ClassVar[type[NamedTuple]]
    _when_empty: str
    _hidden: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        if not self:
            return self._when_empty
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        numeric = [not isinstance(value, str) for value in self._shown(self[0]).values()]
        lines = [
            "  ".join(
                text.rjust(width) if right else text.ljust(width)
                for text, width, right in zip(row, widths, numeric, strict=True)
            ).rstrip()
            for row in cells
        ]
        return "\n".join([*lines, *self._footer()])

    def to_dataframe(self) -> PandasFrame:
        """A pandas DataFrame with a column for each field."""
        import pandas

        return pandas.DataFrame(list(self), columns=list(self._record._fields))

    def _repr_html_(self) -> str:
        if not self:
            return f"<p>{escape(self._when_empty)}</p>"
        rows = [
            "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)
            for i, row in enumerate(self._cells())
            for tag in ["td" if i else "th"]
        ]
        notes = "".join(f"<p>{escape(line)}</p>" for line in self._footer())
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>{notes}"

    def _footer(self) -> list[str]:
        return [f"... and {len(self) - MOST_ROWS} more"] if len(self) > MOST_ROWS else []

    def _shown(self, record: Row) -> dict[str, object]:
        return {key: value for key, value in record._asdict().items() if key not in self._hidden}

    def _cells(self) -> list[list[str]]:
        rows = [self._shown(record) for record in self[:MOST_ROWS]]
        texts = [[_text(v) for v in r.values()] for r in rows]
        return [list(rows[0]), *texts]


def _text(value: object) -> str:
    if isinstance(value, float):
        return "-" if value != value else f"{value + 0.0:.7g}"
    return str(value)
