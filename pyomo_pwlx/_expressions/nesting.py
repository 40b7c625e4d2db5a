"""Expressions that cannot be walked as trees, as they are too deep or too repetitive."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyomo.core.expr import ProductExpression

from pyomo_pwlx._modeling.reading.present_forms import Degrees, named_from_inside, operations
from pyomo_pwlx._types import PyomoExpression

# Python's stack holds several times as many levels, so a row with fewer is not to blame.
_DEEP = 100
# A tree with fewer operations is quick to walk.
_LARGE = 5000


class _TreeSize(NamedTuple):
    """The non-linear operations of an expression, with a shared part counted at each use."""

    size: int
    depth: int
    distinct: int  #: All its operations, each counted once.


def is_repetitive(expression: PyomoExpression, but_for: Collection[int] = ()) -> bool:
    """Whether its named Expressions make its tree grow faster than a running sum's would.

    Those whose ids are in `but_for` count as leaves.
    """
    if next(named_from_inside(expression, ()), None) is None:
        return False
    tree = _tree_of(expression, but_for)
    return tree.size > max(_LARGE, tree.distinct**2)


def is_deep(expression: PyomoExpression) -> bool:
    """Whether it is nested deeply enough to be the cause of a RecursionError."""
    return _tree_of(expression).depth > _DEEP


def _tree_of(expression: PyomoExpression, leaves: Collection[int] = ()) -> _TreeSize:
    degrees, sizes, depths = Degrees(), dict.fromkeys(leaves, 0), dict[int, int]()
    for operation in operations(expression, sizes):
        size = depth = 0
        if not degrees.of(operation) <= 1:
            size = 1 + sum(sizes.get(id(each), 0) for each in operation.args)
            depth = max(
                depths.get(id(each), 0) + (not _is_one_product(operation, each))
                for each in operation.args
            )
        sizes[id(operation)], depths[id(operation)] = size, depth
    return _TreeSize(sizes.get(id(expression), 0), depths.get(id(expression), 0), len(sizes))


def _is_one_product(outer: PyomoExpression, inner: PyomoExpression) -> bool:
    return type(outer) is type(inner) is ProductExpression
