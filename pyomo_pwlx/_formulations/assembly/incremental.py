"""The incremental formulation with binaries only between convex runs, for `>=`, or concave ones.

    (x, y) = on p_0 + sum_i fill_i (p_i - p_{i-1})
    on >= fill_1 >= fill_2 >= ... >= fill_n >= 0,    with a binary between the fills of two runs

Within a run, the fills give a mix of its vertices, which lies on the right side of it. As in
`pwlx.delta`, a binary also carries the step across a jump or a gap.

On models over time, HiGHS's cuts close more of the gap with this than with `pwlx.auto`.

Size: n fills, r - 1 binaries and n + r + 1 rows, for n pieces in r runs. Strength: ideal.
"""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np

from pyomo_pwlx._formulations import auto, convex
from pyomo_pwlx._formulations.registry import Choice, Formulation, Use, choice_of
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.runs import run_of_piece
from pyomo_pwlx._formulations.rows.shared import edge_steps
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve

# With more pieces than this, the fewer binaries of `pwlx.auto` count for more.
_MOST_PIECES = 32


def choose(function: Function, use: Use) -> Choice:
    sense = use.sense
    is_plain = isinstance(function, Curve) and not function._overlaps
    if not is_plain or function.n_pieces > _MOST_PIECES or not convex.refusal(function, sense):
        return auto.choose(function, use)
    assert isinstance(function, Curve)
    if sense == "==" or not np.isfinite(function._ranges).all():
        return choice_of("pwlx.delta", function, "a short curve in a model over time")
    runs = run_of_piece(function._layout, function._points[None], sense)[0]
    ends = tuple(np.flatnonzero(np.diff(runs)).tolist())
    return Choice(function, _with_run_ends(ends), "pwlx.delta", "binaries only between runs")


@lru_cache(maxsize=1024)
def _with_run_ends(ends: tuple[int, ...]) -> Formulation:
    """One object for each pattern, since members are batched by their formulation."""
    return Formulation(partial(_build, ends))


def _build(run_ends: tuple[int, ...], builder: Builder) -> None:
    """Write the rows. `run_ends` has the last piece of each run but the last."""
    pieces, ends = builder.layout.pieces, np.array(run_ends, dtype=np.intp)
    passed = np.cumsum(builder.start.piece[:, ::-1], axis=1)[:, -2::-1]
    weights = builder.start.corner.copy()
    weights[:, :-1, -1] += passed

    fill, wide, edges = edge_steps(builder, "fill", pieces, weights)
    full = builder.integer("full", passed[:, ends])
    enter_run, firsts = Linear.stack(builder.on, full), np.append(0, ends + 1)
    steps = builder.vertices[:, pieces[firsts, 0]]
    steps[:, 1:] -= builder.vertices[:, pieces[ends, -1]]
    builder.link((steps, enter_run), (edges, fill))

    # Where each piece is entered and left, among these. A lone point is a run of its own.
    flows = Linear.stack(enter_run, fill)
    left = np.zeros(len(pieces), dtype=np.intp)
    left[firsts] = np.arange(len(firsts))
    left[wide] = len(firsts) + np.arange(len(wide))
    entered = np.roll(left, 1)
    entered[firsts] = np.arange(len(firsts))
    builder.add("enter", fill, "<=", flows[entered[wide]])
    builder.add("leave", full, "<=", flows[left[ends]])
