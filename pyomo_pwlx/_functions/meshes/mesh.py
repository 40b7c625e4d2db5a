"""Piecewise-linear functions of several inputs, on simplices."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, finite_array
from pyomo_pwlx._functions.base import Function, Ranges, VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import core_width
from pyomo_pwlx._functions.labels import along_axes
from pyomo_pwlx._functions.location import Location, excess, merged, slack_for
from pyomo_pwlx._functions.meshes import checks, convexity, limits, scattered
from pyomo_pwlx._functions.meshes.cuts import lines_around, simplices_meeting
from pyomo_pwlx._functions.meshes.delaunay import delaunay
from pyomo_pwlx._functions.meshes.grid import Grid, read_axes, read_pattern
from pyomo_pwlx._functions.meshes.holes import without_holes
from pyomo_pwlx._functions.meshes.simplices import NEAR, Simplices, show_points
from pyomo_pwlx._functions.meshes.triangulation import Triangulation, shared_triangulation
from pyomo_pwlx._functions.quantities import HasUnits, depth_of, without_units
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Evaluated, NetworkGraph, Stored, Unchecked

Values = ArrayLike | Callable[..., Unchecked]


class Mesh(VertexFunction, stored_as="Mesh"):
    """A function of d inputs that is linear on each of its simplices.

    Args:
        points: One row of d inputs per point.
        simplices: One row of d + 1 point numbers per simplex. They may leave holes and islands.
        values: One value per point, one row per point for several outputs, or a callable of the
            d inputs.

    Example:
        >>> power = pwlx.Mesh.grid([[10, 20], [40, 50]], lambda flow, head: flow * head)
        >>> power([15, 40])
        600.0
    """

    __slots__ = ("_axes", "_domain", "_given", "_holed", "_layout", "_points")
    _layout: Triangulation
    _left = _right = None

    def __init__(self, points: ArrayLike, simplices: ArrayLike, values: Values) -> None:
        points, simplices = limits.checked_points(points), limits.checked_simplices(simplices)
        inputs, outputs, units = scattered.read_points_and_values(points, values)
        pieces = checks.read_simplices(simplices, inputs)
        self._set_scattered(inputs, pieces, outputs, scattered.first_copies(inputs, outputs))
        self._in_units(units)
        checks.require_no_overlap(self._domain)
        checks.require_one_value(self._domain, self._points[:, self.n_inputs :])

    @classmethod
    def delaunay(cls, points: ArrayLike, values: Values) -> Mesh:
        """The Delaunay triangulation of scattered points. Its domain is their convex hull.

        If the inputs' ranges differ more than 100-fold, each is first scaled by a power of ten.
        Points too close together for a valid mesh are refused.
        """
        points = limits.checked_points(points)
        limits.require_triangulation(points)
        inputs, outputs, units = scattered.read_points_and_values(points, values)
        first = scattered.first_copies(inputs, outputs)
        pieces = delaunay(inputs, np.unique(first))
        return cls.__new__(cls)._set_scattered(inputs, pieces, outputs, first)._in_units(units)

    @classmethod
    def grid(
        cls, axes: Sequence[ArrayLike], values: Values, *, pattern: str | ArrayLike = "union_jack"
    ) -> Mesh:
        """A rectangular grid whose cells are each cut into d! simplices.

        Args:
            axes: For each input, its values, ascending or descending.
            values: An array with one axis per input (and a last one for several outputs), or a
                callable of the inputs.
            pattern: "union_jack", "freudenthal" or, for two inputs, a Boolean per cell: True if
                its diagonal joins the low-low and the high-high corner.
        """
        given = limits.checked_axes(axes)
        try:
            return cls._plain_grid(given, values, pattern)
        except HasUnits:
            plain, of_axes = zip(
                *(without_units("an axis", axis, False) for axis in given), strict=True
            )
            values, of_values = without_units("values", values, depth_of(values) > len(plain))
            mesh = cls._plain_grid(plain, values, pattern)
            return mesh._in_units(sum(of_axes, ()) + (of_values or (None,) * mesh.n_outputs))

    @classmethod
    def _plain_grid(
        cls, given: Sequence[ArrayLike], values: Values, pattern: str | ArrayLike
    ) -> Mesh:
        ticks, descending = read_axes(given)
        shape = tuple(map(len, ticks))
        limits.require_grid(shape)
        as_given = [each[::-1] if i in descending else each for i, each in enumerate(ticks)]
        values = along_axes(values, list(given), as_given)
        grid = Grid(tuple(n for n in shape if n > 1), read_pattern(pattern, ticks, descending))
        index = np.unravel_index(np.arange(np.prod(shape)), shape)
        inputs = np.column_stack([axis[at] for axis, at in zip(ticks, index, strict=True)])
        outputs = scattered.read_values(values, inputs, shape)
        if not callable(values):
            outputs = np.flip(outputs.reshape(*shape, -1), descending).reshape(len(inputs), -1)
        key = grid.shape, np.asarray(grid.pattern).tobytes()
        layout = shared_triangulation(key, lambda: Triangulation(grid.simplices(), grid))
        mesh = cls.__new__(cls)._set(inputs, layout.pieces, outputs, layout, slice(None))
        mesh._axes = ticks
        return mesh

    def _with_holes(self, is_filled: Bools) -> Mesh:
        """This grid without some of its points, and without the simplices that they are on."""
        grid = self._layout.grid
        assert grid is not None
        key = grid.shape, np.asarray(grid.pattern).tobytes(), is_filled.tobytes()
        layout = shared_triangulation(key, lambda: without_holes(self._layout, grid, is_filled))
        assert layout.part is not None
        inputs, outputs = np.hsplit(self._points[layout.part.vertices], [self.n_inputs])
        part = Mesh.__new__(Mesh)._set(inputs, layout.pieces, outputs, layout, slice(None))
        part._holed = self
        return part

    def _set_scattered(self, inputs: Floats, pieces: Ints, outputs: Floats, first: Ints) -> Mesh:
        used, numbered = np.unique(first[pieces], return_inverse=True)
        numbered = numbered.reshape(pieces.shape)
        key = len(numbered), numbered.tobytes()
        layout = shared_triangulation(key, lambda: Triangulation(numbered))
        return self._set(inputs, pieces, outputs, layout, used)

    def _set(
        self,
        inputs: Floats,
        pieces: Ints,
        outputs: Floats,
        layout: Triangulation,
        used: Ints | slice,
    ) -> Mesh:
        self._given = inputs, pieces, outputs
        for array in self._given:
            array.flags.writeable = False
        self._axes: list[Floats] | None = None
        #: The whole grid, if this is one with holes.
        self._holed: Mesh | None = None
        self._layout = layout
        #: Inputs and outputs of the distinct points that some simplex uses.
        self._points = np.hstack([inputs, outputs])[used]
        self._domain = Simplices(self._points[:, : inputs.shape[1]], layout)
        self._flaws = {}
        return self

    @property
    def points(self) -> Floats:
        """The vertices, as (points, inputs). Read-only.

        A grid's are in C order over its ascending axes.
        """
        return self._given[0]

    @property
    def simplices(self) -> Ints:
        """One row of point numbers per simplex. Read-only."""
        return self._given[1]

    @property
    def values(self) -> Floats:
        """The value at each point, with one column per output if there are several."""
        return self._per_output(self._given[2])

    @property
    def axes(self) -> list[Floats] | None:
        """A grid's axes, ascending; None for any other mesh."""
        if self._holed is not None:
            return self._holed.axes
        return self._axes and [axis.copy() for axis in self._axes]

    @property
    def pattern(self) -> str | Bools | None:
        """A grid's pattern, for its ascending axes; None for any other mesh."""
        grid = (self._holed or self)._layout.grid
        if grid is None:
            return None
        return grid.pattern if isinstance(grid.pattern, str) else grid.pattern.copy()

    @property
    def adjacency(self) -> NetworkGraph:
        """The frozen NetworkX graph of the simplices, by number, that share a facet."""
        return self._layout.adjacency

    @property
    def n_inputs(self) -> int:
        return self._given[0].shape[1]

    @property
    def n_outputs(self) -> int:
        return self._given[2].shape[1]

    @property
    def n_pieces(self) -> int:
        return len(self.simplices)

    def __call__(self, x: ArrayLike, *, outside: Literal["raise", "nan"] = "raise") -> Evaluated:
        """The value at `x`, whose last axis holds the inputs. Several outputs add a last axis.

        Args:
            outside: What a point outside the domain gives: an error, or NaN.
        """
        at, shape = self._read_inputs(x)
        domain = self._domain
        widths = (
            [core_width(axis) for axis in self._axes] if self._axes else domain.upper - domain.lower
        )
        slack = NEAR * np.array(widths) + ROUNDING_ERROR * np.abs(at)
        found = domain.find(at, slack)
        corners = self._points[domain.pieces[found.simplex], self.n_inputs :]
        values = np.einsum("pc,pco->po", found.weights, corners)
        values[~found.inside] = np.nan
        return self._result(
            values, shape, outside, lambda i: f"{show_points(at[i])} is outside the mesh's domain"
        )

    def __repr__(self) -> str:
        if self._holed is not None:
            size = f"{' x '.join(str(len(axis)) for axis in self.axes or ())} grid with holes"
        elif self._axes is None:
            size = f"{len(self.points)} points"
        else:
            pattern = self.pattern if isinstance(self.pattern, str) else "chosen diagonals"
            size = f"{' x '.join(str(len(axis)) for axis in self._axes)} grid, {pattern}"
        outputs = f", {self.n_outputs} outputs" if self.n_outputs > 1 else ""
        return f"<Mesh of {self.n_inputs} input(s){outputs}: {size}, {self.n_pieces} simplices>"

    @property
    def _ranges(self) -> Ranges:
        return tuple(zip(self._domain.lower.tolist(), self._domain.upper.tolist(), strict=True))

    @property
    def _shape(self) -> Hashable:
        return self._layout, self.n_inputs, self.n_outputs

    def _simplest(self) -> Function:
        if self.n_inputs > 1:
            return self
        ends = self._points[self._layout.pieces[:, [0, -1]]]
        return Curve._of_disjoint(ends)

    def _times(self, factors: Floats) -> Mesh:
        inputs, outputs = np.hsplit(self._points * factors, [self.n_inputs])
        mesh = Mesh.__new__(Mesh)._set(
            inputs, self._layout.pieces, outputs, self._layout, slice(None)
        )
        mesh._axes = self._axes and [
            axis * each for axis, each in zip(self._axes, factors, strict=False)
        ]
        return mesh

    @classmethod
    def _cut_to(cls, functions: Sequence[Mesh], lower: Floats, upper: Floats) -> list[Function]:
        """Cut to whole simplices. Members that keep the same ones share a mesh."""
        parts: dict[tuple[int, bytes], Mesh] = {}
        found: list[Function] = []
        for mesh, least, most in zip(functions, lower, upper, strict=True):
            if (axes := mesh.axes) is not None:
                kept = lines_around(axes, least, most)
            else:
                corners = mesh._points[mesh._layout.pieces, : mesh.n_inputs]
                kept = simplices_meeting(corners, least, most)
            if (key := (id(mesh), kept.tobytes())) not in parts:
                parts[key] = mesh._part(kept)
            found.append(parts[key])
        return found

    def _part(self, kept: Ints) -> Mesh:
        """The mesh between some lines if it is a grid, or else of some simplices."""
        if self._holed is not None:
            return self._part_with_holes(self._holed._sub_grid(kept.tolist()))
        if self._axes is not None:
            part = self._sub_grid(kept.tolist())
        else:
            part = self._of_simplices(kept) if len(kept) else self
        return part if part.n_pieces < self.n_pieces else self

    def _part_with_holes(self, grid: Mesh) -> Mesh:
        """A part of the whole grid, with this mesh's holes. It is this mesh if nothing is left."""
        own = set(map(bytes, self.points))
        is_filled = np.array([bytes(point) in own for point in grid.points])
        if is_filled.all():
            return grid
        return grid._with_holes(is_filled) if is_filled[grid.simplices].all(axis=1).any() else self

    def _sub_grid(self, lines: Sequence[Sequence[int]]) -> Mesh:
        """The part of a grid between two lines on each axis that varies, or a little more."""
        assert self._axes is not None and self._layout.grid is not None
        pattern = self._layout.grid.pattern
        # The Union Jack repeats after two cells, so its part must start on an even line.
        period = 2 if isinstance(pattern, str) and pattern == "union_jack" else 1
        spans = iter([slice(first - first % period, last + 1) for first, last in lines])
        box = tuple(next(spans) if len(axis) > 1 else slice(0, 1) for axis in self._axes)
        if not isinstance(pattern, str):
            pattern = pattern[tuple(slice(span.start, span.stop - 1) for span in box)]
        values = self._given[2].reshape(*map(len, self._axes), -1)[box]
        axes = [axis[span] for axis, span in zip(self._axes, box, strict=True)]
        return self.grid(axes, values, pattern=pattern)

    def _of_simplices(self, which: Ints) -> Mesh:
        inputs, outputs = np.hsplit(self._points, [self.n_inputs])
        part = Mesh.__new__(Mesh)
        return part._set_scattered(
            inputs, self._layout.pieces[which], outputs, np.arange(len(inputs))
        )

    def _find_flaw(self, sign: int) -> str | None:
        return convexity.flaw(self._domain, self._points[:, self.n_inputs :], sign)

    @classmethod
    def _locate(cls, functions: Sequence[Mesh], values: Floats, sense: str, tol: float) -> Location:
        users: dict[int, list[int]] = {}
        for i, mesh in enumerate(functions):
            users.setdefault(id(mesh), []).append(i)
        parts = [functions[at[0]]._locate_own(values[at], sense, tol) for at in users.values()]
        return merged(parts, list(users.values()))

    def _locate_own(self, values: Floats, sense: str, tol: float) -> Location:
        d, domain = self.n_inputs, self._domain
        slack = slack_for(values, np.ptp(self._points, axis=0), tol)
        simplex, weights, inside = domain.find(values[:, :d], slack[:, :d])
        for at in np.flatnonzero(~inside):
            simplex[at], weights[at] = domain.nearest(values[at, :d])
        corners = self._points[domain.pieces[simplex]]
        point = np.einsum("pc,pca->pa", weights, corners)
        # The play in the inputs moves the function's value too.
        slope = np.einsum(
            "pca,pco->pao", domain.gradients[simplex], (corners - corners[:, :1])[..., d:]
        )
        play = np.einsum("pao,pa->po", np.abs(slope), slack[:, :d][:, domain.varies] / domain.width)
        play = np.minimum(play, np.ptp(corners[..., d:], axis=1))
        off = excess(np.nan_to_num(values - point)[:, d:], sense)
        holds = inside & ~(off > slack[:, d:] + play).any(axis=1)
        miss = np.where(inside, off.max(axis=1), np.abs(values - point)[:, :d].max(axis=1))
        return Location(simplex, weights, point, inside, holds, miss)

    def _fields(self) -> Stored:
        if self._holed is not None and self._layout.part is not None:
            holes = np.setdiff1d(np.arange(len(self._holed.points)), self._layout.part.vertices)
            return {**self._holed._fields(), "holes": holes.tolist()}
        values, axes = self.values, self._axes
        if axes is not None:
            values = values.reshape(*map(len, axes), *values.shape[1:])
        return {
            "points": None if axes else self.points.tolist(),
            "simplices": None if axes else self.simplices.tolist(),
            "axes": axes and [axis.tolist() for axis in axes],
            "pattern": np.asarray(self.pattern).tolist(),
            "values": values.tolist(),
        }

    @classmethod
    def _from_fields(
        cls,
        points: Unchecked,
        simplices: Unchecked,
        axes: Unchecked,
        pattern: Unchecked,
        values: Unchecked,
        holes: Unchecked = None,
    ) -> Mesh:
        if axes is None and pattern is None and holes is None:
            return cls(points, simplices, values)
        if points is not None or simplices is not None:
            raise DataError("A stored Mesh has points and simplices, or axes and a pattern.")
        whole = cls.grid(axes, values, pattern=pattern)
        if holes is None:
            return whole
        numbers = np.arange(len(whole.points))
        if not np.isin(finite_array("holes", holes), numbers).all():
            raise DataError(f"holes is {holes!r}. Give a list of integers below {len(numbers)}.")
        return whole._with_holes(~np.isin(numbers, holes))
