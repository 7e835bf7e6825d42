"""Frames of 1536x1536 pixels for the benchmarks of speed, real or simulated."""

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sunahead.bench.input import SEED, enlarge_jpeg
from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.imaging.decoding import image_size
from sunahead.recording.reader import open_recording
from sunahead.simulation.world import World
from sunahead.solar.sun import Sun, SunTable

SIDE = 1536
_NOISE_STEP = 0.25  # Grey levels.


@dataclass(frozen=True)
class Footage:
    """A site's JPEGs by their times. Its camera states its size, so its geometry fits them."""

    name: str
    site: Site
    mask: Array | None
    jpegs: dict[int, bytes]

    def __str__(self) -> str:
        size = np.mean([len(jpeg) for jpeg in self.jpegs.values()])
        return f"{self.name}: {size / 1000:.0f} kB a frame, {8 * size / SIDE**2:.2f} bits a pixel"

    def moved_to(self, time: float) -> Site:
        """Return the site at the place where the sun then stands as in the middle frame."""
        times = list(self.jpegs)
        seen = SunTable(self.site).sun(times[len(times) // 2])
        origin = replace(self.site.location, latitude=0.0, longitude=0.0, timezone="UTC")
        latitude, longitude = _place_with(seen, SunTable(Site(origin)).sun(time))
        return replace(self.site, location=replace(origin, latitude=latitude, longitude=longitude))


def real_footage(folder: Path, count: int) -> Footage:
    """Enlarge a recording's first frames, which must be square.

    An enlargement is smooth, and so decodes faster than a camera's own picture would. Noise is
    added until the middle frame has as many bits for each pixel as it had before.
    """
    recording = open_recording(folder)
    files = [newest for newest, *_ in islice(recording.frames.values(), count)]
    originals = {int(file.time): file.path.read_bytes() for file in files}
    camera = recording.site.camera
    if len(files) < count or not (camera and camera.size and camera.size[0] == camera.size[1]):
        raise InputError(f"{folder}: it needs {count} minutes of frames of a stated, square size.")
    middle, noise = list(originals.values())[count // 2], 0.0
    while (
        len(enlarge_jpeg(middle, SIDE, noise)) < len(middle) * (SIDE / image_size(middle)[0]) ** 2
    ):
        noise += _NOISE_STEP
    jpegs = {time: enlarge_jpeg(jpeg, SIDE, noise) for time, jpeg in originals.items()}
    return Footage("real", recording.site, recording.mask, jpegs)


def simulated_footage(count: int, interval: int) -> Footage:
    """Render the broken cloud that `sunahead bench` times, a frame every `interval` seconds."""
    world = World(SEED)
    start = int(world.daylight(world.first_day, 30)[0])
    frames = ((time, world.frame(time)) for time in range(start, start + 10**4, interval))
    rendered = islice(((time, jpeg) for time, jpeg in frames if jpeg), count)
    jpegs = {time: enlarge_jpeg(jpeg, SIDE) for time, jpeg in rendered}
    return Footage("simulated", world.site, world.mask, jpegs)


def stand_in_ghi(sun: SunTable, minute: int) -> float:
    """Return a plausible reading under broken cloud. It only gives the forecasters their work."""
    return float(sun.minute_means([minute]).ghi[0]) * (0.7 + 0.25 * math.sin(minute / 70))


def _place_with(wanted: Sun, at_origin: Sun) -> tuple[float, float]:
    """Return the latitude and longitude that see the sun as wanted, from how 0°, 0° sees it."""
    (east, north, up), (y, sin_declination, x) = wanted.vector, at_origin.vector
    sine = min(max(sin_declination / math.hypot(north, up), -1), 1)
    latitude = math.asin(sine) - math.atan2(north, up)
    hour_angle = math.atan2(-east, up * math.cos(latitude) - north * math.sin(latitude))
    longitude = math.remainder(math.atan2(y, x) + hour_angle, math.tau)
    return math.degrees(latitude), math.degrees(longitude)
