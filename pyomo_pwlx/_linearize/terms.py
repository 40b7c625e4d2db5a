"""A node's terms as `linearize` states them: under the binaries that switch them, or on grids."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions.decomposition import (
    Extremum,
    FunctionOfForms,
    Summand,
    Term,
    addends,
    as_cases_of_binary,
    as_extremum,
    decompose,
    is_finite,
    is_polyline,
)
from pyomo_pwlx._expressions.forms import in_variables, inputs_of, merged
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    Operation,
    call,
    is_number,
    leaves,
    number,
    operations_in,
)
from pyomo_pwlx._expressions.rewrites import as_monomial
from pyomo_pwlx._linearize.expression_reader import MissingBound, VariableTable

MOST_INPUTS_OF_GRID = 3
# A term keeps a factor that is further than this from 1, or tolerances would lose its own values.
_EXTREME = 1e4

#: Pairs of a binary variable and a value. A term counts only when all of them hold.
Switch = frozenset[tuple[int, bool]]
ALWAYS: Switch = frozenset()


class SwitchedTerm(NamedTuple):
    """A term that counts while its switch is on."""

    switch: Switch
    term: Term
    node: Node  #: The term in the model's variables.

    def show(self, variables: VariableTable) -> str:
        return _show(self.switch, self.node, variables)


class SwitchedSum(NamedTuple):
    """The sum of each linear part under its switch, and each term times its factor."""

    linear: dict[Switch, Affine]
    terms: list[tuple[float, SwitchedTerm]]
    rewritten: set[SwitchedTerm]  #: Those whose size says nothing of the terms they come from.


def literals(switch: Switch) -> list[Affine]:
    """Each binary of the switch, or 1 minus it."""
    return [Affine.of(z) if is_on else Affine(((z, -1.0),), 1) for z, is_on in sorted(switch)]


def split(
    node: Node, variables: VariableTable, *, is_relative: bool = False, grids: bool = True
) -> SwitchedSum:
    """Decompose the node under each switch. If the error `is_relative`, products stay whole."""
    by_switch: dict[Switch, list[tuple[float, Node]]] = defaultdict(list)
    for switch, factor, part in _under_switches(ALWAYS, 1.0, node, variables):
        if not is_finite(factor, part):
            case = " and ".join(f"{variables.name_of(z)} = {on:d}" for z, on in sorted(switch))
            when = f" with {case}" if case else ""
            raise DataError(f"the term {variables.show(node)} has no finite value{when}.")
        by_switch[switch].append((factor, part))
    result = SwitchedSum({}, [], set())
    for switch, parts in by_switch.items():
        on_grids: dict[tuple[Form, ...], list[tuple[float, Node]]] = defaultdict(list)
        rest, summands = [], []
        for factor, part in parts:
            if (extremum := _as_unbounded_extremum(part, variables)) is not None:
                summands.append(Summand(factor, extremum, part))
                continue
            if switch or isinstance(part, Operation):
                _require_ranges(switch, part, variables)
            if grids and _suits_grid(part, variables, is_relative):
                on_grids[inputs_of(part)].append((factor, part))
            else:
                rest.append((factor, part))
        result.linear[switch], found = decompose(rest, variables, "none" if is_relative else "all")
        for inputs, members in on_grids.items():
            factor, function = merged(members, inputs)
            found.append(Summand(factor, FunctionOfForms(inputs, function), members[0][1]))
        for summand in sorted([*summands, *found], key=lambda each: inputs_of(each.node)):
            result.terms.append(_switched(switch, summand))
            if summand.is_rewritten:
                result.rewritten.add(result.terms[-1][1])
    return result


def _require_ranges(switch: Switch, node: Node, variables: VariableTable) -> None:
    try:
        for leaf in leaves(node):
            variables.span(leaf.form)
    except MissingBound as missing:
        raise missing.error(_show(switch, node, variables)) from None


def _show(switch: Switch, node: Node, variables: VariableTable) -> str:
    return variables.show(Operation("*", (*literals(switch), node)) if switch else node)


def _switched(switch: Switch, summand: Summand) -> tuple[float, SwitchedTerm]:
    factor, term, node, _ = summand
    if isinstance(term, FunctionOfForms):
        if not 1 / _EXTREME < abs(factor) < _EXTREME:
            term = FunctionOfForms(term.inputs, call("*", number(abs(factor)), term.function))
            factor = math.copysign(1, factor)
        node = in_variables(term.function, term.inputs)
    return factor, SwitchedTerm(switch, term, node)


def _under_switches(
    switch: Switch, factor: float, node: Node, variables: VariableTable
) -> Iterator[tuple[Switch, float, Node]]:
    """The node's addends, with their binaries taken out into switches."""
    if not factor or any((z, not is_on) in switch for z, is_on in switch):
        return
    for own, part in addends(node, factor):
        if (cases := _cases(part, variables)) is None:
            yield switch, own, part
            continue
        for more, share, rest in cases:
            for z, _ in more:
                variables.rely_on_integer(z)
            yield from _under_switches(switch | more, own * share, rest, variables)


def _cases(node: Node, variables: VariableTable) -> list[tuple[Switch, float, Node]] | None:
    """Multiples of nodes under switches, whose sum is the node. None if it has no switch."""
    if isinstance(node, Affine) or len(inputs_of(node)) == 1:
        return None
    if (cases := as_cases_of_binary(node, variables)) is not None:
        (((z, _),),) = inputs_of(cases.condition)
        off, on = frozenset({(z, False)}), frozenset({(z, True)})
        return [(off, 1, cases.otherwise), (on, 1, cases.then)]
    if node.name != "*":
        return None
    for at, line in enumerate(node.arguments):
        if isinstance(line, Affine) and all(variables.is_binary(z) for z, _ in line.form):
            rest = call("*", *node.arguments[:at], *node.arguments[at + 1 :])
            (first, coef), *others = line.form
            if not others and line.constant == -coef:
                return [(frozenset({(first, False)}), line.constant, rest)]
            each_on = [(frozenset({(z, True)}), coef, rest) for z, coef in line.form]
            return [(ALWAYS, line.constant, rest), *each_on]
    return None


def _as_unbounded_extremum(node: Node, variables: VariableTable) -> Extremum | None:
    """The node as an extremum if an input has no range, which planes can do without."""
    if isinstance(node, Affine) or (extremum := as_extremum(node)) is None:
        return None
    spans = [variables.span_if_any(form) for form in inputs_of(node)]
    return None if np.isfinite(spans).all() else extremum


def _suits_grid(node: Node, variables: VariableTable, is_relative: bool) -> bool:
    """Whether the node has few inputs, and neither kinks across them, jumps nor simple factors."""
    if isinstance(node, Affine) or not 1 < len(inputs := inputs_of(node)) <= MOST_INPUTS_OF_GRID:
        return False
    for each in operations_in(node):
        if each.operator.is_step or (as_extremum(each) and len(inputs_of(each)) > 1):
            return False
    first, *others = node.arguments
    if is_polyline(first) and all(map(is_number, others)):  # One curve of an exact input does it.
        return False
    if is_relative:
        return True
    if node.name == "*":
        factors = [each for each in node.arguments if len(inputs_of(each)) == len(inputs)]
        return any(isinstance(each, Operation) and each.name != "+" for each in factors)
    return as_monomial(node, variables.span_if_any) is None
