"""What all functions share: value semantics, the stored format, and the package's interface.

Other layers ask a function only for its public names and for these, whose underscore keeps them
from users:

    Function          _ranges  _shape  _terms  _simplest  _within  _cut_to  _flaw  _locate  _times
                      _overlaps  _axis_units  _has_sided_jumps  _stopped_short  _with_open_ends
    VertexFunction    _points  _layout  _left  _right
    Curve             _around  _through  _excluded  _kept  _has_default_margin
    Mesh              _domain  _sub_grid  _of_simplices
    Planes            _sign
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._functions.arrays import Floats, finite_array, first_true
from pyomo_pwlx._functions.layout import Layout
from pyomo_pwlx._functions.location import Location
from pyomo_pwlx._functions.quantities import AxisUnits, read_stored_units
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._types import Evaluated, Stored, Unchecked

if TYPE_CHECKING:
    from typing_extensions import Self

#: A least and a greatest value for each input.
Ranges = tuple[tuple[float, float], ...]

FORMAT_VERSION = 3
#: The version that brought each field, if not the first. A function is stored in the oldest version
#: that has all its fields, so that older releases read it too.
_VERSION_OF_FIELD = {"overlap": 2, "holes": 2, "units": 2, "jumps": 3, "margin": 3}


class Function(ABC):
    """An immutable piecewise-linear function."""

    __slots__ = ("_flaws", "_units")
    _flaws: dict[int, str | None]
    _units: AxisUnits
    #: Whether pieces may share inputs, so that the vertices are in no order.
    _overlaps: ClassVar[bool] = False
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

    @property
    @abstractmethod
    def n_pieces(self) -> int:
        """The number of linear pieces."""

    @property
    def is_convex(self) -> bool:
        """Whether the domain and every output are convex, up to rounding."""
        return self._flaw(1) is None

    @property
    def is_concave(self) -> bool:
        """Whether the domain is convex and every output is concave, up to rounding."""
        return self._flaw(-1) is None

    @property
    def _axis_units(self) -> AxisUnits:
        """The name of each axis's unit. Empty if no axis has any."""
        return getattr(self, "_units", ())

    def _in_units(self, units: AxisUnits) -> Self:
        """Give the units to a function that is being made, and return it."""
        if any(units):
            self._units = tuple(units)
        return self

    def _flaw(self, sign: int) -> str | None:
        """Why the function is not convex (`sign` 1) or not concave (-1); None if it is."""
        if sign not in self._flaws:
            self._flaws[sign] = self._find_flaw(sign)
        return self._flaws[sign]

    @abstractmethod
    def _find_flaw(self, sign: int) -> str | None: ...

    @property
    @abstractmethod
    def _ranges(self) -> Ranges:
        """The least box around the domain."""

    @property
    @abstractmethod
    def _shape(self) -> Hashable:
        """A key that is equal for functions whose data stack into one array."""

    @property
    def _terms(self) -> tuple[Function, ...]:
        """The functions, of successive inputs, that add up to this one."""
        return (self,)

    def _simplest(self) -> Function:
        """The same function in the kind that is easiest to handle: a Curve, for one input."""
        return self

    def _within(self, bounds: Ranges) -> Function:
        """This function with the unbounded ends of its domain cut off at finite `bounds`."""
        return self

    def _with_open_ends(self) -> Function:
        """This function with an end slope for any end that is beyond every solver's numbers."""
        return self

    @classmethod
    def _cut_to(cls, functions: Sequence[Self], lower: Floats, upper: Floats) -> list[Function]:
        """Functions of one shape, each with the same points in its box, and few outside it.

        The boxes are (functions, inputs). One that misses the domain leaves the nearest points.
        Both ends of any jump belong to the result.
        """
        return list(functions)

    @property
    def _has_sided_jumps(self) -> bool:
        """Whether some jump belongs to one side, so that the function is no closed set."""
        return False

    def _stopped_short(self, stops: Sequence[ShortStop]) -> Function:
        """The closed function that stands for it in a model, given a stop for each input."""
        return self

    @abstractmethod
    def _times(self, factors: Floats) -> Function:
        """The function with each axis stretched by its positive factor, and with no units."""

    @classmethod
    @abstractmethod
    def _locate(cls, functions: Sequence[Self], values: Floats, sense: str, tol: float) -> Location:
        """Where each row of inputs and outputs lies on its function. A NaN output fits anywhere.

        The functions have one shape. A curve's unbounded ends are left to the caller.
        """

    def _read_inputs(self, x: Unchecked) -> tuple[Floats, tuple[int, ...]]:
        """The argument of a call as (points, inputs), and the shape that the points had."""
        at = finite_array("the input", x)
        if self.n_inputs == 1 and (at.ndim < 2 or at.shape[-1] != 1):
            at = at[..., None]
        if at.shape[-1:] != (self.n_inputs,):
            raise DataError(
                f"The input has shape {at.shape}, but its last axis must hold the function's "
                f"{self.n_inputs} inputs, as in f([u, v])."
            )
        return at.reshape(-1, self.n_inputs), at.shape[:-1]

    def _result(
        self, values: Floats, shape: tuple[int, ...], outside: str, problem: Callable[[int], str]
    ) -> Evaluated:
        """What a call returns, given `values` (points, outputs) that are NaN outside the domain."""
        raises = require_choice("value for outside=", outside, ("raise", "nan")) == "raise"
        if raises and (row := first_true(np.isnan(values[:, 0]))) is not None:
            raise DataError(f"{problem(row)}. Pass outside='nan' to get NaN there.")
        return self._per_output(values.reshape(*shape, self.n_outputs))

    def _per_output(self, values: Floats) -> Evaluated:
        """Drop the last axis, which lists the outputs, if there is only one."""
        if self.n_outputs > 1:
            return values
        return values[..., 0] if values.ndim > 1 else values.item()

    @abstractmethod
    def _fields(self) -> Stored:
        """The data as JSON-safe values, named as the arguments of `_from_fields`."""

    @classmethod
    @abstractmethod
    def _from_fields(cls, *args: Any, **fields: Any) -> Function:
        """The inverse of `_fields`, with every check of the constructor."""

    def to_dict(self) -> Stored:
        """A JSON-safe dict that `from_dict` turns back into an equal function."""
        fields = self._fields()
        if units := getattr(self, "_units", ()):
            fields["units"] = list(units)
        versions = [part["version"] for part in fields.get("parts", ())]
        version = max([*(_VERSION_OF_FIELD.get(name, 1) for name in fields), *versions])
        return {"type": self._stored_as, "version": version, **fields}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Function):
            return NotImplemented
        return self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(_frozen(self.to_dict()))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (self.to_dict(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Function:
        return self


class VertexFunction(Function):
    """A function given by vertices and the pieces that join them: a Curve or a Mesh."""

    __slots__ = ()
    #: (vertices, axes). The axes are the inputs, and then the outputs.
    _points: Floats
    _layout: Layout
    #: For each output, the slope of an unbounded end. Only a curve can have one.
    _left: Floats | None
    _right: Floats | None


def from_dict(data: Mapping[str, Unchecked]) -> Any:
    """The function that `to_dict` stored as `data`, of whichever class it was.

    Example:
        >>> pwlx.from_dict(pwlx.Curve([0, 1], [2, 3]).to_dict())
        Curve([0, 1], [2, 3])
    """
    if not isinstance(data, Mapping) or not {"type", "version"} <= data.keys():
        raise DataError("from_dict needs the output of to_dict: a dict with 'type' and 'version'.")
    fields = dict(data)
    version = fields.pop("version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"The data has format version {version!r}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pyomo-pwlx."
        )
    cls = Function._types[require_choice("function type", fields.pop("type"), Function._types)]
    known = inspect.signature(cls._from_fields).parameters.keys()
    expected = [name for name in known if name not in _VERSION_OF_FIELD]
    allowed = {name for name in known if _VERSION_OF_FIELD.get(name, 1) <= version}
    units = fields.pop("units", None) if version > 1 else None
    if not set(expected) <= fields.keys() <= allowed:
        raise DataError(
            f"A stored {cls._stored_as} has the fields {expected}, not {list(fields)}. "
            "Pass the output of to_dict unchanged."
        )
    function = cls._from_fields(**fields)
    return function._in_units(read_stored_units(units, function.n_inputs + function.n_outputs))


def _frozen(value: object) -> object:
    value = list(value.values()) if isinstance(value, dict) else value
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
