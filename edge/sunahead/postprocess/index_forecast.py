"""A forecast in clear-sky index, with all that it was made from."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from sunahead.core.arrays import Floats
from sunahead.core.forecast import Control, Method
from sunahead.core.reading import FlaggedReading, MeanReading, Quantity
from sunahead.motion.winds import Wind
from sunahead.postprocess.power import PowerForecast, PowerMap
from sunahead.solar.sun import ClearSky


class IndexForecast(Struct, frozen=True):
    """The forecast issued at `minute`, with what it was made from.

    `clear` has a value for the present and for each lead. The other arrays have one for each lead.
    """

    minute: int
    clear: ClearSky
    method: Method
    flags: list[str]
    clearsky_index: Floats
    low: Floats  # p10
    high: Floats  # p90
    ramp: Floats | None = None  # (lead, 2): the probability of a fall, and of a rise, by each lead.
    now: float | None = None  # The present clear-sky index, measured or estimated.
    power: PowerForecast | None = None
    power_map: PowerMap | None = None
    # (chance, lead): quantiles of the lowest GHI up to each lead, over the clear sky's lowest.
    path_minimum: Floats | None = None
    floors: Mapping[Quantity, Floats] = {}  # In W/m² and kW.
    control: Control | None = None
    # The means that this minute completed, and the samples that came in it, with their flags.
    readings: Mapping[Quantity, MeanReading] = {}
    samples: Sequence[FlaggedReading] = ()
    # Each sensor's latest true reading, if it is still recent.
    standing: Mapping[Quantity, MeanReading] = {}
    frame_at: float | None = None
    cloud_cover: float | None = None
    winds: tuple[Wind, ...] = ()
    # The clear-sky index from each forecaster, and from the blends `sensor_only` and `camera_only`.
    members: Mapping[str, Floats] = {}
    sensor_half_width: Floats | None = None  # (lead, 2): the band around `sensor_only`.

    @property
    def has_sensor(self) -> bool:
        """Whether any sensor's latest true reading is still recent."""
        return bool(self.standing)

    @property
    def reading(self) -> MeanReading | None:
        """This minute's true reading, of GHI if there is one and otherwise of power."""
        return next((mean for mean in self.readings.values() if not mean.rejected), None)
