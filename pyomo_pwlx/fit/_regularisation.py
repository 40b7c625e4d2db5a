"""The options `smoothing=` and `bounds=`, which regularise a fit where its data are thin."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, float_array, non_negative
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import LinearRows, Penalty, stack
from pyomo_pwlx._types import SparseMatrix, Unchecked
from pyomo_pwlx.fit._sample import Sample

# A bound this far from the data, in units of their height, is left to the final clipping.
_FAR = 1e9
# At this smoothing a fit is a plane, to all the digits that its equations keep.
_MOST_SMOOTHING = 10


class Regularisation(NamedTuple):
    """A penalty on a fit's bends, and bounds on its values.

    `smoothing` is a length in the unit box. The bounds are in the user's units.
    """

    smoothing: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    #: The sample's: a scaled value v is level + height v to the user.
    level: float = 0.0
    height: float = 1.0

    @property
    def is_bounded(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def names(self) -> str:
        """The keywords in use, for a message. Empty if there is none."""
        options = {"smoothing=": self.smoothing, "bounds=": self.is_bounded}
        return " and ".join(name for name, is_given in options.items() if is_given)

    @property
    def scaled_range(self) -> tuple[float, float]:
        return (self.lower - self.level) / self.height, (self.upper - self.level) / self.height

    @property
    def limits(self) -> list[tuple[int, float]]:
        """Pairs (sign, limit) for which each scaled value v must have sign v >= limit."""
        least, greatest = self.scaled_range
        return [(sign, limit) for sign, limit in ((1, least), (-1, -greatest)) if limit > -_FAR]

    def on(
        self,
        regression: Regression,
        curvature: Callable[[], Penalty],
        to_values: SparseMatrix | None = None,
    ) -> Regression:
        """The regression with the penalty and the bounds added.

        `to_values @ u` are the values at the vertices, and `curvature` acts on those.
        """
        from scipy import sparse

        if not self.names:
            return regression
        if to_values is None:
            to_values = sparse.csr_array(sparse.identity(regression.design.shape[1]))
        within = [
            LinearRows(sign * to_values, np.full(to_values.shape[0], limit))
            for sign, limit in self.limits
        ]
        penalty = self.penalty(curvature)
        return regression._replace(
            at_least=stack(regression.at_least, *within),
            penalty=penalty and Penalty(penalty.matrix @ to_values, penalty.share),
        )

    def penalty(self, curvature: Callable[[], Penalty]) -> Penalty | None:
        from scipy import sparse

        if not self.smoothing or not len((bends := curvature()).share):
            return None
        return Penalty(self.smoothing**2 * sparse.csr_array(bends.matrix), bends.share)

    def clip(self, values: Floats) -> Floats:
        """The values moved into the bounds, which a solver keeps only to its tolerance."""
        return values.clip(self.lower, self.upper)


def read_regularisation(sample: Sample, smoothing: Unchecked, bounds: Unchecked) -> Regularisation:
    length = 0.0 if smoothing is None else non_negative("smoothing", smoothing)
    if length > _MOST_SMOOTHING:
        raise DataError(
            f"smoothing is {show(length)}, but it is a share of each input's range. Try 0.05. "
            "From 1 on, the fit is all but flat."
        )
    pair = [None, None] if bounds is None else list(bounds) if isinstance(bounds, Iterable) else []
    if len(pair) == 2:
        ends = [far if at is None else at for at, far in zip(pair, (-np.inf, np.inf), strict=True)]
        limits = float_array("bounds", ends)
        if limits.ndim == 1 and np.inf > limits[0] <= limits[1] > -np.inf:
            return Regularisation(
                length, float(limits[0]), float(limits[1]), sample.level, sample.height
            )
    raise DataError(f"bounds is {bounds!r}. Give (least, greatest), with None for no limit.")
