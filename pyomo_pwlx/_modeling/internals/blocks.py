"""Components that make their own members, and quick looks into blocks and rows."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, NoReturn

from pyomo.common.timing import ConstructionTimer
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.global_set import UnindexedComponent_index

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoIndex, Unchecked

#: The ids of the things that `hidden` has made inactive.
_hidden: set[int] = set()


class Printout(NamedTuple):
    """What `pprint` shows of a component."""

    heading: list[tuple[str, object]]
    items: Iterable[tuple[PyomoIndex, PyomoComponent]]
    columns: tuple[str, ...]
    cells: Callable[[PyomoIndex, PyomoComponent], list[object]] | None


class DeclaredBlock(Block):
    """A Block whose members come from `_add_members`, and never from assignment."""

    _constructed: bool

    def __init_subclass__(cls, member: type | None = None) -> None:
        super().__init_subclass__()
        if member is not None:
            cls._ComponentDataClass = member

    def _add_members(self, indices: list[PyomoIndex]) -> None:
        """Call `_new_member` for each index that is to have one."""
        raise NotImplementedError

    def _printout(self) -> Printout:
        raise NotImplementedError

    def construct(self, data: Unchecked = None) -> None:
        """Make the members. If one is refused, the component takes itself off its block."""
        if self._constructed:
            return
        self._constructed = True
        timer = ConstructionTimer(self)
        try:
            if data is not None:
                raise DataError(
                    f"{self.name} takes no data of its own. Load the numbers into Params, and "
                    "read them in the rule for function=."
                )
            for anonymous in self._anonymous_sets or ():
                anonymous.construct()
            self.update_after_discretization()
        except BaseException:
            self._data.clear()
            self._constructed = False
            if self.parent_block() is not None:
                self.parent_block().del_component(self)
            raise
        timer.report()

    def update_after_discretization(self) -> None:
        """Make the members that are missing. pyomo.dae calls this once it has added points."""
        self.__dict__.pop("_dae_missing_idx", None)
        self._add_members([index for index in self.index_set() if index not in self._data])

    def _new_member(self, index: PyomoIndex) -> PyomoBlock:
        member = self._data[index] = self._ComponentDataClass(self) if self.is_indexed() else self
        object.__setattr__(member, "_index", index)
        return member

    def _getitem_when_not_present(self, index: PyomoIndex) -> PyomoBlock:
        self._add_members([index])
        if index not in self._data:
            raise KeyError(f"{self.name} has no member {index!r}: its rule returned Skip.")
        return self._data[index]

    def _setitem_when_not_present(self, index: PyomoIndex, value: object = None) -> NoReturn:
        raise DataError(f"{self.name} takes its members from its declaration, not by assignment.")

    def _pprint(self) -> Printout:
        return self._printout()


def start_scalar(component: PyomoBlock) -> None:
    """Set up a component as its own only member, before its class's `__init__`."""
    BlockData.__init__(component, component=component)
    component._index = UnindexedComponent_index


class UnreadConstraint(IndexedConstraint):
    """A Constraint that is printed without a look at its rows."""

    def _pprint(self) -> Printout:
        return Printout([("Formulation", None)], (), ("Body",), None)


def members_of(component: PyomoComponent) -> dict[PyomoIndex, PyomoComponent]:
    """The members that exist, by index. Pyomo's own iterators walk the index set, and are slow."""
    return component._data


def component_names(block: PyomoBlock) -> Collection[str]:
    return block._decl


def replace_components(
    block: PyomoBlock, gone: Collection[str], new: Mapping[str, PyomoComponent]
) -> None:
    """Delete and add constructed components, in a third of the time that Pyomo takes.

    The block gets new lists of its components, so a shallow copy of its attributes can undo this.
    """
    attributes, components, parent = block.__dict__, {}, weakref.ref(block)
    for name in attributes["_decl"]:
        if name in gone:
            attributes.pop(name)._parent = None
        else:
            components[name] = attributes[name]
    for name, component in new.items():
        component._parent, component._name = parent, name
        components[name] = attributes[name] = component
    order = _order_of(tuple(components), tuple([each._ctype for each in components.values()]))
    attributes["_decl"] = order.positions.copy()
    attributes["_decl_order"] = list(zip(components.values(), order.next_of_type, strict=True))
    attributes["_ctypes"] = {ctype: [*links] for ctype, links in order.of_types}


class _ComponentOrder(NamedTuple):
    """How a block lists its components: those of each type are a linked list."""

    positions: dict[str, int]
    next_of_type: list[int | None]
    of_types: list[tuple[type, tuple[int, int, int]]]  #: The first, the last, and how many.


@lru_cache(maxsize=128)
def _order_of(names: tuple[str, ...], ctypes: tuple[type, ...]) -> _ComponentOrder:
    chains: dict[type, list[int]] = defaultdict(list)
    for position, ctype in enumerate(ctypes):
        chains[ctype].append(position)
    following = {first: second for chain in chains.values() for first, second in pairwise(chain)}
    return _ComponentOrder(
        {name: position for position, name in enumerate(names)},
        [following.get(position) for position in range(len(names))],
        [(ctype, (chain[0], chain[-1], len(chain))) for ctype, chain in chains.items()],
    )


def active_flag(thing: PyomoComponent) -> bool:
    """The flag itself, where a subclass has made `active` do more."""
    return getattr(thing, "_active", False)


@contextmanager
def hidden(things: Iterable[PyomoComponent]) -> Iterator[None]:
    """Make `things` inactive for a while. Unlike `deactivate`, it leaves their members' flags."""
    active = list(filter(active_flag, things))
    try:
        _hidden.update(map(id, active))
        with _flagged(active, False):
            yield
    finally:
        _hidden.difference_update(map(id, active))


def set_aside(row: PyomoComponent) -> None:
    """Deactivate a row, in a way that shows if the user then does so too."""
    row.deactivate()
    object.__setattr__(row, "_active", 0)


def was_dropped(row: PyomoComponent) -> bool:
    """Whether a row that was set aside has since been deactivated."""
    return active_flag(row) is False and not is_hidden(row)


def is_hidden(thing: PyomoComponent) -> bool:
    return id(thing) in _hidden


def is_active_or_hidden(thing: PyomoComponent) -> bool:
    """Whether the user has it active. A guard asks this while a model is being read."""
    return active_flag(thing) or id(thing) in _hidden


@contextmanager
def shown(rows: Iterable[PyomoComponent]) -> Iterator[None]:
    """Make `rows` active for a while, and their components too."""
    things = {id(each): each for row in rows for each in (row, row.parent_component())}
    inactive = [each for each in things.values() if each is not None and not active_flag(each)]
    with _flagged(inactive, True):
        yield


@contextmanager
def _flagged(things: Collection[PyomoComponent], is_active: bool) -> Iterator[None]:
    flags = [active_flag(each) for each in things]
    try:
        for each in things:
            object.__setattr__(each, "_active", is_active)
        yield
    finally:
        for each, flag in zip(things, flags, strict=True):
            object.__setattr__(each, "_active", flag)
