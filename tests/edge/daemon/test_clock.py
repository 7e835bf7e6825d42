from itertools import islice, pairwise

from hypothesis import given
from hypothesis import strategies as st

from sunahead.daemon.clock import real_minutes
from tests.support.sites import MORNING


class World:
    """A clock that only waiting moves, and that takes each of `steps` during one wait."""

    def __init__(self, start, steps=()):
        self.time, self._steps, self.prepared = start, list(steps), []

    def is_set(self):
        return False

    def wait(self, seconds):
        self.time += seconds + 0.001 + (self._steps.pop() if self._steps else 0)

    def minutes(self, count):
        clock = real_minutes(self, lambda: self.prepared.append(self.time), lambda: self.time)
        return [(minute, self.time) for minute in islice(clock, count)]


@given(st.floats(0, 60))
def test_each_minute_is_prepared_before_it_and_yielded_on_time(offset):
    world = World(MORNING + offset)
    minutes = world.minutes(3)
    assert [later[0] - earlier[0] for earlier, later in pairwise(minutes)] == [60, 60]
    for (minute, yielded), prepared in zip(minutes, world.prepared, strict=True):
        assert minute % 60 == 0
        assert minute - 3.1 < prepared < minute - 2.9 < minute <= yielded < minute + 0.1


@given(st.lists(st.sampled_from([0, 0, 0, 0, 20, -20, 3600, -3600, 1e8]), max_size=30))
def test_no_minute_is_early_late_or_repeated_whatever_the_clock_does(steps):
    minutes = World(MORNING, steps).minutes(8)
    assert all(minute <= yielded < minute + 30 for minute, yielded in minutes)
    if -3600 not in steps:
        assert all(earlier[0] < later[0] for earlier, later in pairwise(minutes))
