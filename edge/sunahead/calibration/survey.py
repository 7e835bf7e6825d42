"""Gathering from frames what a calibration needs."""

from collections import deque

from sunahead.calibration.obstacles import SceneAverage
from sunahead.calibration.track import Sighting
from sunahead.config.site import Camera
from sunahead.core.arrays import Array
from sunahead.imaging.lens import Lens
from sunahead.imaging.sun_finder import MIN_AGREEMENT, find_sun, refine_sun
from sunahead.solar.sun import Sun

MAX_SIGHTINGS = 1500  # This is a few days of sunshine, and bounds the fit's memory and time.


class Survey:
    """Collects sightings of the sun, and the average scene, from one camera's frames.

    Lengths are in pixels of `size`. That is the camera's stated size, or the `first` frame's if
    none is stated or their shapes differ.
    """

    def __init__(self, camera: Camera, mask: Array | None, first: tuple[int, int]) -> None:
        width, height = first
        stated = camera.size or (width, height)
        same_shape = abs(stated[0] / stated[1] * height / width - 1) < 0.01
        self.size = stated if same_shape else (width, height)
        self.mask, self._band = mask, camera.shadow_band / min(stated)
        self.scene = SceneAverage(self.size)
        self.sightings: deque[Sighting] = deque(maxlen=MAX_SIGHTINGS)
        self.frames = 0

    def add(self, time: float, sun: Sun, rgb: Array, lens: Lens | None = None) -> None:
        """Take in a frame. A roughly right `lens`, of this survey's size, places the sun better."""
        self.frames += 1
        self.scene.add(rgb)
        # With a lens, the first search may be lenient, because the refined spot is judged below.
        min_agreement = MIN_AGREEMENT / 2 if lens else MIN_AGREEMENT
        if not (spot := find_sun(rgb, self.mask, self._band, min_agreement)):
            return
        x = (spot.x + 0.5) * self.size[0] / rgb.shape[1] - 0.5
        y = (spot.y + 0.5) * self.size[1] / rgb.shape[0] - 0.5
        spot = spot._replace(x=x, y=y)
        if lens:
            spot = refine_sun(rgb, lens, spot, self._band)
        if spot and spot.agreement >= MIN_AGREEMENT:
            weight = (spot.agreement - MIN_AGREEMENT + 0.05) ** 2
            where = sun.apparent_zenith, sun.azimuth, spot.x, spot.y
            self.sightings.append(Sighting(time, *where, weight))
