"""Random small non-convex models, written once for Pyomo, for SCIP and for plain numbers."""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

#: `f` is a module with sin, exp and so on. x and y are positive, n is an integer and z a binary.
TERMS = [
    lambda f, x, y, u, v, n, z: f.sin(2 * u + 1),
    lambda f, x, y, u, v, n, z: f.cos(u - 2 * v) + 0.2 * (u - 2 * v) ** 2,
    lambda f, x, y, u, v, n, z: u**3 / 4 - u * u,
    lambda f, x, y, u, v, n, z: abs(u + v - 0.3),
    lambda f, x, y, u, v, n, z: f.sqrt(x) + f.log(x + y),
    lambda f, x, y, u, v, n, z: f.exp(-(v**2)),
    lambda f, x, y, u, v, n, z: u * v,
    lambda f, x, y, u, v, n, z: (u + 1) * (2 * x - y),
    lambda f, x, y, u, v, n, z: u * u + u * v + v * v,
    lambda f, x, y, u, v, n, z: u / y,
    lambda f, x, y, u, v, n, z: x * f.sin(v),
    lambda f, x, y, u, v, n, z: u * v * x / 3,
    lambda f, x, y, u, v, n, z: f.sqrt(u * u + y * y),
    lambda f, x, y, u, v, n, z: x / (x + y),
    lambda f, x, y, u, v, n, z: n * n / 3,
    lambda f, x, y, u, v, n, z: n * u / 2,
    lambda f, x, y, u, v, n, z: z * (x**0.5 + u + 1),
    lambda f, x, y, u, v, n, z: (1 - z) * f.sin(3 * v),
    lambda f, x, y, u, v, n, z: z * u * y,
]


class Row(NamedTuple):
    linear: list
    terms: list
    lower: float | None = None
    upper: float | None = None

    def body(self, f, point):
        linear = sum(coef * each for coef, each in zip(self.linear, point, strict=True))
        return linear + sum(coef * TERMS[term](f, *point) for coef, term in self.terms)


class Problem(NamedTuple):
    bounds: list
    rows: list
    objective: Row
    sign: int


def make(seed):
    """It is feasible, with room in its inequalities."""
    rng = np.random.default_rng(seed)
    lower = [*rng.uniform(0.3, 1, 2), *rng.uniform(-2, 0, 2)]
    bounds = [(float(a), float(a + rng.uniform(1, 2.5))) for a in lower] + [(-1, 3), (0, 1)]
    point = [rng.uniform(*each) for each in bounds[:4]] + [
        int(rng.integers(-1, 4)),
        int(rng.integers(2)),
    ]

    def row(count):
        linear = (rng.normal(size=6) * (rng.random(6) < 0.4)).round(2).tolist()
        terms = rng.choice(len(TERMS), count, replace=False).tolist()
        return Row(
            linear, [(float(rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)), each) for each in terms]
        )

    rows = []
    for each in (row(rng.integers(1, 3)) for _ in range(rng.integers(1, 4))):
        at = float(each.body(math, point))
        sides = [(None, at + 0.2), (at - 0.2, None), (at - 0.3, at + 0.2), (at, at)]
        rows.append(Row(*each[:2], *sides[rng.integers(4)]))
    return Problem(bounds, rows, row(3), int(rng.choice([1, -1])))


def in_pyomo(problem):
    m = pyo.ConcreteModel()
    domains = [pyo.Reals] * 4 + [pyo.Integers, pyo.Binary]
    m.x = pyo.Var(range(6), bounds=dict(enumerate(problem.bounds)), domain=dict(enumerate(domains)))
    point, m.rows = list(m.x.values()), pyo.ConstraintList()
    for row in problem.rows:
        body = row.body(pyo, point)
        m.rows.add(body == row.lower if row.lower == row.upper else (row.lower, body, row.upper))
    m.goal = pyo.Objective(expr=problem.objective.body(pyo, point), sense=problem.sign)
    return m


def optimum(problem):
    """By SCIP on the formulas: a bound, and the value of a solution, both as if minimised."""
    import pyscipopt as scip

    peer = scip.Model()
    peer.hideOutput()
    peer.setParams({"limits/absgap": 1e-5, "limits/nodes": 20_000})
    point = [
        peer.addVar(lb=a, ub=b, vtype=kind)
        for (a, b), kind in zip(problem.bounds, "CCCCII", strict=True)
    ]
    for row in problem.rows:
        if row.lower is not None:
            peer.addCons(row.body(scip, point) >= row.lower)
        if row.upper is not None:
            peer.addCons(row.body(scip, point) <= row.upper)
    cost = peer.addVar(lb=None)
    peer.addCons(cost >= problem.sign * problem.objective.body(scip, point))
    peer.setObjective(cost)
    peer.optimize()
    return peer.getDualbound(), peer.getPrimalbound()


#: What a unit makes of its load. Each is 0 at 0, where a unit that is off sits.
YIELDS = [
    lambda f, x: f.log(1 + x),
    lambda f, x: f.sqrt(x + 0.25) - 0.5,
    lambda f, x: x * x / (1 + x * x) * 2,
    lambda f, x: x - 0.3 * f.sin(2 * x),
    lambda f, x: 1 - f.exp(-x),
    lambda f, x: x**0.7,
]


def plant(seed, f, variable, require):
    """Units that switch, and a pool of their products. Some are infeasible.

    `variable(lower, upper, is_binary)` and `require(relation)` write to a model. Returns its cost.
    """
    rng, made, cost, quality = np.random.default_rng([seed, 22]), [], 0, 0
    size, money = 10.0 ** rng.integers(-1, 3), 10.0 ** rng.integers(-1, 4)
    for _ in range(rng.integers(2, 5)):
        most = float(rng.uniform(2, 5)) * size
        load, out = (
            variable(0, most if rng.random() < 0.5 else None, False),
            variable(0, None, False),
        )
        on = variable(0, 1, True)
        require(load <= most * on)
        require(load >= float(rng.choice([0, 0.3])) * most * on)
        product = size * YIELDS[rng.integers(len(YIELDS))](f, load / size)
        require(out == product if rng.random() < 0.7 else out <= product)
        fixed, linear, square = rng.uniform([0, 0.5, -0.1], [2, 2, 0.3]).tolist()
        cost += fixed * on + linear * load / size + square * (load / size) ** 2
        quality += float(rng.uniform(1, 3)) * out
        made.append(out)
    require(sum(made) >= float(rng.uniform(0, 3.5)) * size)
    if rng.random() < 0.6:
        blend = variable(1, 3, False)
        require(blend * sum(made) == quality)
        cost += (
            float(rng.uniform(0, 3)) * (blend - 2) ** 2
            - float(rng.uniform(0, 1)) * blend * made[0] / size
        )
    return money * cost


def plant_in_pyomo(seed):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.VarList(), pyo.ConstraintList()

    def variable(lower, upper, is_binary):
        x = m.x.add()
        x.domain, x.bounds = pyo.Binary if is_binary else pyo.Reals, (lower, upper)
        return x

    m.goal = pyo.Objective(expr=plant(seed, pyo, variable, m.rows.add))
    return m


def plant_optimum(seed):
    """As `optimum`. Both are infinite if there is no solution."""
    import pyscipopt as scip

    peer = scip.Model()
    peer.hideOutput()
    peer.setParams({"limits/gap": 1e-6, "limits/nodes": 20_000, "numerics/feastol": 1e-8})

    def variable(lower, upper, is_binary):
        return peer.addVar(lb=lower, ub=upper, vtype="B" if is_binary else "C")

    cost = variable(None, None, False)
    peer.addCons(cost >= plant(seed, scip, variable, peer.addCons))
    peer.setObjective(cost)
    peer.optimize()
    is_infeasible = peer.getStatus() == "infeasible"
    return (math.inf, math.inf) if is_infeasible else (peer.getDualbound(), peer.getPrimalbound())
