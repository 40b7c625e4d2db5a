"""Expressions as plain values, which can be compared, rewritten, and evaluated on arrays.

A variable is a number. Whatever is linear is one leaf, so `sin(x + 2 y)` has a single input.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats

#: The sum of coefficient times variable, as pairs in the order of the variables.
Form = tuple[tuple[int, float], ...]

Range = tuple[float, float]
OPPOSITE = {">=": "<=", "<=": ">=", "==": "=="}

_ONE_ARGUMENT = "abs exp log log10 sqrt sin cos tan sinh cosh tanh ceil floor"
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in _ONE_ARGUMENT.split()},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    # The logarithmic mean of a number and 1.
    "log_mean": lambda ratio: np.where(ratio == 1, 1.0, (ratio - 1) / np.log(ratio)),
}
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "*": np.multiply,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "and": np.logical_and,
    "max": np.maximum,
    "min": np.minimum,
    "add": np.add,
    "multiply": np.multiply,
    "divide": np.divide,
}
COMPARISONS = ("<", "<=", "==")
#: The calls whose value jumps, so that the last digit of an argument can decide it.
STEPS = (*COMPARISONS, "floor", "ceil")
#: Arithmetic that keeps the order in which it was written, and so its rounding.
AS_WRITTEN = ("add", "multiply", "divide")
#: An argument that is outside its function's domain by mere rounding is moved into it.
_DOMAINS = {"sqrt": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1), "acosh": (1, np.inf)}
_ROUNDING = 1e-12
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


class Call(NamedTuple):
    """A function, an operator or "if", by its name, with its arguments."""

    name: str
    arguments: tuple[Node, ...]


Node = Affine | Call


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


def is_number(node: Node) -> bool:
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


def call(name: str, *arguments: Node) -> Node:
    """A call in standard form, so that equal expressions written in different ways are equal."""
    if name == "+":
        return _sum(list(_flat("+", arguments)))
    if name == "*":
        return _product(list(_flat("*", arguments)))
    first, node = arguments[0], Call(name, arguments)
    if name == "if" and isinstance(first, Affine) and not first.form:
        return arguments[1] if first.constant else arguments[2]
    if name == "**" and arguments[1] in (number(0), number(1)):
        return first if arguments[1] == number(1) else number(1)
    if name == "**" and arguments[1] == number(-1) and isinstance(first, Call):
        if first.name == "*":
            return call("*", *(call("**", each, arguments[1]) for each in first.arguments))
        if first.name == "**" and first.arguments[1] == number(-1):
            return first.arguments[0]
    return number(evaluate(node, [np.zeros(1)])[0]) if all(map(is_number, arguments)) else node


def difference(first: Node, second: Node) -> Node:
    return call("+", first, call("*", number(-1), second))


def standardised(node: Node) -> Node:
    """The node in standard form, also where it is as written. The arguments of steps stay."""
    if isinstance(node, Affine) or node.name in STEPS:
        return node
    first, *others = map(standardised, node.arguments)
    if node.name == "divide":
        return call("*", first, call("**", others[0], number(-1)))
    return call({"add": "+", "multiply": "*"}.get(node.name, node.name), first, *others)


def has_steps(node: Node) -> bool:
    return any(each.name in STEPS for each in calls(node))


def has_finite_numbers(node: Node) -> bool:
    """False where a value that was put in for a variable has made a part of the node undefined."""
    if isinstance(node, Call):
        return all(map(has_finite_numbers, node.arguments))
    return math.isfinite(node.constant + sum(factor for _, factor in node.form))


def _flat(name: str, nodes: Iterable[Node]) -> Iterator[Node]:
    for node in nodes:
        yield from node.arguments if isinstance(node, Call) and node.name == name else (node,)


def _sum(parts: list[Node]) -> Node:
    linear = combined((1, part) for part in parts if isinstance(part, Affine))
    rest: list[Node] = sorted((part for part in parts if isinstance(part, Call)), key=repr)
    kept = rest + [linear] * (linear != number(0) or not rest)
    return kept[0] if len(kept) == 1 else Call("+", tuple(kept))


def _product(parts: list[Node]) -> Node:
    """The product of the parts in standard form, with any number first."""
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
    kept = sorted((call("**", part, number(times)) for part, times in others.items()), key=repr)
    if not kept or not factor:
        return number(factor)
    if len(kept) == 1 and isinstance(kept[0], Affine):
        return kept[0].times(factor)
    kept = [number(factor)] * (factor != 1) + kept
    return kept[0] if len(kept) == 1 else Call("*", tuple(kept))


def leaves(node: Node) -> Iterator[Affine]:
    """The node's linear leaves that have a variable."""
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from leaves(argument)
    elif node.form:
        yield node


def calls(node: Node, in_branches: bool = True) -> Iterator[Call]:
    """The calls in the node, from the outside in.

    With `in_branches` False, those that only a branch of an "if" evaluates are left out.
    """
    if isinstance(node, Call):
        yield node
        for argument in node.arguments[: None if in_branches or node.name != "if" else 1]:
            yield from calls(argument, in_branches)


def replaced(node: Node, leaf: Callable[[Affine], Affine]) -> Node:
    if isinstance(node, Call):
        return call(node.name, *(replaced(argument, leaf) for argument in node.arguments))
    return leaf(node) if node.form else node


def substituted(node: Node, inner: Node) -> Node:
    """A node of one variable, with `inner` in the place of that."""
    if isinstance(node, Call):
        return call(node.name, *(substituted(argument, inner) for argument in node.arguments))
    return call("+", number(node.constant), *(call("*", number(c), inner) for _, c in node.form))


def of_first(node: Node) -> Node:
    """A node of one variable, with that variable's number made 0."""
    return replaced(node, lambda leaf: Affine(((0, leaf.form[0][1]),), leaf.constant))


def evaluate(node: Node, inputs: Sequence[Floats]) -> Floats:
    """The node's values, or NaN where it is undefined. `inputs` has an array per variable."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_value(node, inputs), inputs[0].shape).astype(float)


def value_at(node: Node, point: Floats) -> float:
    """The same at one point."""
    with np.errstate(all="ignore"):
        return float(_value(node, point))


@np.errstate(all="ignore")
def is_strictly_defined(node: Node, inputs: Floats) -> bool:
    """Whether no argument is outside its domain, even by rounding. Pyomo would raise an error.

    `inputs` has a number or an array for each variable.
    """
    for name, (first, *others) in calls(node, in_branches=False):
        has_domain = _value(others[0], inputs) % 1 != 0 if name == "**" else name in _DOMAINS
        if np.any(has_domain):
            (least, most), given = _DOMAINS.get(name, (0, np.inf)), _value(first, inputs)
            if np.any(has_domain & ~((least <= given) & (given <= most))):
                return False
    return True


def _value(node: Node, inputs: Sequence[Floats] | Floats) -> Floats:
    if isinstance(node, Affine):
        return value_of_leaf(node, inputs)
    return applied(node.name, [_value(argument, inputs) for argument in node.arguments])


def value_of_leaf(leaf: Affine, inputs: Sequence[Floats] | Floats) -> Floats:
    total: Floats = np.array(leaf.constant)
    for variable, coef in leaf.form:
        total = total + coef * inputs[variable]
    return total


def applied(name: str, arguments: Sequence[Floats]) -> Floats:
    """The value of a call, from those of its arguments."""
    if name == "if":
        return np.where(*arguments)
    first, *others = arguments
    is_root = name == "**" and not others[0].ndim and others[0] % 1 and others[0] > 0
    if domain := (0, np.inf) if is_root else _DOMAINS.get(name):
        inside = np.clip(first, *domain)
        first = np.where(np.abs(inside - first) <= _ROUNDING, inside, first)
    if name in FUNCTIONS:
        return FUNCTIONS[name](first)
    return np.asarray(reduce(_OPERATORS[name], others, first), dtype=float)


def show(node: Node, name_of: Callable[[int], str]) -> str:
    """The node as one would write it in Python."""
    if isinstance(node, Affine):
        signs = {1.0: "", -1.0: "-"}
        terms = [signs.get(coef, f"{coef:.6g}*") + name_of(each) for each, coef in node.form]
        terms += [f"{node.constant:.6g}"] * (bool(node.constant) or not terms)
        return " + ".join(terms).replace("+ -", "- ")
    if node.name in AS_WRITTEN:
        return show(standardised(node), name_of)
    texts = [show(argument, name_of) for argument in node.arguments]
    if node.name in ("*", "**"):
        wrapped = list(zip(texts, node.arguments, strict=True))
        if node.name == "*":
            wrapped.sort(
                key=lambda each: (isinstance(each[1], Call), not is_number(each[1]), each[0])
            )
        return node.name.join(
            f"({text})" if _needs_brackets(each, node.name) else text for text, each in wrapped
        )
    if node.name in ("+", "<", "<=", "==", "and"):
        return f" {node.name} ".join(texts).replace("+ -", "- ")
    return f"{'Expr_if' if node.name == 'if' else node.name}({', '.join(texts)})"


def _needs_brackets(node: Node, within: str) -> bool:
    if isinstance(node, Affine):
        return bool(node.form) and (node != Affine.of(node.form[0][0]))
    return node.name == "+" or (within == "**" and node.name in ("*", "**"))
