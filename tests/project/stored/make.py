"""Writes the pickles that test_stored.py opens. Run it on a release: python make.py NAME.pickle"""

import pickle
import sys
from pathlib import Path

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
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(everything(), protocol=4))
