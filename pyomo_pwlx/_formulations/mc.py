"""The multiple choice formulation: choose a piece, and a point along it.

    (x, y) = sum_i  piece_i (x_{i-1}, y_{i-1}) + along_i (x_i - x_{i-1}, y_i - y_{i-1})
    0 <= along_i <= piece_i
    sum_i piece_i = on,    piece binary

The textbook gives piece i a copy of the input, w_i = x_{i-1} piece_i + (x_i - x_{i-1}) along_i.
Using `along` in its place changes nothing in the relaxation, and needs no slopes or intercepts:
those are huge on a steep piece and do not exist on a vertical one.

Size: n continuous, n binaries and n + 3 rows for n pieces. Strength: ideal.
Source: Jeroslow and Lowe (1984); M2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.parts import piece_choice
from pyomo_pwlx._formulations.registry import Formulation, register


def build(form: Form) -> None:
    left, right = (form.vertices[:, ends] for ends in form.chain.pieces.T)
    piece = piece_choice(form)
    along = form.continuous("along", form.start.corner[..., 1])
    form.link((left, piece), (right - left, along))
    form.add("within", along, "<=", piece)


register("pwlx.mc", "Multiple choice", "ideal", Formulation(build))
