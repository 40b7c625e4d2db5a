"""The parts that all the Pyomo models of fits share.

Their variables are in scaled units; the Expressions that the manual lists are in the user's. A
model that chooses pieces has binaries `choice[group, option]`, one of which is 1 in each group,
and two lists of rows that rest on a bound. A row of `big_m` is meant to hold only if all its
binaries are 1. A row of `bounded` is meant to cut off nothing of use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._regression.regression import Regression, penalty_weights
from pyomo_pwlx._regression.rows import Penalty
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoRow,
    PyomoVariable,
    SparseMatrix,
)
from pyomo_pwlx.fit._sample import Sample

#: The class of a fit's function is that of the call that made it.
FittedFunction = Curve | Mesh | Planes | Separable


class Candidate(NamedTuple):
    """A function, and its value at each of the user's rows."""

    function: FittedFunction
    fitted: Floats
    penalty: float = 0.0  #: For its bends, in the user's units.


class Residual(NamedTuple):
    """One term of a model's objective."""

    body: PyomoExpression
    weight: float
    switch: PyomoVariable = None  #: A binary that must be 1 for the body not to be 0.


class ExactModel(NamedTuple):
    """A fit's Pyomo model, with the way to read its solution and the trust due to its bounds."""

    model: PyomoBlock
    read: Callable[[], Candidate]  #: The function that the model's present values describe.
    proved: bool  #: Whether the bounds are known to hold for every better fit.
    doubtful: tuple[PyomoRow, ...] = ()  #: If they are for all but a few rows, those rows.


def new_model(
    name: str, clock: Clock, options: Sequence[int] = (), chosen: Sequence[int] = ()
) -> PyomoBlock:
    """A model with a binary for each option of each group.

    `options` counts the options of each group, and `chosen` is the start.
    """
    m = pyo.ConcreteModel(name=name)
    pairs = [(group, option) for group, count in enumerate(options) for option in range(count)]
    m.choice = pyo.Var(pairs, domain=pyo.Binary, initialize=lambda m, g, k: int(chosen[g] == k))
    m.one_option, m.big_m, m.bounded, m.shape = (pyo.ConstraintList() for _ in range(4))
    for group, count in clock.paced(enumerate(options)):
        m.one_option.add(sum(m.choice[group, option] for option in range(count)) == 1)
    return m


def add_objective(
    m: PyomoBlock,
    sample: Sample,
    start_loss: float,
    residuals: Sequence[Residual],
    clock: Clock,
    constant: PyomoExpression = 0,
) -> None:
    """Add the norm of the residuals as the objective.

    The residuals are scaled to about 1 at the start, where solvers' tolerances work best.
    """
    norm = sample.norm
    rows = 1 if norm == math.inf else len(sample.data.y)
    power = 2 if norm == 2 else 1
    typical = max((start_loss / rows) ** (1 / power), 1e-4)
    m.terms = pyo.RangeSet(0, len(residuals) - 1)
    m.residual = pyo.Var(m.terms)
    m.misfit = pyo.Constraint(m.terms)
    for j, each in clock.paced(enumerate(residuals)):
        m.misfit[j] = m.residual[j] == each.weight ** (1 / power) / typical * each.body
    m.switch = [each.switch for each in residuals]
    if norm == 2:
        total = sum(r**2 for r in m.residual.values()) + constant / typical**2
    else:
        m.size = pyo.Var(m.terms if norm == 1 else [0], bounds=(0, None))
        m.absolute = pyo.Constraint(m.terms, [1, -1])
        for j, sign in clock.paced(m.absolute.index_set()):
            m.absolute[j, sign] = m.size[j * (norm == 1)] >= sign * m.residual[j]
        total = sum(m.size.values())
    m.objective = pyo.Objective(expr=total)
    m.loss_unit = sample.loss_unit * typical**power


def add_fitted(
    m: PyomoBlock, sample: Sample, fitted: Sequence[PyomoExpression], clock: Clock
) -> None:
    """Add `fitted[i]`: the function at the user's row i, for each row whose weight is not 0."""
    by_row = dict(zip(sample.rows[sample.order].tolist(), fitted, strict=True))
    m.fitted = pyo.Expression(sorted(by_row))
    for row in clock.paced(sorted(by_row)):
        m.fitted[row] = sample.to_output(by_row[row])


def add_residuals(
    m: PyomoBlock,
    sample: Sample,
    start_loss: float,
    fitted: Sequence[PyomoExpression],
    clock: Clock,
    more: Sequence[Residual] = (),
) -> None:
    """Add the fitted values and the objective, with one residual for each row."""
    add_fitted(m, sample, fitted, clock)
    rows = zip(fitted, sample.data.y.tolist(), sample.data.weight.tolist(), strict=True)
    residuals = [Residual(f - y, weight) for f, y, weight in clock.paced(rows)]
    add_objective(m, sample, start_loss, [*residuals, *more], clock)


def penalty_residuals(
    penalty: Penalty | None, sample: Sample, unknowns: Sequence[PyomoExpression], clock: Clock
) -> list[Residual]:
    if penalty is None:
        return []
    weights = penalty_weights(penalty, sample.data).tolist()
    return list(map(Residual, products(penalty.matrix, unknowns, clock), weights))


def add_planes(m: PyomoBlock, sample: Sample, planes: Sequence[Sequence[PyomoExpression]]) -> None:
    """Add `slope[k, j]` and `intercept[k]`, from scaled planes (slopes..., intercept)."""
    width, lower = sample.width.tolist(), sample.lower.tolist()
    pieces, inputs = range(len(planes)), range(len(width))
    m.slope = pyo.Expression(
        pieces, inputs, rule=lambda m, k, j: sample.height / width[j] * planes[k][j]
    )
    m.intercept = pyo.Expression(
        pieces,
        rule=lambda m, k: sample.to_output(planes[k][-1]) - dot(lower, list(m.slope[k, :])),
    )


def fixed_pieces_model(
    sample: Sample,
    regression: Regression,
    start: Floats,
    to_values: SparseMatrix,
    candidate: Callable[[Floats], Candidate],
    clock: Clock,
) -> ExactModel:
    """The convex program of a regression. `to_values @ u` are the values at the vertices."""
    m = new_model("fit on fixed pieces", clock)
    m.unknown = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
    u = list(m.unknown.values())
    values = products(to_values, u, clock)
    m.value_at = pyo.Expression(range(len(values)), rule=lambda m, v: sample.to_output(values[v]))
    m.equal = pyo.ConstraintList()
    for rows, holder in ((regression.at_least, m.shape), (regression.equal, m.equal)):
        if rows:
            for body, bound in zip(
                products(rows.matrix, u, clock), rows.bound.tolist(), strict=True
            ):
                if not isinstance(body, int):
                    holder.add(body >= bound if holder is m.shape else body == bound)
    fitted = products(regression.design, u, clock)
    bends = penalty_residuals(regression.penalty, sample, u, clock)
    add_residuals(m, sample, regression.loss(sample.data, start), fitted, clock, bends)
    return ExactModel(m, lambda: candidate(values_of(m.unknown)), proved=True)


def dot(factors: Iterable[float], terms: Sequence[PyomoExpression]) -> PyomoExpression:
    return sum(float(a) * term for a, term in zip(factors, terms, strict=True) if abs(a) > 1e-14)


def products(
    matrix: SparseMatrix, variables: Sequence[PyomoExpression], clock: Clock
) -> list[PyomoExpression]:
    from scipy import sparse

    rows = sparse.csr_array(matrix)
    return [
        dot(rows.data[start:end], [variables[j] for j in rows.indices[start:end]])
        for start, end in clock.paced(pairwise(rows.indptr))
    ]


def values_of(variable: PyomoComponent) -> Floats:
    return np.array([each.value or 0.0 for each in variable.values()])
