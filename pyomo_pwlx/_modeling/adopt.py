"""Turn Pyomo's own piecewise components into bare declarations."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from pyomo import core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.piecewise import Piecewise as PyomoPiecewise
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, PiecewiseError
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._modeling.adoptable import require_adoptable
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.declaration import PYOMO_SENSES
from pyomo_pwlx._modeling.expressions import linear_form
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.foreign import (
    bound_type_name,
    contrib_content,
    piecewise_content,
)
from pyomo_pwlx._modeling.member import named
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow

_BLOCKS = (pyo.Block, Disjunct)
#: A constraint or objective, and the calls of piecewise functions in it.
_Use = tuple[PyomoRow, list[PyomoExpression]]


def adopt(model: PyomoBlock) -> list[Piecewise]:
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
    uses: dict[PyomoBlock, list[_Use]] = defaultdict(list)
    functions: dict[int, VertexFunction] = {}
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


def _replacement(old: PyomoComponent) -> Piecewise:
    contents = {index: piecewise_content(member) for index, member in old.items()}
    curves = {}
    for index, content in contents.items():
        try:
            curves[index] = Curve(content.x, content.y, jumps="filled")
        except PiecewiseError as error:
            raise named(error, old[index].name) from None
    return Piecewise(
        *([list(old)] if old.is_indexed() else []),
        function=curves,
        input={index: content.input for index, content in contents.items()},
        output={index: content.output for index, content in contents.items()},
        sense=PYOMO_SENSES[bound_type_name(old)],
        doc=old.doc,
    )


def _calls_in(expression: PyomoExpression) -> list[PyomoExpression]:
    """The calls of piecewise functions, each before any that has it among its arguments."""
    found, stack = [], [expression]
    while stack:
        node = stack.pop()
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            found += [node] * hasattr(node, "pw_linear_function")
            stack += node.args
    return found[::-1]


def _function_of(source: PyomoBlock) -> VertexFunction:
    points, simplices, planes = contrib_content(source)
    pieces = zip(planes, points[simplices].tolist(), strict=True)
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


def _declare_calls(
    block: PyomoBlock, uses: list[_Use], functions: dict[int, VertexFunction]
) -> Piecewise:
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

    def rewritten(expression: PyomoExpression) -> PyomoExpression:
        return replace_expressions(expression, outputs, remove_named_expressions=True)

    def linear(argument: PyomoExpression, limits: tuple[float, float]) -> PyomoExpression:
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
