import math
import sys
import threading
from itertools import islice, pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.daemon import system_clock
from sunahead.daemon.clock import real_minutes
from sunahead.daemon.clock_guard import ClockGuard, age_of
from sunahead.daemon.step_alarm import StepAlarm
from tests.support.sites import MORNING


class SteppedClock:
    """A clock that moves only while it is waited on, and jumps by one of `steps` in each wait."""

    def __init__(self, start, steps=()):
        self.time, self.elapsed, self._steps = start, 0.0, list(steps)
        self.prepared, self.steps_noticed = [], 0

    def now(self):
        return self.time

    def monotonic(self):
        return self.elapsed

    def untrusted_reason(self):
        return None

    def wait(self, seconds):
        self.elapsed += seconds + 0.001
        self.time += seconds + 0.001 + (self._steps.pop() if self._steps else 0)
        return False

    def prepare(self, minute):
        if minute - self.time > 3.0:
            return 3.0
        self.prepared.append(self.time)
        return 0.0

    def stepped(self):
        self.steps_noticed += 1

    def minutes(self, count):
        return [(minute, self.time) for minute in islice(real_minutes(self, self), count)]


@given(st.floats(0, 60))
def test_each_minute_is_prepared_before_it_and_yielded_on_time(offset):
    clock = SteppedClock(MORNING + offset)
    minutes = clock.minutes(3)
    assert [later[0] - earlier[0] for earlier, later in pairwise(minutes)] == [60, 60]
    for (minute, yielded), prepared in zip(minutes, clock.prepared, strict=True):
        assert minute % 60 == 0
        assert minute - 3.1 < prepared < minute - 2.9 < minute <= yielded < minute + 0.1


@given(st.lists(st.sampled_from([0, 0, 0, 0, 20, -20, 3600, -3600, 1e8]), max_size=30))
def test_no_minute_is_early_late_or_repeated_whatever_the_clock_does(steps):
    clock = SteppedClock(MORNING, steps)
    minutes = clock.minutes(32)
    assert all(minute <= yielded < minute + 30 for minute, yielded in minutes)
    assert clock.steps_noticed == sum(map(bool, steps))
    if -3600 not in steps:
        assert all(earlier[0] < later[0] for earlier, later in pairwise(minutes))


@pytest.mark.parametrize(("back", "silent"), [(10, 10), (60, 60), (500_000, 64)])
def test_after_a_step_back_forecasts_wait_for_the_clock_but_not_for_ever(back, silent):
    guard = ClockGuard(clock := SteppedClock(MORNING))
    guard.issued(MORNING)
    withheld = []
    for number in range(1, 70):
        clock.wait(60)
        withheld.append(guard.untrusted_reason(MORNING + 60 * (number - back)) is not None)
    assert withheld == [True] * silent + [False] * (69 - silent)


@pytest.mark.parametrize(("step", "age"), [(0, 50), (-20, 50), (20, 70), (-99, math.inf)])
def test_a_step_never_makes_a_forecast_younger(step, age):
    aged = age_of(MORNING, clock := SteppedClock(MORNING, [step]))
    clock.wait(50)
    assert aged() == pytest.approx(age, abs=0.01)


@pytest.mark.parametrize(
    ("files", "trust", "trusted"),
    [
        ({"proc/device-tree/model": "Raspberry Pi"}, "auto", False),
        ({"proc/device-tree/model": "Raspberry Pi"}, "always", True),
        ({"proc/device-tree/model": "", "run/systemd/timesync/synchronized": ""}, "auto", True),
        ({"proc/device-tree/model": "", "sys/class/rtc/rtc0/since_epoch": MORNING}, "auto", True),
        ({"proc/device-tree/model": "", "sys/class/rtc/rtc0/since_epoch": 12}, "auto", False),
        ({}, "auto", True),
        ({}, "synchronized", False),
    ],
)
def test_a_boards_clock_is_trusted_once_it_has_been_set(
    tmp_path, monkeypatch, files, trust, trusted
):
    monkeypatch.setattr(system_clock, "kernel_synchronized", lambda: False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    clock = system_clock.SystemClock(trust, threading.Event(), tmp_path)
    clock.now = lambda: MORNING
    assert (clock.untrusted_reason() is None) == trusted


def test_a_minute_takes_no_more_waits_than_it_has_tasks():
    clock, waits = SteppedClock(MORNING), []
    clock.wait = lambda seconds: waits.append(seconds) or SteppedClock.wait(clock, seconds)
    clock.minutes(5)
    assert len([seconds for seconds in waits if seconds]) == 2 * 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_the_kernel_is_asked_to_end_the_wait_at_a_step_and_a_stop_ends_it_too():
    """No test may set this computer's clock, so the timer is checked as proc(5) describes it."""
    alarm = StepAlarm(stop := threading.Event())
    timer = Path(f"/proc/self/fdinfo/{alarm._timer}").read_text()
    assert "clockid: 0\n" in timer and "settime flags: 03\n" in timer and "ticks: 0\n" in timer
    clock = system_clock.SystemClock("always", stop)
    assert not clock.wait(0)
    threading.Timer(0.01, stop.set).start()
    assert clock.wait(10**6)
