"""The independent parts of a model: the connected components of its graph."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Ints, sums_by
from pyomo_pwlx._search.structure.graphs import as_graph, components_of
from pyomo_pwlx._search.structure.incidence import Incidence, runs_of

#: Unless the components other than the largest have so many choices, they are no burden to it.
FEWEST_CHOICES = 100


class Components:
    """The components, by number.

    Attributes:
        of_constraints, of_columns: The component that each belongs to.
        choices: How much each component has to choose.
    """

    def __init__(self, incidence: Incidence) -> None:
        self._incidence, count = incidence, len(incidence.sizes)
        labels = components_of(as_graph(incidence.links))
        self.of_constraints, self.of_columns = labels[:count], labels[count:]
        self.choices = sums_by(labels[:count], incidence.choices, labels.max(initial=0) + 1)
        self._nodes = np.argsort(labels, kind="stable")
        self._starts = np.append(0, np.bincount(labels).cumsum())

    @property
    def count(self) -> int:
        """How many have something to choose."""
        return int(np.count_nonzero(self.choices))

    @property
    def are_worth_splitting(self) -> bool:
        """Whether the others burden the largest.

        A member that is all alone does not count, as an LP leaves it at a vertex.
        """
        is_alone = np.bincount(self.of_constraints, minlength=len(self.choices)) == 1
        choices = self.choices * ~is_alone
        return bool(choices.sum() - choices.max() >= FEWEST_CHOICES)

    def contents(self, components: Ints) -> tuple[Ints, Ints]:
        """The active constraints and the free columns of some components."""
        incidence, count = self._incidence, len(self.of_constraints)
        places = runs_of(self._starts[components], self._starts[components + 1])
        nodes = np.sort(self._nodes[places])
        constraints, columns = nodes[nodes < count], nodes[nodes >= count] - count
        return constraints[incidence.is_active[constraints]], columns[incidence.is_free[columns]]
