"""A simulated site: a place, a camera, a pyranometer and endless weather, all from one seed."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from sunahead.config.site import SIMULATED, Location, Site
from sunahead.core.arrays import Array, Floats
from sunahead.core.times import DAY, MINUTE, solar_day, solar_midnight
from sunahead.simulation import light
from sunahead.simulation.hard_camera import draw_drops, draw_flaws
from sunahead.simulation.hard_weather import harden
from sunahead.simulation.mounting import draw_mounting
from sunahead.simulation.optics import Optics
from sunahead.simulation.plant import SimulatedPlant
from sunahead.simulation.processing import ImageProcessor
from sunahead.simulation.weather import Weather, draw_broken_cloud, draw_weather
from sunahead.solar.sun import ClearSky, SunTable

_FIRST_DAY = 20089  # This is 2025-01-01, in days since 1970.
# A reading is the mean of this many instants. More would resolve faster shadows, but take longer.
_SAMPLES_A_MINUTE = 6
_BRIGHT_ELEVATION = 20.0  # Degrees. `bright_minutes` skips the dull light of a lower sun.
# These number independent random streams.
_SITE, _WEATHER, _FRAME, _PROCESSING, _PLANT, _FLAWS, _HARD_WEATHER, _DROPS = range(8)


class World:
    """A simulated site. The same seed and time give the same frame and reading, in any order.

    Frames are `side` pixels square. `isolated` is passed on to `SunTable`. With `processed`, the
    frames also pass through a simulated image processor. With `plant`, the site has a PV plant.
    With `hard`, low cloud has depth and may be fast, and the camera may be dark, tinted, coarse
    or wet. With `broken_cloud`, every day has it.
    """

    def __init__(
        self,
        seed: int,
        *,
        side: int = 192,
        isolated: bool = False,
        processed: bool = False,
        plant: bool = False,
        hard: bool = False,
        broken_cloud: bool = False,
    ) -> None:
        self._seed, self._hard = seed, hard
        self._draw_weather = draw_broken_cloud if broken_cloud else draw_weather
        rng = np.random.default_rng([seed, _SITE])
        location = Location(
            id=f"{SIMULATED}{seed}",
            latitude=round(rng.uniform(15, 52) * (1 if rng.random() < 0.75 else -1), 3),
            longitude=round(rng.uniform(-180, 180), 3),
            altitude=float(round(rng.uniform(0, 40) ** 2)),
        )
        self.first_day = _FIRST_DAY + int(rng.integers(365))
        self._mounting = draw_mounting(rng, side)
        processor = (
            ImageProcessor(np.random.default_rng([seed, _PROCESSING])) if processed else None
        )
        self.flaws = draw_flaws(np.random.default_rng([seed, _FLAWS])) if hard else None
        self._optics = Optics(rng, self._mounting, processor, self.flaws)
        self._drop_rate = rng.uniform(0, 0.015)
        self._plant = SimulatedPlant(np.random.default_rng([seed, _PLANT]), location.latitude)
        description = self._plant.description if plant else None
        self.site = Site(location, self._mounting.camera, description)
        self.sun = SunTable(self.site, isolated=isolated)
        self._today: tuple[int, Weather] | None = None

    @property
    def mask(self) -> Array | None:
        """The obstacle mask that the site file names, if it names one."""
        return self._mounting.sky.astype(np.uint8) * 255 if self._mounting.camera.mask else None

    def daylight(self, day: int, min_elevation: float = 0.0) -> Array:
        """Return the minutes of a solar day at which the sun is above `min_elevation` degrees."""
        minutes = solar_midnight(day, self.site.location.longitude) + np.arange(0, DAY, MINUTE)
        return np.asarray(minutes[self.sun.at(minutes).up > np.sin(np.radians(min_elevation))])

    def bright_minutes(self) -> Iterator[int]:
        """Yield the minutes with a high sun, day after day without end."""
        for day in count(self.first_day):
            yield from self.daylight(day, _BRIGHT_ELEVATION).tolist()

    def frame(self, time: int) -> bytes | None:
        """Return the JPEG taken at `time`, or None if the camera dropped it."""
        rng = np.random.default_rng([self._seed, _FRAME, time])
        if rng.random() < self._drop_rate:
            return None
        weather, midnight = self._weather(time)
        clear, since_midnight = self.sun.at(time), np.array([float(time - midnight)])
        sky = light.radiance(weather, clear, since_midnight, self._mounting.directions)
        beam = float(light.beam(weather, clear, since_midnight)[0]) if clear.up[0] > 0 else 0.0
        drops = None
        if self._hard:
            day = solar_day(time, self.site.location.longitude)
            showers = draw_drops(np.random.default_rng([self._seed, _DROPS, day]), weather)
            drops = showers.at(time - midnight)
        return self._optics.photograph(
            rng, sky, beam, self.sun.sun(time), float(clear.ghi[0]), drops
        )

    def ghi(self, ends: Array) -> Floats:
        """Return the mean GHI in W/m² of the minutes that end at `ends`, all in one solar day."""
        return self._minute_means(ends, lambda *sky: light.clearsky_index(*sky) * sky[1].ghi)

    def power_kw(self, ends: Array) -> Floats:
        """Return the plant's mean power in the same way."""
        return self._minute_means(ends, self._plant.power_kw)

    def ghi_samples(self, times: Floats) -> Floats:
        """Return GHI at instants a few seconds apart, in ascending order within one solar day.

        The diffuse light changes slowly, so it is computed twice a minute and interpolated.
        """
        weather, midnight = self._weather(int(times[0]))
        coarse = np.arange(times[0], times[-1] + MINUTE / 2, MINUTE / 2)
        diffuse = light.diffuse_light(weather, self.sun.at(coarse), coarse - midnight)[1]
        clear = self.sun.at(times)
        beam = light.beam(weather, clear, times - midnight)
        total = beam + np.interp(times, coarse, diffuse.mean(axis=1))
        return np.asarray(weather.gain * total * clear.ghi)

    def _minute_means(
        self, ends: Array, instant: Callable[[Weather, ClearSky, Floats], Floats]
    ) -> Floats:
        """Average a function of the weather, the clear sky and the seconds from midnight."""
        weather, midnight = self._weather(int(ends[0]))
        before = (np.arange(_SAMPLES_A_MINUTE) + 0.5) * MINUTE / _SAMPLES_A_MINUTE
        times = (ends[:, None] - before).ravel()
        values = instant(weather, self.sun.at(times), np.maximum(times - midnight, 0))
        return np.asarray(values.reshape(len(ends), -1).mean(axis=1))

    def optical_depth(self, time: int, zenith: Floats, azimuth: Floats) -> Floats:
        """Return the true cloud optical depth in a float32 grid of directions, given in degrees."""
        weather, midnight = self._weather(time)
        zenith_rad, azimuth_rad = np.radians(np.minimum(zenith, 89.5)), np.radians(azimuth)
        directions = (
            np.sin(zenith_rad) * np.sin(azimuth_rad),
            np.sin(zenith_rad) * np.cos(azimuth_rad),
            np.cos(zenith_rad),
        )
        since_midnight = np.array([float(time - midnight)])
        return light.radiance(weather, self.sun.at(time), since_midnight, directions).optical_depth

    def _weather(self, time: int) -> tuple[Weather, int]:
        """Return the weather of the solar day that holds `time`, and the time that day began."""
        longitude = self.site.location.longitude
        day = solar_day(time, longitude)
        if self._today is None or self._today[0] != day:
            weather = self._draw_weather(np.random.default_rng([self._seed, _WEATHER, day]))
            if self._hard:
                weather = harden(weather, np.random.default_rng([self._seed, _HARD_WEATHER, day]))
            self._today = day, weather
        return self._today[1], solar_midnight(day, longitude)
