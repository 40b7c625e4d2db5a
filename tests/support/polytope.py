"""The vertices of a model's LP relaxation, in exact arithmetic, by double description."""

from fractions import Fraction
from itertools import islice
from math import gcd, lcm

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.optimize import linprog


def vertices(model):
    """The model's variables, and each vertex as a list of their values. Raises if unbounded."""
    variables, equations, inequalities = _rows(model)
    size = len(variables) + 1
    lines = [[int(i == j) for j in range(size)] for i in range(size)]
    rays = []  # Each with the set of rows that it makes tight, as bits.
    for row in equations:
        lines, _ = _split(lines, row)
    dimension = len(lines)
    for bit, row in enumerate([[1] + [0] * len(variables), *inequalities]):
        lines, pivot = _split(lines, row)
        if pivot is None:
            rays = _cut(rays, row, 1 << bit, dimension - len(lines))
        else:
            rays = [(_cancel(ray, pivot, row), tight | 1 << bit) for ray, tight in rays]
            rays.append((pivot, (1 << bit) - 1))
    assert not lines and all(ray[0] for ray, _ in rays), "The relaxation is unbounded."
    return variables, [[Fraction(v, ray[0]) for v in ray[1:]] for ray, _ in rays]


def fractional_vertices(model):
    """The vertices with a fractional integer variable or a broken SOS2 set."""
    variables, points = vertices(model)
    assert points
    position = {id(variable): i for i, variable in enumerate(variables)}
    sets = [
        [position[id(variable)] for variable in sos.variables]
        for sos in model.component_data_objects(pyo.SOSConstraint)
    ]

    def is_fractional(point):
        used = [[at for at, i in enumerate(members) if point[i]] for members in sets]
        return any(places and places[-1] - places[0] > 1 for places in used) or any(
            variable.is_integer() and value.denominator > 1
            for variable, value in zip(variables, point, strict=True)
        )

    return list(filter(is_fractional, points))


def sampled_vertices(model, count):
    """The integer variables' values at the optimal vertices of random objectives."""
    variables, equations, inequalities = _rows(model)
    equal, least = np.array(equations, dtype=float), np.array(inequalities, dtype=float)
    rows = -least[:, 1:], least[:, 0], equal[:, 1:], -equal[:, 0]
    costs = np.random.default_rng(0).normal(size=(count, len(variables)))
    costs *= [variable.lb is not None for variable in variables]
    points = [linprog(cost, *rows, bounds=(None, None), method="highs-ds").x for cost in costs]
    return np.array(points)[:, [variable.is_integer() for variable in variables]]


def _rows(model):
    """Rows `a . (1, x) == 0` and `a . (1, x) >= 0`, in integers."""
    ranges = [
        (row.lb, generate_standard_repn(row.body), row.ub)
        for row in model.component_data_objects(pyo.Constraint, active=True)
    ]
    variables = list({id(v): v for _, body, _ in ranges for v in body.linear_vars}.values())
    # This order keeps the cones on the way small.
    ranges[:0] = [(v.lb, generate_standard_repn(v), None) for v in variables]
    ranges += [(None, generate_standard_repn(v), v.ub) for v in variables]
    equations, inequalities = [], []
    for lower, body, upper in ranges:
        coefs = dict(zip(map(id, body.linear_vars), body.linear_coefs, strict=True))
        for bound, sign in ((lower, 1), (upper, -1)):
            if bound is not None:
                row = [body.constant - bound, *(coefs.get(id(v), 0) for v in variables)]
                row = [sign * Fraction(a).limit_denominator(10_000) for a in row]
                scale = lcm(*(a.denominator for a in row))
                (equations if lower == upper else inequalities).append(
                    [int(a * scale) for a in row]
                )
    return variables, equations, inequalities


def _dot(a, b):
    return sum(u * v for u, v in zip(a, b, strict=True))


def _cancel(vector, pivot, row):
    """`vector` moved along `pivot`, on which `row` is positive, until `row` is 0."""
    a, b = _dot(row, pivot), _dot(row, vector)
    moved = [a * v - b * p for v, p in zip(vector, pivot, strict=True)]
    divisor = gcd(*moved)
    return [v // divisor for v in moved]


def _split(lines, row):
    """The lines on which `row` is 0, and a direction in which it is positive, if there is one."""
    for line in lines:
        if height := _dot(row, line):
            pivot = line if height > 0 else [-v for v in line]
            return [_cancel(other, pivot, row) for other in lines if other is not line], pivot
    return lines, None


def _cut(rays, row, bit, dimension):
    heights = [_dot(row, ray) for ray, _ in rays]
    above = [each for each, height in zip(rays, heights, strict=True) if height > 0]
    below = [each for each, height in zip(rays, heights, strict=True) if height < 0]
    kept = [(ray, tight | bit) for (ray, tight), h in zip(rays, heights, strict=True) if h == 0]
    for good, good_tight in above:
        for bad, bad_tight in below:
            shared = good_tight & bad_tight
            if shared.bit_count() >= dimension - 2 and _only_two_have(shared, rays):
                kept.append((_cancel(bad, good, row), shared | bit))
    return above + kept


def _only_two_have(rows, rays):
    return not list(islice((1 for _, tight in rays if rows & tight == rows), 2, 3))
