"""Turn Pyomo's own piecewise components into bare declarations."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.piecewise import Piecewise as PyomoPiecewise
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, PiecewiseError
from pyomo_pwlx._functions.curve import Curve
from pyomo_pwlx._functions.mesh import Mesh
from pyomo_pwlx._modeling.adoptable import require_adoptable
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.declaration import PYOMO_SENSES
from pyomo_pwlx._modeling.expressions import linear_form
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.member import named
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._modeling.traversal import members_in

_BLOCKS = (pyo.Block, Disjunct)


def adopt(model: Any) -> list[Any]:
    """Declare what the model's `pyomo.Piecewise` and `contrib.piecewise` components state.

    Each `pyomo.Piecewise` is replaced by a `Piecewise` of the same name. Each use of a
    `PiecewiseLinearFunction` in an active constraint or objective becomes a member, in the same
    block. Returns the new components, which are bare. If it fails, the model is as it was.
    """
    from pyomo.contrib.piecewise import PiecewiseLinearFunction

    members_in(model)
    blocks = model.component_objects(pyo.Block, descend_into=_BLOCKS)
    old = [each for each in blocks if isinstance(each, PyomoPiecewise)]
    require_adoptable(model, old, _BLOCKS)
    uses: dict[Any, list[tuple[Any, list[Any]]]] = defaultdict(list)
    functions: dict[int, Any] = {}
    for holder in readable_rows(model, _BLOCKS):
        if calls := _calls_in(holder.expr):
            require_changeable(holder.parent_block(), holder.name)
            uses[holder.parent_block()].append((holder, calls))
            for call in calls:
                if id(source := call.pw_linear_function) not in functions:
                    functions[id(source)] = _function_of(source)
    replacements = [_replacement(each) for each in old]

    adopted = []
    for component, new in zip(old, replacements, strict=True):
        block, name = component.parent_block(), component.local_name
        inactive = [index for index, member in component.items() if not member.active]
        block.del_component(component)
        block.add_component(name, new)
        for index in inactive:
            new[index].deactivate()
        adopted.append(new)
    adopted += [_declare_calls(block, found, functions) for block, found in uses.items()]
    for component in list(model.component_objects(PiecewiseLinearFunction, descend_into=_BLOCKS)):
        component.deactivate()
    return adopted


def _replacement(old: Any) -> Piecewise:
    curves = {}
    for index, member in old.items():
        try:
            curves[index] = Curve(member._domain_pts, member._range_pts, jumps="filled")
        except PiecewiseError as error:
            raise named(error, member.name) from None
    return Piecewise(
        *([list(old)] if old.is_indexed() else []),
        function=curves,
        input={index: member._x for index, member in old.items()},
        output={index: member._y for index, member in old.items()},
        sense=PYOMO_SENSES[old._bound_type.name],
        doc=old.doc,
    )


def _calls_in(expression: Any) -> list[Any]:
    """The calls of piecewise functions, each before any that has it among its arguments."""
    found, stack = [], [expression]
    while stack:
        node = stack.pop()
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            found += [node] * hasattr(node, "pw_linear_function")
            stack += node.args
    return found[::-1]


def _function_of(source: Any) -> Any:
    points, simplices = np.array(source._points, dtype=float), np.array(source._simplices)
    pieces = zip(source._linear_functions, points[simplices].tolist(), strict=True)
    try:
        results = [[plane(*corner) for corner in corners] for plane, corners in pieces]
        if not all(pyo.is_constant(each) for row in results for each in row):
            raise DataError("its pieces depend on a variable or a mutable Param. Use numbers.")
        heights = np.array([[pyo.value(each) for each in row] for row in results], dtype=float)
        values = np.zeros(len(points))
        values[simplices] = heights
        agree = np.abs(values[simplices] - heights) <= 1e-9 * np.abs(heights).max()
        if points.shape[1] == 1:
            ends = np.dstack([points[simplices], np.where(agree, values[simplices], heights)])
            return Curve.from_segments(ends)
        if not agree.all():
            at = tuple(points[simplices[~agree][0]].tolist())
            raise DataError(f"it jumps at {at}, and a Mesh is continuous.")
        return Mesh(points, simplices, values)
    except PiecewiseError as error:
        raise named(error, source.name) from None


def _declare_calls(block: Any, uses: list[tuple[Any, list[Any]]], functions: dict[int, Any]) -> Any:
    calls = list({id(call): call for _, found in uses for call in found}.values())
    own = [functions[id(call.pw_linear_function)] for call in calls]
    home = pyo.Block(concrete=True)
    block.add_component(unique_component_name(block, "adopted"), home)
    # The bounds cut nothing off, and GDP needs them.
    heights = [function._points[:, -1] for function in own]
    home.output = pyo.Var(
        range(len(calls)), bounds=lambda _, i: (heights[i].min(), heights[i].max())
    )
    home.argument, home.define = pyo.VarList(), pyo.ConstraintList()
    outputs = {id(call): home.output[i] for i, call in enumerate(calls)}

    def rewritten(expression: Any) -> Any:
        return replace_expressions(expression, outputs, remove_named_expressions=True)

    def linear(argument: Any, limits: tuple[float, float]) -> Any:
        if linear_form(argument).nonlinear_expr is None:
            return argument
        variable = home.argument.add()
        variable.bounds = limits
        home.define.add(variable == argument)
        return variable

    inputs = {
        i: tuple(map(linear, map(rewritten, call.args), own[i]._ranges))
        for i, call in enumerate(calls)
    }
    home.f = Piecewise(range(len(calls)), function=own, input=inputs, output=home.output)
    for holder, _ in uses:
        holder.set_value(rewritten(holder.expr))
    return home.f
