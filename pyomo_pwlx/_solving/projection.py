"""The shadow of a formulation's LP relaxation on the plane of a curve's input and output."""

from __future__ import annotations

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._formulations.registry import REGISTRY
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import REFINE, SearchOptions
from pyomo_pwlx._search.search import Search


def relaxation_polygon(curve: Curve, name: str, on_off: str, indicator: float | None) -> Floats:
    """The polygon's corners, in order, with the indicator held at a value from 0 to 1."""
    if curve.n_outputs > 1 or not np.isfinite(curve.domain).all():
        raise DataError("A relaxation can be drawn for a bounded curve with one output.")
    if not (on_off == "strong" if indicator is None else 0 <= indicator <= 1):
        raise DataError("Give indicator= a value from 0 to 1. on_off= needs one too.")
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.f = Piecewise(
        function=curve, input=m.x, output=m.y, indicator=None if indicator is None else m.z
    )
    pyo.TransformationFactory(require_choice("formulation", name, REGISTRY)).apply_to(
        m, on_off=on_off
    )
    m.f.del_component("sos2")
    m.held = pyo.Constraint(expr=m.z == (indicator or 0))
    compiled = CompiledModel(m)
    problem, axes = compiled.problem, [compiled.column[id(each)] for each in (m.x, m.y)]
    size = np.maximum(np.abs(curve._points).max(axis=0), 1e-12)

    def furthest(direction: Floats) -> Floats:
        cost = np.zeros_like(problem.cost)
        cost[axes] = -direction / size
        relaxed = problem._replace(cost=cost).relaxed()
        point = (
            Search(SearchModel(relaxed, [], []), SearchOptions(REFINE), Clock(None)).solve().point
        )
        assert point is not None
        return point[axes] / size

    # An edge of the polygon found so far is final if no point lies beyond it.
    corners, at = [furthest(np.array(way)) for way in ((1.0, 0), (0, 1.0), (-1.0, 0), (0, -1.0))], 0
    while at < len(corners):
        a, b = corners[at], corners[(at + 1) % len(corners)]
        outward = (b - a)[::-1] * [1, -1] / max(float(np.linalg.norm(b - a)), 1e-12)
        if ((point := furthest(outward)) - a) @ outward > 1e-7:
            corners.insert(at + 1, point)
        else:
            at += 1
    return np.array(corners) * size
