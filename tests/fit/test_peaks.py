"""A peak that several rows bear out is signal to `pieces="auto"`."""

import numpy as np
import pytest
from pytest import approx

from pyomo_pwlx import fit
from tests.support import effort

PEAKS = {
    "three rows": lambda u: np.maximum(1 - np.abs(u) / 2, 0),
    "Gauss": lambda u: np.exp(-(u**2) / 2),
    "Lorentz": lambda u: 1 / (1 + (u / 1.5) ** 2),
}


@pytest.mark.parametrize(("peak", "centre", "sign"), effort.crossed(PEAKS, [20, 25.4], [1, -1]))
def test_auto_follows_a_narrow_peak_or_dip_on_a_trend(peak, centre, sign):
    x = np.arange(40.0)
    truth = x / 20 + sign * PEAKS[peak](x - centre)
    result = fit.curve(x, truth + np.random.default_rng(0).normal(0, 0.005, 40), pieces="auto")
    assert result.function(x) == approx(truth, abs=0.03) and not len(result.outliers)


def test_a_bad_reading_beside_a_peak_is_still_left_out():
    x = np.arange(50.0)
    truth = PEAKS["Gauss"](x - 30)
    y = truth + np.random.default_rng(0).normal(0, 0.005, 50) + (x == 10)
    result = fit.curve(x, y, pieces="auto")
    assert result.function(x) == approx(truth, abs=0.03) and result.outliers.tolist() == [10]
