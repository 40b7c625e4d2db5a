"""Bellman's recursion over the stages, and the way back.

A state is the values of the integers that both earlier and later stages use, packed into one key.
Each stage tries every value of its new integers, and states that then agree on all that outlives
it get the lower envelope of their functions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel.functions import (
    END,
    START,
    copy_pieces,
    envelope,
    height,
    line,
    lowest,
    simplified,
    tolerance_at,
    value_at,
    with_room,
)
from pyomo_pwlx._search.dynamic.kernel.program import (
    ASIDE,
    BASE,
    COST,
    ENDS_STORE,
    FIRST_NEW,
    FIRST_PIECE,
    INCOMING,
    INCOMING_BIT,
    KEPT,
    KEY,
    KIND,
    LOWER,
    NONE,
    PASSES_LEVEL,
    RANK,
    ROOT,
    SHIFT,
    STOP_PIECE,
    UPPER,
    WATCHED,
    History,
    Program,
    column_value,
)
from pyomo_pwlx._search.dynamic.kernel.stage import begin, prepare_trace, root_function, trace_stage

#: How a call has ended.
GOES_ON, TOO_MUCH_WORK, TOO_FAR = range(3)
#: The most states that a stage may have, with its new integers.
MOST_STATES = 2048
# A function is simplified by a share of its height between these.
_LEAST_ERROR, _MOST_ERROR = 1e-9, 1e-4
# One that keeps this many times the pieces allowed, as for its gaps, ends the pass.
_TIMES_THE_LIMIT = 8


#: A state before a stage, its key with the stage's new integers, and its cost with theirs.
Candidate = tuple[int, int, float]


class Limits(NamedTuple):
    """How much one call may do. A unit of work takes about ten nanoseconds, once compiled."""

    work: int  #: It starts no stage after so much.
    work_of_stage: int  #: It gives up on a stage that takes more.
    pieces: int  #: A function with more is simplified from below.


class Advance(NamedTuple):
    """What a call has done."""

    history: History
    ending: int
    work: int
    is_exact: bool  #: Whether no function was simplified.


def _candidates(
    program: Program, stage: int, history: History, first: int, stop: int
) -> list[Candidate]:
    """Each state with each value of the stage's new integers."""
    found = []
    for state in range(first, stop):
        found.append((state, history.states[state, KEY], history.costs[state]))
    for place in range(program.stages[stage, FIRST_NEW], program.stages[stage + 1, FIRST_NEW]):
        column, before = program.new_states[place], found
        numbers, vertex = program.numbers[column], program.vertices[column]
        found = before[:0]
        for value in range(int(numbers[LOWER]), int(numbers[UPPER]) + 1):
            for state, key, cost in before:
                longer = key | (value - vertex[BASE]) << vertex[SHIFT]
                if _keeps_rows(program, column, longer):
                    found.append((state, longer, cost + numbers[COST] * value))
        if len(found) > MOST_STATES:
            break
    return found


def _keeps_rows(program: Program, column: int, key: int) -> bool:
    """Whether the rows of states that have this one can still hold, whatever later ones will be."""
    numbers, rank = program.numbers, program.vertices[column, RANK]
    for place in range(program.check_starts[column], program.check_starts[column + 1]):
        row, least, most = program.checked_rows[place], 0.0, 0.0
        for entry in range(program.entry_starts[row], program.entry_starts[row + 1]):
            other, factor = program.entry_columns[entry], program.entry_values[entry]
            low, high = numbers[other, LOWER], numbers[other, UPPER]
            if program.vertices[other, RANK] <= rank:
                low = high = column_value(program, other, key)
            least += min(factor * low, factor * high)
            most += max(factor * low, factor * high)
        limits = numbers[program.n_columns + row]
        if least > limits[UPPER] + tolerance_at(least) or most < limits[LOWER] - tolerance_at(most):
            return False
    return True


def _function_of_state(history: History, state: int) -> Floats:
    return history.pieces[history.states[state, FIRST_PIECE] : history.states[state, STOP_PIECE]]


def advance(program: Program, given: History, first_stage: int, limits: Limits) -> Advance:
    """Go on from the states of `given` for some stages. It stops early if no state is left."""
    n_given = len(given.costs)
    history = History(
        np.zeros(min(len(program.stages) - first_stage, limits.work // 100 + 2) + 1, np.int64),
        given.states,
        given.costs,
        given.pieces,
    )
    history.starts[1] = n_given
    n_done, n_pieces, spent, ending, is_exact = 0, len(given.pieces), 0, GOES_ON, True
    work = np.zeros(1, np.int64)
    while n_done + 2 < len(history.starts) and spent < limits.work and ending == GOES_ON:
        stage, first, stop = (
            first_stage + n_done,
            history.starts[n_done],
            history.starts[n_done + 1],
        )
        candidates = _candidates(program, stage, history, first, stop)
        work[0] = limits.work_of_stage - 100 - len(candidates) ** 2 // 4
        if len(candidates) > MOST_STATES:
            ending = TOO_MUCH_WORK
            break
        history = _with_room_for_states(history, stop, len(candidates))
        functions, costs = _evaluate(program, stage, history, candidates, work)

        kept, count = program.stages[stage, KEPT], stop
        for at, (state, key, _) in enumerate(candidates):
            if costs[at] == np.inf or work[0] < 0:
                continue
            alike = _agreeing(candidates, key, kept)
            history.states[count, KEY] = key & kept
            if program.stages[stage, KIND] == ASIDE and _share_state(
                candidates, state, alike, costs
            ):
                history.costs[count] = _take_least(alike, costs)
                for end in (FIRST_PIECE, STOP_PIECE):
                    history.states[count, end] = history.states[state, end]
            else:
                f, history.costs[count] = _take_envelope(alike, functions, costs, work)
                if len(f) > limits.pieces:
                    f, is_exact = _with_fewer_pieces(f, limits.pieces, work), False
                if program.stages[stage, KIND] == PASSES_LEVEL:
                    watched = program.numbers[program.stages[stage, ROOT], WATCHED]
                    if max(-f[0, START], f[-1, END]) > watched:
                        ending = TOO_FAR
                pieces = with_room(history.pieces, n_pieces, len(f))
                history = History(history.starts, history.states, history.costs, pieces)
                history.states[count, FIRST_PIECE] = n_pieces
                n_pieces = history.states[count, STOP_PIECE] = copy_pieces(f, pieces, n_pieces, 0.0)
            count += 1
        if work[0] < 0:
            ending = TOO_MUCH_WORK
            break
        spent, n_done = spent + limits.work_of_stage - work[0], n_done + 1
        history.starts[n_done + 1] = count
        if count == stop:
            break
    count = history.starts[n_done + 1]
    done = History(
        history.starts[: n_done + 2],
        history.states[:count],
        history.costs[:count],
        history.pieces[:n_pieces],
    )
    return Advance(done, ending, spent, is_exact)


def _agreeing(candidates: list[Candidate], key: int, mask: int) -> list[int]:
    """The candidates whose keys agree with this one on the bits of a mask."""
    found = []
    for at in range(len(candidates)):
        if (candidates[at][1] ^ key) & mask == 0:
            found.append(at)
    return found


def _with_room_for_states(history: History, count: int, more: int) -> History:
    if count + more <= len(history.costs):
        return history
    states, costs = np.empty((2 * (count + more), 3), np.int64), np.empty(2 * (count + more))
    for state in range(count):
        costs[state] = history.costs[state]
        for field in range(3):
            states[state, field] = history.states[state, field]
    return History(history.starts, states, costs, history.pieces)


def _evaluate(
    program: Program,
    stage: int,
    history: History,
    candidates: list[Candidate],
    work: Ints,
) -> tuple[list[Floats], Floats]:
    """Each candidate's function after the stage, and its cost, which is infinite if it has none."""
    held, kind = begin(program, stage), program.stages[stage, KIND]
    functions, costs = [line(0.0, 0.0, 0.0)] * len(candidates), np.empty(len(candidates))
    for at, (state, key, cost) in enumerate(candidates):
        changed = (key ^ candidates[at - 1][1]) | INCOMING_BIT if at else -1
        incoming = _function_of_state(history, state)
        f = root_function(program, held, key, changed, incoming, work)
        if kind == PASSES_LEVEL:
            functions[at], costs[at] = f, cost if len(f) else np.inf
        else:
            costs[at] = cost + lowest(f)[0]
            if kind == ASIDE:
                functions[at] = incoming
    return functions, costs


def _share_state(candidates: list[Candidate], state: int, alike: list[int], costs: Floats) -> bool:
    """Whether all of these candidates that are possible come from one state."""
    for k in alike:
        if costs[k] < np.inf and candidates[k][0] != state:
            return False
    return True


def _take_least(alike: list[int], costs: Floats) -> float:
    """The least cost of some candidates, which are then marked as dealt with."""
    least = np.inf
    for k in alike:
        least, costs[k] = min(least, costs[k]), np.inf
    return least


def _take_envelope(
    alike: list[int], functions: list[Floats], costs: Floats, work: Ints
) -> tuple[Floats, float]:
    """The lower envelope of some candidates, as a function whose least is 0, and the rest."""
    least, total = np.inf, 0
    for k in alike:
        least, total = min(least, costs[k] + lowest(functions[k])[0]), total + len(functions[k])
    pieces, starts, count = np.empty((total, 4)), np.zeros(len(alike) + 1, np.int64), 0
    for k in alike:
        if costs[k] < np.inf:
            starts[count + 1] = copy_pieces(functions[k], pieces, starts[count], costs[k] - least)
            count, costs[k] = count + 1, np.inf
    return envelope(pieces, starts, count, work), least


def _with_fewer_pieces(f: Floats, most: int, work: Ints) -> Floats:
    """The function with half of `most` pieces, if a small error allows that."""
    highest = 1.0
    for k in range(len(f)):
        highest = max(highest, height(f, k, f[k, START]))
    error, simpler = _LEAST_ERROR, f
    while len(simpler) > most // 2 and error <= _MOST_ERROR:
        error, simpler = 4 * error, simplified(f, error * highest)
        work[0] -= 4 * len(f)
    if len(simpler) > _TIMES_THE_LIMIT * most:
        work[0] = -1
    return simpler


def trace(
    program: Program,
    history: History,
    first_stage: int,
    key: int,
    level: float,
    point: Floats,
    work_of_stage: int,
) -> tuple[int, float]:
    """Fill in `point` back through the stages of a history, from a state and a level at its end.

    Returns the two at its start. The key is NONE if the way is lost.
    """
    work = np.zeros(1, np.int64)
    for done in range(len(history.starts) - 3, -1, -1):
        stage, work[0] = first_stage + done, 4 * work_of_stage
        _, incoming, kind, _, _, kept = program.stages[stage]
        first, stop = history.starts[done], history.starts[done + 1]
        every = _candidates(program, stage, history, first, stop)
        candidates = every[:0]
        for at in _agreeing(every, key, kept):
            candidates.append(every[at])
        if not len(candidates):
            return NONE, level
        best = 0
        if len(candidates) > 1:
            functions, costs = _evaluate(program, stage, history, candidates, work)
            for at in range(len(costs)):
                if kind != ENDS_STORE and costs[at] < np.inf:
                    costs[at] += value_at(functions[at], level)
                best = at if costs[at] < costs[best] else best

        state, whole_key, _ = candidates[best]
        held, before = begin(program, stage), _function_of_state(history, state)
        root = program.stages[stage, ROOT]
        if kind == PASSES_LEVEL:
            prepare_trace(program, held, whole_key, before, work)
            point[root] = level
        else:
            point[root] = lowest(root_function(program, held, whole_key, -1, before, work))[1]
        trace_stage(program, held, whole_key, before, point, work)
        if work[0] < 0 or (incoming != NONE and np.isnan(point[incoming])):
            return NONE, level
        for place in range(program.stages[stage, FIRST_NEW], program.stages[stage + 1, FIRST_NEW]):
            column = program.new_states[place]
            point[column] = column_value(program, column, whole_key)
        key = history.states[state, KEY]
        if kind != ASIDE:
            level = 0.0 if incoming == NONE else point[program.stages[stage, INCOMING]]
    return key, level
