"""Turn the calls of `contrib.piecewise` functions in a model's expressions into members."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from pyomo import core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, PiecewiseError
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.expressions import linear_form
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.foreign import contrib_content
from pyomo_pwlx._modeling.member import named as name_error
from pyomo_pwlx._modeling.placement import enclosing_blocks, require_changeable
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow, PyomoVariable


class Calls:
    """A model's calls. Finding them changes nothing, and raises for one that cannot be adopted.

    A holder is a constraint, an objective or a named Expression that has calls of its own. Named
    Expressions stay in their places, so that they can still be changed. One with calls is copied
    into a row only if its member would otherwise end up outside that row's Disjunct, or the model.
    """

    def __init__(self, model: PyomoBlock, descend_into: tuple[type, ...]) -> None:
        self._model = model
        self._holders: dict[int, tuple[PyomoRow, list[PyomoExpression]]] = {}
        self._functions: dict[int, list[VertexFunction]] = {}
        rows = [row for row in readable_rows(model, descend_into) if self._has_calls(row.expr)]
        self._copied = {
            id(named)
            for row in rows
            for named in self._named_in(row.expr)
            if not self._can_hold_for(named, row)
        }
        for row in rows:
            self._note(row)

    def declare(self) -> list[Piecewise]:
        by_block: dict[PyomoBlock, list[tuple[PyomoRow, list[PyomoExpression]]]] = defaultdict(list)
        for holder, calls in self._holders.values():
            if calls:
                by_block[holder.parent_block()].append((holder, calls))
        # An argument may be a named Expression, which is linear only once it has been rewritten.
        prepared = [self._rewrite_in(block, uses) for block, uses in by_block.items()]
        return [members.declare(arguments) for members, arguments in prepared]

    def _has_calls(self, node: PyomoExpression) -> bool:
        return any(map(_is_call, _nodes(node, lambda named: True)))

    def _named_in(self, expression: PyomoExpression) -> Iterator[PyomoExpression]:
        """The named Expressions with calls in them, at any depth."""
        return (
            each
            for each in _nodes(expression, lambda named: True)
            if _is_named(each) and self._has_calls(each)
        )

    def _can_hold_for(self, named: PyomoExpression, row: PyomoRow) -> bool:
        from pyomo.contrib.piecewise import PiecewiseLinearFunction

        blocks = list(enclosing_blocks(named.parent_block()))
        return (
            any(each is self._model for each in blocks)
            and all(each.active and each.ctype is not PiecewiseLinearFunction for each in blocks)
            and _disjunct_of(named) is _disjunct_of(row)
        )

    def _note(self, holder: PyomoRow) -> None:
        if id(holder) in self._holders:
            return
        require_changeable(holder.parent_block(), holder.name)
        nodes = self._own_nodes(holder)
        calls = list(filter(_is_call, nodes))
        self._holders[id(holder)] = holder, calls
        for call in calls:
            if id(source := call.pw_linear_function) not in self._functions:
                self._functions[id(source)] = _functions_of(source)
        for node in nodes:
            if _is_named(node) and id(node) not in self._copied and self._has_calls(node):
                self._note(node)

    def _own_nodes(self, holder: PyomoRow) -> list[PyomoExpression]:
        return _nodes(holder.expr, lambda named: id(named) in self._copied)

    def _rewrite_in(
        self, block: PyomoBlock, uses: list[tuple[PyomoRow, list[PyomoExpression]]]
    ) -> tuple[_Members, list[list[PyomoExpression]]]:
        """Put a new variable in each call's place. Also returns the arguments of each call."""
        calls = list({id(call): call for _, found in uses for call in found}.values())
        home = pyo.Block(concrete=True)
        block.add_component(unique_component_name(block, "adopted"), home)
        members = _Members(home, [self._functions[id(call.pw_linear_function)] for call in calls])
        replacements = {id(call): home.output[i] for i, call in enumerate(calls)}

        def rewritten(expression: PyomoExpression) -> PyomoExpression:
            return replace_expressions(
                expression,
                replacements,
                descend_into_named_expressions=False,
                remove_named_expressions=False,
            )

        for holder, _ in uses:
            for named in filter(_is_named, self._own_nodes(holder)):
                if id(named) in self._copied:
                    replacements[id(named)] = rewritten(named.expr)
        for holder, _ in uses:
            holder.set_value(rewritten(holder.expr))
        return members, [list(map(rewritten, call.args)) for call in calls]


class _Members:
    """The variables, rows and members in one new block. Each call has a list of functions."""

    def __init__(self, home: PyomoBlock, functions: list[list[VertexFunction]]) -> None:
        self._home, self._functions = home, functions
        self._declared: list[
            tuple[VertexFunction, tuple[PyomoExpression, ...], PyomoExpression, PyomoExpression]
        ] = []
        # The bounds cut nothing off, and GDP needs them.
        self._boxes = [np.vstack([each._points for each in own]) for own in functions]
        heights = [(box[:, -1].min(), box[:, -1].max()) for box in self._boxes]
        home.output = pyo.Var(range(len(functions)), bounds=dict(enumerate(heights)))
        home.argument, home.define = pyo.VarList(), pyo.ConstraintList()

    def _add(self, call: int, arguments: list[PyomoExpression]) -> None:
        functions, output = self._functions[call], self._home.output[call]
        inputs = tuple(map(self._linear, arguments, self._boxes[call].T))
        if len(functions) == 1:
            self._declared.append((functions[0], inputs, output, None))
            return
        # One of the functions is switched on, and the point is the sum of theirs.
        points = []
        for function in functions:
            switch = self._variable(np.array([0, 1]))
            point = [self._variable(np.append(axis, 0)) for axis in function._points.T]
            switch.domain = pyo.Binary
            self._declared.append((function, tuple(point[:-1]), point[-1], switch))
            points.append([switch, *point])
        for total, parts in zip([1, *inputs, output], zip(*points, strict=True), strict=True):
            self._home.define.add(sum(parts) == total)

    def declare(self, arguments: list[list[PyomoExpression]]) -> Piecewise:
        for call, own in enumerate(arguments):
            self._add(call, own)
        function, inputs, output, indicator = (
            dict(enumerate(each)) for each in zip(*self._declared, strict=True)
        )
        self._home.f = Piecewise(
            list(function), function=function, input=inputs, output=output, indicator=indicator
        )
        return self._home.f

    def _linear(self, argument: PyomoExpression, values: Floats) -> PyomoExpression:
        if linear_form(argument).nonlinear_expr is None:
            return argument
        variable = self._variable(values)
        self._home.define.add(variable == argument)
        return variable

    def _variable(self, values: Floats) -> PyomoVariable:
        variable = self._home.argument.add()
        variable.bounds = float(values.min()), float(values.max())
        return variable


def _is_call(node: PyomoExpression) -> bool:
    return hasattr(node, "pw_linear_function")


def _is_named(node: PyomoExpression) -> bool:
    return node.is_named_expression_type()


def _nodes(
    expression: PyomoExpression, enters: Callable[[PyomoExpression], bool]
) -> list[PyomoExpression]:
    """The nodes that are no leaves, each before its holders. `enters` is asked of named ones."""
    found, stack = [], [expression]
    while stack:
        node = stack.pop()
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            found.append(node)
            if not _is_named(node) or enters(node):
                stack += node.args
    return found[::-1]


def _disjunct_of(component: PyomoComponent) -> PyomoBlock | None:
    return next(
        (each for each in enclosing_blocks(component.parent_block()) if each.ctype is Disjunct),
        None,
    )


def _functions_of(source: PyomoBlock) -> list[VertexFunction]:
    """Functions whose graphs together are that of a `PiecewiseLinearFunction`. Mostly just one."""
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
            return [Curve.from_segments(ends)]
        if not agree.all():
            at = tuple(points[simplices[~agree][0]].tolist())
            raise DataError(f"it jumps at {at}, and a Mesh is continuous.")
        return list(_meshes(points, simplices, values))
    except PiecewiseError as error:
        raise name_error(error, source.name) from None


def _meshes(points: Floats, simplices: Ints, values: Floats) -> Iterator[Mesh]:
    """Meshes that together hold the simplices, which are halved until each mesh is continuous.

    In three dimensions or more, Pyomo's simplices often do not meet face to face on a grid.
    """
    try:
        yield Mesh(points, simplices, values)
    except DataError:
        if len(simplices) == 1 or points.shape[1] < 3:
            raise
        centres = points[simplices].mean(axis=1)
        widest = (np.ptp(centres, axis=0) / np.ptp(points, axis=0)).argmax()
        for half in np.array_split(np.argsort(centres[:, widest], kind="stable"), 2):
            yield from _meshes(points, simplices[half], values)
