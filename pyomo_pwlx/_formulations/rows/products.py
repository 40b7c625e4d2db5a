"""The rows that make a column the product of a scale and an indicator."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._formulations.rows.problem import Bounds, SparseRow
from pyomo_pwlx._functions.arrays import Ints


class ProductRow(NamedTuple):
    """The factors of a row `... + constant >= 0`."""

    running: float
    scale: float
    indicator: float
    constant: float


def product_rows(lower: float, upper: float) -> list[ProductRow]:
    """The convex hull of running = scale * indicator, for a scale in this range."""
    return [
        ProductRow(1, 0, -lower, 0),
        ProductRow(-1, 0, upper, 0),
        ProductRow(-1, 1, lower, -lower),
        ProductRow(1, -1, -upper, upper),
        ProductRow(0, 0, 1, 0),
        ProductRow(0, 0, -1, 1),
    ]


class Products(NamedTuple):
    """The members that have both a scale and an indicator, and their columns."""

    members: Ints
    running: Ints
    scales: Ints
    indicators: Ints
    ranges: Bounds  #: The scales' ranges, as the rows take them.

    def rows(self) -> list[SparseRow]:
        columns = zip(
            self.running.tolist(), self.scales.tolist(), self.indicators.tolist(), strict=True
        )
        ranges = zip(self.ranges.lower.tolist(), self.ranges.upper.tolist(), strict=True)
        return [
            SparseRow(own, row[:3], lower=-row.constant)
            for own, (lower, upper) in zip(columns, ranges, strict=True)
            for row in product_rows(lower, upper)
        ]
