"""Read scattered points with their values."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, Ints, finite_array, finite_results, first_true
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.meshes.simplices import show_points
from pyomo_pwlx._functions.quantities import AxisUnits, HasUnits, depth_of, without_units
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Unchecked


def read_points(given: Unchecked) -> Floats:
    points = finite_array("points", given)
    if points.ndim not in (1, 2) or not points.size:
        raise DataError(
            f"points has shape {points.shape}. Give one row per point, with a column per input."
        )
    return points.reshape(len(points), -1)


def read_values(given: Unchecked, points: Floats, shape: tuple[int, ...]) -> Floats:
    """The values as (points, outputs), from an array of `shape` or a callable of the inputs."""
    if callable(given):
        values = finite_results("values", (given(*point) for point in points.tolist()), points)
        values = values.reshape(*shape, *values.shape[1:])
    else:
        values = finite_array("values", given)
    if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1 or not values.size:
        raise DataError(
            f"values has shape {values.shape}, but the points need {shape}, "
            "or that and a last axis for several outputs."
        )
    return values.reshape(len(points), -1)


def first_copies(points: Floats, values: Floats) -> Ints:
    """The first point that equals each point. Their values must agree."""
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    first = first[inverse.ravel()]
    differs = np.abs(values - values[first]) > ROUNDING_ERROR * np.abs(values)
    if (i := first_true(np.asarray(differs.any(axis=1)))) is not None:
        raise DataError(
            f"points[{first[i]}] and points[{i}] are both {show_points(points[i])}, but have the "
            f"values {show_points(values[first[i]])} and {show_points(values[i])}. "
            "Keep one, or average them."
        )
    return first


def read_points_and_values(
    points: Unchecked, values: Unchecked
) -> tuple[Floats, Floats, AxisUnits]:
    values = in_order_of(points, values)
    try:
        inputs = read_points(points)
        return inputs, read_values(values, inputs, inputs.shape[:1]), ()
    except HasUnits:
        points, of_inputs = without_units("points", points, depth_of(points) > 1)
        values, of_outputs = without_units("values", values, depth_of(values) > 1)
        inputs = read_points(points)
        outputs = read_values(values, inputs, inputs.shape[:1])
        return inputs, outputs, of_inputs + (of_outputs or (None,) * outputs.shape[1])
