"""Transport with concave costs. Its optimum is at a spanning tree, and those can be listed."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx


def transport(size, pieces, seed=0, charge=None):
    """The model has `least()`, its optimum by enumeration."""
    rng = np.random.default_rng(seed)
    supply, demand = rng.uniform(5, 15, (2, size))
    demand *= supply.sum() / demand.sum()
    arcs, x = list(product(range(size), repeat=2)), np.linspace(0, 20, pieces + 1)
    y = {arc: rng.uniform(1, 2) * x ** rng.uniform(0.3, 0.7) for arc in arcs}
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(arcs), pyo.Var(arcs), pyo.Var(arcs, domain=pyo.Binary)
    curves = {arc: pwlx.Curve(x, y[arc]) for arc in arcs}
    m.f = pwlx.Piecewise(arcs, function=curves, input=m.x, output=m.y, indicator=charge and m.on)
    m.sent = pyo.Constraint(range(size), rule=lambda m, i: sum(m.x[i, :]) == supply[i])
    m.received = pyo.Constraint(range(size), rule=lambda m, j: sum(m.x[:, j]) == demand[j])
    m.total = pyo.Objective(expr=sum(m.y.values()) + (charge * sum(m.on.values()) if charge else 0))

    def least():
        rows = np.array([[arc[k] == i for arc in arcs] for k in (0, 1) for i in range(size)], float)
        level, costs = np.append(supply, demand)[1:], []
        for tree in map(list, combinations(range(len(arcs)), 2 * size - 1)):
            if abs(np.linalg.det(rows[1:, tree])) > 0.5:
                flows = np.linalg.solve(rows[1:, tree], level)
                if flows.min() >= 0:
                    used = zip(tree, flows, strict=True)
                    costs.append(sum(np.interp(f, x, y[arcs[a]]) + (charge or 0) for a, f in used))
        return min(costs)

    m.least = least
    return m
