"""The data and the options of a fit: checked once, and scaled so that units do not matter."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, require_choice, require_flag, show, warn
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, float_array
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.missing_values import code_in, code_in_output
from pyomo_pwlx._functions.thousands import READ_WITH_THOUSANDS, find_misread_cell
from pyomo_pwlx._functions.totals import totals_row
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._types import PyomoExpression, PyomoSolver, Unchecked
from pyomo_pwlx.fit._limits import require_few_rows
from pyomo_pwlx.fit._outliers import find_odd_rows

_SHAPES = {"convex": (0, 1), "concave": (0, -1), "increasing": (1, 1), "decreasing": (1, -1)}


class Shape(NamedTuple):
    """The convexity and the monotonicity that are asked of a function."""

    bend: int = 0  #: 1 for convex, -1 for concave.
    trend: int = 0  #: 1 for increasing in every input, -1 for decreasing.


class Sample:
    """The user's rows. Their inputs map into the unit box, and their outputs into about [-1, 1]."""

    def __init__(
        self,
        name: str,
        inputs: Unchecked,
        y: Unchecked,
        weights: Unchecked,
        norm: Unchecked,
        as_written: bool,
    ) -> None:
        require_flag("as_written", as_written)
        self.name, self.as_written = name, as_written
        y, weights = in_order_of(inputs, y), in_order_of(inputs, weights)
        self.inputs = _read_rows(name, inputs, None)
        self.outputs = _read_column("y", y, name, len(self.inputs))
        is_empty = np.isnan(self.inputs).all(axis=1) & np.isnan(self.outputs)
        self.weights = _read_weights(weights, name, is_empty & ~is_empty.all())
        _require_finite(name, self.inputs, self.weights > 0)
        _require_finite("y", self.outputs[:, None], self.weights > 0)
        known = {1: 1, 2: 2, "inf": math.inf, math.inf: math.inf}
        if not isinstance(norm, numbers.Real | str) or norm not in known:
            raise DataError(f"norm is {norm!r}. Use 1, 2 or 'inf'.")
        self.norm = known[norm]

        #: The number of each row that counts. From here on, the arrays hold only those.
        self.rows = np.flatnonzero(self.weights)
        self.given = self.inputs, self.outputs
        self.inputs, self.outputs, self.weights = (
            each[self.rows] for each in (*self.given, self.weights)
        )
        if not as_written:
            self._require_measurements()
        noise = np.ptp(self.inputs, axis=0) <= 1e-13 * np.abs(self.inputs[0])
        self.inputs[:, noise] = self.inputs[0, noise]
        self.lower, self.upper = self.inputs.min(axis=0), self.inputs.max(axis=0)
        self.width = np.where(self.upper > self.lower, self.upper - self.lower, 1)
        self.level = float(np.median(self.outputs))
        self.height = float(np.abs(self.outputs - self.level).max()) or 1.0
        x, y = self.to_unit(self.inputs), (self.outputs - self.level) / self.height
        #: The rows of `data` are sorted, so that their order in the user's table does not matter.
        self.order = np.argsort(x[:, 0])
        if not np.diff(x[self.order, 0]).all():
            self.order = np.lexsort((self.weights, y, *x.T[::-1]))
        self.data = WeightedData(x, y, self.weights / self.weights.mean(), self.norm).rows(
            self.order
        )
        #: A loss on `data` times this is in the user's units.
        self.loss_unit = self.weights.mean() * self.height ** (2 if self.norm == 2 else 1)

    def show(self, mask: Bools) -> str:
        """Some of the rows that count, by the user's numbers."""
        return show_rows(np.isin(np.arange(len(self.given[1])), self.rows[mask]))

    def _require_measurements(self) -> None:
        advice = "Drop it or give it the weight 0, or pass as_written=True if it is a measurement."
        for name, column in [*((self.name, x) for x in self.inputs.T), ("y", self.outputs)]:
            code = code_in_output(self.inputs, column) if name == "y" else code_in(column)
            if code is not None:
                raise DataError(
                    f"{name} is {show(code)} in {self.show(column == code)}, far from all other "
                    f"values. That looks like a code for a missing value. {advice}"
                )
        if (row := totals_row(self.inputs, self.outputs)) is not None:
            raise DataError(
                f"y in row {self.rows[row]} is the sum of all other rows, so that looks like a "
                f"row of totals. {advice}"
            )
        points, n_inputs = np.column_stack([self.inputs, self.outputs]), self.inputs.shape[1]
        if cell := find_misread_cell(points, n_inputs, [False] * (n_inputs + 1)):
            raise DataError(
                f"In row {self.rows[cell.row]} of {self.name if cell.column < n_inputs else 'y'}, "
                f"{cell.cause} {READ_WITH_THOUSANDS} If it is right, pass as_written=True."
            )

    def outliers(self, clock: Clock) -> Ints:
        """The rows that lie far from a robust fit, by the user's numbers."""
        return np.sort(self.rows[self.order[find_odd_rows(self.data, clock).is_outlier]])

    def data_without(self, rows: Ints) -> WeightedData:
        """The scaled data, less the rows of these numbers."""
        return self.data.rows(np.flatnonzero(~np.isin(self.rows[self.order], rows)))

    @property
    def is_even_squares(self) -> bool:
        """Whether the fit is by least squares, with weights of one magnitude."""
        return self.norm == 2 and self.data.is_even

    def spread(self) -> float:
        """The height of the outputs, or less if the heavy rows lie in a small part of it."""
        centre = np.average(self.outputs, weights=self.weights)
        typical = np.average(np.abs(self.outputs - centre), weights=self.weights)
        return min(self.height, 10 * float(typical)) if typical else self.height

    def badly_scaled_column(self) -> str | None:
        """The name of a column in which a few far-off values squeeze the rest below tolerances."""
        for name, column in [*((self.name, x) for x in self.data.x.T), ("y", self.data.y)]:
            gaps = np.diff(np.unique(column.round(14)))
            if len(gaps) and np.median(gaps) * len(gaps) < 1e-5:
                return name
        return None

    def cover(self, inputs: Floats) -> None:
        """Widen the box, so that it holds these inputs too."""
        both = np.vstack([self.lower, self.upper, inputs])
        self.lower, self.upper = both.min(axis=0), both.max(axis=0)
        self.width = np.where(self.upper > self.lower, self.upper - self.lower, 1)
        self.data = self.data._replace(x=self.to_unit(self.inputs[self.order]))

    def require_within(self, breakpoints: list[Floats]) -> None:
        """Make the box that of the breakpoints, which must hold the data."""
        lower, upper = box = np.array([edges[[0, -1]] for edges in breakpoints]).T
        slack = 1e-9 * (upper - lower)
        inside = (self.inputs >= lower - slack) & (self.inputs <= upper + slack)
        self.require_inside(np.asarray(inside.all(axis=1)), "the breakpoints")
        self.cover(box)

    def to_unit(self, inputs: Floats) -> Floats:
        return (inputs - self.lower) / self.width

    def knots(self, breakpoints: Floats) -> Floats:
        """The distinct breakpoints of a curve, in the unit interval."""
        return self.to_unit(np.unique(breakpoints)[:, None])[:, 0]

    def to_output(self, values: PyomoExpression) -> PyomoExpression:
        """Scaled outputs, as an array or an expression, in the user's units."""
        return self.level + self.height * values

    def require_rows(self, least: int, what: str, column: int | None = None) -> None:
        """Refuse data with under `least` distinct points, or distinct values in one column."""
        x = self.data.x
        if column is None:
            found = 1 + int(np.diff(x, axis=0).any(axis=1).sum())
        else:
            found = len(np.unique(x[:, column]))
        if found < least:
            name = self.name if column is None or x.shape[1] == 1 else f"{self.name}[:, {column}]"
            raise DataError(
                f"Too few points: {what} needs {least} distinct values of {name}, but "
                f"{self.show(self.weights > 0)} give {found}. Add data, or ask for less."
            )

    def require_inside(self, inside: Bools, where: str) -> None:
        if not inside.all():
            first = ", ".join(f"{value:.12g}" for value in self.inputs[np.argmin(inside)])
            raise DataError(
                f"{self.name} is outside {where} in {self.show(~inside)}, first at ({first}). "
                "Remove those rows, or cover them."
            )


def samples_by_output(
    name: str,
    inputs: Unchecked,
    y: Unchecked,
    weights: Unchecked,
    norm: Unchecked,
    as_written: bool,
) -> list[Sample]:
    """A sample for each column of `y`."""
    table = float_array("y", y)
    if table.ndim != 2 or table.shape[1] < 2 or len(table) < 2:
        return [Sample(name, inputs, y, weights, norm, as_written)]
    table = float_array("y", in_order_of(inputs, y))
    return [Sample(name, inputs, column, weights, norm, as_written) for column in table.T]


def read_shape(given: Unchecked, advice: str = "Keep one.") -> Shape:
    if given is None:
        return Shape()
    signs = [0, 0]
    for name in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        kind, sign = _SHAPES[require_choice("shape", name, _SHAPES)]
        if signs[kind] == -sign:
            raise DataError(f"shape is {given!r}, which asks for two opposites. {advice}")
        signs[kind] = sign
    return Shape(*signs)


def read_seed(seed: Unchecked) -> np.random.Generator:
    if seed is not None and (not isinstance(seed, numbers.Integral) or int(seed) < 0):
        raise DataError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    return np.random.default_rng(int(seed or 0))


def is_exact(method: Unchecked, solver: PyomoSolver) -> bool:
    exact = require_choice("method", method, ("heuristic", "exact")) == "exact"
    if not exact and solver is not None:
        raise DataError(f"solver={solver!r} solves the exact model. Add method='exact'.")
    return exact


def warn_of_no_data(where: str) -> None:
    warn(
        f"There is no data in {where}. Values that the data leave open follow the trend "
        "beside them. Add data there, or use fewer pieces."
    )


def show_rows(mask: Bools, most: int = 8) -> str:
    rows = np.flatnonzero(mask)
    listed = ", ".join(map(str, rows[:most]))
    if len(rows) > most:
        return f"rows {listed} and {len(rows) - most} more"
    return f"rows {listed}" if len(rows) > 1 else f"row {listed}"


def _read_rows(name: str, given: Unchecked, columns: int | None) -> Floats:
    array = float_array(name, given)
    if array.ndim not in (1, 2) or not array.size or (columns and array.size != len(array)):
        wanted = "one number" if columns else "one row of inputs"
        raise DataError(f"{name} has shape {array.shape}. Give {wanted} for each point.")
    require_few_rows(len(array))
    return array.reshape(len(array), -1)


def _read_weights(given: Unchecked, other: str, is_empty: Bools) -> Floats:
    """The weight of each row, which is 0 for an empty one."""
    rows = len(is_empty)
    if given is None:
        return np.where(is_empty, 0.0, 1.0)
    with suppress(ValueError):
        given = np.asarray(given, dtype=float) if np.asarray(given).dtype == bool else given
    weights = np.where(is_empty, 0.0, _read_column("weights", given, other, rows))
    _require_finite("weights", weights[:, None], np.ones(rows, dtype=bool))
    if (weights < 0).any() or not weights.any():
        where = show_rows(weights < 0) if weights.any() else "every row"
        raise DataError(f"weights is not positive in {where}. Give weights of 0 or more.")
    return weights


def _require_finite(name: str, array: Floats, counts: Bools) -> None:
    missing = counts & ~np.isfinite(array).all(axis=1)
    if missing.any():
        raise DataError(f"{name} is NaN or infinite in {show_rows(missing)}. Drop or fill them.")


def _read_column(name: str, given: Unchecked, other: str, rows: int) -> Floats:
    column = _read_rows(name, given, 1)[:, 0]
    if len(column) != rows:
        raise DataError(f"{other} has {rows} rows but {name} has {len(column)}. Make them match.")
    return column
