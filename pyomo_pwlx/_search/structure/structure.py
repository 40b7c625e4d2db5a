"""All that the methods know of a model's shape."""

from __future__ import annotations

from functools import cached_property

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.coarse_curves import is_long
from pyomo_pwlx._search.presolve.idle_rows import without_idle_rows
from pyomo_pwlx._search.presolve.sections import with_sections
from pyomo_pwlx._search.presolve.sos import missing_bound, with_bounded_sets
from pyomo_pwlx._search.structure.capacities import Capacity, find_capacities
from pyomo_pwlx._search.structure.components import Components
from pyomo_pwlx._search.structure.horizon import Horizon, find_horizon
from pyomo_pwlx._search.structure.incidence import Incidence
from pyomo_pwlx._search.structure.stages.finder import Stages, find_stages
from pyomo_pwlx._search.structure.stages.network import NoSingleStore


class Structure:
    """The shape of one scaled model. Each fact is found once, when it is first asked for.

    None depends on the costs, so one Structure serves every objective that a solve tries. A method
    puts in the one at hand, by `with_costs_of`.
    """

    def __init__(self, model: SearchModel, clock: Clock) -> None:
        self.model, self._clock = model, clock

    @cached_property
    def flat(self) -> SearchModel:
        """The model with only curves, meshes and planes, and with sections in place of meshes."""
        flat = with_sections(self.model, self._clock).flattened()
        self._clock.require_time()
        return flat

    @cached_property
    def bounded(self) -> SearchModel:
        """The flat model, with the bounds that its rows give the members of SOS sets."""
        return with_bounded_sets(self.flat, self._clock)

    @property
    def has_unbounded_set(self) -> bool:
        return missing_bound(self.bounded) is not None

    @cached_property
    def incidence(self) -> Incidence:
        """The graph of the constraints that link anything."""
        return Incidence(without_idle_rows(self.bounded))

    @cached_property
    def components(self) -> Components:
        """The independent parts."""
        return Components(self.incidence)

    @cached_property
    def horizon(self) -> Horizon | None:
        """The time steps in order, and what crosses between them. None if there is no chain."""
        return find_horizon(self.incidence)

    @cached_property
    def stages(self) -> list[Stages] | NoSingleStore:
        """The stages along the one store of each part, or else what stands in the way."""
        try:
            return find_stages(self.incidence.model, self._clock)
        except NoSingleStore as obstacle:
            return obstacle

    @cached_property
    def capacities(self) -> list[Capacity]:
        """The sizes that many steps share."""
        return find_capacities(self.incidence.model.problem)

    @cached_property
    def piece_counts(self) -> list[int]:
        """The sizes of what branching is good at: SOS sets, and long or non-convex functions."""
        counts = [len(each.columns) for each in self.flat.sets]
        for members in self.flat.batches:
            first = members.functions[0]
            count = len(members.functions) if is_long(first) else int((~members.is_convex).sum())
            counts += [first.n_pieces] * count
        return counts
