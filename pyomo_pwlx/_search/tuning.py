"""The strategy's tuned numbers. They put the methods level on examples/benchmarks, on HiGHS."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pyomo_pwlx._solvers.profile import SolverProfile


@dataclass(frozen=True)
class Tuning:
    """When each method is picked, and how much work it gets before the next has its turn."""

    #: With more integers than this, and more rows, the MIP's presolve and cuts are needed at once.
    many_integers: int = 300
    #: Branching gets so many nodes, and p^2 more for each function of p pieces, which adds about
    #: as much to a MIP.
    base_nodes: float = 100
    #: While most branches are on integers, it gets only so many: the MIP on the hulls may do.
    nodes_on_integers: float = 100
    #: Beside a faster MIP than HiGHS's, branching does not start for fewer nodes than this.
    nodes_worth_a_tree: float = 500
    #: A MIP of moderate size is up to several times as fast without its solver's costlier steps.
    #: Those come in only after so many nodes.
    lean_mip_nodes: float = 20_000

    #: Branching gets so many nodes to confirm that a model is infeasible, to mend a MIP's answer
    #: that failed its checks, and to solve a model on which no MIP is to be trusted.
    nodes_to_confirm: int = 200
    nodes_after_failure: int = 10_000
    nodes_without_mip: int = 100_000

    #: Dynamic programming is picked for a store with at least so many levels.
    fewest_levels: float = 12
    #: Before that, a model of up to so many constraints has its hulls tried, as they may be tight.
    size_to_try_hulls: int = 1000
    #: With less time left than this, its kernel is loaded only for the solves that follow.
    seconds_to_load: float = 1.5
    #: It may do so many units of work, or about 0.2 seconds, and so many more for each level.
    base_work: float = 2e7
    work_per_level: float = 1e6
    #: A ring that does not forget its start gets so many nodes.
    nodes_on_ring: int = 40

    #: Along a chain, each member or integer that the root leaves off about doubles a tree. So few
    #: do not call for windows.
    few_off: int = 3
    #: With more convex runs and integers than this for each that is off, a tree beats the MIP.
    runs_per_off: float = 48
    #: The first windows have so many off, for a tree and for the MIP.
    off_for_branching: int = 1
    off_for_mip: int = 12
    #: In a window, branching gets this many nodes for each that a MIP would get, and a dive
    #: gets so many in all.
    nodes_per_mip_node: int = 32
    nodes_for_diving: int = 2
    #: A chain of fewer windows than the first gets none. One of fewer than the second is first
    #: tried whole, by a MIP with so many nodes.
    fewest_windows: float = 3
    short_chain_windows: float = 6
    short_chain_nodes: float = 2000
    #: On a chain of fewer choices than this, the whole MIP's cuts take only seconds. It gets its
    #: turn once a pass of windows closes less than a share of the gap, which is the first while
    #: windows are easy and the second once they are hard, or after a share of the time.
    within_reach_of_mip: float = 12_000
    gain_while_easy: float = 0.2
    gain_once_hard: float = 0.03
    time_for_windows: float = 0.55
    #: Windows seldom close a gap below this, whereas cuts on the model's own integers often do. So
    #: for such a gap the MIP on the hulls goes first, with few nodes and a share of the time.
    tight_gap: float = 1e-3
    nodes_for_cuts: int = 20
    time_for_cuts: float = 0.5
    #: If the hulls were too weak for this share of the windows, they are for the whole.
    often_refined: float = 0.2


TUNED = Tuning()


def beside(solver: SolverProfile) -> Tuning:
    """The numbers for a MIP solver. Beside a faster one, the MIP gets more and branching less."""
    lead = max(solver.speed, 1)
    return replace(
        TUNED,
        # A fast MIP's lead is greatest on integers, so it counts twice.
        nodes_on_integers=TUNED.nodes_on_integers / (solver.speed * lead),
        lean_mip_nodes=TUNED.lean_mip_nodes * lead,
        short_chain_windows=TUNED.short_chain_windows * lead,
        short_chain_nodes=TUNED.short_chain_nodes * lead,
    )
