"""Find a thousands separator that was read as a decimal mark, so that 1.250 became 1.25.

Only the numbers are left to tell by: their order, their digits, and the trend in other columns.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, turns_back

#: A number as text whose marks may all be thousands separators.
GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
#: The ways out for a header, which pandas leaves as text, and for other cells.
RETYPE = "If so, take the separators out."
READ_WITH_THOUSANDS = "If so, take the separators out, or read the file with thousands=."
# The most that a restored number is, in times the one before it: with good signs, and with poor.
_LONGEST_STEP, _SHORT_STEP = 10, 3
# By this factor, restored numbers may miss the trend of the others: several, and one alone.
_OFF_TREND, _ALONE_OFF_TREND = 1.5, 1.2
# Among more curves than this, some one would fit its trend by chance.
_MOST_CURVES = 50


class MisreadCell(NamedTuple):
    """A number that seems to have had a thousands separator."""

    row: int
    column: int
    cause: str


def thousands_hint(values: Floats, way_out: str = READ_WITH_THOUSANDS) -> str | None:
    """What to say of inputs such as 400, 700, 1.25, which are in order if the last is 1,250."""
    pair = _out_of_order(values)
    return None if pair is None else f"{_cause(*values[pair])} {way_out}"


def may_have_marks(cells: Iterable[object]) -> bool:
    """Whether some cell may have been written with a mark, as no integer was."""
    return any(
        isinstance(cell, float) or (isinstance(cell, str) and GROUPED.fullmatch(cell))
        for cell in cells
    )


def find_misread_cell(
    points: Floats, n_inputs: int, have_marks: Sequence[bool], curves: Sequence[Ints] = ()
) -> MisreadCell | None:
    """The first number of a table that surely had a thousands separator.

    Args:
        points: A row for each point, in the table's order: its inputs, then its outputs.
        have_marks: For each column, whether even its whole numbers may have had a mark.
        curves: The rows of each curve, if there are several.
    """
    whole_table = np.arange(len(points))
    for column, values in enumerate(points.T):
        sizes = np.abs(values[np.isfinite(values)])
        has_fraction = sizes % 1 > 0
        hundreds = sizes[~has_fraction & (sizes >= 100) & (sizes < 1000)]
        if not len(hundreds) or not ((sizes >= 1) & (sizes < 10)).any():
            continue
        # A file that has 1.250 for 1,250 has no 1300, no 0.5 and no 1.2345.
        is_grouped = sizes.max() < 1000 and sizes[sizes > 0].min() >= 1 and _are_whole(1000 * sizes)
        if not has_fraction.any() and not (is_grouped and have_marks[column]):
            continue
        runs = [
            rows[run]
            for rows in curves or [whole_table]
            for run in _runs(points[rows], n_inputs, column)
        ]
        pair = _by_order(values, runs, column >= n_inputs, is_grouped)
        if pair is None and is_grouped:
            others = np.delete(points, column, axis=1)
            parts = [whole_table, *curves] if len(curves) <= _MOST_CURVES else [whole_table]
            pairs = (_by_digits_or_trend(values, others, rows) for rows in parts)
            pair = next((each for each in pairs if each is not None), None)
        if pair is not None:
            return MisreadCell(int(pair[0]), column, _cause(*values[pair]))
    return None


def misread_label(labels: Sequence[object], values: Floats) -> str | None:
    """What to say of labels such as "750" and "1.000", whose spelling shows the separator."""
    texts = [label.strip() for label in labels if isinstance(label, str)]
    whole = [int(text) for text in texts if text.isdecimal()]
    grouped = [text for text in texts if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text)]
    if not grouped or len(whole) + len(grouped) < len(texts) or max(whole, default=0) >= 1000:
        return None
    if not whole:
        # Labels that are merely printed with three decimals come with values that are too.
        if not all(text.endswith("0") for text in grouped) or not _are_whole(100 * values):
            return None
    elif max(whole) < 100:
        grouped = [text for text in grouped if text.endswith("000")]
    if not grouped:
        return None
    return (
        f"{grouped[0]!r} is read as {show(float(grouped[0]))}, but seems to have a thousands "
        f"separator. {RETYPE}"
    )


def _cause(misread: float, plain: float) -> str:
    return (
        f"{show(misread)} beside {show(plain)} looks like {1000 * misread:.0f} with a thousands "
        "separator, read as a decimal mark."
    )


def _are_whole(values: Floats) -> bool:
    return np.allclose(values, values.round(), rtol=1e-12, atol=0, equal_nan=True)


def _out_of_order(values: Floats, is_output: bool = False) -> Ints | None:
    """Where rising hundreds fall to a number that is 1,000 times too small, read either way.

    The result holds the position of that number, and of the one before it.
    """
    known = np.flatnonzero(np.isfinite(values))
    for order in (known, known[::-1]):
        falls = np.flatnonzero(np.diff(values[order]) < 0)
        if len(falls) != 1:
            continue
        plain, misread = np.split(values[order], falls + 1)
        meant = 1000 * misread
        last, steps = plain[-1], np.diff(plain)
        most = _LONGEST_STEP * last
        if is_output or len(known) == 2:
            # An output may just fall, so it must go on at about its pace.
            most = last + _LONGEST_STEP * steps.max() if len(steps) else _SHORT_STEP * last
            most = min(most, last * (_LONGEST_STEP if (misread % 1).any() else _SHORT_STEP))
        follows_on = 100 <= last < 1000 <= meant[0] <= most
        keeps_pace = follows_on and (meant[1:] <= _LONGEST_STEP * meant[:-1]).all()
        # Any two numbers are in order, so they tell only as 700, 1.25 do.
        tells = len(known) > 2 or (order is known and misread[0] % 1)
        if keeps_pace and tells and _are_whole(np.append(plain, meant)):
            return order[[falls[0] + 1, falls[0]]]
    return None


def _by_order(values: Floats, runs: list[Ints], is_output: bool, is_grouped: bool) -> Ints | None:
    """Find a run that is in order once restored, unless as many others would still not be."""
    pairs, n_against = [], 0
    for run in runs:
        own = values[run]
        if not ((own >= 1) & (own < 10)).any() or not (own >= 100).any():
            continue
        pair = _out_of_order(own, is_output)
        if pair is None:
            n_against += turns_back(own)
        elif is_grouped or (len(run) > 2 and (own % 1 > 0).any()):
            pairs.append(run[pair])
    return pairs[0] if len(pairs) > n_against else None


def _runs(points: Floats, n_inputs: int, column: int) -> list[Ints]:
    """The rows along which a column should be in order.

    An output follows each input. An input follows the table's order, unless that seems shuffled.
    """
    inputs, values = points[:, :n_inputs], points[:, column]
    if column >= n_inputs:
        return [
            line[np.argsort(inputs[line, varying], kind="stable")]
            for varying in reversed(range(n_inputs))
            for line in _lines_along(inputs, varying)
        ]
    if n_inputs == 1:
        is_shuffled = turns_back(values) and not any(map(turns_back, points[values.argsort()].T))
        outputs_tell = is_shuffled and any(map(thousands_hint, points.T[1:]))
        return [np.arange(len(values))] if outputs_tell or not is_shuffled else []
    lines = _lines_along(inputs, column)
    starts = [np.flatnonzero(np.diff(each, prepend=np.nan) != 0) for each in inputs.T]
    is_sorted_by = [
        1 < len(rows) == len(np.unique(each)) for rows, each in zip(starts, inputs.T, strict=True)
    ]
    if not any(is_sorted_by):
        return []
    has_blocks = is_sorted_by[column] and len(starts[column]) < len(values)
    return [*lines, starts[column]] if has_blocks else lines


def _lines_along(inputs: Floats, varying: int) -> list[Ints]:
    """The sets of several rows that differ only in one input, each in the table's order."""
    others = np.delete(inputs, varying, axis=1)
    order = np.lexsort((np.arange(len(inputs)), *others.T))
    starts = np.flatnonzero(np.diff(others[order], axis=0).any(axis=1)) + 1
    bounds = pairwise([0, *starts.tolist(), len(order)])
    return [order[start:end] for start, end in bounds if end - start > 1]


def _by_digits_or_trend(values: Floats, others: Floats, rows: Ints) -> Ints | None:
    """Compare the numbers that have a fraction with the whole ones above them, in any order."""
    values, others = values[rows], others[rows]
    sizes = np.where(np.isfinite(others).all(axis=1), np.abs(values), np.nan)
    is_misread = sizes % 1 > 0
    is_plain = sizes > sizes[is_misread].max(initial=9)
    meant, plain = np.unique((1000 * sizes[is_misread]).round()), np.unique(sizes[is_plain])
    if not len(meant) or len(plain) < 2 or meant[0] > _SHORT_STEP * plain[-1]:
        return None
    # Both kinds reach up to 1,000, and have no decimals or all three.
    has_three_decimals = (meant % 10 > 0).sum() > 1 and meant[0] <= 1.5 * plain[-1]
    are_near = plain[0] >= 100 and meant[-1] < 10_000
    meet = are_near and len(meant) > 2 and meant[0] <= 1.2 * plain[-1]
    digits_tell = len(plain) > 2 and (has_three_decimals or meet)
    most_off = _OFF_TREND if len(meant) > 1 else _ALONE_OFF_TREND
    if not digits_tell and _off_trend(values, others, is_plain, is_misread) > most_off:
        return None
    least_misread = np.where(is_misread, sizes, np.inf).argmin()
    return rows[[least_misread, np.where(is_plain, sizes, 0).argmax()]]


def _off_trend(values: Floats, others: Floats, is_plain: Bools, is_misread: Bools) -> float:
    """The factor by which most restored numbers miss a linear regression of the plain ones."""
    centred, level = others - others[is_plain].mean(axis=0), values[is_plain].mean()
    slopes = np.linalg.lstsq(centred[is_plain], values[is_plain] - level, rcond=None)[0]
    ratios = (level + centred[is_misread] @ slopes) / (1000 * values[is_misread])
    return float(np.exp(np.quantile(np.abs(np.log(ratios.clip(1e-3))), 0.75)))
