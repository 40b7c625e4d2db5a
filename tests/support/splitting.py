"""Make the search split models that are far too small for it to pay."""

from dataclasses import replace

import numpy as np

from pyomo_pwlx._search import tuning
from pyomo_pwlx._search.decomposition import (
    chain,
    held_windows,
    parts,
    priced_windows,
    rolling,
    sizing,
)
from pyomo_pwlx._search.structure import capacities, components, horizon, ordering


def retune(monkeypatch, **numbers):
    monkeypatch.setattr(tuning, "TUNED", replace(tuning.TUNED, **numbers))


def force_splitting(monkeypatch, seed):
    """The seed picks among the rules that a larger model would meet."""
    rng = np.random.default_rng([seed, 11])
    retune(
        monkeypatch,
        fewest_levels=np.inf,
        short_chain_windows=0,
        few_off=0,
        fewest_windows=0,
        off_for_mip=1,
        runs_per_off=rng.choice([0, 1000, 1000]),
        tight_gap=1e-3 if seed % 8 == 7 else 0,
    )
    settings = {
        ordering: {"FEWEST_STEPS": 2, "LEAST_HUB_DEGREE": rng.choice([4, 8])},
        horizon: {"LONGEST_FIRST": 1, "CHOICES_PER_CROSSING": 0, "_FEWEST_WINDOWS": 1},
        components: {"FEWEST_CHOICES": 1},
        parts: {
            "MANY_PARTS": rng.choice([2, 100]),
            "TINY": rng.choice([0, 30]),
            "BUNDLE": 30,
            "BUNDLE_NODES": rng.choice([0, 100]),
        },
        capacities: {"FEWEST_PRODUCTS": 3},
        chain: {"_AS_GOOD_AS_ROLLED": 0, "_SAMPLE": 2},
        rolling: {"_SHORTEST_LANE": 1},
    }
    most_links = rng.choice([3, 64])
    for module in (held_windows, horizon, ordering, priced_windows, sizing):
        settings[module] = settings.get(module, {}) | {"MOST_LINKS": most_links}
    for module, values in settings.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)
