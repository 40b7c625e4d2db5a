"""The form of a solver's entry: its options, its interfaces, and what it can be relied on for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pyomo_pwlx._numerics.tolerances import INTEGER_TOLERANCE
from pyomo_pwlx._types import SolverOptions, Unchecked

#: An option whose name starts so is the search's own, and the solver never sees it.
OURS = "pwlx."
_NOTHING = "(?!)"
#: Every solver in the catalog takes these keywords of `solve` among its options too.
KEYWORDS = "rel_gap", "abs_gap", "time_limit", "threads"


class OptionNames(NamedTuple):
    """The options that a keyword of `solve`, or the search, sets."""

    rel_gap: str = f"{OURS}rel_gap"
    abs_gap: str = f"{OURS}abs_gap"
    time_limit: str = f"{OURS}time_limit"
    threads: str = f"{OURS}threads"
    nodes: str = f"{OURS}nodes"
    log_file: str = f"{OURS}log_file"


class NumberLimits(NamedTuple):
    """How far a plain solver's answers can be trusted, with its default options."""

    title: str = "a solver"
    tolerance: float = INTEGER_TOLERANCE  #: How far from a whole number it lets an integer be.
    #: The widest range that a member's weights may span, on an input and on an output.
    widest_input: float = math.inf
    widest_output: float = math.inf
    least_cost: float = 0.0  #: The least cost of a unit of an output whose values are large.
    widest_costs: float = math.inf  #: The ratio of the largest cost to the smallest.


class Preferences(NamedTuple):
    """What `pwlx.auto` goes by. docs/performance.md has the measurements."""

    #: Up to this many pieces, a binary for each is faster than a code.
    few_pieces: int = 12
    #: Up to this many, a switched curve's pieces are best chained to its indicator.
    few_pieces_if_switched: int = 8
    #: Whether a curve that bends both ways is fastest with the fewest binaries.
    codes_for_wavy_curves: bool = False
    #: Branching on SOS2 sets pays for models of up to so many members.
    most_members_for_sos: int = 0
    sos_if_switched: bool = True
    sos_for_few_pieces: bool = True  #: Whether sets pay on a short curve that is always on.


@dataclass(frozen=True)
class SolverProfile:
    """All that is known of a family of solvers. The defaults assume nothing.

    Patterns of options are matched against whole names, in any case.
    """

    family: str  #: The second part of a name such as `pwlx.gurobi`.
    title: str
    names: OptionNames = field(default_factory=OptionNames)
    is_known: bool = True  #: Whether it has an entry in the catalog.
    limits: NumberLimits = field(default_factory=NumberLimits)
    preferences: Preferences = field(default_factory=Preferences)

    package: str | None = None  #: The Python package that has its library.
    library_interface: str | None = None  #: Pyomo's interface to that library, as tested here.
    #: Pyomo's interfaces that take SOS2 sets, and those that do not. Asking them is not enough:
    #: CBC has sets but says no, and the newer interfaces cannot be asked.
    interfaces_with_sos: tuple[str, ...] = ()
    interfaces_without_sos: tuple[str, ...] = ()
    #: Whether some of its interfaces drop `timelimit=` without a word, so that it needs its option.
    needs_time_option: bool = False
    counts_whole_seconds: bool = False
    #: Patterns of what its program logs on stopping at the gap, and of an option that it skips.
    gap_reached: str = _NOTHING
    skipped_option: str = _NOTHING

    #: Other spellings of the `names`, without capitals, spaces and underscores.
    aliases: Mapping[str, str] = field(default_factory=dict)
    ignores_underscores: bool = False  #: Whether underscores in an option's name do not count.
    #: For options spelled as in `aliases`, the value that stands for not giving them.
    unset: Mapping[str, int] = field(default_factory=dict)
    #: The options, spelled likewise, whose sign does not count here.
    signed: tuple[str, ...] = ()
    #: Whether an option may have no value, which None, True and "" all stand for.
    has_flags: bool = False
    #: The file in the working folder from which it reads options unasked, as "name value" lines.
    options_file: str | None = None

    #: The pattern of the options that say by how much a row may miss.
    row_tolerances: str = _NOTHING
    #: The options that stop it at some value of the objective.
    objective_limits: str = _NOTHING
    #: Any other options that only its own search of the whole model honours.
    own_search: str = _NOTHING
    logging: str = _NOTHING
    #: The options that make it pass over nodes within this share of its best value.
    relative_cutoffs: str = _NOTHING
    #: The options whose value is text, even if it is all digits.
    texts: str = _NOTHING
    #: The options that make it read or write a problem or a solution.
    problem_files: str = _NOTHING
    #: The options that count only before it has taken its licence.
    at_start: str = _NOTHING

    #: Options that the user's override: for every problem, and for one with SOS2 sets.
    usual: SolverOptions = field(default_factory=dict)
    for_sets: SolverOptions = field(default_factory=dict)
    #: Options for a small MIP. They leave out steps that take longer than the search they shorten.
    for_small_mips: SolverOptions = field(default_factory=dict)
    columns_of_small_mip: float = 3000  #: Those options were measured up to about this size.
    strict: SolverOptions = field(default_factory=dict)  #: The tightest tolerances that work.

    fewest_threads: int = 0  #: The least value of its option for threads.
    #: Whether it can be given threads beside SOS sets without a crash.
    has_threads_with_sos: bool = True
    has_miqp: bool = False
    #: Whether it gets a model that is an LP or QP. That takes duals with all their digits.
    solves_lps: bool = False
    #: Whether the bound that comes with an optimum is a proved one, and not just its value again.
    reports_bound: bool = False
    reports_bound_of_maximum: bool = True  #: Whether a maximum's bound has the right sign.
    #: Whether its relative gap is a share of the best value, even where the bound is larger.
    gap_is_of_value: bool = True
    #: About how many times as fast as HiGHS's its MIP is, on the families of examples/benchmarks.
    speed: float = 1.0
    #: Whether its MIP of a short chain is faster from the hulls than with every member in full.
    gains_by_hulls_first: bool = False

    @property
    def has_sos(self) -> bool:
        return bool(self.interfaces_with_sos)

    def spelled(self, options: SolverOptions) -> SolverOptions:
        """The options, with each of the `names` in its one spelling and its usual meaning."""
        known = {_plain(name): name for name in self.names} | dict(self.aliases)
        if self.is_known:
            known |= {_plain(keyword): getattr(self.names, keyword) for keyword in KEYWORDS}
        found: SolverOptions = {}
        for name, value in options.items():
            plain = _plain(name)
            if self.has_flags and plain not in known and isinstance(value, bool | None):
                value = None if value is False else ""
            if value is None:
                continue
            if plain in self.unset and _as_number(value) == self.unset[plain]:
                continue
            if plain in self.signed and _as_number(value) < 0:
                value = -_as_number(value)
            as_given = str(name).replace("_", "") if self.ignores_underscores else name
            found[known.get(plain, as_given)] = value
        return found

    def options_in_file(self) -> SolverOptions:
        """The options in its `options_file`, as text."""
        if self.options_file is None or not Path(self.options_file).is_file():
            return {}
        lines = Path(self.options_file).read_text(errors="replace").splitlines()
        pairs = (line.split(maxsplit=1) for line in lines if not line.lstrip().startswith("#"))
        return {pair[0]: pair[1].strip().strip('"') for pair in pairs if len(pair) == 2}


def matching(pattern: str, options: SolverOptions) -> SolverOptions:
    return {k: v for k, v in options.items() if re.fullmatch(pattern, str(k), re.IGNORECASE)}


def _plain(name: str) -> str:
    return re.sub("[ _]", "", str(name)).lower()


def _as_number(value: Unchecked) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
