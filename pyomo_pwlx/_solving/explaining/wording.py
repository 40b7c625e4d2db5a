"""Say what a condition of a conflict asks for, in the modeller's own names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.modes import merged_spans
from pyomo_pwlx._functions.reach import Span, input_spans
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._search.conflict.conditions import Kind
from pyomo_pwlx._search.conflict.misses import MemberMiss
from pyomo_pwlx._solving.explaining.reading import NamedConditions

_MOST_TERMS, _MOST_SPANS = 5, 4
_CLEARLY_LESS = 0.99


class Phrase(NamedTuple):
    """What follows a condition's name."""

    text: str
    #: The one variable or expression that it is about, if any, and the text without its name.
    subject: str | None = None
    short: str = ""
    asked: str | None = None  #: What the other conditions need of a member's subject.


def of_row(read: NamedConditions, position: int) -> Phrase:
    problem = read.conditions.problem
    row = problem.matrix[[position]]
    lower, upper = float(problem.row_lower[position]), float(problem.row_upper[position])
    terms = [(f, read.variables[j]) for f, j in zip(row.data, row.indices, strict=True) if f]
    if len(terms) == 1:
        factor, variable = terms[0]
        span = (lower / factor, upper / factor) if factor > 0 else (upper / factor, lower / factor)
        text = _relation(variable.name, *span)
        return Phrase(f"asks for {text}", variable.name, f"asks for {_span(span)}")
    if lower == -math.inf and all(factor < 0 for factor, _ in terms):
        terms, lower, upper = [(-f, variable) for f, variable in terms], -upper, math.inf
    parts = [
        f"{'-' if f < 0 else '+'} {'' if abs(f) == 1 else _number(abs(f)) + '*'}{variable.name}"
        for f, variable in terms[:_MOST_TERMS]
    ]
    if len(terms) > _MOST_TERMS:
        parts.append(f"+ ... ({len(terms)} terms)")
    body = " ".join(parts).removeprefix("+ ") or "0"
    return Phrase(f"asks for {_relation(body, lower, upper)}")


def of_variable(read: NamedConditions, kind: Kind, column: int) -> Phrase:
    conditions, problem = read.conditions, read.conditions.problem
    if kind is Kind.FIXED:
        text = f"is fixed at {_number(conditions.fixed_at[column])}"
    elif kind is Kind.BOUNDS:
        text = f"is kept to {_span((problem.lower[column], problem.upper[column]))} by its bounds"
    else:
        text = "is a whole number"
    return Phrase(text, read.variables[column].name, text)


def of_set(read: NamedConditions, position: int) -> Phrase:
    how_many = "one of its variables" if read.sets[position].level == 1 else "two neighbours"
    return Phrase(f"lets only {how_many} differ from 0")


def of_member(member: PiecewiseData, statement: Statement, miss: MemberMiss | None) -> Phrase:
    """What a member asks for. With no `miss`, it is not known which limit is in the way."""
    n_inputs, symbols = statement.function.n_inputs, member._declaration.symbols()
    names = [_number(each) if isinstance(each, float) else str(each) for each in symbols]
    inputs, outputs = names[1 : 1 + n_inputs], names[1 + n_inputs :]
    if miss is None:
        return Phrase(f"ties {_listed(outputs)} to {_listed(inputs)}")
    moves = np.abs(miss.asked - miss.nearest)
    axis = int(moves.argmax())
    subject, asked = names[axis], _number(miss.asked[axis])
    is_off = abs(miss.nearest[0]) < 1e-9
    if not miss.is_of_inputs:
        wanted = f"{subject} {statement.declared_sense} {_number(miss.nearest[axis])}"
        place = f"at {_listed(inputs)} = {_point(miss.nearest[1 : 1 + n_inputs])}"
        return Phrase(f"needs {wanted} {'while it is off' if is_off else place}", asked=asked)

    spans, opening, per = input_spans(statement.function, axis - 1), "allows", ""
    is_inside = any(low <= miss.asked[axis] <= high for low, high in spans)
    # At a tie, it may be on by chance.
    is_nearer_to_off = abs(miss.asked[axis]) < _CLEARLY_LESS * moves[axis]
    if statement.scale is not None:
        opening = "allows" if member.indicator is None else "allows 0, or"
        per = f" times its scale ({member.scale})"
    elif is_inside and is_off:
        spans, opening = [(0.0, 0.0)], "is off, and so allows only"
    elif is_inside:
        place = _point(miss.asked[1 : 1 + n_inputs])
        nearest = _point(miss.nearest[1 : 1 + n_inputs])
        text = f"has no value at {_listed(inputs)} = {place}, and the nearest is at {nearest}"
        return Phrase(text)
    elif statement.switched and is_nearer_to_off and not is_off:
        opening = "is on, and so allows"
    elif statement.switched:
        spans = [(low, high) for low, high in merged_spans(np.array([(0.0, 0.0), *spans]))]
    short = f"{opening} {_spans(spans, miss.asked[axis])}{per}"
    whole = input_spans(member._declaration.function, axis - 1)
    is_in_margin = not (is_inside or per) and any(a < miss.asked[axis] < b for a, b in whole)
    note = " (it stops short of a jump by its margin=)" if is_in_margin else ""
    if n_inputs > 1:
        others = (_other_input(statement, i, names[i]) for i in miss.involved if i != axis)
        return Phrase(
            f"{short} for its input {axis}, {subject}{note}{''.join(others)}", asked=asked
        )
    return Phrase(f"{short} for {subject}{note}", subject, short + note, asked)


def _other_input(statement: Statement, axis: int, name: str) -> str:
    """The clause for a further input that has a part in the conflict."""
    spans = input_spans(statement.function, axis - 1)
    allowed = _spans(spans, spans[0][0])
    if statement.scale is not None:
        allowed += " times its scale"
    elif statement.switched:
        allowed = f"0 while it is off and {allowed} while it is on"
    return f" (its input {axis}, {name}, is {allowed})"


def _spans(spans: Sequence[Span], near: float) -> str:
    """The spans in words. If there are many, only those near a value are named."""
    after = sum(high < near for _, high in spans)
    first = max(min(after - _MOST_SPANS // 2, len(spans) - _MOST_SPANS), 0)
    shown = [_span(each) for each in spans[first : first + _MOST_SPANS]]
    if first > 0:
        shown.insert(0, "...")
    if first + _MOST_SPANS < len(spans):
        shown.append("...")
    return " or ".join(shown)


def _span(span: Span) -> str:
    lower, upper = map(_number, span)
    if lower == upper:
        return lower
    if math.isinf(span[0]):
        return f"{upper} or less"
    return f"{lower} or more" if math.isinf(span[1]) else f"{lower} to {upper}"


def _relation(body: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f"{body} == {_number(upper)}"
    if math.isinf(upper):
        return f"{body} >= {_number(lower)}"
    at_most = f"{body} <= {_number(upper)}"
    return f"{_number(lower)} <= {at_most}" if math.isfinite(lower) else at_most


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"({', '.join(names)})"


def _point(values: Floats) -> str:
    return _listed(list(map(_number, values)))


def _number(number: float) -> str:
    return f"{number + 0.0:.9g}"
