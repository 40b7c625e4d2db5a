import os

from hypothesis import HealthCheck, Phase, settings

# Seeded by default. `--hypothesis-profile=deep` draws many more examples, and new ones each time.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
_common["phases"] = [Phase.generate]  # Shrinking takes minutes when each step is a solve.
settings.register_profile("quick", max_examples=3, derandomize=True, **_common)
settings.register_profile("deep", max_examples=100, derandomize=False, **_common)
settings.load_profile("quick")

os.environ["MPLBACKEND"] = "agg"
