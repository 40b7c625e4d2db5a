"""Whether simplices tile the convex hull of their points, in exact arithmetic."""

from collections import defaultdict
from fractions import Fraction
from math import lcm


def determinant(rows):
    """Of a matrix of integers, by Bareiss's elimination."""
    rows, sign, last = [list(row) for row in rows], 1, 1
    while len(rows) > 1:
        at = next((i for i, row in enumerate(rows) if row[0]), None)
        if at is None:
            return 0
        sign *= (-1) ** at
        pivot = rows.pop(at)
        rows = [
            [(pivot[0] * a - row[0] * b) // last for a, b in zip(row[1:], pivot[1:], strict=True)]
            for row in rows
        ]
        last = pivot[0]
    return sign * rows[0][0]


def assert_tiling(points, simplices):
    """Each facet has a simplex on each side or lies on the hull, and one point is covered once."""
    exact = [[Fraction(x) for x in point] for point in points.tolist()]
    unit = lcm(*(x.denominator for point in exact for x in point))
    lifted = [[int(x * unit) for x in point] + [1] for point in exact]
    simplices = [sorted(each) for each in simplices.tolist()]
    assert {vertex for each in simplices for vertex in each} == set(range(len(points)))

    def side(facet, point):
        value = determinant([*(lifted[vertex] for vertex in facet), point])
        return (value > 0) - (value < 0)

    def facets(simplex):
        return [(tuple(v for v in simplex if v != tip), lifted[tip]) for tip in simplex]

    sides = defaultdict(list)
    for simplex in simplices:
        for facet, tip in facets(simplex):
            sides[facet].append(side(facet, tip))
    for facet, found in sides.items():
        assert sorted(found) in ([-1, 1], [-1], [1]), f"flat or folded at {facet}"
        if len(found) == 1:
            assert all(side(facet, point) != -found[0] for point in lifted), f"open at {facet}"
    centre = [sum(column) for column in zip(*(lifted[v] for v in simplices[0]), strict=True)]
    for simplex in simplices[1:]:
        assert any(side(facet, centre) == -side(facet, tip) for facet, tip in facets(simplex))
