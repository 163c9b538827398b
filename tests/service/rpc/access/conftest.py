import pytest

from manypeaks.service import server


@pytest.fixture(autouse=True)
def _quick_checks(monkeypatch):
    monkeypatch.setattr(server, "CHECK_SECONDS", 0.02)
