"""Timing the stages of a cycle."""

import time
from typing import Self


class Stopwatch:
    """Times named stages: `with stopwatch("stage"):` stores the seconds in `laps["stage"]`."""

    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self.clock = time.perf_counter  # A benchmark on a busy computer puts CPU time here.
        self._running: list[tuple[str, float]] = []

    def __call__(self, stage: str) -> Self:
        self._running.append((stage, self.clock()))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        stage, start = self._running.pop()
        self.laps[stage] = self.clock() - start
