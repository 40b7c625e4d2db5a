"""Make the small components of many members quickly.

Constructing a Pyomo component costs more than filling it with a curve's worth of rows. So one
empty component is constructed in the ordinary way, and each member gets a copy of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.set import Set
from pyomo.core.base.sos import SOSConstraintData
from pyomo.core.base.var import VarData

from pyomo_pwlx._types import PyomoComponent, PyomoExpression, PyomoIndex, PyomoVariable


class VariableKind(NamedTuple):
    domain: PyomoComponent
    lower: float | None
    upper: float | None


class Stamp:
    """Makes components like `cls(keys, **options)`, which share one index set."""

    def __init__(self, cls: type, keys: Sequence[PyomoIndex], **options: Any) -> None:
        index = Set(initialize=keys, name="roles")
        index.construct()
        original = cls(index, **options)
        original.construct()
        self._keys = keys
        self._cls, self._state = type(original), list(vars(original).items())

    def _empty(self) -> PyomoComponent:
        component = object.__new__(self._cls)
        # One by one, since Python then shares the keys of all the instances' dicts.
        for name, value in self._state:
            setattr(component, name, value)
        component._data = {}
        return component

    def variables(self, kinds: list[VariableKind], values: list[float] | None) -> PyomoComponent:
        component = self._empty()
        data = component._data
        for key, (domain, lower, upper) in zip(self._keys, kinds, strict=True):
            variable = data[key] = VarData(component)
            variable._index = key
            variable._domain = domain
            variable._lb = lower
            variable._ub = upper
        if values is not None:
            for variable, value in zip(data.values(), values, strict=True):
                variable._value = value
        return component

    def rows(self, relations: list[PyomoExpression], cls: type = ConstraintData) -> PyomoComponent:
        component = self._empty()
        data = component._data
        for key, relation in zip(self._keys, relations, strict=True):
            row = data[key] = cls(None, component)
            row._index = key
            row._expr = relation
        return component

    def sos2_sets(self, sets: list[tuple[PyomoVariable, ...]]) -> PyomoComponent:
        component = self._empty()
        for key, variables in zip(self._keys, sets, strict=True):
            sos = component._data[key] = SOSConstraintData(component)
            sos._index, sos._level = key, 2
            # CBC needs the weights 1, 2, ..., n.
            sos._variables, sos._weights = variables, list(range(1, len(variables) + 1))
        return component
