"""Find where given inputs and outputs lie on a stack of like-shaped curves."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.location import SHARE_OF_GAP, Location, excess, extent_of, slack_for

# On a curve of more pieces than this, it pays to look only near the input.
_FEW_PIECES = 48


def locate(
    chain: Chain, vertices: Floats, values: Floats, sense: str, tol: float, ascends: bool = True
) -> Location:
    """Locate `values` (curves, axes) on `vertices` (curves, vertices, axes), input first."""
    slack = slack_for(values, extent_of(vertices), tol)[:, None]
    near = np.arange(len(chain.pieces))[None]
    if ascends:
        near = _pieces_near(chain, vertices[..., 0], values[:, 0], slack[:, 0, 0])
    each = np.arange(len(values))[:, None]
    start = vertices[each, chain.pieces[near, 0]]
    step = vertices[each, chain.pieces[near, 1]] - start
    wanted = values[:, None] - start

    # The points of a piece are start + t * step. Each axis allows an interval of t.
    least, most = wanted - slack, wanted + slack
    if ascends and chain.is_broken:
        before, after = _room_in_gaps(chain, vertices[..., 0])
        most[..., 0] = wanted[..., 0] + np.minimum(slack[..., 0], before[each, near])
        least[..., 0] = wanted[..., 0] - np.minimum(slack[..., 0], after[each, near])
    if sense == ">=":
        least[..., 1:] = -np.inf
    if sense == "<=":
        most[..., 1:] = np.inf
    least[np.isnan(wanted)], most[np.isnan(wanted)] = -np.inf, np.inf
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        flat = np.where((least <= 0) & (most >= 0), np.inf, -np.inf)
        first = np.where(step == 0, -flat, np.where(step > 0, least, most) / step)
        last = np.where(step == 0, flat, np.where(step > 0, most, least) / step)
        first, last = np.maximum(first, 0), np.minimum(last, 1)
        # On a vertical piece, the output that moves most says where the point is.
        lead = np.where(step[..., :1] > 0, 0, np.abs(step).argmax(axis=2)[..., None])
        t = np.take_along_axis(np.nan_to_num(wanted / step), lead, axis=2)[..., 0].clip(0, 1)
    inside = first[..., 0] <= last[..., 0]
    low, high = first.max(axis=2), last.min(axis=2)
    holds = low <= high
    t = np.where(holds, np.minimum(np.maximum(t, low), high), t)

    gap = np.nan_to_num(wanted - t[..., None] * step)
    input_miss, output_miss = np.abs(gap[..., 0]), excess(gap[..., 1:], sense).max(axis=2)
    miss = np.where(inside, output_miss, input_miss)
    piece = np.lexsort((miss + input_miss, ~inside, ~holds), axis=1)[:, 0]
    best = np.arange(len(values)), piece
    return Location(
        piece=np.broadcast_to(near, t.shape)[best],
        weights=np.column_stack([1 - t[best], t[best]]),
        point=start[best] + t[best][:, None] * step[best],
        inside=inside[best],
        holds=holds[best],
        miss=miss[best],
    )


def _room_in_gaps(chain: Chain, x: Floats) -> tuple[Floats, Floats]:
    """How far an input may lie in the gaps before and after each piece: (curves, pieces)."""
    widths = np.diff(x)
    room = np.full((len(x), x.shape[1] + 1), np.inf)
    room[:, 1:-1] = np.where(~chain.joined & (widths > 0), SHARE_OF_GAP * widths, np.inf)
    return room[:, chain.pieces[:, 0]], room[:, chain.pieces[:, 1] + 1]


def _pieces_near(chain: Chain, x: Floats, inputs: Floats, slack: Floats) -> Ints:
    """The pieces within `slack` of each input, and one more to either side.

    The shape is (curves or 1, some).
    """
    count = len(chain.pieces)
    if count <= _FEW_PIECES or not np.isfinite(inputs).all():
        return np.arange(count)[None]
    before = np.maximum((x < (inputs - slack)[:, None]).sum(axis=1) - 1, 0)
    after = np.minimum((x <= (inputs + slack)[:, None]).sum(axis=1), x.shape[1] - 1)
    first, last = chain.first_piece[before], chain.last_piece[after]
    return np.minimum(first[:, None] + np.arange((last - first).max() + 1), count - 1)
