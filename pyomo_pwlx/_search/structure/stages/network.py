"""A model as rows and as members that are unions of simplices, and the way back from that."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._search.model import MemberBatch, SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds
from pyomo_pwlx._search.presolve.sos import with_binaries
from pyomo_pwlx._search.relaxation import AUTO, Relaxation
from pyomo_pwlx._types import SparseMatrix

# The rounding of a larger limit could lose a solution that only just touches it.
_LARGE_LIMIT = 1e5
# The cells of all members may have so many numbers.
_MOST_NUMBERS = 50_000_000


class NoSingleStore(Exception):
    """Dynamic programming cannot take the model.

    Attributes:
        reason: A sentence, with `{}` in the place of the names of the `columns` and the `rows`.
    """

    def __init__(self, reason: str, columns: Ints | None = None, rows: Ints | None = None) -> None:
        self.reason = reason
        self.columns: list[int] = [] if columns is None else columns.tolist()
        self.rows: list[int] = [] if rows is None else rows.tolist()


class Cells(NamedTuple):
    """For each member, the simplices in one of which its columns must lie."""

    starts: Ints  #: Where each member's columns start, and where the last one's end.
    columns: Ints
    shapes: Ints  #: (members, 3): where its corners start, its cells, and the corners of each.
    corners: Floats

    @property
    def owners(self) -> Ints:
        """The member that each of the `columns` belongs to."""
        return np.arange(len(self.shapes)).repeat(np.diff(self.starts))


class Network(NamedTuple):
    """A model whose point z stands for the point `expansion @ z + shift` of the model it came from.

    Columns and rows keep their positions through every rewrite, and new ones come after them. One
    that is gone has no entries. The costs are those of the objective that was first seen.
    """

    problem: MatrixProblem
    cells: Cells
    expansion: SparseMatrix
    shift: Floats
    origins: Ints  #: The model's column that each column is, or -1.

    @property
    def is_free(self) -> Bools:
        return self.problem.lower != self.problem.upper

    @property
    def is_continuous(self) -> Bools:
        return self.is_free & ~self.problem.integer

    @property
    def in_member(self) -> Bools:
        return np.bincount(self.cells.columns, minlength=len(self.problem.cost)) > 0

    def with_columns(self, lower: Floats, upper: Floats) -> Network:
        """The network with more columns, which are in no row yet."""
        expansion = self.expansion.copy()
        expansion.resize(len(self.shift), len(self.problem.cost) + len(lower))
        problem, origins = self.problem.with_columns(lower, upper), np.full(len(lower), -1)
        return Network(problem, self.cells, expansion, self.shift, np.append(self.origins, origins))

    def with_defined_columns(
        self, matrix: SparseMatrix, uses: SparseMatrix, definitions: SparseMatrix
    ) -> Network:
        """The network with this matrix, its rows' `uses` of new columns, and an equation for each.

        A definition may have earlier ones of the new columns.
        """
        from scipy import sparse

        count, width = definitions.shape[0], len(self.problem.cost)
        network = self.with_columns(np.full(count, -np.inf), np.full(count, np.inf))
        matrix = sparse.csr_array(sparse.hstack([matrix, uses], format="csr"))
        matrix.eliminate_zeros()
        equations = sparse.csr_array(definitions, copy=True)
        equations.resize(count, width + count)
        equations = sparse.csr_array(equations - sparse.eye(count, width + count, width))
        limits = Bounds(np.zeros(count), np.zeros(count))
        problem = network.problem._replace(matrix=matrix).with_matrix_rows(equations, limits)
        return network._replace(problem=problem)

    def part(self, is_own: Bools) -> tuple[Network, Ints]:
        """The network of some columns, rows and members, in that order, which nothing else uses.

        Returns the place of each column in it too.
        """
        problem, cells = self.problem, self.cells
        has_column, has_row, has_member = np.split(
            is_own.copy(), np.cumsum(problem.matrix.shape[::-1])
        )
        columns = cells.columns[has_member[cells.owners]]
        has_column[columns] = True
        own = problem._replace(
            matrix=problem.matrix[has_row],
            row_lower=problem.row_lower[has_row],
            row_upper=problem.row_upper[has_row],
        ).columns(has_column)
        starts = np.append(0, np.diff(cells.starts)[has_member].cumsum())
        places = has_column.cumsum() - 1
        cells = Cells(starts, places[columns], cells.shapes[has_member], cells.corners)
        expansion, origins = self.expansion[:, has_column], self.origins[has_column]
        return Network(own, cells, expansion, self.shift, origins), places

    def in_model(self, obstacle: NoSingleStore) -> NoSingleStore:
        """An obstacle that has the network's columns, with the model's in their place."""
        obstacle.columns = self.sources_of(np.array(obstacle.columns, dtype=np.intp)).tolist()
        return obstacle

    def sources_of(self, columns: Ints) -> Ints:
        """For a message: the model's columns that these are, or else stand beside in some row."""
        own, matrix = self.origins[columns], self.problem.matrix
        if (own < 0).all():
            own = self.origins[np.unique(matrix[np.unique(matrix[:, columns].tocoo().row)].indices)]
        return own[own >= 0]


def network_of(model: SearchModel, clock: Clock) -> Network:
    """The network of a flat model. Raises a NoSingleStore."""
    from scipy import sparse

    width, model = len(model.problem.cost), with_binaries(model).model
    lower, upper = function_bounds(model)
    integer = model.problem.integer | (model.is_switch & (lower != upper))
    as_rows, as_cells = [np.zeros(0, dtype=np.intp)], []
    for members in model.batches:
        if members.batch.layout is None or members.batch.ray_ends or members.scale == np.inf:
            as_rows.append(members.positions)
        else:
            as_cells.append(members)

    problem = model.problem._replace(lower=lower, upper=upper, integer=integer)
    problem = _rounded_outwards(_with_switches_bounded(problem, model.is_switch))
    if len(positions := np.concatenate(as_rows).tolist()):
        others = replace(model.of_members(positions), problem=problem)
        in_full = np.ones(len(positions), dtype=bool)
        problem = Relaxation(others, AUTO._replace(clock=clock), in_full, None).problem

    columns, shapes, corners = [np.zeros(0, dtype=np.intp)], [np.zeros((0, 3), dtype=np.intp)], []
    n_axes, n_numbers = [np.zeros(1, dtype=np.intp)], 0
    for members in as_cells:
        is_switched = model.statements[members.positions[0]].switched
        cells, kinds = _cells_of(members, is_switched, _MOST_NUMBERS - n_numbers)
        ranges = Bounds(cells.min(axis=(1, 2))[kinds], cells.max(axis=(1, 2))[kinds])
        problem, own = _with_equalities(problem, members, ranges)
        shape = np.broadcast_to(cells.shape[1:3], (len(kinds), 2))
        shapes.append(np.column_stack([n_numbers + kinds * cells[0].size, shape]))
        columns.append(own.ravel())
        n_axes.append(np.full(len(own), own.shape[1]))
        corners.append(cells.ravel())
        n_numbers += cells.size
    starts, numbers = np.concatenate(n_axes).cumsum(), np.concatenate([np.zeros(0), *corners])
    members_cells = Cells(starts, np.concatenate(columns), np.concatenate(shapes), numbers)
    origins = np.pad(np.arange(width), (0, len(problem.cost) - width), constant_values=-1)
    expansion = sparse.csr_array(sparse.eye(width, len(problem.cost)))
    return Network(problem, members_cells, expansion, np.zeros(width), origins)


def _with_switches_bounded(problem: MatrixProblem, is_switch: Bools) -> MatrixProblem:
    lower = np.where(is_switch, np.maximum(problem.lower, 0), problem.lower)
    upper = np.where(is_switch, np.minimum(problem.upper, 1), problem.upper)
    return problem._replace(lower=lower, upper=upper)


def _rounded_outwards(problem: MatrixProblem) -> MatrixProblem:
    """Widen each inequality by what its limit may have lost to rounding, as beside a big-M."""
    limits = np.array([problem.row_lower, problem.row_upper])
    is_large = (np.abs(limits) > _LARGE_LIMIT) & (problem.row_lower < problem.row_upper)
    lower, upper = limits + [[-ROUNDING_ERROR], [ROUNDING_ERROR]] * np.where(
        is_large, np.abs(limits), 0
    )
    return problem._replace(row_lower=lower, row_upper=upper)


def _cells_of(members: MemberBatch, is_switched: bool, most_numbers: int) -> tuple[Floats, Ints]:
    """(functions, cells, corners, axes) for the distinct functions, and the one of each member.

    The first axis is the indicator or the scale. Off is a cell at the origin, and with a scale
    each piece is joined to the origin.
    """
    identities = np.fromiter(map(id, members.functions), np.int64)
    _, firsts, kinds = np.unique(identities, return_index=True, return_inverse=True)
    assert members.batch.layout is not None
    vertices, pieces = members.batch.vertices[firsts], members.batch.layout.pieces
    if 2 * len(firsts) * pieces.size * members.columns.shape[1] > most_numbers:
        raise NoSingleStore("The functions have too many pieces in all.")
    cells = np.pad(vertices, ((0, 0), (0, 0), (1, 0)), constant_values=1)[:, pieces]
    if members.scale is not None:
        return np.pad(cells * members.scale, ((0, 0), (0, 0), (1, 0), (0, 0))), kinds
    return np.pad(cells, ((0, 0), (int(is_switched), 0), (0, 0), (0, 0))), kinds


def _with_equalities(
    problem: MatrixProblem, members: MemberBatch, ranges: Bounds
) -> tuple[MatrixProblem, Ints]:
    """Give each output of an inequality a new column on the function, and a row between the two.

    Returns the members' columns too. `ranges` are those of their cells, on each axis.
    """
    from scipy import sparse

    columns, outputs = members.columns.copy(), slice(-members.functions[0].n_outputs, None)
    if members.declared_sense == "==":
        return problem, columns
    given = columns[:, outputs].ravel()
    count, new = len(given), len(problem.cost) + np.arange(len(given))
    problem = problem.with_columns(
        ranges.lower[:, outputs].ravel(), ranges.upper[:, outputs].ravel()
    )
    sign = 1.0 if members.declared_sense == ">=" else -1.0
    entries = np.repeat([sign, -sign], count), (np.tile(np.arange(count), 2), np.append(given, new))
    rows = sparse.csr_array(entries, shape=(count, len(problem.cost)))
    columns[:, outputs] = new.reshape(len(columns), -1)
    return problem.with_matrix_rows(rows, Bounds(np.zeros(count), np.full(count, np.inf))), columns
