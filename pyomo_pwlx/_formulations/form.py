"""The builder that formulations write into, and the one place that knows about the indicator.

A formulation states that `(input, output)` lies on the function scaled by `on`. It writes `on`
wherever its textbook version has the constant 1, and gets the rest from here:

    no indicator    on = 1
    strong form     on = z, the indicator: at z = 0 every weight is 0
    weak form       on = 1, and x - x0 z <= (xn - x0) z holds the input at the first vertex

Coordinates are measured from an anchor, which is scaled by z. The weak form anchors at the first
vertex, which makes it right for curves that miss the origin. The strong form anchors each axis at
its value nearest to zero, which keeps a large common offset out of the weights' coefficients.

Source: Sridhar, Linderoth and Luedtke, Locally Ideal Formulations for Piecewise Linear Functions
with Indicator Variables.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._formulations.program import FIRST_INPUT, INDICATOR, ONE, Columns, Program, Rows
from pyomo_pwlx._formulations.start import Start
from pyomo_pwlx._functions.arrays import Floats


class Form:
    """One batch's program, while it is being built.

    Attributes:
        on: What stands for the constant 1.
        input, output, vertices: The member's variables and data, measured from the anchor.
        start: The present point of each member.
    """

    def __init__(self, batch: Batch, weak: bool) -> None:
        weak = weak and batch.switched
        self.batch, self.chain, self.sense = batch, batch.chain, batch.sense
        self.start = Start(batch, always_on=weak)
        n_axes = batch.vertices.shape[2]
        self._n_columns = FIRST_INPUT + n_axes
        self.program = Program(self._n_columns, self.start.known)

        one = Linear.of_columns(ONE, 1)
        indicator = Linear.of_columns(INDICATOR, 1) if batch.switched else one
        self.on = one if weak else indicator
        if weak:
            anchor = batch.vertices[:, 0]
        else:
            anchor = np.clip(0, batch.vertices.min(axis=1), batch.vertices.max(axis=1))
        self.vertices: Floats = batch.vertices - anchor[:, None]
        point = Linear.of_columns(FIRST_INPUT, n_axes) - anchor * indicator
        self.input, self.output = point[: batch.n_inputs], point[batch.n_inputs :]

        if batch.loose_indicator:
            self.add(
                "indicator_range",
                Linear.stack(0 * one, indicator),
                "<=",
                Linear.stack(indicator, one),
            )
        if weak:
            self._add_big_m(indicator)

    def continuous(self, role: str, start: Floats, upper: float = 1) -> Linear:
        """New variables from 0 to `upper`, as many as `start` has per member."""
        return self._columns(role, start, upper, integer=False)

    def integer(self, role: str, start: Floats, upper: ArrayLike = 1) -> Linear:
        """New integer variables from 0 to `upper`: binaries by default."""
        return self._columns(role, start, upper, integer=True)

    def add(self, role: str, left: Linear, sense: str, right: Linear) -> None:
        """The rows `left <sense> right`."""
        body = (left - right).merged()
        if body.size:
            self.program.rows.append(Rows(role, body, sense))

    def add_sos2(self, members: Linear) -> None:
        """At most two of these columns may be positive, and only neighbours."""
        self.program.sos2.append(members.col[np.argsort(members.row)])

    def link(self, *terms: tuple[Floats, Linear]) -> None:
        """Tie input and output to a sum of vectors (members, n, axes), each times n multipliers.

        Rays are free to add to any point. That is exact only for a convex set that is always
        on; all other curves arrive here with their ends cut off.
        """
        ray = self.continuous("ray", self.start.ray, upper=np.inf)
        point = self.batch.rays.transpose(0, 2, 1) @ ray
        for vectors, multipliers in terms:
            point += vectors.transpose(0, 2, 1) @ multipliers
        self.add("input", self.input, "==", point[: self.input.size])
        self.add("output", self.output, self.sense, point[self.input.size :])

    def _columns(self, role: str, start: Floats, upper: ArrayLike, integer: bool) -> Linear:
        start = start.reshape(len(start), -1)
        count = start.shape[1]
        if count:
            bounds = np.broadcast_to(np.asarray(upper, dtype=float), count)
            self.program.columns.append(Columns(role, bounds, integer, start))
        self._n_columns += count
        return Linear.of_columns(self._n_columns - count, count)

    def _add_big_m(self, indicator: Linear) -> None:
        x, y = self.vertices[..., 0], self.vertices[..., 1:]
        self.add("off_input", self.input, "<=", x[:, -1:] * indicator)
        if (x[:, 1:2] == 0).any():
            # With a jump at the first vertex, the input alone does not pin the output.
            if self.sense != "<=":
                self.add("off_floor", self.output, ">=", y.min(axis=1) * indicator)
            if self.sense != ">=":
                self.add("off_ceiling", self.output, "<=", y.max(axis=1) * indicator)
