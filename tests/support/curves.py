"""Random curves of every form. Each comes with its graph, built from the same drawn numbers."""

from itertools import accumulate, pairwise

from hypothesis import assume
from hypothesis import strategies as st

import pyomo_pwlx as pwlx
from tests.support.oracle import Graph

FORMS = [
    "continuous",
    "convex",
    "concave",
    "straight",
    "open_jumps",
    "filled_jumps",
    "segments",
    "one_point",
    "unbounded",
    "unbounded_convex",
    "unbounded_concave",
    "several_outputs",
    "descending",
    "samples",
]


@st.composite
def curves(draw, form, max_links=7):
    """A pair (Curve, Graph). All numbers are small integers."""
    assume(draw(st.integers(0, 99)))  # Spend no example on the first draw, which is all zeros.
    n_outputs = 2 if form == "several_outputs" else draw(st.sampled_from([1, 1, 1, 2]))
    row = st.tuples(*[st.integers(-9, 9)] * n_outputs)
    sloped = form.endswith(("convex", "concave", "straight"))
    if form in ("unbounded", "several_outputs", "descending"):
        base = draw(st.sampled_from(["continuous", "open_jumps", "filled_jumps", "segments"]))
    else:
        base = form
    sizes = [3, 5, 2, 4, 1, 6, 7] + [0] * form.startswith("unbounded")
    links = (
        0 if form == "one_point" else draw(st.sampled_from([n for n in sizes if n <= max_links]))
    )
    widths = draw(st.lists(st.integers(1, 4), min_size=links, max_size=links))
    if base.endswith(("jumps", "segments")) and links:
        for at in draw(st.sets(st.integers(0, links - 1), min_size=base != "segments", max_size=3)):
            widths[at] = 0
    x = list(accumulate(widths, initial=draw(st.sampled_from([2, 0, -3, -20, 7]))))

    rates = draw(st.lists(row, min_size=links + 2, max_size=links + 2))
    if sloped:
        columns = [sorted(each, reverse="concave" in form) for each in zip(*rates, strict=True)]
        rates = [rates[0]] * len(rates) if form == "straight" else list(zip(*columns, strict=True))
        y = [draw(row)]
        for width, rate in zip(widths, rates[1:-1], strict=True):
            y.append(tuple(a + width * m for a, m in zip(y[-1], rate, strict=True)))
    else:
        y = draw(st.lists(row, min_size=links + 1, max_size=links + 1))
    sides = "none"
    if form.startswith("unbounded") or form == "straight":
        sides = draw(st.sampled_from(["both", "left", "right"] + ["none"] * (form == "straight")))
    left = rates[0] if sides in ("left", "both") else None
    right = rates[-1] if sides in ("right", "both") else None

    def plain(values):
        return values if values is None or n_outputs > 1 else values[0]

    points = [(at, *values) for at, values in zip(x, y, strict=True)]
    segments = list(pairwise(points)) or [(points[0], points[0])]
    ends = {"left_slope": plain(left), "right_slope": plain(right)}
    values = [plain(each) for each in y]
    if base == "segments":
        segments = draw(_some_of(segments))
        spelled = [[(p[0], plain(p[1:])) for p in segment] for segment in segments]
        if form == "descending":
            spelled = [s if s[0][0] == s[1][0] else s[::-1] for s in spelled]
        curve = pwlx.Curve.from_segments(spelled, **ends)
    elif sloped and links:
        curve = pwlx.Curve.from_slopes(x, [plain(m) for m in rates[1:-1]], values[0], **ends)
    elif form == "samples":
        curve = pwlx.Curve.sample(dict(zip(x, values, strict=True)).get, x)
    else:
        if base == "open_jumps" and links:
            segments = [
                part
                for a, b in segments
                for part in ([(a, b)] if a[0] < b[0] else [(a, a), (b, b)])
            ]
        order = -1 if form == "descending" else 1
        jumps = "filled" if base == "filled_jumps" else "open"
        curve = pwlx.Curve(x[::order], values[::order], jumps=jumps, **ends)
    return curve, Graph(segments, left, right)


@st.composite
def _some_of(draw, segments):
    """Drop some segments, and shrink others to a point."""
    fates = st.sampled_from(["keep", "drop", "keep", "point"])
    kept = []
    for a, b in segments:
        fate = draw(fates)
        if fate != "drop":
            kept.append((a, b) if fate == "keep" else (a, a))
    return kept or segments[:1]


def probes(graph):
    """Inputs worth trying: breakpoints, points between them, points beyond the ends, and 0."""
    xs = graph.xs
    between = [a + (b - a) / 4 for a, b in pairwise(xs)]
    return sorted({*xs, *between, xs[0] - 1.5, xs[-1] + 2.5, 0})
