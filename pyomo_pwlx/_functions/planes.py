"""Convex and concave functions given by planes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._errors import DataError, show_nested
from pyomo_pwlx._functions.arrays import Floats, finite_array
from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.curves.convexity import hull_edges
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.location import Location, excess, slack_for
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Evaluated, Stored, Unchecked


class Planes(Function):
    """The greatest (`_sign` 1) or the least (-1) of some affine functions."""

    __slots__ = ("_box", "_intercepts", "_slopes")
    _sign: ClassVar[int]

    def __init__(self, slopes: ArrayLike, intercepts: ArrayLike) -> None:
        rates = finite_array("slopes", slopes)
        offsets = finite_array("intercepts", in_order_of(slopes, intercepts))
        if rates.ndim not in (1, 2) or not rates.size or offsets.shape != rates.shape[:1]:
            raise DataError(
                f"slopes has shape {rates.shape} and intercepts {offsets.shape}. For each plane, "
                "give one row of slopes, with a column per input, and one intercept."
            )
        rates.flags.writeable = offsets.flags.writeable = False
        self._slopes, self._intercepts = rates.reshape(len(rates), -1), offsets
        #: Set only on the copies that are cut at their inputs' bounds to be formulated.
        self._box: Ranges | None = None
        self._flaws = {}

    @property
    def slopes(self) -> Floats:
        """The slopes, as (planes, inputs). Read-only."""
        return self._slopes

    @property
    def intercepts(self) -> Floats:
        return self._intercepts

    @property
    def n_inputs(self) -> int:
        return self._slopes.shape[1]

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def n_pieces(self) -> int:
        return len(self._slopes)

    def __call__(self, x: ArrayLike) -> Evaluated:
        """The value at `x`, whose last axis holds the inputs."""
        at, shape = self._read_inputs(x)
        heights = self._sign * (at @ self._slopes.T + self._intercepts)
        return self._per_output(self._sign * heights.max(axis=1).reshape(*shape, 1))

    def __repr__(self) -> str:
        return f"{self._stored_as}({show_nested(self._slopes)}, {show_nested(self._intercepts)})"

    @property
    def _ranges(self) -> Ranges:
        return self._box or ((-math.inf, math.inf),) * self.n_inputs

    @property
    def _shape(self) -> Hashable:
        return self._sign, self._slopes.shape, self._box is None

    def _simplest(self) -> Function:
        sign = self._sign
        if self.n_inputs > 1:
            if self.n_pieces == 1 or self._flaw(-sign):
                return self
            top = [np.argmax(sign * self._intercepts)]
            return type(self)(self._slopes[top], self._intercepts[top])
        # The lines on top are the vertices of the upper hull of the points (slope, intercept).
        slopes, intercepts = sign * self._slopes[:, 0], sign * self._intercepts
        order = np.lexsort((-intercepts, slopes))
        order = order[np.diff(slopes[order], prepend=-np.inf) > 0]
        if len(order) > 1:
            order = order[np.union1d(*hull_edges(slopes[order], -intercepts[order]))]
        kinks = -np.diff(intercepts[order]) / np.diff(slopes[order])
        x = np.unique(kinks) if len(kinks) else np.zeros(1)
        left, right = self._slopes[order[[0, -1]], 0]
        return Curve(x, self(x), left_slope=left, right_slope=right)

    def _times(self, factors: Floats) -> Function:
        return type(self)(self.slopes * factors[-1] / factors[:-1], self.intercepts * factors[-1])

    def _within(self, bounds: Ranges) -> Planes:
        boxed = type(self)(self._slopes, self._intercepts)
        boxed._box = bounds
        return boxed

    def _find_flaw(self, sign: int) -> str | None:
        if sign == self._sign or (self._slopes == self._slopes[0]).all():
            return None
        return f"it is the {'greatest' if self._sign > 0 else 'least'} of {self.n_pieces} planes"

    @classmethod
    def _locate(
        cls, functions: Sequence[Planes], values: Floats, sense: str, tol: float
    ) -> Location:
        slopes = np.array([each._slopes for each in functions])
        inputs = values[:, :-1]
        heights = np.einsum("mpa,ma->mp", slopes, inputs) + [f._intercepts for f in functions]
        piece = (cls._sign * heights).argmax(axis=1)
        top = np.arange(len(values)), piece
        slack = slack_for(values, np.zeros(1), tol)
        play = (np.abs(slopes[top]) * (tol + ROUNDING_ERROR * np.abs(inputs))).sum(axis=1)
        miss = excess(np.nan_to_num(values[:, -1] - heights[top]), sense)
        return Location(
            piece=piece,
            weights=np.ones((len(values), 1)),
            point=np.column_stack([inputs, heights[top]]),
            inside=np.ones(len(values), dtype=bool),
            holds=~(miss > slack[:, -1] + play),
            miss=miss,
        )

    def _fields(self) -> Stored:
        return {"slopes": self._slopes.tolist(), "intercepts": self._intercepts.tolist()}

    @classmethod
    def _from_fields(cls, slopes: Unchecked, intercepts: Unchecked) -> Planes:
        return cls(slopes, intercepts)


class MaxAffine(Planes, stored_as="MaxAffine"):
    """The convex function `max over k of slopes[k] . x + intercepts[k]`, defined everywhere.

    Example:
        >>> pwlx.MaxAffine([[1, 0], [0, 1]], [0, 2])([2, 1])
        3.0
    """

    __slots__ = ()
    _sign = 1


class MinAffine(Planes, stored_as="MinAffine"):
    """The concave function `min over k of slopes[k] . x + intercepts[k]`, defined everywhere.

    Example:
        >>> pwlx.MinAffine([[1, 0], [0, 1]], [0, 2])([2, 1])
        2.0
    """

    __slots__ = ()
    _sign = -1
