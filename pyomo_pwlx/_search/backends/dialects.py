"""What each family of solvers calls its options, and what it can be relied on for.

Each entry follows the solver's own reference of parameters.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._types import SolverOptions, Unchecked

#: An option whose name starts so is the search's own, and the solver never sees it.
OURS = "pwlx."
_NOTHING = "(?!)"
# Every solver in the table takes these keywords of `solve` among its options too.
_KEYWORDS = "rel_gap", "abs_gap", "time_limit", "threads"


class OptionNames(NamedTuple):
    """The options that a keyword of `solve`, or the search, sets."""

    rel_gap: str = f"{OURS}rel_gap"
    abs_gap: str = f"{OURS}abs_gap"
    time_limit: str = f"{OURS}time_limit"
    threads: str = f"{OURS}threads"
    nodes: str = f"{OURS}nodes"
    log_file: str = f"{OURS}log_file"


@dataclass(frozen=True)
class Dialect:
    """Patterns are matched against whole names of options, in any case."""

    family: str  #: As in `pwlx.gurobi`.
    title: str
    names: OptionNames = field(default_factory=OptionNames)
    #: Other spellings of the `names`, without capitals, spaces and underscores.
    aliases: Mapping[str, str] = field(default_factory=dict)
    ignores_underscores: bool = False  #: In the name of any option.
    #: For options spelled as in `aliases`, the value that stands for not giving them.
    unset: Mapping[str, int] = field(default_factory=dict)
    #: Likewise, those whose size alone counts here.
    signed: tuple[str, ...] = ()
    #: Whether an option may have no value, which None, True and "" all stand for.
    has_flags: bool = False
    #: The file in the working folder from which it reads options unasked, as "name value" lines.
    options_file: str | None = None

    #: A pattern of the options that say by how much a row may miss.
    row_tolerances: str = _NOTHING
    #: Of those that stop it at some value of the objective.
    objective_limits: str = _NOTHING
    #: Of any others that only its own search of the whole model honours.
    own_search: str = _NOTHING
    logging: str = _NOTHING
    #: Of those that make it pass over nodes within this share of its best value.
    relative_cutoffs: str = _NOTHING
    #: Of those whose value is text, even if it is all digits.
    texts: str = _NOTHING
    #: Of those that make it read or write a problem or a solution.
    problem_files: str = _NOTHING
    #: Of those that count only before it has taken its licence.
    at_start: str = _NOTHING

    #: Options that the user's override: for every problem, and for one with SOS2 sets.
    usual: SolverOptions = field(default_factory=dict)
    for_sets: SolverOptions = field(default_factory=dict)
    #: The same for a small MIP. They leave out steps that take longer than the search they shorten.
    for_small_mips: SolverOptions = field(default_factory=dict)
    strict: SolverOptions = field(default_factory=dict)  #: The tightest tolerances that work.

    fewest_threads: int = 0  #: The least value of its option for threads.
    has_sos: bool = False
    has_threads_with_sos: bool = True  #: If not, even one thread that is asked for can crash it.
    has_miqp: bool = False
    #: Whether it gets a model that is an LP or QP. That takes duals with all their digits.
    solves_lps: bool = False
    #: Whether the bound that comes with an optimum is a proved one, and not just its value again.
    reports_bound: bool = False
    #: Whether its relative gap is a share of the best value, even where the bound is larger.
    gap_is_of_value: bool = True
    #: About how many times as fast as HiGHS's its MIP is, on the families of examples/benchmarks.
    speed: float = 1.0

    @property
    def traits(self) -> SolverTraits:
        return SolverTraits(self.family, self.has_sos, is_ready_for_sos=self.has_sos)

    @property
    def is_known(self) -> bool:
        return self.family in DIALECTS

    def spelled(self, options: SolverOptions) -> SolverOptions:
        """The options, with each of the `names` in its one spelling and its usual meaning."""
        known = {_plain(name): name for name in self.names} | dict(self.aliases)
        if self.is_known:
            known |= {_plain(keyword): getattr(self.names, keyword) for keyword in _KEYWORDS}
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
        """Those of its `options_file`, as text."""
        if self.options_file is None or not Path(self.options_file).is_file():
            return {}
        lines = Path(self.options_file).read_text(errors="replace").splitlines()
        pairs = (line.split(maxsplit=1) for line in lines if not line.lstrip().startswith("#"))
        return {pair[0]: pair[1].strip().strip('"') for pair in pairs if len(pair) == 2}

    def advice_on(self, name: str) -> str:
        """What to give in place of another solver's name for a limit. Empty for any other name."""
        if set(self.spelled({name: 1})) <= set(self.names):
            return ""
        for other in DIALECTS.values():
            for meaning, theirs in other.names._asdict().items():
                if theirs not in other.spelled({name: 1}):
                    continue
                ours = getattr(self.names, meaning)
                if meaning in _KEYWORDS:
                    advice = f"{meaning}, as a keyword of solve or among the options"
                elif ours.startswith(OURS):
                    continue
                else:
                    advice = f"the option {ours}"
                return f" {name} is {other.title}'s name. Here, give {advice}."
        return ""


def matching(pattern: str, options: SolverOptions) -> SolverOptions:
    return {k: v for k, v in options.items() if re.fullmatch(pattern, str(k), re.IGNORECASE)}


def _plain(name: str) -> str:
    return re.sub("[ _]", "", str(name)).lower()


def _as_number(value: Unchecked) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _abbreviations(*names: str) -> dict[str, str]:
    """The aliases of names as CBC lists them: "sec(onds)" may be cut anywhere after "sec"."""
    aliases = {}
    for name in names:
        whole = re.sub("[()]", "", name)
        for length in range(name.index("("), len(whole) + 1):
            aliases[whole[:length].lower()] = whole
    return aliases


HIGHS = Dialect(
    "highs",
    "HiGHS",
    OptionNames("mip_rel_gap", "mip_abs_gap", "time_limit", "threads", "mip_max_nodes", "log_file"),
    row_tolerances="(mip|primal)_feasibility_tolerance",
    objective_limits="objective_(target|bound)",
    own_search="mip_max_.*|mip_feasibility_tolerance|mip_improving_solution_.*"
    "|.*_iteration_limit|solver",
    logging="output_flag|log_file|log_to_console",
    problem_files="(read|write)_.*_file|(mip_improving_)?solution_file",
    strict={f"{kind}_feasibility_tolerance": 1e-9 for kind in ("mip", "primal", "dual")},
    solves_lps=True,
    reports_bound=True,
)
GUROBI = Dialect(
    "gurobi",
    "Gurobi",
    OptionNames("MIPGap", "MIPGapAbs", "TimeLimit", "Threads", "NodeLimit", "LogFile"),
    ignores_underscores=True,
    options_file="gurobi.env",
    row_tolerances="FeasibilityTol",
    objective_limits="Cutoff|BestObjStop|BestBdStop",
    own_search="(Node|Solution|Iteration|BarIter|Work)Limit|FeasibilityTol|IntFeasTol"
    "|PoolSearchMode",
    logging="OutputFlag|LogFile|LogToConsole",
    texts=".*(Files?|Dir|Password|Server|Manager|Router|Group|Name|AccessID|Secret(Key)?|Token"
    "|Pool|Host|JobID|Proxy|Config)(?<!BranchDir)",
    problem_files="ResultFile|SolFiles",
    at_start="(CS|Cloud|WLS|Server|GURO_?PAR).*|(Compute|Token)Server|TSPort|LicenseID|UserName"
    "|(Thread|Mem)Limit|Record",
    for_small_mips={"CutPasses": 3, "Heuristics": 0.0},
    strict={"FeasibilityTol": 1e-9, "IntFeasTol": 1e-9, "OptimalityTol": 1e-9},
    fewest_threads=-1,  # For all of the machine's, even beyond 32.
    has_sos=True,
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    speed=4.0,
)
CPLEX = Dialect(
    "cplex",
    "CPLEX",
    OptionNames(
        "mip_tolerances_mipgap",
        "mip_tolerances_absmipgap",
        "timelimit",
        "threads",
        "mip_limits_nodes",
    ),
    aliases={"mipgap": "mip_tolerances_mipgap"},
    row_tolerances="simplex.tolerances.feasibility",
    objective_limits=".*(cutoff|objstop|upperobj|lowerobj|(?<!rel)objdifference)",
    relative_cutoffs="mip.tolerances.relobjdifference",
    texts="workdir|cpumask",
    problem_files="output.intsolfileprefix",
    own_search="mip.limits.(nodes|solutions)|.*limits.iterations?|dettimelimit"
    "|.*tolerances.(feasibility|integrality)",
    # Its presolve, where it turns a set into binaries, can cut off the optimum.
    for_sets={"preprocessing_sos2reform": -1},
    strict={
        "simplex_tolerances_feasibility": 1e-9,
        "simplex_tolerances_optimality": 1e-9,
        "mip_tolerances_integrality": 1e-9,
    },
    has_sos=True,
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    speed=4.0,
)
XPRESS = Dialect(
    "xpress",
    "Xpress",
    OptionNames("miprelstop", "mipabsstop", "timelimit", "threads", "maxnode"),
    aliases={"mipgap": "miprelstop", "maxtime": "timelimit"},
    unset={"maxtime": 0, "threads": -1},
    signed=("maxtime",),
    row_tolerances="feastol",
    objective_limits="mip(abs|add)cutoff",
    relative_cutoffs="miprelcutoff",
    own_search="max(node|mipsol|stalltime)|(lp|bar)iterlimit|(work|soltime)limit|feastol|miptol",
    texts=".*(name|path|file|mask|service)",
    logging="outputlog",
    # By default it drops nodes within 0.01% of its best solution, whatever the gap.
    usual={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
    strict={"feastol": 1e-9, "miptol": 1e-9, "optimalitytol": 1e-9},
    has_sos=True,
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    gap_is_of_value=False,
    speed=2.0,
)
SCIP = Dialect(
    "scip",
    "SCIP",
    # Its search has one thread. Only its LP solver can use more, as in Pyomo's `scip_direct`.
    OptionNames("limits/gap", "limits/absgap", "limits/time", "lp/threads", "limits/totalnodes"),
    aliases={"parallel/maxnthreads": "lp/threads"},
    row_tolerances="numerics/feastol",
    objective_limits="limits/(primal|dual|objectivestop)",
    own_search="limits/(.*nodes|solutions|bestsol|restarts|softtime)|numerics/feastol",
    logging="display/.*",
    texts=".*(filename|optfile|paramsetprefix)",
    # With SOS2 sets, SCIP 10 may stop with an error unless this step of its presolve is off.
    for_sets={"presolving/donotmultaggr": True},
    for_small_mips={"separating/maxroundsroot": 5, "presolving/maxrestarts": 0},
    # Its presolve can give back a point whose integers are not whole.
    strict={"numerics/feastol": 1e-9, "presolving/maxrounds": 0},
    has_sos=True,
    has_miqp=True,
)
CBC = Dialect(
    "cbc",
    "CBC",
    OptionNames("ratioGap", "allowableGap", "seconds", "threads", "maxNodes"),
    aliases=_abbreviations("ratio(Gap)", "allow(ableGap)", "sec(onds)", "thread(s)", "maxN(odes)"),
    unset=dict.fromkeys(_abbreviations("sec(onds)"), -1),
    row_tolerances="primalT.*",
    objective_limits="cuto(ff?)?|inc(rement)?",
    own_search="max(N|So|It).*|primalT.*|integerT.*",
    logging="s?log(Level)?",
    problem_files="export|import|solu(tion)?|saveS.*|mips(tart)?|basis(In?|O.*)",
    # With SOS2 sets, CBC 2.10's preprocessing can return a point that breaks the rows, and its
    # branching by pseudo-costs can crash it.
    for_sets={"preprocess": "off", "trustPseudoCosts": 0},
    strict={"primalTolerance": 1e-9, "integerTolerance": 1e-9, "preprocess": "off"},
    has_sos=True,
    has_threads_with_sos=False,
    speed=0.5,
)
GLPK = Dialect(
    "glpk",
    "GLPK",
    OptionNames("mipgap", time_limit="tmlim"),
    has_flags=True,
    texts="log|name",
    problem_files="output|write|read|ranges|ini|w(mps|freemps|lp|glp|cnf)",
    speed=0.2,
)

DIALECTS = {each.family: each for each in (HIGHS, GUROBI, CPLEX, XPRESS, SCIP, CBC, GLPK)}


def dialect_of(name: str) -> Dialect:
    """That of a name such as "appsi_gurobi". Of any other solver, nothing is assumed."""
    known = (DIALECTS[word] for word in re.split("[_.:]", name.lower()) if word in DIALECTS)
    return next(known, Dialect(name, name))
