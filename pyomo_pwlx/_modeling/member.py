"""One member of a `Piecewise`: a block that holds a declaration and the rows made for it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import Var

from pyomo_pwlx._errors import DataError, PiecewiseError
from pyomo_pwlx._formulations.rows.batch_rows import Size
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._modeling.declaration import Declaration, read_function, require_count
from pyomo_pwlx._modeling.guard import Guard, GuardRow
from pyomo_pwlx._modeling.guards.bounds_from_rows import (
    BoundFromRow,
    bounds_from_rows,
    require_no_bounds_from_rows,
)
from pyomo_pwlx._modeling.guards.premises import CoveredRange, Premises, Watched
from pyomo_pwlx._modeling.internals.blocks import replace_components
from pyomo_pwlx._modeling.internals.stamps import Stamp
from pyomo_pwlx._modeling.internals.undo import Transaction
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._modeling.unit_conversion import product_name, unit_name, unit_of
from pyomo_pwlx._types import PyomoComponent, PyomoExpression, Unchecked

_GUARDS = Stamp(Guard, ["apply a pwlx transformation"])
GENERATED = ("unformulated", "var", "row", "sos2", "product_row")


class Sizes(NamedTuple):
    """The extremes among members that were formulated together, after any cut."""

    #: How far their weights reach.
    widest_input: float = 0.0
    widest_output: float = 0.0
    #: How large the values get on the axis on which they stay smallest, if not 0.
    least_input: float = math.inf
    least_output: float = math.inf


class FormulationRecord(NamedTuple):
    """How a member was formulated."""

    formulation: str
    reason: str
    on_off: str | None
    size: Size
    one_sided: bool = False  #: Whether its rows state an `==` as an inequality.
    sizes: Sizes = Sizes()
    solver: str | None = None  #: The solver's name, if the user gave one.


class PiecewiseData(BlockData):
    """A member of a `Piecewise`."""

    _declaration: Declaration
    _record: FormulationRecord | None = None
    _premises: Premises | None = None
    #: Bounds that a preprocessing step has made of rows that the member once had.
    _bounds_from_rows: tuple[BoundFromRow, ...] = ()

    def __setstate__(self, state: Unchecked) -> None:
        """Unpickle. Version 0.3 and earlier have two ranges in place of the premises."""
        super().__setstate__(state)
        of_inputs = self.__dict__.pop("_covered", ())
        of_scale = self.__dict__.pop("_covered_scale", None)
        if self._record is not None and (of_inputs or of_scale):
            declared, premises = self._declaration, Premises()
            pairs = zip(declared.inputs, of_inputs, strict=False)
            premises.bounded = [CoveredRange(given, *span) for given, span in pairs]
            if of_scale:
                premises.bounded.append(
                    CoveredRange(declared.scale, of_scale[0] or -math.inf, of_scale[1])
                )
            self.__dict__["_premises"] = premises

    @property
    def _watched(self) -> Watched | None:
        return None if self._premises is None else self._premises.watched

    @property
    def function(self) -> Function:
        """The function. Assigning another leaves the member unformulated."""
        return self._declaration.as_given or self._declaration.function

    @function.setter
    def function(self, given: Unchecked) -> None:
        require_replaceable([self])
        declared = self._declaration
        try:
            function = read_function(given)
            require_count("input", len(declared.inputs), function.n_inputs)
            require_count("output", len(declared.outputs), function.n_outputs)
            declared = declared.with_function(function)
        except DataError as error:
            raise named(error, self.name) from None
        require_no_bounds_from_rows(self)
        with Transaction() as transaction:
            self._revert(transaction)
            self._declaration = declared

    @property
    def input(self) -> PyomoExpression:
        """The input, or a tuple of them if the function has several."""
        return _one_or_all(self._declaration.inputs)

    @property
    def output(self) -> PyomoExpression:
        """The output, or a tuple of them if the function has several."""
        return _one_or_all(self._declaration.outputs)

    @property
    def sense(self) -> str:
        return self._declaration.sense

    @property
    def indicator(self) -> PyomoExpression:
        """The indicator, or None if the member is always on."""
        return self._declaration.indicator

    @property
    def scale(self) -> PyomoExpression:
        """The scale, or None if the function has its own size."""
        return self._declaration.scale

    @property
    def formulation(self) -> str | None:
        """The name of the formulation in use, or None."""
        return self._record and self._record.formulation

    def set_value(self, value: Unchecked) -> None:
        raise DataError(
            f"{self.name} cannot be assigned to. To change its function, assign to its .function."
        )

    def _declare(self, declaration: Declaration) -> None:
        """Take on `declaration`, and make the variables that it lacks."""
        function, scale = declaration.function, declaration.scale
        scale_unit = None if scale is None else unit_name(scale)
        if not declaration.outputs:
            count, own = function.n_outputs, function._axis_units[function.n_inputs :]
            units = [product_name(each, scale_unit) if each else None for each in own or [None]]
            if len(set(units)) > 1:
                raise DataError("the function's outputs differ in their units. Give output=.")
            outputs = self._add_variable("out", () if count == 1 else (range(count),), units[0])
            declaration = declaration._replace(outputs=tuple(outputs.values()))
        if scale is not None and declaration.indicator is not None:
            declaration = declaration._replace(
                running=self._add_variable("running", (), scale_unit)
            )
        self.__dict__["_declaration"] = declaration.with_function(function)
        self._install(_guard_alone(), None, None)

    def _add_variable(self, name: str, sets: tuple[range, ...], unit: str | None) -> PyomoComponent:
        variable = Var(*sets) if unit is None else Var(*sets, units=unit_of(unit))
        self.add_component(name, variable)
        variable.construct()
        return variable

    def _follow_params(self) -> None:
        """Do nothing. It is a hook for subclasses whose function is made of mutable Params."""

    def _params_of_function(self) -> list[tuple[PyomoComponent, float]]:
        return []

    def _save(self, transaction: Transaction) -> None:
        """Save the member in the transaction, before its rows are replaced."""
        transaction.save(self)
        if self._declaration.running is not None:
            transaction.save_variable(self._declaration.running)
        if self._record is not None and (found := bounds_from_rows(self)):
            self.__dict__["_bounds_from_rows"] = (*self._bounds_from_rows, *found)

    def _revert(self, transaction: Transaction) -> None:
        self._save(transaction)
        if self._declaration.running is not None:
            self._declaration.running.bounds = None, None
        self._install(_guard_alone(), None, None)

    def _install(
        self,
        components: dict[str, PyomoComponent],
        record: FormulationRecord | None,
        premises: Premises | None,
    ) -> None:
        """Replace everything generated."""
        replace_components(self, GENERATED, components)
        self.__dict__.update(_record=record, _premises=premises)


def _guard_alone() -> dict[str, PyomoComponent]:
    return {"unformulated": _GUARDS.rows([None], GuardRow)}


def one_per_component(members: Iterable[PiecewiseData]) -> list[PiecewiseData]:
    return list({id(each.parent_component()): each for each in members}.values())


def require_replaceable(members: list[PiecewiseData]) -> None:
    """Refuse where other transformations have built on the members' present rows."""
    for member in one_per_component(members):
        require_changeable(member, member.name)
    for member in members:
        if member._premises is not None:  # Its rows state less than its function.
            require_no_bounds_from_rows(member)


def named(error: PiecewiseError, name: str) -> PiecewiseError:
    """`error` again, with the name of the member that it is about."""
    return type(error)(f"{name}: {error}").with_traceback(error.__traceback__)


def _one_or_all(items: tuple[PyomoExpression, ...]) -> PyomoExpression:
    return items[0] if len(items) == 1 else items
