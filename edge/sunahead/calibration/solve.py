"""Choosing the lens that fits the sun's track, or saying why none does."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from sunahead.calibration.places import Place
from sunahead.calibration.position_fit import check_level, check_position
from sunahead.calibration.ranking import (
    INLIER_LIMIT,
    MIN_SIGHTINGS,
    SkyCircle,
    ranked_fits,
    rejection_reason,
)
from sunahead.calibration.track import Track
from sunahead.config.site import Camera
from sunahead.core.arrays import Array, Floats, quantile
from sunahead.core.errors import InputError
from sunahead.imaging.lens import Lens

WARN_UNCERTAINTY_DEG = 2.0  # The user is warned of a calibration that is less certain than this.

_RIVAL_MARGIN = 0.08  # Lenses that score within this of the best one set its uncertainty.
# The best lens must beat every mirror image by this much. It is wider, because a wrong choice
# reverses the sky.
_MIRROR_MARGIN = 0.25


@dataclass(frozen=True)
class CameraCalibration:
    """A fitted lens, with the sightings behind it and its errors.

    `fits` marks the sightings of `track` that are inliers, and `error_px` is their median residual.
    `doubt_deg` is the uncertainty: the furthest that a lens which fits about as well puts the sun
    from where this one does, anywhere on that day's path.
    """

    lens: Lens
    track: Track
    fits: Array
    error_px: float
    doubt_deg: float

    @property
    def error_deg(self) -> float:
        """The median residual as an angle near the zenith, in degrees."""
        return math.degrees(self.error_px / self.lens.focal_length)

    def applied_to(self, camera: Camera) -> Camera:
        """Return the camera with its geometry replaced by this one."""
        lens = self.lens
        band = camera.shadow_band * min(lens.size) / min(camera.size or lens.size)
        return replace(
            camera,
            projection=lens.projection,
            size=lens.size,
            center=(round(lens.center[0], 2), round(lens.center[1], 2)),
            focal_length=round(lens.focal_length, 2),
            north=round(lens.north, 2),
            mirrored=lens.mirrored,
            shadow_band=round(band, 1),
        )


def solve(
    track: Track, sky_circle: SkyCircle, place: Place, *, trust_clock: bool = False
) -> CameraCalibration:
    """Fit every projection, mirrored and not, to the sun's track, and return the best.

    `sky_circle` surrounds the visible sky. It raises `InputError` if the sun was seen too little,
    and a `MisplacedSunError` if `place` or the frames' times are off.
    """
    if len(track.times) < MIN_SIGHTINGS:
        raise _too_little_sun(f"it shows clearly in {len(track.times)} frames")
    check_position(track, sky_circle, place, trust_clock=trust_clock)
    ranked = ranked_fits(track, sky_circle)
    score, best = ranked[0]
    if problem := rejection_reason(track, best):
        raise _too_little_sun(problem)
    if any(c.lens.mirrored != best.lens.mirrored for s, c in ranked if s < score + _MIRROR_MARGIN):
        raise _too_little_sun(
            "its track is too short or straight to show whether the sky is mirrored"
        )
    check_level(best.lens, sky_circle)
    fits = best.residuals < INLIER_LIMIT * track.noise
    rivals = [candidate.lens for other, candidate in ranked if other < score + _RIVAL_MARGIN]
    uncertainty = _uncertainty_deg(best.lens, rivals, track.part(fits), place)
    return CameraCalibration(best.lens, track, fits, quantile(best.residuals[fits]), uncertainty)


def _too_little_sun(cause: str) -> InputError:
    """Make the error for a track that cannot give a calibration."""
    return InputError(
        f"the sun was seen too little: {cause}. A calibration needs {MIN_SIGHTINGS} sightings "
        "over an hour and a half or more of sunshine, and is best with both morning and afternoon."
    )


def _uncertainty_deg(lens: Lens, rivals: list[Lens], track: Track, place: Place) -> float:
    """Return the most degrees by which a rival lens moves the sun, over the last day's path."""
    last = track.part(slice(-1, None))
    path = [last.moved(place, place._replace(longitude=east)) for east in range(0, 360, 15)]
    zenith, azimuth = np.array([(at.zenith[0], at.azimuth[0]) for at in path]).T
    high = zenith < max(70.0, zenith.min() + 1)

    def places(one: Lens) -> Floats:
        return np.array(one.to_pixel(zenith[high], azimuth[high]))

    apart = max(float(np.hypot(*(places(rival) - places(lens))).max()) for rival in rivals)
    return math.degrees(apart / lens.focal_length)
