"""Dividing examples by whole days."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np

from sunahead.arrays import Array
from sunahead.errors import InputError
from sunahead.site import SIMULATED
from sunahead.times import day_date
from sunahead_training.data.cache import Cache
from sunahead_training.data.windows import ends_a_run

_TRAIN, _VALIDATION, _TEST = range(3)
_HELD_OUT_SHARE = 0.1  # of the days, for each of validation and test
_MOST_HELD_OUT = 120

# Latitude and longitude to 0.1°, and the solar day: neighbouring cameras see the same clouds.
_Day = tuple[float, float, int]


@dataclass(frozen=True)
class Splits:
    """Rows of the cache. Weights fit `train`, choices use `validation`, and `test` only scores."""

    train: Array
    validation: Array
    test: Array


def simulated(cache: Cache) -> Array:
    """Which rows are simulated."""
    by_site = np.array([site.location.id.startswith(SIMULATED) for site in cache.sites])
    return np.asarray(by_site[cache.table["recording"]])


def split_by_day(cache: Cache, test_days: Collection[date] = ()) -> Splits:
    """Hold out days of each kind: simulated or recorded, with or without 1-minute frames.

    A kind with one day only trains; with two, it has no validation day. Where `test_days` names
    days of a kind, those are its only test days.
    """
    places = [(round(s.location.latitude, 1), round(s.location.longitude, 1)) for s in cache.sites]
    days = [(*places[n], day) for n, day in cache.table[["recording", "day"]].tolist()]
    if unknown := set(test_days) - {day_date(day[2]) for day in set(days)}:
        raise InputError(f"--test-day {min(unknown)}: no recording has usable frames on that day.")
    runs = ends_a_run(cache.table)
    with_runs = {days[row] for row in np.flatnonzero(runs)}
    kinds: dict[tuple[bool, bool], list[_Day]] = defaultdict(list)
    for day, made_up in dict(zip(days, simulated(cache).tolist(), strict=True)).items():
        kinds[made_up, day in with_runs].append(day)
    roles: dict[_Day, int] = {}
    for kind in kinds.values():
        roles |= _roles(kind, test_days)
    role = np.array([roles[day] for day in days])
    if not (runs & (role == _TRAIN)).any() or not (runs & (role == _TEST)).any():
        raise InputError(
            f"the recordings have {len(with_runs)} day(s) with measurements and a frame every "
            "minute. Training needs two of one kind, one to learn from and one to test on. "
            "Add days, or add a recording made by: sunahead simulate OUT --days 10"
        )
    return Splits(*(np.flatnonzero(role == wanted) for wanted in (_TRAIN, _VALIDATION, _TEST)))


def _roles(days: list[_Day], test_days: Collection[date]) -> dict[_Day, int]:
    shuffled = sorted(days, key=lambda day: hashlib.sha256(repr(day).encode()).digest())
    count = min(math.ceil(_HELD_OUT_SHARE * len(days)), _MOST_HELD_OUT)
    test = [day for day in days if day_date(day[2]) in test_days]
    test = test or shuffled[: min(count, len(days) - 1)]
    rest = [day for day in shuffled if day not in test]
    validation = rest[: min(count, len(rest) - 1)]
    roles = dict.fromkeys(days, _TRAIN) | dict.fromkeys(validation, _VALIDATION)
    return roles | dict.fromkeys(test, _TEST)
