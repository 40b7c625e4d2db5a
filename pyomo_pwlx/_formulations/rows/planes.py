"""Planes of several inputs. For their greatest, f = max_k g_k; the least is its mirror image.

The convex side is plain rows, and the perspective form under an indicator:

    y >= g_k(x, on)    for each plane,        lower on <= x <= upper on    if there is a box

The other side is a choice of plane, each with a copy of the input in the box of its bounds:

    x = sum_k x_k,    x_k = lower share_k + (upper - lower) along_k,    0 <= along_k <= share_k
    y <= sum_k g_k(x_k, share_k)

One share is `on` and the rest are 0. The named formulation says so in its own way, as it would
choose among the points of a curve with no pieces. `==` takes both sides.

Size: p rows for p planes on the convex side. On the other, p d variables and rows for d inputs,
and those of the choice. Strength: ideal for `<=` (Balas, Disjunctive Programming); sharp for `==`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_pwlx._formulations.rows.builder import Builder, TermBuilder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.shared import add_planes
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.chain import chain_of


def build_rows(builder: TermBuilder) -> None:
    add_planes(builder, builder.output, builder.sense, *_planes(builder))
    if builder.vertices.shape[1] > 1:
        builder.add("least_input", builder.input, ">=", builder.vertices[:, 0, :-1] * builder.on)
        builder.add("greatest_input", builder.input, "<=", builder.vertices[:, 1, :-1] * builder.on)


def build_choice(builder: TermBuilder, build: Callable[[Builder], object]) -> None:
    """Write the side that is a choice of plane. `build` is the formulation that makes it."""
    slopes, intercepts = _planes(builder)
    members, count, d = slopes.shape
    sign = builder.batch.planes[0]._sign
    lower, width = builder.vertices[:, 0, :-1], np.diff(builder.vertices[..., :-1], axis=1)[:, 0]
    choice = _ShareBuilder(
        builder, count, (sign * intercepts).argmax(axis=1) if builder.weak else None
    )
    build(choice)

    offset = builder.position.point[:, :-1] - builder.batch.vertices[:, 0, :-1]
    fraction = offset / np.where(width > 0, width, np.inf) * builder.position.on[:, None]
    along = builder.continuous("along_plane", choice.start.piece[..., None] * fraction[:, None])
    plane, axis = np.indices((count, d)).reshape(2, -1)
    builder.add("within_box", along, "<=", choice.share[plane])
    builder.add("input", builder.input, "==", lower * builder.on + width * along.sum_by(axis, d))
    value = (intercepts + np.einsum("mpa,ma->mp", slopes, lower)) * choice.share
    rise = (slopes * width[:, None]).reshape(members, -1) * along
    builder.add("output", sign * builder.output, "<=", sign * (value.sum() + rise.sum()))
    if builder.sense == "==":
        add_planes(builder, builder.output, ">=" if sign > 0 else "<=", slopes, intercepts)


def _planes(builder: TermBuilder) -> tuple[Floats, Floats]:
    """Slopes (members, planes, inputs), and intercepts at the anchor."""
    slopes = np.array([each.slopes for each in builder.batch.planes])
    intercepts = np.array([each.intercepts for each in builder.batch.planes])
    shift = np.einsum("mpa,ma->mp", slopes, builder.anchor[:, :-1]) - builder.anchor[:, -1:]
    return slopes, intercepts + shift


class _ShareBuilder(Builder):
    """A chain of lone points, the unit vectors: its point is the share of each plane."""

    def __init__(self, builder: TermBuilder, count: int, resting_plane: Ints | None) -> None:
        self.batch_rows, self.on = builder.batch_rows, builder.on
        self.layout = chain_of(np.zeros(count - 1, dtype=bool))
        self.vertices = np.eye(count)[None]
        self.start = builder.position.start(self.layout, resting_plane)

    def _place(self, point: Linear) -> None:
        self.share = point
