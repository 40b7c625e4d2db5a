"""Branch on what every step shares, which no window can: capacities, and integers such as a build.

Rolling needs a value for each. And over a capacity's whole range the LP and the priced windows are
weak, but over a slice of it they are nearly as strong as if the capacity were fixed.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.decomposition.root import RootLP, coarse_hulls
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.capacities import Capacity
from pyomo_pwlx._search.structure.incidence import MOST_LINKS, Incidence

# The slices end at these shares of a capacity's range from the LP's value, on either side.
_SLICES = np.array([0.06, 0.18, 1.0])
# The MIP that settles the shared integers gets this gap and so many nodes.
_GAP, _NODES = 0.01, 50


def slices_of(model: SearchModel, capacity: Capacity, point: Floats) -> Iterator[SearchModel]:
    """Models that together have all of a capacity's range. Those near its value are thin."""
    least, most = model.problem.lower[capacity.column], model.problem.upper[capacity.column]
    cuts = point[capacity.column] + (most - least) * np.concatenate([-_SLICES, [0], _SLICES])
    cuts = cuts.round() if model.problem.integer[capacity.column] else cuts
    for low, high in pairwise(np.union1d(cuts.clip(least, most), [least, most]).tolist()):
        yield capacity.within(model, low, high)


def root_for_rolling(
    root: RootLP, capacities: list[Capacity], sizes: Floats, solver: MipSolver, clock: Clock
) -> RootLP:
    """The LP with the capacities held at `sizes`, and the shared integers at whole values.

    It is `root` if there are none of either, or if no such values are found.
    """
    model = root.incidence.model
    is_shared = model.problem.integer & (root.incidence.degrees > MOST_LINKS)
    for each, size in zip(capacities, sizes.tolist(), strict=True):
        value = round(size) if model.problem.integer[each.column] else size
        model = each.within(model, value, value)
    if is_shared.any() and (capacities or (root.is_fraction & is_shared).any()):
        model = _with_whole_values(model, is_shared, solver, clock)
    if model is root.incidence.model:
        return root
    held = RootLP(Incidence(model), solver, clock)
    return held if held.status is Status.OPTIMAL else root


def _with_whole_values(
    model: SearchModel, is_shared: Bools, solver: MipSolver, clock: Clock
) -> SearchModel:
    """The model with the shared integers fixed, by a MIP in which they are the only integers."""
    hulls, own = coarse_hulls(model, clock)[1].problem, model.problem
    integer = np.pad(is_shared, (0, len(hulls.cost) - len(is_shared)))
    request = Request(clock, Gaps(_GAP), nodes=_NODES)
    found = solver.solve(hulls._replace(integer=integer), request).point
    if found is None:
        return model
    held = own._replace(integer=is_shared).with_integers_held(found[: len(is_shared)])
    return model.with_problem(held._replace(integer=own.integer))
