"""The set that a declaration states, in exact arithmetic. It uses nothing from the package."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass
class Graph:
    """Closed segments between points (x, y1, ..., yk), and the slopes of unbounded ends."""

    segments: list
    left: tuple | None = None
    right: tuple | None = None

    @property
    def points(self):
        return [point for segment in self.segments for point in segment]

    @property
    def xs(self):
        return sorted({point[0] for point in self.points})

    @property
    def n_outputs(self):
        return len(self.points[0]) - 1

    def slices(self, x):
        """The parts of the graph above `x`, each as its two ends (equal unless it is vertical)."""
        x, found = Fraction(x), []
        for (x0, *y0), (x1, *y1) in self.segments:
            if x0 == x == x1:
                found.append((y0, y1))
            elif x0 <= x <= x1:
                share = (x - Fraction(x0)) / (Fraction(x1) - Fraction(x0))
                found.append(([a + share * (b - a) for a, b in zip(y0, y1, strict=True)],) * 2)
        for slopes, (x0, *y0), side in (
            (self.left, self.points[0], -1),
            (self.right, self.points[-1], 1),
        ):
            if slopes is not None and side * (x - x0) > 0:
                found.append(([y + m * (x - x0) for y, m in zip(y0, slopes, strict=True)],) * 2)
        return found

    def least(self, x, direction, sense, limit, on=True):
        """The least `direction . y` at `x`, for outputs within +-`limit`; None if infeasible."""
        if on:
            candidates = [end for part in self.slices(x) for end in part]
        else:
            candidates = [[0] * self.n_outputs] if x == 0 else []

        def best(weight, value):
            free = sense == ("<=" if weight > 0 else ">=")
            return -abs(weight) * limit if free else weight * value

        totals = [sum(map(best, direction, values)) for values in candidates]
        return float(min(totals)) if totals else None

    def holds(self, x, y, sense, on=True):
        zero = [0] * self.n_outputs
        parts = self.slices(x) if on else [(zero, zero)] if x == 0 else []
        return any(_reaches(*part, y, sense) for part in parts)

    def shape_suits(self, sense):
        """Whether the set is convex, and the graph has no jump."""
        slopes = [] if self.left is None else [self.left]
        for i, ((x0, *y0), (x1, *y1)) in enumerate(self.segments):
            if i and self.segments[i - 1][1] != self.segments[i][0]:
                return False
            if x0 != x1:
                slopes.append([Fraction(b - a) / (x1 - x0) for a, b in zip(y0, y1, strict=True)])
            elif y0 != y1:
                return False
        slopes += [] if self.right is None else [self.right]
        return all(
            (sense == "<=" or list(row) == sorted(row))
            and (sense == ">=" or list(row) == sorted(row, reverse=True))
            for row in zip(*slopes, strict=True)
        )


def _reaches(start, end, y, sense):
    """Whether `y <sense> p` for some p between `start` and `end`."""
    shares = {Fraction(0), Fraction(1)}
    shares |= {(Fraction(v) - a) / (b - a) for a, b, v in zip(start, end, y, strict=True) if a != b}
    for share in shares:
        gaps = [Fraction(v) - a - share * (b - a) for a, b, v in zip(start, end, y, strict=True)]
        if 0 <= share <= 1 and all(
            gap == 0 or sense == (">=" if gap > 0 else "<=") for gap in gaps
        ):
            return True
    return False
