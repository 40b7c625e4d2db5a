"""Random nested formulas, written once for Pyomo and for NumPy, which is the oracle."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

_SHARED = "sin", "cos", "exp", "log", "sqrt", "tanh", "atan", "floor"
PYOMO = SimpleNamespace(
    **{name: getattr(pyo, name) for name in _SHARED},
    max=lambda *parts: MaxExpression(parts),
    min=lambda *parts: MinExpression(parts),
    where=pyo.Expr_if,
    both=pyo.land,
)
NUMPY = SimpleNamespace(
    **{name: getattr(np, name.replace("atan", "arctan")) for name in _SHARED},
    max=np.maximum,
    min=np.minimum,
    where=np.where,
    both=np.logical_and,
)

#: Four continuous variables, an integer and two binaries.
BOUNDS = [(-1, 1.5), (0.5, 2), (0, 1), (1, 2), (-1, 2), (0, 1), (0, 1)]
N_CONTINUOUS = 4
#: Each takes a library, the variables, and two formulas, and is defined whatever those are.
OPERATIONS = [
    lambda f, x, a, b: a + 0.7 * b,
    lambda f, x, a, b: a * b / 2,
    lambda f, x, a, b: a / (1 + b**2),
    lambda f, x, a, b: f.sin(a - b),
    lambda f, x, a, b: f.exp(f.cos(a) - b**2),
    lambda f, x, a, b: f.log(1 + a**2 + abs(b)),
    lambda f, x, a, b: f.sqrt(0.1 + a**2 + b**2),
    lambda f, x, a, b: f.tanh(a) - f.atan(a + b),
    lambda f, x, a, b: abs(a - b),
    lambda f, x, a, b: f.max(a, b),
    lambda f, x, a, b: f.min(a, -b),
    lambda f, x, a, b: x[1] ** f.sin(a) + b,
    lambda f, x, a, b: x[1] ** 0.5 * x[3] ** -1.5 * a + b,
    lambda f, x, a, b: x[5] * a + (1 - x[6]) * b,
    lambda f, x, a, b: f.where(x[6] == 1, a, b),
    lambda f, x, a, b: f.where(x[0] + x[2] >= 0.6, a, b),
    lambda f, x, a, b: f.where(f.both(x[4] >= 1, x[1] <= 1.3), a, b),
    lambda f, x, a, b: f.floor(x[4] / 2) * a - b,
]


def formula(seed, f, x, depth=2):
    """The same formula for the same seed, whatever the library `f` and the variables `x` are."""
    rng = np.random.default_rng([seed, 30])

    def part(level):
        if level == 0 or (level < depth and rng.random() < 0.2):
            return float(rng.choice([-1, 0.5, 1])) * x[rng.integers(len(x))] + 0.25
        return OPERATIONS[rng.integers(len(OPERATIONS))](f, x, part(level - 1), part(level - 1))

    return part(depth)


def model_with_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(len(BOUNDS)),
        bounds=dict(enumerate(BOUNDS)),
        domain=lambda m, j: pyo.Reals if j < N_CONTINUOUS else pyo.Integers,
    )
    return m


def random_points(seed, count):
    """An array for each variable."""
    rng = np.random.default_rng(seed)
    return [
        rng.uniform(a, b, count) if j < N_CONTINUOUS else 1.0 * rng.integers(a, b + 1, count)
        for j, (a, b) in enumerate(BOUNDS)
    ]
