"""What every forecaster is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol, TypeVar, cast

import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import LEADS
from sunahead.forecasters.history import RecentReadings
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX

# What a forecast is made from: the sensor alone, the camera alone, or both.
Source = Literal["sensor", "camera", "both"]

_EACH_LEAD = np.arange(LEADS)
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class ForecasterInputs:
    """All that is known at the issue time. What the sensor or the camera cannot give is None."""

    clear_sky: Floats  # The clear-sky GHI in W/m², now and at each lead.
    cos_zenith: float  # The cosine of the sun's apparent zenith angle.
    recent: RecentReadings | None = None
    upwind: Floats | None = None  # The (lead, feature) description of the sky upwind of the sun.
    network: Floats | None = None  # The XceptionLSTM's clear-sky index, now and at each lead.
    span: int = 1  # The minutes over which each of the recent readings is a mean.
    age: int = 0  # The minutes since the latest of them.
    sub_minute: Floats | None = None  # The `SUB_MINUTE_FEATURES` of a fast sensor's last minute.
    filled: RecentReadings | None = None  # Slow readings, with the camera's changes filled in.
    anomalies: Mapping[str, Floats] | None = None  # The camera's features less their recent means.
    _results: dict[object, object] = field(default_factory=dict, init=False, repr=False)

    def once(self, function: Callable[["ForecasterInputs"], _Result]) -> _Result:
        """Return `function(self)`, computed only once, since forecasters build on one another."""
        if function not in self._results:
            self._results[function] = function(self)
        return cast(_Result, self._results[function])

    @property
    def is_slow(self) -> bool:
        """Whether the latest reading is anything but the mean of the minute that has just ended."""
        return self.span > 1 or self.age > 0

    @property
    def horizons(self) -> Array:
        """For each lead, the index of the lead that is as far from a reading that has just come."""
        return np.minimum(_EACH_LEAD + self.age, LEADS - 1) if self.age else _EACH_LEAD

    @property
    def each_minute(self) -> RecentReadings | None:
        """The best 1-minute series up to now, from which the camera's forecasters start."""
        return self.filled or self.recent

    def as_one_minute_means(self) -> "ForecasterInputs":
        """Return these inputs with that series in place of any slow readings."""
        return replace(self, recent=self.filled, span=1, age=0) if self.filled else self


@dataclass(frozen=True)
class Prediction:
    """The clear-sky index at each lead, and its expected absolute error if that is known."""

    clearsky_index: Floats
    spread: Floats | None = None

    @classmethod
    def clipped(cls, clearsky_index: Floats, spread: Floats | None = None) -> "Prediction":
        """Make a prediction whose clear-sky index is limited to the possible range."""
        return cls(clearsky_index.clip(0.0, MAX_CLEARSKY_INDEX), spread)


Predictions = Mapping[str, Prediction]  # The keys are the forecasters' names.


class Forecaster(Protocol):
    """A forecaster is a pure function, which is called once a minute."""

    def __call__(self, inputs: ForecasterInputs, /) -> Prediction | None:
        """Predict every lead, or return None if an input that it needs is absent."""
