"""Draw each kind of picture, and write the images of the manual."""

import argparse
from pathlib import Path

import advertising
import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_pwlx as pwlx
from pyomo_pwlx import plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs/images"
)
folder = parser.parse_args().folder

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
segments = [((0, 0), (2, 3)), ((2, 5), (4, 6)), ((6, 7), (8, 10))]
plot.curve(pwlx.Curve.from_segments(segments, right_slope=0.5), left)
left.set_title("A jump, a prohibited zone and an open end")
for on_off in ("big_m", "strong"):
    plot.relaxation(pwlx.Curve([0, 1, 2, 3], [0, 4, 2, 3]), ax=right, indicator=0.5, on_off=on_off)
right.set(title="What the LP allows, half switched on", ylim=(-0.3, 6))
figure.savefig(folder / "overview.png", dpi=90)

figure, axes = pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained")
rng = np.random.default_rng(0)
X = rng.uniform(0, 6, (600, 2))
plot.mesh(pwlx.fit.grid(X, np.cos(np.hypot(*(X - 3).T)), [range(7)] * 2).function, axes[0, 0])
axes[0, 0].set_title("A grid with fitted diagonals")
x = rng.uniform(0, 6, 70)
plot.fit(pwlx.fit.curve(x, np.sin(x) + rng.normal(0, 0.15, 70), pieces=3), axes[0, 1])
m = advertising.build(advertising.generate(3, 3, 6, seed=0))
pyo.SolverFactory("pwlx.highs").solve(m)
plot.member(max(m.response.values(), key=lambda each: each.output.value), axes[1, 0])
plot.comparison(pwlx.compare(m, ["pwlx.auto", "pwlx.delta", "pwlx.cc", "pwlx.log_cc"]), axes[1, 1])
figure.savefig(folder / "gallery.png", dpi=90)
pyplot.close("all")
