import pytest

from pyomo_pwlx._solving import output


@pytest.fixture(autouse=True)
def nothing_was_said_yet(monkeypatch):
    """Some warnings come only once in a process."""
    monkeypatch.setattr(output, "_said", set())
