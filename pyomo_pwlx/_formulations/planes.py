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

from typing import Any

import numpy as np

from pyomo_pwlx._formulations.form import Builder, Form
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._formulations.parts import add_planes
from pyomo_pwlx._formulations.registry import Formulation
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.chain import chain_of


def build_rows(form: Form) -> None:
    add_planes(form, form.output, form.sense, *_planes(form))
    if form.vertices.shape[1] > 1:
        form.add("least_input", form.input, ">=", form.vertices[:, 0, :-1] * form.on)
        form.add("greatest_input", form.input, "<=", form.vertices[:, 1, :-1] * form.on)


def build_choice(form: Form, formulation: Formulation) -> None:
    slopes, intercepts = _planes(form)
    members, count, d = slopes.shape
    sign = form.batch.functions[0]._sign
    lower, width = form.vertices[:, 0, :-1], np.diff(form.vertices[..., :-1], axis=1)[:, 0]
    choice = _Choice(form, count, (sign * intercepts).argmax(axis=1) if form.weak else None)
    formulation.build(choice)

    offset = form.position.point[:, :-1] - form.batch.vertices[:, 0, :-1]
    fraction = offset / np.where(width > 0, width, np.inf) * form.position.on[:, None]
    along = form.continuous("along_plane", choice.start.piece[..., None] * fraction[:, None])
    plane, axis = np.indices((count, d)).reshape(2, -1)
    form.add("within_box", along, "<=", choice.share[plane])
    form.add("input", form.input, "==", lower * form.on + width * along.sum_by(axis, d))
    value = (intercepts + np.einsum("mpa,ma->mp", slopes, lower)) * choice.share
    rise = (slopes * width[:, None]).reshape(members, -1) * along
    form.add("output", sign * form.output, "<=", sign * (value.sum() + rise.sum()))
    if form.sense == "==":
        add_planes(form, form.output, ">=" if sign > 0 else "<=", slopes, intercepts)


def _planes(form: Form) -> tuple[Floats, Floats]:
    """Slopes (members, planes, inputs), and intercepts at the anchor."""
    slopes = np.array([each._slopes for each in form.batch.functions])
    intercepts = np.array([each._intercepts for each in form.batch.functions])
    shift = np.einsum("mpa,ma->mp", slopes, form.anchor[:, :-1]) - form.anchor[:, -1:]
    return slopes, intercepts + shift


class _Choice(Builder):
    """A chain of lone points, the unit vectors: its point is the share of each plane."""

    def __init__(self, form: Form, count: int, resting_plane: Any) -> None:
        self.program, self.on = form.program, form.on
        self.layout = chain_of(np.zeros(count - 1, dtype=bool))
        self.vertices = np.eye(count)[None]
        self.start = form.position.start(self.layout, resting_plane)

    def _place(self, point: Linear) -> None:
        self.share = point
