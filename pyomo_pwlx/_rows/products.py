"""The rows that make a column the product of a scale and an indicator."""

from __future__ import annotations

from typing import NamedTuple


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
