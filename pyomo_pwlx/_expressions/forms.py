"""The linear forms that a node is a function of, and the node in terms of those."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    call,
    combined,
    in_order,
    leaves,
    number,
    replaced,
)
from pyomo_pwlx._functions.arrays import Floats


def inputs_of(node: Node) -> tuple[Form, ...]:
    """The fewest forms that the node is a function of: variables if they are as few."""
    forms = sorted(
        {leaf.direction()[1] for leaf in leaves(node)}, key=lambda form: (len(form), form)
    )
    variables = sorted({variable for form in forms for variable, _ in form})
    if len(forms) > 1 and len(forms[-1]) > 1:
        matrix, kept = _matrix(forms, variables), [0]
        for at in range(1, len(forms)):
            if np.linalg.matrix_rank(matrix[[*kept, at]], 1e-11) > len(kept):
                kept.append(at)
        forms = [forms[at] for at in kept]
    return (
        tuple(Affine.of(each).form for each in variables)
        if len(forms) == len(variables)
        else tuple(sorted(forms))
    )


def local(node: Node, inputs: tuple[Form, ...]) -> Node:
    """The node with the inputs as its variables."""

    def in_inputs(leaf: Affine) -> Affine:
        factor, form = leaf.direction()
        if form in inputs:
            return Affine(((inputs.index(form), factor),), leaf.constant)
        matrix = _matrix([*inputs, leaf.form], sorted({each for own in inputs for each, _ in own}))
        coefs = np.linalg.lstsq(matrix[:-1].T, matrix[-1], rcond=None)[0].tolist()
        kept = [
            (at, float(f"{coef:.14g}"))
            for at, coef in enumerate(coefs)
            if abs(coef) > 1e-14 * abs(factor)
        ]
        return Affine(tuple(kept), leaf.constant)

    return replaced(node, in_inputs)


def in_variables(node: Node, inputs: tuple[Form, ...]) -> Node:
    """The inverse of `local`: the node with each input in the place of its variable."""

    def of_leaf(leaf: Affine) -> Affine:
        parts = ((coef, Affine(inputs[at])) for at, coef in leaf.form)
        return combined([(1, number(leaf.constant)), *parts])

    return replaced(node, of_leaf)


def _matrix(forms: list[Form], variables: list[int]) -> Floats:
    return np.array(
        [[coefs.get(variable, 0.0) for variable in variables] for coefs in map(dict, forms)]
    )


def merged(members: list[tuple[float, Node]], inputs: tuple[Form, ...]) -> tuple[float, Node]:
    """The members' sum as a factor and a node. Sums that differ by a factor get the same node."""
    factors: dict[Node, float] = defaultdict(float)
    for factor, part in members:
        factors[local(part, inputs)] += factor
    kept = in_order(node for node, factor in factors.items() if factor)
    lead = max((factors[node] for node in kept), key=abs, default=1.0)
    shares = [call("*", number(float(f"{factors[node] / lead:.14g}")), node) for node in kept]
    return lead, call("+", *shares)
