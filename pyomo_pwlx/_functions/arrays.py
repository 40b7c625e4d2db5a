"""Turn users' numbers into checked arrays, once, at the door."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Set
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from pyomo_pwlx._errors import DataError, require_at_most, show
from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.text_cells import odd_one_out, why_not_a_number
from pyomo_pwlx._types import PyomoExpression, Unchecked

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


_MOST_IN_LIST = 20_000_000
_PLAIN = frozenset({float, int, np.float64, np.int64})


def float_array(name: str, data: Unchecked) -> Floats:
    """A new float array of `data`. Errors call it `name` and give the position at fault."""
    plain = _unwrap(name, data)
    try:
        return np.array(plain, dtype=float)
    except ValueError:
        raise DataError(f"The rows of {name} differ in length. Give each the same.") from None
    except OverflowError:
        raise DataError(f"{name} holds a number too large for a float. Rescale it.") from None


def finite_array(name: str, data: Unchecked) -> Floats:
    """A `float_array` with no NaN or infinity."""
    array = float_array(name, data)
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(np.argwhere(~finite)[0])
        advice = "Remove it or give a finite number."
        if np.isinf(array[where]) and name in ("x", "y"):
            advice += " For a curve without an end, use left_slope= or right_slope=."
        position = "".join(f"[{i}]" for i in where)
        raise DataError(f"{name}{position} is {show(array[where])}. {advice}")
    return array


def finite_results(name: str, results: Iterable[Unchecked], points: Floats) -> Floats:
    """What the callable `name` returned at each row of `points`. Errors give the point at fault."""
    # A callable may fill and return the same array every time.
    results = [each.copy() if isinstance(each, np.ndarray | list) else each for each in results]
    try:
        return finite_array(name, results)
    except DataError:
        for point, result in zip(points, results, strict=True):
            finite_array(f"{name}({', '.join(map(show, point))})", result)
        raise


def non_negative(name: str, value: Unchecked) -> float:
    """A tolerance: one finite number, zero or more."""
    number = finite_array(name, value)
    if number.ndim or number < 0:
        raise DataError(f"{name} is {value!r}. Give one number, zero or more.")
    return float(number)


def read_count(name: str, given: Unchecked) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < 1:
        raise DataError(f"{name} is {given!r}. Give a whole number, 1 or more.")
    return int(given)


def is_empty(cell: Unchecked) -> bool:
    """Whether it is None, NaN or pandas's NA, or a row of these."""
    if isinstance(cell, list | tuple) or _is_array(cell):
        return bool(len(cell)) and all(map(is_empty, cell))
    is_nan = isinstance(cell, float | np.floating) and cell != cell
    return cell is None or bool(is_nan) or type(cell).__name__ == "NAType"


def _is_array(data: Unchecked) -> bool:
    """Whether it has axes. Its type is asked, as a Pyomo slice seems to have any attribute."""
    return hasattr(type(data), "ndim") and data.ndim > 0


def without_empty_end(first: Unchecked, second: Unchecked) -> tuple[Unchecked, Unchecked]:
    """Two columns without the last rows that are empty in both. Anything else is left as it is."""
    one, other = (
        each.to_numpy() if hasattr(type(each), "to_numpy") else each for each in (first, second)
    )
    if not all(isinstance(each, list | tuple) or _is_array(each) for each in (one, other)):
        return first, second
    count = 0
    while count < min(len(one) - 1, len(other)) and is_empty((one[~count], other[~count])):
        count += 1
    return (one[:-count], other[:-count]) if count else (first, second)


def _unwrap(name: str, data: Unchecked) -> Unchecked:
    """The data as nested lists or arrays of real numbers.

    NumPy alone would read text as numbers, drop masks, and take the keys of a mapping.
    """
    if type(data).__name__ == "IndexedComponent_slice":  # It seems to have any attribute.
        data = list(data)
    if type(data) in (list, tuple, range):
        require_at_most(_MOST_IN_LIST, len(data), f"The length of {name}", "Give fewer values.")
    if type(data) in (list, tuple) and _PLAIN.issuperset(map(type, data)):
        return data
    if type(data).__name__ == "Quantity" and hasattr(data, "magnitude"):
        raise _has_units(name, data)
    if hasattr(data, "to_numpy"):
        data = data.to_numpy()
    if isinstance(data, np.ndarray):
        if isinstance(data, np.ma.MaskedArray):
            data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
        if data.dtype.kind in "fiu":
            return data
        if data.dtype.kind != "O":
            raise DataError(f"{name} holds {data.dtype} values. Convert them to real numbers.")
        _refuse_text(name, data)
        return _unwrap(name, data.tolist())
    if isinstance(data, numbers.Real | Decimal):
        return data
    if hasattr(data, "is_numeric_type") and data.is_numeric_type():
        return _model_constant(name, data)
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise DataError(f"{name} is {data!r}, not a number. Give a real number.")
    ordered_set = hasattr(data, "isordered") and data.isordered()
    if not ordered_set and (hasattr(data, "keys") or type(data) in (set, frozenset)):
        kind = "has no order" if isinstance(data, Set) else "is indexed by keys"
        raise DataError(
            f"{name} is a {type(data).__name__}, which {kind}. Give a list of its values, in order."
        )
    return [_unwrap(f"{name}[{i}]", item) for i, item in enumerate(data)]


def _refuse_text(name: str, cells: NDArray[np.object_]) -> None:
    places = [place for place, cell in np.ndenumerate(cells) if isinstance(cell, str)]
    if places and cells.ndim:
        place = places[odd_one_out([cells[each] for each in places])]
        position = "".join(f"[{i}]" for i in place)
        advice = why_not_a_number(cells[(slice(None), *place[1:])].tolist(), place[0])
        raise DataError(f"{name}{position} is {cells[place]!r}, not a number. {advice}")


def _has_units(name: str, item: Unchecked) -> DataError:
    return quantities.HasUnits(
        f"{name} is {item}, which has units. Only the points of Curve, Curve.from_segments and a "
        "Mesh take them. Give a plain number, in the function's own units."
    )


def _model_constant(name: str, item: PyomoExpression) -> float:
    if quantities.split(item):
        raise _has_units(name, item)
    if item.is_constant() or quantities.is_number(item):  # Its units may cancel.
        return float(item())
    kind = "a variable" if item.is_potentially_variable() else "a mutable Param"
    raise DataError(
        f"{name} is '{item}', which depends on {kind}; the function would not follow its changes. "
        "Pass pyo.value(...), and assign a new function to the member when the data change."
    )


def sums_by(groups: Ints, values: Floats | Bools, count: int = 0) -> Floats:
    """The sum of the values in each group, for at least `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def turns_back(values: Floats) -> bool:
    """Whether the values both rise and fall."""
    steps = np.diff(values)
    return bool((steps > 0).any() and (steps < 0).any())


def first_true(mask: Bools) -> int | None:
    return int(mask.argmax()) if mask.any() else None
