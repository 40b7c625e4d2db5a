"""Change the components of blocks all or nothing, and leave no trace of those that are gone."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pyomo.core.base.suffix import Suffix

from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoVariable, Unchecked


class Transaction:
    """A `with` block whose changes are undone by any exception, Ctrl-C too.

    Each block and variable must be saved first, and a block then changed by `replace_components`.
    """

    def __init__(self) -> None:
        self._blocks: list[tuple[PyomoBlock, dict[str, Unchecked]]] = []
        self._variables: list[tuple[PyomoVariable, tuple[Unchecked, ...]]] = []

    def __enter__(self) -> Transaction:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        finish = self._forget_removed if kind is None else self._roll_back
        try:
            finish()
        except KeyboardInterrupt:
            finish()
            raise

    def save(self, block: PyomoBlock) -> None:
        self._blocks.append((block, vars(block).copy()))

    def save_variable(self, variable: PyomoVariable) -> None:
        self._variables.append(
            (variable, (variable._lb, variable._ub, variable._value, variable._stale))
        )

    def _roll_back(self) -> None:
        for variable, state in reversed(self._variables):
            variable._lb, variable._ub, variable._value, variable._stale = state
        for block, attributes in reversed(self._blocks):
            block.__dict__.update(attributes)
            for name in block.__dict__.keys() - attributes.keys():
                del block.__dict__[name]
            for name in attributes["_decl"]:
                attributes[name]._parent = weakref.ref(block)

    def _forget_removed(self) -> None:
        """Drop deleted components from solutions and suffixes, or Pyomo cannot copy the model."""
        around = {id(each): each for each in _blocks_around(block for block, _ in self._blocks)}
        suffixes = [
            suffix
            for block in around.values()
            for suffix in block.component_objects(Suffix, descend_into=False)
            if len(suffix)
        ]
        stores = [block.solutions for block in around.values() if "solutions" in vars(block)]
        entries = [
            entry for store in stores for each in store.solutions for entry in each._entry.values()
        ]
        symbol_maps = [each for store in stores for each in store.symbol_map.values()]
        if not (suffixes or entries or symbol_maps):
            return
        for thing in self._removed():
            for suffix in suffixes:
                suffix.pop(thing, None)
            for entry in entries:
                entry.pop(id(thing), None)
            for symbols in symbol_maps:
                with suppress(KeyError):
                    symbols.removeSymbol(thing)

    def _removed(self) -> Iterator[PyomoComponent]:
        for _, attributes in self._blocks:
            for component in map(attributes.get, attributes["_decl"]):
                if component is not None and component._parent is None:
                    yield component
                    yield from component._data.values()


def _blocks_around(blocks: Iterable[PyomoBlock]) -> Iterator[PyomoBlock]:
    components = {id(block.parent_component()): block for block in blocks}
    for block in components.values():
        while block is not None:
            yield block
            block = block.parent_block()
