"""An argument of `Piecewise`: one value for all members, something indexed, or a rule."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.reference import Reference

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._modeling.expressions import refuse_kernel
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoIndex, Unchecked


class Argument:
    """Gives each member its own value of one keyword."""

    def __init__(self, keyword: str, given: Unchecked) -> None:
        self.keyword = keyword
        self.given = given
        self.used = False
        self.kind = self._kind_of(given)

    def _kind_of(self, given: Unchecked) -> str:
        if isinstance(given, IndexedComponent_slice):
            return "slice"
        refuse_kernel(given, f"{self.keyword}=")
        if isinstance(given, Function | str):
            return "same"
        if hasattr(given, "is_indexed"):
            return "table" if given.is_indexed() else "same"
        if isinstance(given, tuple | list) and self.keyword in ("input", "output"):
            self.given = [Argument(self.keyword, part) for part in given]
            return "several"
        if callable(given):
            return "rule"
        return "table" if hasattr(given, "__len__") and hasattr(given, "__getitem__") else "same"

    def for_member(self, component: PyomoComponent, index: PyomoIndex) -> Unchecked:
        if self.kind == "same":
            return self.given
        if self.kind == "table":
            return self._look_up(component, index)
        if self.kind == "rule":
            return self._call(component.parent_block(), index)
        if self.kind == "several":
            return tuple(part.for_member(component, index) for part in self.given)
        if self.kind == "slice":
            self.kind, self.given = "table", Reference(self.given)
            return self._look_up(component, index)
        raise DataError(
            f"the rule for {self.keyword}= was a lambda or a local function, which pickle cannot "
            "carry. To add members after unpickling, define the rule at module level."
        )

    def _look_up(self, component: PyomoComponent, index: PyomoIndex) -> Unchecked:
        table = self.given
        positional = not hasattr(table, "keys")
        try:
            # A list would also answer to a negative index, or to one that counts from 1.
            if not positional or (len(table) == len(component.index_set()) and index >= 0):
                return table[index]
        except (LookupError, TypeError, ValueError):  # The last is a Param with no value there.
            pass
        name = f"'{table.name}'" if hasattr(table, "ctype") else f"the {type(table).__name__}"
        if index is None:
            problem = "is indexed, but the Piecewise is not. Give it index sets, or give one value"
        elif positional:
            problem = (
                "can only serve the indices 0, 1, ..., one for each item. Give a dict or a rule"
            )
        else:
            problem = (
                f"has no entry for the index {index!r}. Add one, or give a rule (model, *index) "
                "that picks the right entry"
            )
        raise DataError(f"{name} given as {self.keyword}= {problem}.")

    def _call(self, block: PyomoBlock, index: PyomoIndex) -> Unchecked:
        arguments = () if index is None else index if type(index) is tuple else (index,)
        self.used = True
        try:
            return self.given(block, *arguments)
        except LookupError as error:
            raise DataError(
                f"the rule for {self.keyword}= found no entry: {error!r}. Add the entry, or return "
                "Piecewise.Skip from the rule for function= to leave this member out."
            ) from error
        except TypeError as error:
            if _accepts(self.given, 1 + len(arguments)):
                raise
            is_function = self.keyword == "function"
            hint = " To sample a formula, use Curve.sample(f, x)." if is_function else ""
            raise DataError(
                f"the rule for {self.keyword}= must take the model and {len(arguments)} index "
                f"value(s), but: {error}.{hint}"
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        # Once the members exist, a rule is needed only to add more. One that pickle cannot
        # carry is left behind, so that the model as it stands still can be.
        state = self.__dict__
        if self.used and inspect.isfunction(self.given) and "<" in self.given.__qualname__:
            state = {**state, "given": None, "kind": "lost"}
        return Argument, (self.keyword, None), state

    def __deepcopy__(self, memo: dict[int, Any]) -> Argument:
        twin = Argument(self.keyword, None)
        twin.__dict__.update(deepcopy(self.__dict__, memo))
        return twin


def _accepts(rule: Callable[..., object], n_arguments: int) -> bool:
    try:
        inspect.signature(rule).bind(*range(n_arguments))
    except (TypeError, ValueError):
        return False
    return True
