"""The values and slopes of many expressions at one point.

A model over time has the same few terms in each step. So terms that differ only in their linear
leaves are evaluated together, on arrays.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.derivatives import differentiate
from pyomo_pwlx._expressions.evaluation import enclosure, evaluate, is_strictly_defined
from pyomo_pwlx._expressions.nodes import Affine, Node, Operation, is_number
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._types import SparseMatrix


class _LikeSummands(NamedTuple):
    """Summands of one shape."""

    shape: Node  #: Its variable k stands for each summand's leaf k.
    leaves: Ints  #: (leaves of the shape, summands): their numbers among all leaves.
    owners: Ints  #: The expression that each summand is in.


class Sums(NamedTuple):
    """The value of each expression, and the size of its summands."""

    values: Floats  #: NaN where it is undefined.
    sizes: Floats  #: The sum of its summands' absolute values, which sets the rounding.


class BatchedExpressions:
    """Evaluates many expressions in a given number of columns.

    Attributes:
        constants: For each, the constant among its summands.
    """

    def __init__(self, expressions: Sequence[Node], width: int) -> None:
        from scipy import sparse

        self._count, self.constants = len(expressions), np.zeros(len(expressions))
        leaves: list[Affine] = []
        found: dict[Node, list[list[int]]] = defaultdict(list)
        for owner, each in enumerate(expressions):
            for summand in (
                each.arguments if isinstance(each, Operation) and each.name == "+" else [each]
            ):
                own: list[Affine] = []
                shape = _shape_of(summand, own)
                found[shape].append([owner, *range(len(leaves), len(leaves) + len(own))])
                leaves += own
                self.constants[owner] += summand.constant if isinstance(summand, Affine) else 0
        tables = {shape: np.array(rows, dtype=np.intp).T for shape, rows in found.items()}
        self._batches = [
            _LikeSummands(shape, table[1:], table[0]) for shape, table in tables.items()
        ]

        columns = np.array([column for leaf in leaves for column, _ in leaf.form], dtype=np.int32)
        factors = np.array([factor for leaf in leaves for _, factor in leaf.form], dtype=float)
        starts = np.cumsum([0, *(len(leaf.form) for leaf in leaves)], dtype=np.int32)
        self._forms = sparse.csr_array((factors, columns, starts), shape=(len(leaves), width))
        self._offsets = np.array([leaf.constant for leaf in leaves])
        self._owners = np.zeros(len(leaves), dtype=np.intp)
        for batch in self._batches:
            self._owners[batch.leaves] = batch.owners

    def at(self, point: Floats) -> Sums:
        leaves, sums = self._leaves_at(point), Sums(np.zeros(self._count), np.zeros(self._count))
        with np.errstate(invalid="ignore", over="ignore"):
            for batch in self._batches:
                values = evaluate(batch.shape, list(leaves[batch.leaves]))
                np.add.at(sums.values, batch.owners, values)
                np.add.at(sums.sizes, batch.owners, np.abs(values))
        return sums

    def linear_sizes_at(self, point: Floats) -> Floats:
        """The sum of the absolute values of the terms in each expression's linear leaves."""
        sizes = abs(self._forms) @ np.abs(point[: self._forms.shape[1]]) + np.abs(self._offsets)
        return np.bincount(self._owners, sizes, self._count).astype(float)

    def least_sizes(self, bounds: Bounds) -> Floats:
        """The least sum of the sizes of each expression's summands that are no numbers."""
        rising, falling = self._forms.maximum(0), self._forms.minimum(0)
        lower = rising @ bounds.lower + falling @ bounds.upper + self._offsets
        upper = rising @ bounds.upper + falling @ bounds.lower + self._offsets
        has_variable, total = np.diff(self._forms.indptr) > 0, np.zeros(self._count)
        for batch in self._batches:
            box = [Bounds(lower[each], upper[each]) for each in batch.leaves]
            least = intervals.sizes(enclosure(batch.shape, *box)).lower
            np.add.at(
                total, batch.owners, np.fmax(least, 0) * has_variable[batch.leaves].any(axis=0)
            )
        return total

    def slopes_at(self, point: Floats) -> SparseMatrix:
        """The Jacobian, (expressions, columns). An entry may be infinite or NaN."""
        from scipy import sparse

        leaves = self._leaves_at(point)
        by_leaf = np.zeros(len(leaves))
        for batch in self._batches:
            for k, slopes in differentiate(batch.shape, leaves[batch.leaves]).slopes.items():
                by_leaf[batch.leaves[k]] = slopes
        places = self._owners.astype(np.int32), np.arange(len(leaves), dtype=np.int32)
        outer = sparse.csr_array((by_leaf, places), shape=(self._count, len(leaves)))
        return sparse.csr_array(outer @ self._forms)

    def are_strictly_defined(self, point: Floats) -> bool:
        leaves = self._leaves_at(point)
        return all(is_strictly_defined(each.shape, leaves[each.leaves]) for each in self._batches)

    def _leaves_at(self, point: Floats) -> Floats:
        return self._forms @ point[: self._forms.shape[1]] + self._offsets


def _shape_of(node: Node, leaves: list[Affine]) -> Node:
    """The node with variables for its leaves, which it appends. A fixed exponent stays."""
    if isinstance(node, Affine):
        leaves.append(node)
        return Affine.of(len(leaves) - 1)
    if node.name == "**" and is_number(node.arguments[1]):
        return Operation("**", (_shape_of(node.arguments[0], leaves), node.arguments[1]))
    return Operation(node.name, tuple(_shape_of(each, leaves) for each in node.arguments))
