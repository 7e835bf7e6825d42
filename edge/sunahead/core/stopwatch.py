"""Timing the stages of a cycle."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Times named stages: `with stopwatch("stage"):` stores the seconds in `laps["stage"]`."""

    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self.clock = time.perf_counter  # A benchmark on a busy computer puts CPU time here.

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = self.clock()
        yield
        self.laps[stage] = self.clock() - start
