import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings

# Seeded by default. `--hypothesis-profile=deep` draws many more examples, and new ones each time.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
_common["phases"] = [Phase.generate]  # Shrinking takes minutes when each step is a solve.
settings.register_profile("quick", max_examples=3, derandomize=True, **_common)
settings.register_profile("deep", max_examples=100, derandomize=False, **_common)
settings.load_profile("quick")

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A job that a shell starts in the background ignores Ctrl-C, and its tests would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
