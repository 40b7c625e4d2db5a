"""One entry for each family of solvers. To add a solver, add an entry to `PROFILES`.

The options follow each solver's own reference of parameters. The limits are those beyond which it
was seen to return wrong optima.
"""

from __future__ import annotations

import math
import re
from functools import cache

from pyomo_pwlx._numerics.tolerances import LOOSEST_TOLERANCE
from pyomo_pwlx._solvers.profile import (
    KEYWORDS,
    OURS,
    NumberLimits,
    OptionNames,
    Preferences,
    SolverProfile,
)

#: HiGHS drops a smaller coefficient.
LEAST_COEFFICIENT = 1e-9
#: CPLEX refuses a wider relative gap.
WIDEST_RELATIVE_GAP = 1.0
#: Once an input is held at one value, GLPK's presolve takes a weight of so many tolerances for 0.
LEAKS_IF_HELD = 100
#: The pattern of what Gurobi, CPLEX and Xpress say of a model that is too large for the licence.
OVER_SIZE_LIMIT = "size limit|size-limited|too many rows and columns"
#: The pattern of HiGHS's options that also apply to the LP of branching on pieces.
NODE_LP_OPTIONS = (
    "random_seed|presolve|output_flag|log_file|log_to_console|(primal|dual)_feasibility_tolerance"
)


def _abbreviations(*names: str) -> dict[str, str]:
    """The aliases of names as CBC lists them: "sec(onds)" may be cut anywhere after "sec"."""
    aliases = {}
    for name in names:
        whole = re.sub("[()]", "", name)
        for length in range(name.index("("), len(whole) + 1):
            aliases[whole[:length].lower()] = whole
    return aliases


HIGHS = SolverProfile(
    "highs",
    "HiGHS",
    OptionNames("mip_rel_gap", "mip_abs_gap", "time_limit", "threads", "mip_max_nodes", "log_file"),
    limits=NumberLimits("HiGHS", widest_input=5e8, widest_output=1e11, least_cost=1e-7),
    preferences=Preferences(few_pieces=64, few_pieces_if_switched=0, codes_for_wavy_curves=True),
    interfaces_without_sos=("highs", "appsi_highs"),
    row_tolerances="(mip|primal)_feasibility_tolerance",
    objective_limits="objective_(target|bound)",
    own_search="mip_max_.*|mip_feasibility_tolerance|mip_improving_solution_.*"
    "|.*_iteration_limit|solver",
    logging="output_flag|log_file|log_to_console",
    problem_files="(read|write)_.*_file|(mip_improving_)?solution_file",
    for_small_mips={
        "mip_allow_cut_separation_at_nodes": False,
        "mip_detect_symmetry": False,
        "mip_find_analytic_centre": False,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_pscost_minreliable": 0,
    },
    columns_of_small_mip=math.inf,
    strict={f"{kind}_feasibility_tolerance": 1e-9 for kind in ("mip", "primal", "dual")},
    solves_lps=True,
    reports_bound=True,
    gains_by_hulls_first=True,
)
GUROBI = SolverProfile(
    "gurobi",
    "Gurobi",
    OptionNames("MIPGap", "MIPGapAbs", "TimeLimit", "Threads", "NodeLimit", "LogFile"),
    limits=NumberLimits("Gurobi", LOOSEST_TOLERANCE, least_cost=1e-10),
    # Its cuts on a binary for each piece beat its sets, on a short curve that is always on.
    preferences=Preferences(most_members_for_sos=200, sos_for_few_pieces=False),
    package="gurobipy",
    library_interface="gurobi_direct",
    interfaces_with_sos=(
        *("gurobi", "gurobi_direct", "gurobi_persistent"),
        *("gurobi_persistent_v2", "appsi_gurobi"),
    ),
    needs_time_option=True,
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
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    speed=4.0,
)
CPLEX = SolverProfile(
    "cplex",
    "CPLEX",
    OptionNames(
        "mip_tolerances_mipgap",
        "mip_tolerances_absmipgap",
        "timelimit",
        "threads",
        "mip_limits_nodes",
    ),
    limits=NumberLimits("CPLEX", LOOSEST_TOLERANCE),
    package="cplex",
    library_interface="cplex_direct",
    interfaces_with_sos=("cplex", "cplex_direct", "cplex_persistent"),
    needs_time_option=True,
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
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    speed=4.0,
)
XPRESS = SolverProfile(
    "xpress",
    "Xpress",
    OptionNames("miprelstop", "mipabsstop", "timelimit", "threads", "maxnode"),
    limits=NumberLimits("Xpress", 5e-6),
    package="xpress",
    library_interface="xpress_direct",
    interfaces_with_sos=(
        *("xpress", "xpress_direct", "xpress_persistent"),
        *("xpress_direct_v2", "xpress_persistent_v2"),
    ),
    needs_time_option=True,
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
    has_miqp=True,
    solves_lps=True,
    reports_bound=True,
    gap_is_of_value=False,
    speed=2.0,
)
SCIP = SolverProfile(
    "scip",
    "SCIP",
    # Its search has one thread. Only its LP solver can use more, as in Pyomo's `scip_direct`.
    OptionNames("limits/gap", "limits/absgap", "limits/time", "lp/threads", "limits/totalnodes"),
    limits=NumberLimits("SCIP", widest_output=1e11),
    preferences=Preferences(most_members_for_sos=64),  # With more, it finds no solution at all.
    package="pyscipopt",
    library_interface="scip_direct",
    interfaces_with_sos=("scip", "scip_direct", "scip_persistent"),
    needs_time_option=True,
    gap_reached="gap limit reached",
    skipped_option="(unknown parameter|invalid (parameter )?value) .*",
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
    has_miqp=True,
)
CBC = SolverProfile(
    "cbc",
    "CBC",
    OptionNames("ratioGap", "allowableGap", "seconds", "threads", "maxNodes"),
    # Its sets are very slow with fixed charges.
    preferences=Preferences(most_members_for_sos=64, sos_if_switched=False),
    interfaces_with_sos=("cbc",),
    needs_time_option=True,
    skipped_option="No match for .*|Short match for .*|.* was provided for .*"
    "|Possible options for .*|String of .* is illegal .*",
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
    has_threads_with_sos=False,
    reports_bound_of_maximum=False,
    speed=0.5,
)
GLPK = SolverProfile(
    "glpk",
    "GLPK",
    OptionNames("mipgap", time_limit="tmlim"),
    limits=NumberLimits("GLPK", LOOSEST_TOLERANCE, widest_input=5e8, widest_costs=3e8),
    interfaces_without_sos=("glpk",),
    counts_whole_seconds=True,
    gap_reached="MIP GAP TOLERANCE REACHED",
    has_flags=True,
    texts="log|name",
    problem_files="output|write|read|ranges|ini|w(mps|freemps|lp|glp|cnf)",
    speed=0.2,
)

PROFILES = {each.family: each for each in (HIGHS, GUROBI, CPLEX, XPRESS, SCIP, CBC, GLPK)}
#: The limits within which every solver can be trusted, for when it is not known which is meant.
STRICTEST_LIMITS = NumberLimits(
    "some solvers",
    tolerance=max(each.limits.tolerance for each in PROFILES.values()),
    widest_input=min(each.limits.widest_input for each in PROFILES.values()),
    widest_output=min(each.limits.widest_output for each in PROFILES.values()),
    least_cost=max(each.limits.least_cost for each in PROFILES.values()),
    widest_costs=min(each.limits.widest_costs for each in PROFILES.values()),
)


@cache
def profile_of(name: str) -> SolverProfile:
    """The entry for a name such as "appsi_gurobi". Of any other solver, nothing is assumed."""
    known = (PROFILES[word] for word in re.split("[_.:]", name.lower()) if word in PROFILES)
    return next(known, SolverProfile(name, name, is_known=False))


def advice_on(profile: SolverProfile, name: str) -> str:
    """What to give in place of another solver's name for a limit. Empty for any other name."""
    if set(profile.spelled({name: 1})) <= set(profile.names):
        return ""
    for other in PROFILES.values():
        for meaning, theirs in other.names._asdict().items():
            if theirs not in other.spelled({name: 1}):
                continue
            ours = getattr(profile.names, meaning)
            if meaning in KEYWORDS:
                advice = f"{meaning}, as a keyword of solve or among the options"
            elif ours.startswith(OURS):
                continue
            else:
                advice = f"the option {ours}"
            return f" {name} is {other.title}'s name. Here, give {advice}."
    return ""
