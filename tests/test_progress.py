import io
import sys
import threading
import time

import pytest

import gridagg as ga
from gridagg import progress


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "_TICK", 0.01)


def test_a_long_call_shows_one_clock_until_it_ends(hasty, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(True))

    @progress.clocked
    def inner():
        deadline = time.monotonic() + 30
        while "Working" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        progress.clocked(inner)()
    assert "Working: 00:0" in screen.getvalue()
    assert "\n" not in screen.getvalue()
    assert screen.getvalue().endswith(" \r")
    assert not progress._clock_in_use.locked()
    assert not any("tick" in thread.name for thread in threading.enumerate())


def test_a_file_gets_no_clock(hasty, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(False))
    progress.clocked(time.sleep)(0.2)
    assert not screen.getvalue()


def test_a_warning_points_past_the_clock_at_the_caller(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Screen(True))
    law = ga.aggregate(ga.Portfolio(ga.Gumbel(2), [ga.Lomax(3)] * 2), rtol=1e-15)
    with pytest.warns(ga.GridaggWarning) as caught:
        law.value_at_risk(0.99)
    assert {warning.filename for warning in caught} == {__file__}
