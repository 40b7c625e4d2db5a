"""Break symmetry: order the members that could swap places, such as like units in one plant.

Otherwise the search meets every solution once for each way to permute them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.rows.problem import SparseRow
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._search.model import SearchModel


def with_symmetry_broken(model: SearchModel) -> SearchModel:
    """A flattened model, with rows that make the first inputs of symmetric members descend.

    Its optimum is the same. Convex members are not branched on, so they are left alone,
    and an LP keeps its duals.
    """
    problem = model.problem
    matrix, uses = problem.matrix.tocsc(), model.uses(len(problem.cost))

    def role(column: int) -> Hashable:
        entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
        own = problem.cost, problem.lower, problem.upper, problem.integer
        in_rows = matrix.indices[entries].tobytes(), matrix.data[entries].tobytes()
        return *(each[column] for each in own), *in_rows

    alike: dict[Hashable, list[int]] = defaultdict(list)
    for at, (switch, *axes) in enumerate(model.columns):
        if all(uses[column] == 1 for column in axes):
            alike[(switch, model.statements[at].kind, *map(role, axes))].append(at)

    rows = []
    for positions in (each for each in alike.values() if len(each) > 1):
        symmetric: dict[Hashable, list[int]] = defaultdict(list)
        for at in positions:
            function, sense = model.statements[at].function, model.statements[at].sense
            if isinstance(function, VertexFunction) and convex.refusal(function, sense):
                symmetric[function._shape, function._points.tobytes()].append(model.columns[at][1])
        for inputs in symmetric.values():
            rows += [SparseRow(list(pair), [1, -1], 0, np.inf) for pair in pairwise(inputs)]
    return replace(model, problem=problem.with_rows(rows)) if rows else model
