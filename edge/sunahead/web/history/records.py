"""What the history stores: one record for each hour. Times are seconds since 1970."""

from typing import Annotated

from msgspec import Meta, Struct

from sunahead.core.horizon import LEADS
from sunahead.core.reading import Quantity
from sunahead.core.times import EARLIEST, LATEST
from sunahead.pipeline.cadence import LONGEST_SPAN

FORMAT = 1
KEPT_LEADS = (1, 5, 15)  # Minutes. All leads are scored, but only these forecasts are kept.

_Time = Annotated[int, Meta(ge=EARLIEST, le=LATEST)]
_Word = Annotated[str, Meta(pattern=r"\A[a-z][a-z0-9_+]*\Z")]
_ByLead = Annotated[
    tuple[Annotated[float, Meta(ge=0)], ...], Meta(min_length=LEADS, max_length=LEADS)
]
Quantiles = tuple[float, float, float]  # p10, the expected value and p90.


class IssuedMinute(Struct, frozen=True, array_like=True):
    """A minute at which a forecast was issued."""

    time: _Time
    method: _Word
    flags: tuple[_Word, ...]


class IssuedValues(Struct, frozen=True, array_like=True):
    """A forecast of one quantity as it was published: the present, and each of `KEPT_LEADS`."""

    time: _Time
    now: float | None
    leads: tuple[Quantiles, Quantiles, Quantiles]


class MeasuredMean(Struct, frozen=True, array_like=True):
    """A true reading, which is the mean of the `span` minutes that end at `time`."""

    time: _Time
    span: Annotated[int, Meta(ge=1, le=LONGEST_SPAN)]
    value: float


class ErrorSums(Struct, frozen=True):
    """For each lead, the number of scored forecasts and three sums of their squared errors."""

    cases: _ByLead
    issued: _ByLead
    without_camera: _ByLead
    smart_persistence: _ByLead


class HourSummary(Struct, frozen=True):
    """The part of an hour's record that a day's figures need, which is quick to read."""

    format: int
    minutes: Annotated[list[IssuedMinute], Meta(min_length=1)]
    errors: dict[Quantity, ErrorSums]

    @property
    def start(self) -> int:
        """The first minute."""
        return self.minutes[0].time


class HourRecord(HourSummary, frozen=True):
    """Up to an hour of one run of the daemon. It never crosses a whole hour of the site's time."""

    forecasts: dict[Quantity, list[IssuedValues]]
    readings: dict[Quantity, list[MeasuredMean]]
