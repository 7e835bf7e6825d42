"""The sensors' side of the forecasters' inputs: a pyranometer, a meter, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.core.reading import (
    FlaggedReading,
    MeanReading,
    PlantState,
    Quantity,
    Reading,
    ReadingFault,
)
from sunahead.core.times import MINUTE
from sunahead.forecasters.history import RecentReadings
from sunahead.pipeline.cadence import LONGEST_SPAN
from sunahead.pipeline.infill import CameraInfill
from sunahead.pipeline.instrument import Instrument, SkyReading, minute_ends
from sunahead.pipeline.quality import is_error_code
from sunahead.postprocess.learned_plant import LearnedPlant
from sunahead.solar.sun import SunTable


@dataclass(frozen=True)
class SensorFeatures:
    """What the sensors say at one minute.

    `readings` are the means that were completed in it, and `standing` the latest true ones that
    are still recent. `sky` is the reading that the forecast starts from, and is `age` minutes old.
    `filled` describes its history with the camera's changes filled in, where readings are slow.
    """

    readings: Mapping[Quantity, MeanReading]
    standing: Mapping[Quantity, MeanReading]
    flags: list[str]
    samples: Sequence[FlaggedReading]
    sky: SkyReading | None = None
    is_new: bool = False
    age: int = 0
    overdue: bool = False
    recent: RecentReadings | None = None
    filled: RecentReadings | None = None


class SensorPipeline:
    """Follows both instruments. The pyranometer tells the sky if it can, and otherwise the meter.

    With `expected` set, silence is flagged even before a first reading has come.
    """

    def __init__(self, sun: SunTable, plant: LearnedPlant | None) -> None:
        self._plant, self.infill, self.expected = plant, CameraInfill(), False
        self._instruments: dict[Quantity, Instrument] = {"ghi": Instrument("ghi", sun, None)}
        if plant:
            self._instruments["power_kw"] = Instrument("power_kw", sun, plant)
        self._pyranometer_indices: dict[int, float] = {}  # By the end of each recent minute.

    def step(
        self, minute: int, received: Sequence[Reading | ReadingFault], camera: float | None
    ) -> SensorFeatures:
        """Take in what came in the minute. `camera` is the camera's estimate of the present."""
        samples = [item for item in received if isinstance(item, Reading)]
        readings: dict[Quantity, MeanReading] = {}
        standing: dict[Quantity, MeanReading] = {}
        for quantity, instrument in self._instruments.items():
            own = [sample for sample in samples if sample.quantity == quantity]
            if mean := instrument.step(minute, own, camera):
                readings[quantity] = mean
            last = instrument.last
            if last and not last.rejected and instrument.still_stands(minute, last):
                standing[quantity] = last
        flags = self._flags(minute, readings, [f for f in received if isinstance(f, str)])
        flagged = [(sample, self._flag_of(sample, readings)) for sample in samples]
        self._teach_plant(readings, has_pyranometer="ghi" in standing)
        self.infill.add_camera(minute, camera)
        for quantity, instrument in self._instruments.items():
            if (sky := instrument.sky) and instrument.still_stands(minute, sky.reading):
                is_new, span = readings.get(quantity) is sky.reading, sky.reading.span
                age = (minute - sky.reading.time) // MINUTE
                self.infill.add_reading(sky.reading.time, span, sky.clearsky_index)
                slow = (age > 0 or span > 1) and camera is not None
                overdue = instrument.is_overdue(minute) or instrument.last is not sky.reading
                recent = instrument.history.describe()
                filled = self.infill.recent(minute) if slow else None
                return SensorFeatures(
                    readings, standing, flags, flagged, sky, is_new, age, overdue, recent, filled
                )
        return SensorFeatures(readings, standing, flags, flagged)

    def _flag_of(
        self, sample: Reading, readings: Mapping[Quantity, MeanReading]
    ) -> ReadingFault | PlantState | None:
        """Return the flag that a sample is recorded with, which is usually that of its mean."""
        if is_error_code(sample, self._plant.plant if self._plant else None):
            return "measurement_impossible"
        return readings[sample.quantity].flag if sample.quantity in readings else None

    def _flags(
        self, minute: int, readings: Mapping[Quantity, MeanReading], faults: list[str]
    ) -> list[str]:
        """List the flags. A reading's own stands as long as it does; a refusal explains silence."""
        flags: list[str] = []
        heard = {q: instrument for q, instrument in self._instruments.items() if instrument.last}
        for quantity, instrument in heard.items():
            assert instrument.last
            if quantity not in readings and faults:
                flags.append(faults[-1])
            elif quantity not in readings and instrument.is_overdue(minute):
                flags.append("measurement_missing")
            if instrument.last.flag and instrument.still_stands(minute, instrument.last):
                flags.append(instrument.last.flag)
        self.expected = self.expected or bool(faults)
        if not heard and self.expected:
            flags.append(faults[-1] if faults else "measurement_missing")
        return list(dict.fromkeys(flags))

    def _teach_plant(
        self, readings: Mapping[Quantity, MeanReading], *, has_pyranometer: bool
    ) -> None:
        """Show the plant model each meter reading, with the sky that the pyranometer saw then."""
        if self._plant is None:
            return
        known, sky = self._pyranometer_indices, self._instruments["ghi"].sky
        if sky and sky.reading is readings.get("ghi"):
            oldest = sky.reading.time - 2 * LONGEST_SPAN * MINUTE
            known = {end: k for end, k in known.items() if oldest < end < sky.reading.time}
            known |= dict.fromkeys(minute_ends(sky.reading).tolist(), sky.clearsky_index)
            self._pyranometer_indices = known
        if (meter := readings.get("power_kw")) and not meter.rejected:
            ends = minute_ends(meter)
            if known.keys() >= set(ends.tolist()):
                self._plant.compare(meter, ends, np.array([known[end] for end in ends.tolist()]))
            elif not has_pyranometer:
                self._plant.watch(meter, ends)
