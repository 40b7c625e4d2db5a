"""What a search has done so far, and how it shows that while it runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from pyomo_pwlx._search.progress_line import ProgressLine

# To set up a MIP or a tree takes about as long as so many nodes, and a node as so many iterations.
_WORK_PER_ROUND, _ITERATIONS = 20, 10

#: A function that is told the best value and the bound so far.
Listener: TypeAlias = Callable[[float, float], None]


@dataclass
class SearchLog:
    """Counts and words for the results' message, the progress line and `tee`."""

    tee: bool = False
    line: ProgressLine | None = None
    listener: Listener | None = None  #: What a part or a window reports to, in place of a line.
    rounds: int = 0  #: How many relaxations have been searched. A tree counts as one.
    nodes: int = 0
    tree_nodes: int = 0  #: How many of the `nodes` were in branching on pieces.
    iterations: int = 0  #: The simplex iterations in MIPs.
    n_exact: int = 0  #: How many terms the last MIP had in full.
    #: Whether branching has shown that there is no solution, by rays that it has checked.
    has_proof_of_infeasibility: bool = False
    steps: list[str] = field(default_factory=list)

    @property
    def work(self) -> float:
        """A repeatable stand-in for the time taken, in nodes of branching on pieces."""
        return _WORK_PER_ROUND * self.rounds + self.tree_nodes + self.iterations / _ITERATIONS

    def add(self, other: SearchLog) -> None:
        """Count in the search of a part or a window."""
        self.nodes += other.nodes

    def print_round(self, what: str, value: float, bound: float) -> None:
        if self.tee:
            print(f"pwlx round {self.rounds}: {what}; best {value:.10g}, bound {bound:.10g}")

    def show(self, value: float, bound: float, more_nodes: int = 0) -> None:
        if self.listener is not None:
            self.listener(value, bound)
        if self.line is not None:
            self.line.show(value, bound, self.nodes + more_nodes)
