"""A forecast in clear-sky index, before it is turned into W/m² and kW."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sunahead.arrays import Floats
from sunahead.forecast.record import Method
from sunahead.forecast.winds import Wind
from sunahead.sensors.reading import Reading
from sunahead.sky.sun import ClearSky


@dataclass(frozen=True)
class Outlook:
    """`clear` has the present and each lead; the other arrays have each lead."""

    minute: int
    clear: ClearSky
    method: Method
    flags: list[str]
    index: Floats
    low: Floats
    high: Floats
    ramp: Floats | None = None  # (lead, 2): the chance of a drop, and of a rise, by each lead
    now: float | None = None  # the present index, measured or estimated
    reading: Reading | None = None  # this minute's, if it is usable
    frame_at: float | None = None
    cover: float | None = None
    winds: tuple[Wind, ...] = ()
    parts: Mapping[str, Floats] = field(default_factory=dict)  # each forecaster's own indices
