import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings

from pyomo_pwlx._search.dynamic.compiling import compiled_kernel
from tests.support import effort

# Seeded by default. `--hypothesis-profile=deep` draws many more examples, and new ones each time.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
_common["phases"] = [Phase.generate]  # Shrinking takes minutes when each step is a solve.
_examples = effort.pick(quick=1, full=3)
settings.register_profile("seeded", max_examples=_examples, derandomize=True, **_common)
settings.register_profile("deep", max_examples=100, derandomize=False, **_common)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"
# Each core has a test process already, and BLAS's idle threads would spin on the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the garbage collector its walks over all that is imported, and call it less often."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A job that a shell starts in the background ignores Ctrl-C, and its tests would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True, scope="session")
def kernel_is_compiled():
    """Which method runs would otherwise depend on when another process has filled the cache."""
    compiled_kernel(may_compile=True)
