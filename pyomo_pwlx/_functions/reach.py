"""The values that a function allows on one axis."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve

Span = tuple[float, float]


def input_spans(function: Function, axis: int) -> list[Span]:
    """The ascending ranges that hold the input, with a curve's gaps between them."""
    terms = function._terms
    term = (function if len(terms) == 1 else terms[axis])._simplest()
    return term._spans() if isinstance(term, Curve) else [function._ranges[axis]]


def output_span(function: Function, output: int) -> Span:
    """A range that holds the output. It is the least such range for a curve or a mesh."""
    if not isinstance(function, VertexFunction):
        return -math.inf, math.inf
    values = function._points[:, function.n_inputs + output]
    ends = (function._left, -1), (function._right, 1)
    rises = np.array([way * slope[output] for slope, way in ends if slope is not None])
    return (
        -math.inf if (rises < 0).any() else float(values.min()),
        math.inf if (rises > 0).any() else float(values.max()),
    )
