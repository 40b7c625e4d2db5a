"""Make the small components of many members quickly.

Constructing a Pyomo component costs more than filling it with a curve's worth of rows. So one
empty component is constructed in the ordinary way, and each member gets a copy of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.core.base.set import Set


class Stamp:
    """Makes empty components like `cls(keys, **options)`, which share one index set."""

    def __init__(self, cls: Any, keys: Sequence[Any], **options: Any) -> None:
        index = Set(initialize=keys, name="roles")
        index.construct()
        original = cls(index, **options)
        original.construct()
        self._cls, self._state = type(original), list(vars(original).items())

    def __call__(self) -> Any:
        component = object.__new__(self._cls)
        # One by one, since Python then shares the keys of all the instances' dicts.
        for name, value in self._state:
            setattr(component, name, value)
        component._data = {}
        return component
