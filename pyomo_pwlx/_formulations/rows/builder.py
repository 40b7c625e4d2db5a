"""The builder that formulations write into, and the one place that knows about the indicator.

A formulation states that `(input, output)` lies on the function scaled by `on`. It writes `on`
wherever its textbook version has the constant 1, and gets the rest from here:

    no indicator    on = 1
    strong form     on = z, the indicator: at z = 0 every weight is 0
    scale           on = s, any number from 0 to its bound
    weak form       on = 1, and x - x0 z <= (xn - x0) z holds the input at the first vertex

Under a scale, the textbook's rows hold for each variable times s. So a formulation that asks for a
binary b gets the product s b, which four rows tie to b. Without those, the rows are the cone over
the function's hull.

Coordinates are measured from an anchor, which is scaled by z. The weak form anchors at the first
vertex, which makes it right for functions that miss the origin. The strong form anchors each axis
at its value nearest to zero, which keeps a large common offset out of the weights' coefficients.

Source: Sridhar, Linderoth and Luedtke, Locally Ideal Formulations for Piecewise Linear Functions
with Indicator Variables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.batch_rows import ONE, BatchRows
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.start import Position, Start
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.layout import Layout


class MemberScales(NamedTuple):
    """The scales of a batch's members."""

    most: float  #: Their upper bound, which is infinite if no row needs one.
    now: Floats  #: (members, 1): the present scales.


class Builder:
    """All that a formulation sees: vertices, the pieces on them, and ways to add columns and rows.

    Attributes:
        on: What stands for the constant 1.
        layout: A Chain or a Triangulation. Planes have none, and no `start`.
        vertices: (members, vertices, axes).
        start: The present point of each member.
    """

    batch_rows: BatchRows
    on: Linear
    layout: Layout
    vertices: Floats
    start: Start
    scales: MemberScales | None = None

    def continuous(self, role: str, start: Floats, upper: float = 1) -> Linear:
        """New variables from 0 to `upper`, as many as `start` has per member."""
        if self.scales is not None:
            start = start.reshape(len(start), -1) * self.scales.now
            upper = upper and upper * self.scales.most
        return self.batch_rows.add_columns(role, start, 0, upper, integer=False)

    def integer(self, role: str, start: Floats, upper: ArrayLike = 1) -> Linear:
        """New integer variables from 0 to `upper`: binaries by default."""
        if self.scales is None:
            return self.batch_rows.add_columns(role, start, 0, upper, integer=True)
        # A general integer times the scale is linear only digit by digit.
        whole = start.reshape(len(start), -1).round().astype(np.intp)
        sizes = np.broadcast_to(upper, whole.shape[1]).tolist()
        digits = [(j, k) for j, size in enumerate(sizes) for k in range(int(size).bit_length())]
        owner, power = np.array(digits, dtype=np.intp).reshape(-1, 2).T
        product = self._times_scale(role, (whole[:, owner] >> power & 1).astype(float), self.scales)
        return (2.0**power * product).sum_by(owner, len(sizes))

    def _times_scale(self, role: str, start: Floats, scales: MemberScales) -> Linear:
        binary = self.batch_rows.add_columns(role, start, 0, 1, integer=True)
        product, one = self.continuous(f"scaled_{role}", start), Linear.of_columns(ONE, 1)
        if product.size:
            self.add("scaled", product, "<=", self.on)
            self.add("scaled", product, "<=", scales.most * binary)
            self.add("scaled", self.on - product, "<=", scales.most * (one - binary))
        return product

    def add(self, role: str, left: Linear, sense: str, right: Linear) -> None:
        """The rows `left <sense> right`."""
        self.batch_rows.add_rows(role, left, sense, right)

    def add_sos2(self, members: Linear) -> None:
        """Add an SOS2 set: at most two of these columns may be positive, and only neighbours."""
        self.batch_rows.sos2.append(members.col[np.argsort(members.row)])

    def link(self, *terms: tuple[Floats, Linear]) -> None:
        """State the point as a sum of vectors (members, n, axes), each times n multipliers."""
        parts = [vectors.transpose(0, 2, 1) @ multipliers for vectors, multipliers in terms]
        self._place(sum(parts[1:], parts[0]))

    def _place(self, point: Linear) -> None:
        raise NotImplementedError


class TermBuilder(Builder):
    """The builder for one term of a declaration.

    Attributes:
        input, output: The term's variables, measured from the anchor as the vertices are.
    """

    def __init__(
        self,
        batch_rows: BatchRows,
        batch: FunctionBatch,
        position: Position,
        point: Linear,
        sense: str,
        indicator: Linear | None,
        weak: bool,
        scales: MemberScales | None = None,
    ) -> None:
        self.scales = scales
        self.batch_rows, self.batch, self.position, self.sense = batch_rows, batch, position, sense
        self.switched = indicator is not None
        self.weak = weak and self.switched
        one = Linear.of_columns(ONE, 1)
        switch = indicator or one
        self.on = one if self.weak else switch
        if self.weak:
            self.anchor = batch.vertices[:, batch.layout.pieces[0, 0] if batch.layout else 0]
        else:
            self.anchor = np.clip(0, batch.vertices.min(axis=1), batch.vertices.max(axis=1))
        self.vertices = batch.vertices - self.anchor[:, None]
        point -= self.anchor * switch
        self.input, self.output = point[: batch.n_inputs], point[batch.n_inputs :]
        if batch.layout:
            self.layout = batch.layout
            self.start = position.start(self.layout, 0 if self.weak else None)
        if self.weak:
            self._add_big_m(switch)

    def _place(self, point: Linear) -> None:
        # Rays are free to add to any point. That is exact only for a convex set that is always
        # on; all other curves arrive here with their ends cut off.
        ray = self.continuous("ray", self.start.ray, upper=np.inf)
        point += self.batch.rays.transpose(0, 2, 1) @ ray
        self.add("input", self.input, "==", point[: self.input.size])
        self.add("output", self.output, self.sense, point[self.input.size :])

    def _add_big_m(self, indicator: Linear) -> None:
        x, y = np.dsplit(self.vertices, [self.input.size])
        self.add("off_input", self.input, "<=", x.max(axis=1) * indicator)
        if (x < 0).any():
            self.add("off_input", self.input, ">=", x.min(axis=1) * indicator)
        if isinstance(self.batch.layout, Chain) and (x[:, 1:] == 0).any():
            # With a jump or another mode at the first vertex, the input does not pin the output.
            if self.sense != "<=":
                self.add("off_floor", self.output, ">=", y.min(axis=1) * indicator)
            if self.sense != ">=":
                self.add("off_ceiling", self.output, "<=", y.max(axis=1) * indicator)
