"""What ties a scale to an indicator. Their product takes the indicator's place in the rows."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import bounds


class ProductRow(NamedTuple):
    """The factors of a row `... + constant >= 0`."""

    running: float
    scale: float
    indicator: float
    constant: float


def scale_range(declared: Declaration) -> tuple[float, float]:
    """By the bounds. The rows keep a scale from being negative, and want a top above 0."""
    lower, upper = bounds(declared.scale)
    return max(lower, 0), upper if upper > 0 else 1.0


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
