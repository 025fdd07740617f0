import pytest


@pytest.fixture(autouse=True)
def blank_charts(monkeypatch):
    """Drawing takes most of a small command's time, and tests/report checks it."""
    monkeypatch.setattr("portopt.report.figures.style.png", lambda figure: bytes(24))
    monkeypatch.setattr("portopt.report.figures.style.is_wide", lambda figure: False)
