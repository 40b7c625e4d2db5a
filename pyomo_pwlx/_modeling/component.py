"""The `Piecewise` component.

Its ctype is Block, so that every solver and writer descends into its members and pyomo.dae can add
to them.
"""

from __future__ import annotations

import sys
from typing import Any, TextIO

from pyomo.common.formatting import tabular_writer
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import Block
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_pwlx._errors import DataError, PiecewiseError, require_choice
from pyomo_pwlx._modeling.arguments import Argument
from pyomo_pwlx._modeling.declaration import (
    Declaration,
    read_axes,
    read_function,
    read_scale,
    read_sense,
)
from pyomo_pwlx._modeling.expressions import read_indicator
from pyomo_pwlx._modeling.internals.blocks import DeclaredBlock, Printout, members_of, start_scalar
from pyomo_pwlx._modeling.member import PiecewiseData, named
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._types import PyomoExpression, PyomoIndex, Unchecked

_KEYWORDS = ("function", "input", "output", "sense", "indicator", "scale", "name", "doc")
_REQUIRED: Unchecked = type("Required", (), {"__repr__": lambda self: "<required>"})()


class Piecewise(DeclaredBlock, member=PiecewiseData):
    """States `output <sense> function(input)`, with `input` in the function's domain.

    Each keyword takes one value for all members, something indexed like the component, or a rule
    `(model, *index)`. A `pwlx.*` transformation turns the declaration into rows.

    Args:
        function: A Curve, Mesh, MaxAffine, MinAffine or Separable. A rule may return
            `Piecewise.Skip` to leave a member out.
        input: A variable or a linear expression, or a tuple of them for several inputs.
        output: The same. By default each member makes its own.
        sense: "==", "<=" or ">=".
        indicator: A binary variable or an expression such as `1 - m.off`. At 0, the input is 0
            and `output <sense> 0`. With None, the member is always on.
        scale: A variable or a linear expression s, 0 or more, such as a capacity or a count of
            units. The member then states `output <sense> s * function(input / s)`. At 0 it is off.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.power, m.fuel, m.size = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 20))
        >>> per_unit = pwlx.Curve([0, 0.5, 1], [0, 1.2, 2])
        >>> m.burn = pwlx.Piecewise(function=per_unit, input=m.power, output=m.fuel, scale=m.size)
    """

    Skip = IndexedComponent.Skip

    def __new__(cls, *index_sets: Any, **keywords: Any) -> Any:
        if cls is Piecewise:
            cls = IndexedPiecewise if index_sets else ScalarPiecewise
        return super().__new__(cls)

    def __init__(
        self,
        *index_sets: Any,
        function: Unchecked = _REQUIRED,
        input: Unchecked = _REQUIRED,
        output: Unchecked = None,
        sense: Unchecked = "==",
        indicator: Unchecked = None,
        scale: Unchecked = None,
        name: str | None = None,
        doc: str | None = None,
        **unknown: Any,
    ) -> None:
        for keyword in unknown:
            require_choice("keyword of Piecewise", keyword, _KEYWORDS)
        given = {
            "function": function,
            "input": input,
            "output": output,
            "sense": sense,
            "indicator": indicator,
            "scale": scale,
        }
        for keyword, argument in given.items():
            if argument is _REQUIRED:
                raise DataError(
                    f"Piecewise needs the keyword {keyword}=. Only index sets go by position."
                )
        Block.__init__(self, *index_sets, name=name, doc=doc)
        self._arguments = [Argument(*item) for item in given.items()]

    def _add_members(self, indices: list[PyomoIndex]) -> None:
        require_changeable(self.parent_block(), self.name)
        with PauseGC():
            added = [self._add_member(index) for index in indices]
            self._members_added([member for member in added if member is not None])

    def _members_added(self, members: list[PiecewiseData]) -> None:
        """Do nothing. It is a hook for subclasses that do more with new members."""

    def _add_member(self, index: PyomoIndex) -> PiecewiseData | None:
        try:
            declaration = self._read(index)
            if declaration is None:
                return None
            member = self._new_member(index)
            member._declare(declaration)
        except PiecewiseError as error:
            name = self.name + (index_repr(index) if self.is_indexed() else "")
            raise named(error, name) from error.__cause__
        return member

    def _read(self, index: PyomoIndex) -> Declaration | None:
        # A pickle of version 0.1 has no argument for the scale.
        function_of, input_of, output_of, sense_of, indicator_of, *scale_of = self._arguments
        function = function_of.for_member(self, index)
        if function is Piecewise.Skip:
            return None
        function = read_function(function)
        output = output_of.for_member(self, index)
        return Declaration(
            function,
            read_axes("input", input_of.for_member(self, index), function.n_inputs),
            () if output is None else read_axes("output", output, function.n_outputs),
            read_sense(sense_of.for_member(self, index)),
            *read_indicator(indicator_of.for_member(self, index)),
            read_scale(scale_of[0].for_member(self, index)) if scale_of else None,
        )

    def _printout(self) -> Printout:
        index = self.index_set() if self.is_indexed() else None
        return Printout(
            [("Size", len(self)), ("Index", index), ("Active", self.active)],
            members_of(self).items(),
            ("Output", "Sense", "Function", "Input", "Indicator", "Formulation", "Active"),
            lambda _, member: [
                _names(member._declaration.outputs),
                member.sense,
                member.function,
                _names(member._declaration.inputs),
                _switches(member),
                member.formulation,
                member.active,
            ],
        )

    def display(
        self, filename: str | None = None, ostream: TextIO | None = None, prefix: str = ""
    ) -> None:
        """Print the present values of each member."""
        if filename is not None:
            with open(filename, "w") as file:
                self.display(ostream=file, prefix=prefix)
            return
        ostream = ostream or sys.stdout
        ostream.write(f"{prefix}{self.local_name} : Size={len(self)}\n")
        members = ((index, member) for index, member in members_of(self).items() if member.active)
        tabular_writer(ostream, prefix + "    ", members, ("Indicator", "Input", "Output"), _values)


class ScalarPiecewise(PiecewiseData, Piecewise):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        start_scalar(self)
        Piecewise.__init__(self, *args, **keywords)

    display = Piecewise.display


class IndexedPiecewise(Piecewise):
    def __setattr__(self, name: str, value: Unchecked) -> None:
        if name in _KEYWORDS[:6]:
            raise DataError(
                f"{self.name} is indexed, so assigning its .{name} would do nothing. Assign to "
                f"{self.local_name}[index].function, or declare the component again."
            )
        super().__setattr__(name, value)


def _switches(member: PiecewiseData) -> object:
    return member.indicator if member.scale is None else f"{member.indicator}, scale {member.scale}"


def _names(expressions: tuple[PyomoExpression, ...]) -> str:
    return ", ".join(map(str, expressions))


def _values(index: PyomoIndex, member: PiecewiseData) -> list[object]:
    indicator, *axes = (None if now != now else now for now in member._declaration.values())
    split = member.function.n_inputs
    shown = None if member.indicator is None and member.scale is None else indicator
    return [shown, _names(tuple(axes[:split])), _names(tuple(axes[split:]))]
