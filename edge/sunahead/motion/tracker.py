"""Cloud motion as a whole: the winds from two methods, and how predictable they make the sky."""

import math
from collections.abc import Sequence

from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import sun_plane
from sunahead.motion.correlation import CorrelationTracker
from sunahead.motion.predictability import Predictability
from sunahead.motion.sky_plane import SkyPlane
from sunahead.motion.winds import Wind, WindTracker
from sunahead.solar.sun import Sun

# Optical flow is finer, and tells two layers apart. It gives way where the frames correlate this
# many times better at another velocity, which is how cloud beyond its reach shows.
_CLEARLY_BETTER = 2.0
_LEAST_CONFIDENCE = 0.1  # Frames with nothing in common reach about this at some velocity.


class MotionTracker:
    """`winds` holds the stronger layer and then the weaker, in the unit of `sun_plane` a minute."""

    def __init__(self) -> None:
        self._flow, self._correlation = WindTracker(), CorrelationTracker()
        self.predictability = Predictability()
        self.winds = Wind(), Wind()

    def add(self, planes: Sequence[SkyPlane], clouds: CloudMap, sun: Sun) -> None:
        """Take in one minute's frames, oldest first, with the cloud map of the newest."""
        for plane in planes:
            self._correlation.add(plane)
        unit, confidence = sun_plane(sun)[2], self._correlation.confidence
        first, second = (
            Wind(w.east, w.north, w.votes, w.share, confidence(unit * w.east, unit * w.north))
            for w in self._flow.add(planes[-1].time, clouds)
        )
        east, north = self._correlation.best_velocity()
        best = confidence(east, north)
        if best > max(_LEAST_CONFIDENCE, _CLEARLY_BETTER * first.confidence):
            # The flow's votes still say how much the sky is changing.
            votes, share = first.votes + second.votes, math.sqrt(best)
            first, second = Wind(east / unit, north / unit, votes, share, best), first
        self.winds = first, second
        self.predictability.add(planes[-1], (unit * first.east, unit * first.north))
