"""What all functions share: value semantics and the stored format."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from pyomo_pwlx._errors import DataError, require_choice

#: Raise it when a stored field changes meaning, and migrate older data in `from_dict`.
FORMAT_VERSION = 1


class Function(ABC):
    """An immutable piecewise-linear function."""

    __slots__ = ()
    _types: ClassVar[dict[str, type[Function]]] = {}
    _stored_as: ClassVar[str]

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        if stored_as:
            cls._stored_as = stored_as
            Function._types[stored_as] = cls

    @property
    @abstractmethod
    def n_inputs(self) -> int:
        """The number of inputs."""

    @property
    @abstractmethod
    def n_outputs(self) -> int:
        """The number of outputs."""

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """The data as JSON-safe values, named as the arguments of `_from_fields`."""

    @classmethod
    @abstractmethod
    def _from_fields(cls, *args: Any, **fields: Any) -> Function:
        """The inverse of `_fields`, with every check of the constructor."""

    def to_dict(self) -> dict[str, Any]:
        """A JSON-safe dict that `from_dict` turns back into an equal function."""
        return {"type": self._stored_as, "version": FORMAT_VERSION, **self._fields()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Function):
            return NotImplemented
        return self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(_frozen(list(self.to_dict().values())))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (self.to_dict(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Function:
        return self


def from_dict(data: Mapping[str, Any]) -> Any:
    """The function that `to_dict` stored as `data`."""
    if not isinstance(data, Mapping) or not {"type", "version"} <= data.keys():
        raise DataError("from_dict needs the output of to_dict: a dict with 'type' and 'version'.")
    fields = dict(data)
    version = fields.pop("version")
    if version != FORMAT_VERSION:
        raise DataError(
            f"The data has format version {version!r}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pyomo-pwlx."
        )
    cls = Function._types[require_choice("function type", fields.pop("type"), Function._types)]
    expected = inspect.signature(cls._from_fields).parameters.keys()
    if fields.keys() != expected:
        raise DataError(
            f"A stored {cls._stored_as} has the fields {list(expected)}, not {list(fields)}. "
            "Pass the output of to_dict unchanged."
        )
    return cls._from_fields(**fields)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
