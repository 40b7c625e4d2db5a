"""Estimate how large each column's values are, in a way that follows any change of units.

Every number in a model is evidence. A coefficient a says that its row's terms are about |a| times
its column's values; a row's limit gives the size of those terms; a bound gives that of a column. A
function is like one more row, which ties its axes to the sizes of its breakpoints. The estimate is
the weighted least-squares fit of all these statements, on logarithms (Curtis and Reid, 1972).

Evidence that often means "no limit" has little weight: bounds, limits that 0 satisfies, big-M
coefficients and far ends. So it decides only where there is nothing else.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.curves.jumps import least_margin
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS, LEAST_FAR_END, core_of
from pyomo_pwlx._numerics.tolerances import ROUNDED_ZERO
from pyomo_pwlx._search.model import MemberBatch, SearchModel, box_of
from pyomo_pwlx._types import SparseMatrix

#: The weights of evidence.
CERTAIN, FIRM, LIKELY, LOOSE, FAINT = 30.0, 1.0, 0.1, 1e-3, 1e-5
# A function's size is at least this share of its greatest value.
_LEAST_SHARE = 1e-5
# A long function's size is read from about this many vertices.
_SAMPLES = 32
# A stated size that is further than this from the fit, in powers of two, loses weight.
_OUTLIER = 6
# Sizes drift far only along a chain of at least so many columns.
_FEWEST_IN_CHAIN = 16
_REWEIGHTINGS, _MOST_STEPS = 3, 400


class _RatioEvidence(NamedTuple):
    """Statements that an unknown is 2^`logs` times as large as another."""

    first: Ints
    second: Ints
    logs: Floats
    weights: Floats


class _SizeEvidence(NamedTuple):
    """Statements that an unknown is 2^`logs`."""

    unknowns: Ints
    logs: Floats
    weights: Floats


def typical_magnitudes(model: SearchModel, point: Floats | None = None) -> Floats:
    """The usual size of each column's values. Those of `point`, a solution, count most."""
    problem = model.problem
    height, width = problem.matrix.shape
    columns, rows = np.arange(width), width + np.arange(height)
    ratios, count = [_of_entries(model)], width + height

    row_sizes, is_demand = _sizes_of_limits(problem.row_lower, problem.row_upper)
    bound_sizes, is_floor = _sizes_of_limits(problem.lower, problem.upper)
    sizes = [
        _stated(rows, row_sizes, np.where(is_demand, FIRM, LOOSE)),
        _stated(columns, bound_sizes, LOOSE * np.where(is_floor, 10, 1)),
        _stated(columns, model.is_switch.astype(float), CERTAIN),
    ]
    if point is not None:
        sizes.append(_stated(columns, np.abs(point), 10 * CERTAIN))
    if model.hessian is not None:
        of_squares, of_costs = _of_stationarity(model, count + columns)
        ratios.append(of_squares)
        sizes.append(of_costs)
        count += width
    for members in model.terms.batches:
        own = count + np.arange(len(members.positions))
        count += len(own)
        of_axes, is_firm = _of_axes(members, own)
        ratios.append(of_axes)
        # A member's own unknown is its scale, or else 1.
        if members.scale is None:
            sizes.append(_stated(own, np.ones(len(own)), np.where(is_firm, CERTAIN, LOOSE)))
        else:
            same = np.zeros(len(own))
            ratios.append(_RatioEvidence(members.columns[:, 0], own, same, same + CERTAIN))

    with np.errstate(divide="ignore"):
        reach = np.log2(np.maximum(np.abs(problem.lower), np.abs(problem.upper)))
    reach[reach < np.log2(ROUNDED_ZERO)] = np.inf
    all_ratios = _RatioEvidence(*map(np.concatenate, zip(*ratios, strict=True)))
    all_sizes = _SizeEvidence(*map(np.concatenate, zip(*sizes, strict=True)))
    logs = _robust_fit(all_ratios, all_sizes, reach, count)
    if (ties := _ties_against_drift(logs, reach, count)) is not None:
        ratios.append(ties)
        all_ratios = _RatioEvidence(*map(np.concatenate, zip(*ratios, strict=True)))
        logs = _robust_fit(all_ratios, all_sizes, reach, int(ties.second.max()) + 1)
    return np.exp2(logs)


def _ties_against_drift(logs: Floats, reach: Floats, first_new: int) -> _RatioEvidence | None:
    """Statements that columns with the same bound are of one size, where they came out far apart.

    If the rows of each step disagree a little, as at a store's loss, the fit would rather let the
    sizes fall from step to step than heed loose bounds.
    """
    bounded = np.flatnonzero(np.isfinite(reach))
    _, group, counts = np.unique(reach[bounded], return_inverse=True, return_counts=True)
    least, most = np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
    np.minimum.at(least, group, logs[bounded])
    np.maximum.at(most, group, logs[bounded])
    has_drifted = ((most - least > _OUTLIER) & (counts >= _FEWEST_IN_CHAIN))[group]
    if not has_drifted.any():
        return None
    same = np.zeros(has_drifted.sum())
    return _RatioEvidence(bounded[has_drifted], first_new + group[has_drifted], same, same + LIKELY)


def entry_weights(model: SearchModel) -> Floats:
    """How far each coefficient of the matrix is to be trusted, as a sign of its row's size."""
    problem = model.problem
    is_inequality = (problem.row_lower < problem.row_upper)[problem.row_of_entries]
    is_big_m = is_inequality & model.is_switch[problem.matrix.indices]
    return _unless_noise(np.abs(problem.matrix.data), np.where(is_big_m, LOOSE, FIRM))


def _of_entries(model: SearchModel) -> _RatioEvidence:
    problem = model.problem
    used = problem.matrix.data != 0
    return _RatioEvidence(
        len(problem.cost) + problem.row_of_entries[used],
        problem.matrix.indices[used],
        np.log2(np.abs(problem.matrix.data[used])),
        entry_weights(model)[used],
    )


def _of_stationarity(model: SearchModel, own: Ints) -> tuple[_RatioEvidence, _SizeEvidence]:
    """The evidence of Q x = -c, near which a quadratic objective is least."""
    assert model.hessian is not None
    entries = model.hessian.tocoo()
    used = entries.data != 0
    sizes, rows = np.abs(entries.data[used]), own[entries.row[used]]
    ratios = _RatioEvidence(rows, entries.col[used], np.log2(sizes), np.full(len(sizes), LIKELY))
    return ratios, _stated(own, np.abs(model.problem.cost), LIKELY)


def _sizes_of_limits(lower: Floats, upper: Floats) -> tuple[Floats, Bools]:
    """The size that each pair of limits gives, or 0; and whether they keep the value from 0."""
    nearest = np.abs(np.clip(0, lower, upper))
    ends = np.abs([lower, upper])
    furthest = np.where(np.isfinite(ends), ends, 0).max(axis=0)
    return np.where(nearest > ROUNDED_ZERO, nearest, furthest), nearest > ROUNDED_ZERO


def _of_axes(members: MemberBatch, own: Ints) -> tuple[_RatioEvidence, Bools]:
    """Each axis's size against its member's unknown, and whether more than ratios is known."""
    sizes, is_firm = _axis_sizes(members)
    member, axis = np.nonzero(sizes)
    stated = sizes[member, axis]
    weights = _unless_noise(stated, np.where(is_firm[member], CERTAIN, FIRM))
    columns = members.columns[member, 1 + axis]
    return _RatioEvidence(columns, own[member], np.log2(stated), weights), is_firm


def _axis_sizes(members: MemberBatch) -> tuple[Floats, Bools]:
    """The size of each function on each axis, or 0; and whether more than their ratios is known."""
    batch = members.batch
    if batch.layout is None:
        return _sizes_of_planes(batch)
    vertices, is_firm = _near_vertices(batch)
    least, most = members.box if vertices is batch.vertices else box_of(vertices)
    samples = vertices[:, :: 1 + vertices.shape[1] // _SAMPLES]
    spread = _lower_median(np.abs(samples - np.clip(0, least, most)[:, None]))
    largest = np.maximum(-least, most)
    sizes = np.where(spread > 0, np.maximum(spread, _LEAST_SHARE * largest), largest)
    if batch.ray_ends:  # With no width, only its slopes say anything.
        slopes = np.abs(batch.rays).max(axis=1)
        sizes = np.where(is_firm[:, None] & (sizes > 0), sizes, slopes * sizes[:, :1])
        sizes = np.where(sizes[:, :1] > 0, sizes, slopes)
    return sizes, is_firm


def _near_vertices(batch: FunctionBatch) -> tuple[Floats, Bools]:
    """The vertices with each far end moved onto its neighbour, and whether any width is left."""
    vertices = _without_margin_at_zero(batch)
    x = vertices[..., 0]
    is_firm = x[:, 0] < x[:, -1]
    if not isinstance(batch.layout, Chain) or batch.functions[0]._overlaps:
        return vertices, np.ones_like(is_firm)
    cores: dict[int, tuple[int, int]] = {}
    for at in np.flatnonzero(np.maximum(-x[:, 0], x[:, -1]) >= LEAST_FAR_END).tolist():
        if (key := id(batch.functions[at])) not in cores:
            cores[key] = core_of(x[at])
        first, last = cores[key]
        if last - first + 1 == x.shape[1]:
            continue
        vertices = vertices.copy() if vertices is batch.vertices else vertices
        if x[at, first] < x[at, last]:
            vertices[at] = vertices[at, np.arange(x.shape[1]).clip(first, last)]
        else:
            is_firm[at] = False
            vertices[at] /= max(np.abs(x[at]).max() / BEYOND_SOLVERS, 1)
    return vertices, is_firm


def _without_margin_at_zero(batch: FunctionBatch) -> Floats:
    """The vertices without any margin at a jump at 0, which says nothing of sizes."""
    if not (isinstance(batch.layout, Chain) and batch.layout.is_broken):
        return batch.vertices
    sizes = np.abs(batch.vertices[..., 0])
    is_margin = (sizes > 0) & (sizes <= 2 * least_margin(0, sizes.max()))
    if not is_margin.any():
        return batch.vertices
    vertices = batch.vertices.copy()
    vertices[..., 0][is_margin & (sizes <= _LEAST_SHARE * sizes.max(axis=1, keepdims=True))] = 0
    return vertices


def _sizes_of_planes(batch: FunctionBatch) -> tuple[Floats, Bools]:
    """The sizes of planes: the output's from the intercepts, the inputs' from the slopes."""
    slopes = _lower_median(np.abs([each.slopes for each in batch.planes]))
    intercepts = np.array([each.intercepts for each in batch.planes])
    height = np.ptp(intercepts, axis=1)[:, None]
    output = np.where(height > 0, height, 1)
    inputs = np.divide(output, slopes, out=np.zeros_like(slopes), where=slopes > 0)
    return np.hstack([inputs, output]), np.zeros(len(output), dtype=bool)


def _lower_median(sizes: Floats) -> Floats:
    """The lower median of the sizes that are not 0, along the second of three axes."""
    zeros = (sizes == 0).sum(axis=1, keepdims=True)
    middle = np.minimum((zeros + sizes.shape[1] - 1) // 2, sizes.shape[1] - 1)
    return np.take_along_axis(np.sort(sizes, axis=1), middle, axis=1)[:, 0]


def _stated(unknowns: Ints, sizes: Floats, weights: Floats | float) -> _SizeEvidence:
    known = (sizes > 0) & np.isfinite(sizes)
    return _SizeEvidence(
        unknowns[known], np.log2(sizes[known]), _unless_noise(sizes, weights)[known]
    )


def _unless_noise(sizes: Floats, weights: Floats | float) -> Floats:
    return np.where(sizes < ROUNDED_ZERO, FAINT, weights)


def _robust_fit(ratios: _RatioEvidence, sizes: _SizeEvidence, reach: Floats, count: int) -> Floats:
    """The logarithms of the first unknowns, which are at most their `reach`."""
    from scipy import sparse

    def totals(unknowns: Ints, amounts: Floats) -> Floats:
        return np.bincount(unknowns, amounts, count).astype(float)

    first, second = ratios.first, ratios.second
    pairs = np.append(first, second), np.append(second, first)
    links = sparse.csr_array((np.tile(ratios.weights, 2), pairs), shape=(count, count))
    degrees = totals(pairs[0], np.tile(ratios.weights, 2))
    pulls = ratios.weights * ratios.logs
    pull = totals(first, pulls) - totals(second, pulls)

    logs, weights = np.zeros(count), sizes.weights
    is_capped, is_real = np.zeros(len(reach), dtype=bool), np.zeros(len(weights), dtype=bool)
    for _ in range(1 + _REWEIGHTINGS):
        capped = np.flatnonzero(is_capped)
        unknowns = np.append(sizes.unknowns, capped)
        own = np.append(weights, np.full(len(capped), CERTAIN))
        target = pull + totals(unknowns, own * np.append(sizes.logs, reach[capped]))
        logs = _conjugate_gradients(degrees + totals(unknowns, own), links, target, logs)
        errors = (logs[sizes.unknowns] - sizes.logs) / _OUTLIER
        is_beyond = (logs[: len(reach)] > reach + _OUTLIER / 2) & ~is_capped
        if np.abs(errors).max(initial=0) <= 1 and not is_beyond.any():
            break
        is_capped |= is_beyond
        # Of two loose limits that disagree, the smaller is the real one.
        is_real |= (errors > 1) & (sizes.weights == LOOSE)
        weights = np.where(is_real, LIKELY, sizes.weights / np.maximum(errors**2, 1))
    return np.minimum(logs[: len(reach)], reach)


def _conjugate_gradients(
    diagonal: Floats, links: SparseMatrix, target: Floats, start: Floats
) -> Floats:
    """Solve (diagonal - links) u = target roughly. An unknown with no evidence stays as it is.

    SciPy's stops by a norm in which the loose evidence would not show.
    """
    inverse = 1 / np.where(diagonal > 0, diagonal, 1)
    found = start.copy()
    residual = target - diagonal * found + links @ found
    direction = step = inverse * residual
    progress = (residual * step).sum()  # With `@`, BLAS would wake its threads for each product.
    for _ in range(_MOST_STEPS):
        if np.abs(step).max(initial=0) < 1e-5:
            break
        effect = diagonal * direction - links @ direction
        length = progress / (direction * effect).sum()
        found += length * direction
        residual -= length * effect
        step = inverse * residual
        before, progress = progress, (residual * step).sum()
        direction = step + progress / before * direction
    return found
