"""What a search has done so far, and how it shows that while it runs."""

from __future__ import annotations

from dataclasses import dataclass, field

from pyomo_pwlx._search.progress_line import ProgressLine


@dataclass
class SearchLog:
    """Counts and words for the results' message, the progress line and `tee`."""

    tee: bool = False
    line: ProgressLine | None = None
    rounds: int = 0  #: How many relaxations have been searched. A tree counts as one.
    nodes: int = 0
    n_exact: int = 0  #: How many terms the last MIP had in full.
    used_mip: bool = False  #: Whether any bound rests on a MIP solver's word.
    steps: list[str] = field(default_factory=list)

    def print_round(self, what: str, value: float, bound: float) -> None:
        if self.tee:
            print(f"pwlx round {self.rounds}: {what}; best {value:.10g}, bound {bound:.10g}")

    def show(self, value: float, bound: float, more_nodes: int = 0) -> None:
        if self.line is not None:
            self.line.show(value, bound, self.nodes + more_nodes)
