"""A model with non-linear rows or costs, in the columns of its linear part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._nonlinear.nodes import Affine, Call, Node, is_strictly_defined, value_at
from pyomo_pwlx._search.model import SearchModel

# Besides its tolerance, a row may miss by this share of the sizes of its summands.
_ROUNDING = 1e-13
_SMALL, _NOISE = 0.01, 1e-15


class NonlinearRow(NamedTuple):
    name: str
    body: Node
    lower: float = -math.inf
    upper: float = math.inf

    def miss_at(self, point: Floats) -> float:
        """Infinite where it is undefined. It counts for more if the row's numbers are all small."""
        body = self.body
        parts = body.arguments if isinstance(body, Call) and body.name == "+" else [body]
        values = [value_at(each, point) for each in parts]
        level, size = sum(values), sum(map(abs, values))
        if not math.isfinite(level):
            return math.inf
        miss = max(self.lower - level, level - self.upper) - _ROUNDING * size
        if miss <= 0:
            return 0.0
        # A limit of 0 says nothing of the row's size. The body's constant may stand for the limit.
        constant = sum(each.constant for each in parts if isinstance(each, Affine))
        limit = abs((self.lower if level < self.lower else self.upper) - constant)
        return miss * max(_SMALL / max(size, limit), 1) if limit > _NOISE else miss


class NonlinearModel(NamedTuple):
    """Minimise the costs of `linear` plus the body of `objective`."""

    linear: SearchModel
    rows: Sequence[NonlinearRow]
    objective: NonlinearRow
    names: Sequence[object]  #: Each variable's column has a thing that prints as its name.

    def value_at(self, point: Floats) -> float:
        value = self.linear.value_at(point) + value_at(self.objective.body, point)
        return value if math.isfinite(value) else math.inf

    def is_defined_at(self, point: Floats) -> bool:
        return all(is_strictly_defined(row.body, point) for row in (*self.rows, self.objective))

    def misses_at(self, point: Floats) -> Floats:
        return np.array([row.miss_at(point) for row in self.rows])
