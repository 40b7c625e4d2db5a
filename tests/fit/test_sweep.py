"""Every fit call on awkward data. PWLX_FITS sets the number of calls."""

import numpy as np
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._clock import Clock
from tests.support import effort, fit_sweep

MOST_STEPS = 20_000
#: The causes for which a call of the sweep may be refused.
REFUSALS = "Too few points", "is within max_error", "was found within max_error"


@pytest.mark.parametrize(
    "seed", effort.seeds(quick=[5, 6, 8, 9, 10, 11, 14], full=88, override="PWLX_FITS")
)
def test_a_fit_returns_keeps_its_shape_and_claims_no_more_than_is_true(seed, monkeypatch):
    steps, step = iter(range(MOST_STEPS)), Clock.step

    def counted(clock, **figures):
        assert next(steps, None) is not None, "It does not seem to end."
        return step(clock, **figures)

    monkeypatch.setattr(Clock, "step", counted)
    case = fit_sweep.make(seed)
    try:
        result = fit_sweep.run(case)
    except pwlx.DataError as error:
        assert any(cause in str(error) for cause in REFUSALS)
        return
    f, options = result.function, case.options
    fit_sweep.assert_shape(case, f)
    residuals = case.y - f(case.X).reshape(case.y.shape)
    assert result.residuals == approx(residuals, rel=1e-12, abs=1e-9)
    misfit = fit_sweep.loss(result.residuals, options)
    together = max(misfit, result.penalty) if options["norm"] == "inf" else misfit + result.penalty
    assert result.objective == approx(together, rel=1e-9, abs=0) or "smoothing" in options
    assert 0 <= result.lower_bound <= result.objective >= misfit * (1 - 1e-9)
    if case.kind == "fewest":
        assert np.abs(residuals).max() <= options["max_error"] + 1e-8
    elif result.lower_bound and case.kind != "auto" and not {"smoothing", "bounds"} & set(options):
        other = fit_sweep.independent(case, np.random.default_rng(seed))
        assert result.lower_bound <= other * (1 + 2e-5) + fit_sweep.loss(
            np.array(1e-12), options | {"weights": options["weights"].min()}
        )
