"""Expressions as plain values, which can be compared and rewritten.

A variable is a number. Whatever is linear is one leaf, so `sin(x + 2 y)` has a single input.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeGuard

import numpy as np

from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.operators import OPERATORS, Operator

#: The sum of coefficient times variable, as pairs in the order of the variables.
Form = tuple[tuple[int, float], ...]


# A direction has whole coefficients if none need be larger than this.
_MOST_WHOLE_COEFFICIENT = 100


class Affine(NamedTuple):
    """A linear form plus a constant: the leaf of an expression."""

    form: Form = ()
    constant: float = 0.0

    @classmethod
    def of(cls, variable: int) -> Affine:
        return cls(((variable, 1.0),))

    def times(self, factor: float) -> Affine:
        return combined([(factor, self)])

    def direction(self) -> tuple[float, Form]:
        """A factor and a form whose product is this form. Multiples of one form get the same.

        Whole coefficients stay whole, so that a form of integers loses nothing to rounding.
        """
        if len(self.form) == 1:
            ((variable, coef),) = self.form
            return coef, ((variable, 1.0),)
        return _direction(self.form)


class Operation(NamedTuple):
    """An operator, by its name in the table, with its arguments."""

    name: str
    arguments: tuple[Node, ...]

    @property
    def operator(self) -> Operator:
        return OPERATORS[self.name]

    @property
    def is_comparison(self) -> bool:
        return self.operator.is_step and self.operator.is_condition


Node = Affine | Operation


@lru_cache(maxsize=4096)
def _direction(form: Form) -> tuple[float, Form]:
    variables, coefs = zip(*form, strict=True)
    factor = math.copysign(max(map(abs, coefs)), coefs[0])
    if all(coef % 1 == 0 and abs(coef) < 2**31 for coef in coefs):
        factor = math.copysign(math.gcd(*map(int, coefs)), factor)
        shares = [coef / factor for coef in coefs]
    elif common := common_denominator((coef / factor for coef in coefs), _MOST_WHOLE_COEFFICIENT):
        shares = [float(round(coef / factor * common)) for coef in coefs]
        factor /= common
    else:
        shares = [float(f"{coef / factor:.14g}") for coef in coefs]
    return factor, tuple(zip(variables, shares, strict=True))


def common_denominator(numbers: Iterable[float], most: int) -> int | None:
    """The least whole number, up to `most`, that makes them all whole but for rounding."""
    common = 1
    for each in numbers:
        if not math.isfinite(each):
            return None
        if each % 1:
            near = Fraction(each).limit_denominator(most)
            common = math.lcm(common, near.denominator)
            if common > most or not math.isclose(near, each, rel_tol=1e-14):
                return None
    return common


def number(value: float) -> Affine:
    return Affine((), float(value))


def is_number(node: Node) -> TypeGuard[Affine]:
    return isinstance(node, Affine) and not node.form


def combined(parts: Iterable[tuple[float, Affine]]) -> Affine:
    coefs: dict[int, float] = defaultdict(float)
    constant = 0.0
    for factor, part in parts:
        constant += factor * part.constant
        for variable, coef in part.form:
            coefs[variable] += factor * coef
    return Affine(
        tuple(sorted((variable, float(coef)) for variable, coef in coefs.items() if coef)),
        float(constant),
    )


def minus(first: Affine, second: Affine) -> Affine:
    return combined([(1, first), (-1, second)])


def constant_means(lines: Iterable[Affine]) -> list[float]:
    """The mean of each two lines that are opposite, as those of an absolute value are.

    The greatest line is never below it, and the least never above, which their ranges do not show.
    """
    means = (combined([(0.5, first), (0.5, second)]) for first, second in combinations(lines, 2))
    return [mean.constant for mean in means if not mean.form]


def along(sense: str, factor: float) -> str:
    """The sense that a part needs, for its multiple by this factor to have the given one."""
    return sense if factor > 0 else {">=": "<=", "<=": ">=", "==": "=="}[sense]


def span_of(form: Form, range_of: Callable[[int], Range]) -> Range:
    """The range of a form, given that of each variable."""
    ends = [sorted(coef * end for end in range_of(variable)) for variable, coef in form]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def call(name: str, *arguments: Node) -> Node:
    """An operation in standard form, in which different ways of writing it are equal."""
    if name == "+":
        return _sum(list(_flat("+", arguments)))
    if name == "*":
        return _product(list(_flat("*", arguments)))
    first, node = arguments[0], Operation(name, arguments)
    if name == "if" and is_number(first):
        return arguments[1] if first.constant else arguments[2]
    if name == "**" and arguments[1] in (number(0), number(1)):
        return first if arguments[1] == number(1) else number(1)
    if name == "**" and arguments[1] == number(-1) and isinstance(first, Operation):
        if first.name == "*":
            return call("*", *(call("**", each, arguments[1]) for each in first.arguments))
        if first.name == "**" and first.arguments[1] == number(-1):
            return first.arguments[0]
    numbers = [np.array(each.constant) for each in arguments if is_number(each)]
    if len(numbers) < len(arguments):
        return node
    with np.errstate(all="ignore"):
        return number(node.operator.at(numbers).item())


def difference(first: Node, second: Node) -> Node:
    return call("+", first, call("*", number(-1), second))


def standardised(node: Node) -> Node:
    """The node in standard form, also where it is as written. The arguments of steps stay."""
    if isinstance(node, Affine) or node.operator.is_step:
        return node
    first, *others = map(standardised, node.arguments)
    if node.name == "divide":
        return call("*", first, call("**", others[0], number(-1)))
    return call({"add": "+", "multiply": "*"}.get(node.name, node.name), first, *others)


def has_steps(node: Node) -> bool:
    return any(each.operator.is_step for each in operations_in(node))


def has_finite_numbers(node: Node) -> bool:
    """Whether its numbers are finite, as they may not be once values are put in for variables."""
    if isinstance(node, Operation):
        return all(map(has_finite_numbers, node.arguments))
    return math.isfinite(node.constant + sum(factor for _, factor in node.form))


def in_order(nodes: Iterable[Node]) -> list[Node]:
    """The nodes in an order that does not depend on how they were written."""
    found = list(nodes)
    return sorted(found, key=repr) if len(found) > 1 else found


def _flat(name: str, nodes: Iterable[Node]) -> Iterator[Node]:
    for node in nodes:
        yield from node.arguments if isinstance(node, Operation) and node.name == name else (node,)


def _sum(parts: list[Node]) -> Node:
    linear = combined((1, part) for part in parts if isinstance(part, Affine))
    rest = in_order(part for part in parts if isinstance(part, Operation))
    kept = rest if rest and linear == number(0) else [*rest, linear]
    return kept[0] if len(kept) == 1 else Operation("+", tuple(kept))


def _product(parts: list[Node]) -> Node:
    """The product of the parts in standard form, with any number first."""
    match parts:
        case [Affine((), factor), Affine() as line] if factor:
            return line.times(factor)
    factor, others = 1.0, Counter[Node]()
    for part in parts:
        if isinstance(part, Affine) and not part.form:
            factor *= part.constant
        elif isinstance(part, Affine):
            own, form = part.direction()
            factor *= own
            others[Affine(form, part.constant / own)] += 1
        else:
            others[part] += 1
    kept = in_order(part if n == 1 else call("**", part, number(n)) for part, n in others.items())
    if not kept or not factor:
        return number(factor)
    if len(kept) == 1 and isinstance(kept[0], Affine):
        return kept[0].times(factor)
    if factor != 1:
        kept.insert(0, number(factor))
    return kept[0] if len(kept) == 1 else Operation("*", tuple(kept))


def leaves(node: Node) -> Iterator[Affine]:
    """The node's linear leaves that have a variable."""
    if isinstance(node, Operation):
        for argument in node.arguments:
            yield from leaves(argument)
    elif node.form:
        yield node


def variables_of(node: Node) -> list[int]:
    return sorted({variable for leaf in leaves(node) for variable, _ in leaf.form})


def operations_in(node: Node, in_branches: bool = True) -> Iterator[Operation]:
    """The operations in the node, from the outside in.

    With `in_branches` False, those that only a branch of an "if" evaluates are left out.
    """
    if isinstance(node, Operation):
        yield node
        skips_branches = node.name == "if" and not in_branches
        for argument in node.arguments[:1] if skips_branches else node.arguments:
            yield from operations_in(argument, in_branches)


def replaced(node: Node, leaf: Callable[[Affine], Affine]) -> Node:
    if isinstance(node, Operation):
        return call(node.name, *(replaced(argument, leaf) for argument in node.arguments))
    return leaf(node) if node.form else node


def substituted(node: Node, inner: Node) -> Node:
    """A node of one variable, with `inner` in the place of that."""
    if isinstance(node, Operation):
        return call(node.name, *(substituted(argument, inner) for argument in node.arguments))
    return call("+", number(node.constant), *(call("*", number(c), inner) for _, c in node.form))


def abridged(node: Node, name_of: Callable[[int], str]) -> str:
    """The node's text for a message, without the middle if it is long."""
    text = show(node, name_of)
    return text if len(text) <= 100 else f"{text[:60]} ... {text[-30:]}"


def show(node: Node, name_of: Callable[[int], str]) -> str:
    """The node as one would write it in Python."""
    if isinstance(node, Affine):
        signs = {1.0: "", -1.0: "-"}
        terms = [signs.get(coef, f"{coef:.6g}*") + name_of(each) for each, coef in node.form]
        if node.constant or not terms:
            terms.append(f"{node.constant:.6g}")
        return " + ".join(terms).replace("+ -", "- ")
    if node.operator.is_as_written:
        return show(standardised(node), name_of)
    texts = [show(argument, name_of) for argument in node.arguments]
    if node.name in ("*", "**"):
        wrapped = list(zip(texts, node.arguments, strict=True))
        if node.name == "*":
            wrapped.sort(
                key=lambda each: (isinstance(each[1], Operation), not is_number(each[1]), each[0])
            )
        return node.name.join(
            f"({text})" if _needs_brackets(each, node.name) else text for text, each in wrapped
        )
    if node.name == "+" or node.operator.is_condition:
        return f" {node.name} ".join(texts).replace("+ -", "- ")
    return f"{'Expr_if' if node.name == 'if' else node.name}({', '.join(texts)})"


def _needs_brackets(node: Node, within: str) -> bool:
    if isinstance(node, Affine):
        return bool(node.form) and (node != Affine.of(node.form[0][0]))
    return node.name == "+" or (within == "**" and node.name in ("*", "**"))
