"""Writes the pickles that test_stored.py opens. Run it on a release: python make.py NAME.pickle"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_pwlx as pwlx


def model(step=None, **options):
    """The least cost is 15: a at 8 and b at 1."""
    curves = {
        "a": pwlx.Curve([2, 4, 8], [5, 11, 13]),
        "b": pwlx.Curve([1, 3], [2, 4], right_slope=4),
    }
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(curves), bounds=(0, 8))
    m.on = pyo.Var(list(curves), domain=pyo.Binary)
    m.f = pwlx.Piecewise(list(curves), function=curves, input=lambda m, i: m.x[i], indicator=m.on)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 9)
    m.total = pyo.Objective(expr=sum(each.output for each in m.f.values()))
    if step:
        pyo.TransformationFactory(step).apply_to(m, **options)
    return m


def compat_model():
    """The least cost is 15 too."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1, 2], bounds=(2, 4)), pyo.Var([0, 1, 2])
    data = {"pw_pts": [0, 1, 2, 4], "f_rule": [3, 0, 6, 5], "pw_constr_type": "EQ"}
    m.one = pwlx.compat.Piecewise(m.y[0], m.x[0], **data)
    m.many = pwlx.compat.Piecewise([1, 2], m.y, m.x, pw_repn="INC", **data)
    m.total = pyo.Objective(expr=sum(m.y.values()))
    return m


def linearized_model():
    """The least cost is 4, with x at 3. The upper bound of x rests on a row."""
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.target = pyo.Param(initialize=5, mutable=True)
    m.miss = pyo.Expression(expr=(m.x - m.target) ** 2)
    m.capacity = pyo.Constraint(expr=m.x <= 3)
    m.wave = pyo.Constraint(expr=m.on * pyo.sin(m.x) <= 2)
    m.total = pyo.Objective(expr=m.miss)
    terms = pwlx.linearize(m, max_error=0.01)
    pyo.SolverFactory("pwlx.highs").solve(m)
    return {"model": m, "terms": terms, "violations": terms.violations()}


def explanation():
    m = model()
    m.demand.set_value(sum(m.x.values()) == 0.5)
    return pwlx.explain(m)


def member_model(function, at, units=(None, None), scale=None):
    """The least output of one member whose inputs are held at `at`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(at)), bounds={i: (x, x) for i, x in enumerate(at)}, units=units[0])
    m.y, m.size = pyo.Var(units=units[1]), pyo.Var(bounds=scale)
    m.f = pwlx.Piecewise(
        function=function, input=tuple(m.x.values()), output=m.y, scale=m.size if scale else None
    )
    m.total = pyo.Objective(expr=m.y)
    return m


def member_models():
    """Each model, bare and formulated, with its least cost."""
    u = pyo.units
    modes = pwlx.Curve.from_segments([((10, 25), (50, 105)), ((40, 70), (90, 220))], overlap=True)
    holes = pwlx.mesh_from_table(
        pd.DataFrame([[2, 1, None], [3, 2, 1]], index=[-9, 0], columns=[35, 45, 55])
    )
    measured = pwlx.Curve([0 * u.MW, 1 * u.MW, 2 * u.MW], [0 * u.kg, 5 * u.kg, 6 * u.kg])
    tariff = pwlx.Curve.from_rates([0, 100], [9, 10], all_units=True)
    bare = {
        "tariff": (member_model(tariff, [100]), 1000),
        "modes": (member_model(modes, [45]), 85),
        "holes": (member_model(holes, [0, 50]), 1.5),
        "units": (member_model(measured, [1500], units=(u.kW, u.g)), 5500),
        "scale": (member_model(pwlx.Curve([0, 1, 2], [0, 5, 6]), [3], scale=(2, 4)), 11),
    }
    formulate = pyo.TransformationFactory("pwlx.mc").create_using
    return {name: ([m, formulate(m)], cost) for name, (m, cost) in bare.items()}


def fits():
    """A fit of each kind, with the inputs and outputs that it was given."""
    x, axis = np.arange(7.0), [0, 1, 2]
    X = np.array([(a, b) for a in np.linspace(0, 2, 5) for b in np.linspace(0, 2, 5)])
    y, z = np.abs(x - 3) + x % 2 / 10, np.abs(X - 1).sum(axis=1) + X.prod(axis=1) / 10
    corners = [[0, 0], [0, 2], [2, 0], [2, 2]]
    calls = {
        "fixed": (pwlx.fit.curve, x, y, {"breakpoints": [0, 3, 6], "smoothing": 0.05}),
        "exact": (pwlx.fit.curve, x, y, {"pieces": 2, "method": "exact"}),
        "fewest": (pwlx.fit.curve, x, y, {"max_error": 0.2}),
        "outputs": (pwlx.fit.curve, x, np.column_stack([y, -y]), {"pieces": 2}),
        "grid": (pwlx.fit.grid, X, z, {"axes": [axis, axis]}),
        "mesh": (pwlx.fit.mesh, X, z, {"points": corners, "cells": [[0, 1, 2], [1, 2, 3]]}),
        "max_affine": (pwlx.fit.max_affine, X, z, {"pieces": 2}),
        "separable": (pwlx.fit.separable, X, z, {"pieces": 2}),
        "triangulation": (pwlx.fit.triangulation, X, z, {"pieces": 4}),
    }
    return {name: (fit(a, b, **options), a, b) for name, (fit, a, b, options) in calls.items()}


def everything():
    modules = pwlx, pwlx.fit, pwlx.plot, pwlx.compat
    named = {(each.__name__, n): getattr(each, n) for each in modules for n in each.__all__}
    return {
        "names": {key: thing for key, thing in named.items() if callable(thing)},
        "models": [
            model(),
            model("pwlx.delta"),
            model("pwlx.auto", one_sided=True),
            model("pwlx.mc", on_off="big_m"),
            compat_model(),
        ],
        "sos2": model("pwlx.sos2"),
        "fit": pwlx.fit.curve(range(7), [3, 2, 1, 0, 1, 2, 3], pieces=2),
        "report": pwlx.report(model("pwlx.delta")),
        "check": pwlx.check(model()),
        "comparison": pwlx.compare(model(), ["pwlx.mc"]),
        "solver": pyo.SolverFactory("pwlx.highs", timelimit=60),
        "own_solver": pyo.SolverFactory("pwlx", solver="highs", rel_gap=0),
        "explanation": explanation(),
        "linearized": linearized_model(),
        "linearize": pyo.TransformationFactory("pwlx.linearize"),
        "members": member_models(),
        "fits": fits(),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(everything(), protocol=4))
