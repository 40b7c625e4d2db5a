"""Products of linear expressions as sums of squares, which is exact: 4 u v = (u + v)^2 - (u - v)^2.

Each factor is first scaled to [-1, 1], so that neither's units drown the other. Where many products
hang together, the eigenvectors of their matrix give fewer squares, and convex ones if the sum is.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Affine, Form, Node, Operation, call, combined, number
from pyomo_pwlx._functions.arrays import Floats

_MOST_FOR_EIGENVECTORS = 300

#: Gives the range of a form.
Span = Callable[[Form], Range]
#: A factor, and two linear expressions.
ProductOfLines = tuple[float, Affine, Affine]
#: Addends (factor, node) by the one form that they are functions of.
Groups = dict[Form, list[tuple[float, Node]]]
#: The products to write as squares. "convex" is for those that make a convex or a concave sum.
WhichProducts = Literal["all", "convex", "none"]


def as_squares(
    products: list[ProductOfLines], groups: Groups, span: Span, which: WhichProducts
) -> tuple[Affine, list[ProductOfLines], set[Form]]:
    """Add squares to `groups`. Returns the linear rest, the other products, and their forms."""
    if which == "none" or not products:
        return number(0), products, set()
    batches, others, rest, forms = [], [], [], set()
    for linked in _linked(products):
        if together := _with_own_squares(linked, groups, span, takes_dense=which == "all"):
            batches.append(together)
        elif which == "all":
            batches += [[each] for each in linked]
        else:
            others += linked
    for batch in batches:
        linear, squares = _diagonalised(batch, span)
        rest.append((1.0, linear))
        for factor, base in squares:
            scale, form = base.direction()
            square = call("**", Affine(form, base.constant / scale), number(2))
            groups.setdefault(form, []).append((factor * scale**2, square))
            forms.add(form)
    return combined(rest), others, forms


def _with_own_squares(
    linked: list[ProductOfLines], groups: Groups, span: Span, takes_dense: bool
) -> list[ProductOfLines] | None:
    """The products and their factors' squares, taken out of `groups`, if they suit eigenvectors.

    Products taken one by one can be shared with other rows, so those are the rule.
    """
    forms = sorted({each.direction()[1] for _, *pair in linked for each in pair})
    if len(forms) > _MOST_FOR_EIGENVECTORS:
        return None
    own = [
        (form, each) for form in forms for each in groups.get(form, ()) if base_of_square(each[1])
    ]
    squares = [(factor, base, base) for _, (factor, node) in own if (base := base_of_square(node))]
    sizes = np.linalg.eigvalsh(_centred([*linked, *squares], span)[1])
    is_one_way = min(-sizes[0], sizes[-1]) <= 1e-12 * np.abs(sizes).max()
    if not (is_one_way or (takes_dense and len(linked) > 2 * len(sizes))):
        return None
    for form, each in own:
        groups[form].remove(each)
    return [*linked, *squares]


def _diagonalised(
    products: Sequence[ProductOfLines], span: Span
) -> tuple[Affine, list[tuple[float, Affine]]]:
    """The sum of the products as a linear part, and factors times squares."""
    units, matrix, linear = _centred(products, span)
    if len(units) == 2 and not matrix.diagonal().any():
        sizes, vectors = matrix[0, 1] * np.array([0.5, -0.5]), np.array([[1.0, 1], [1, -1]])
    else:
        sizes, vectors = np.linalg.eigh(matrix)
    squares = []
    for size, vector in zip(
        sizes.tolist(), (vectors * (np.abs(vectors) > 1e-14)).T.tolist(), strict=True
    ):
        base = combined(zip(vector, units, strict=True))
        if not base.form:
            linear = combined([(1, linear), (size * base.constant**2, number(1))])
        elif abs(size) > 1e-14 * np.abs(sizes).max():
            squares.append((size, base))
    return linear, squares


def _centred(products: Sequence[ProductOfLines], span: Span) -> tuple[list[Affine], Floats, Affine]:
    """Expressions u that range over [-1, 1], and the sum as u' matrix u and a linear part."""
    forms = sorted({each.direction()[1] for _, *pair in products for each in pair})
    place, spans = {form: at for at, form in enumerate(forms)}, list(map(span, forms))
    spans = [(a, b) if 0 < b - a < np.inf else (-1.0, 1.0) for a, b in spans]
    middles, halves = [(a + b) / 2 for a, b in spans], [(b - a) / 2 for a, b in spans]
    units = [
        Affine(form, -middle).times(1 / half)
        for form, middle, half in zip(forms, middles, halves, strict=True)
    ]

    def in_unit(each: Affine) -> tuple[int, float, float]:
        """The expression as (place, slope, level): slope times the unit there, plus level."""
        scale, form = each.direction()
        return (at := place[form]), scale * halves[at], scale * middles[at] + each.constant

    matrix, linear = np.zeros((len(forms), len(forms))), []
    for factor, first, second in products:
        (i, slope, level), (j, other_slope, other_level) = in_unit(first), in_unit(second)
        matrix[i, j] += factor * slope * other_slope
        linear += [
            (factor * other_level, first),
            (factor * level, second),
            (-factor * level * other_level, number(1)),
        ]
    return units, (matrix + matrix.T) / 2, combined(linear)


def base_of_square(node: Node) -> Affine | None:
    """The linear expression whose square the node is, or None."""
    is_square = isinstance(node, Operation) and node.name == "**" and node.arguments[1] == number(2)
    base = node.arguments[0] if isinstance(node, Operation) and is_square else None
    return base if isinstance(base, Affine) else None


def _linked(products: Sequence[ProductOfLines]) -> list[list[ProductOfLines]]:
    """Sets of products that have no factor in common."""
    if len(products) == 1:
        return [list(products)]
    import networkx

    ends = [(first.direction()[1], second.direction()[1]) for _, first, second in products]
    parts = networkx.connected_components(networkx.Graph(ends))
    part_of = {form: at for at, part in enumerate(parts) for form in part}
    linked = defaultdict(list)
    for product, (form, _) in zip(products, ends, strict=True):
        linked[part_of[form]].append(product)
    return list(linked.values())
