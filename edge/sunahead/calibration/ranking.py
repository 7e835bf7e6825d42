"""Ranking the lenses that fit a track, and judging whether the best can be trusted."""

import math

from sunahead.calibration.track import LensFit, Track
from sunahead.config.site import Projection
from sunahead.core.arrays import quantile

MIN_SIGHTINGS = 20  # With fewer, a few bright clouds could line up by chance.
MIN_ARC_DEG = 22.0  # The sun covers this in an hour and a half. Less barely curves.
INLIER_LIMIT = 3.0  # A sighting fits if it misses by less than this many times the track's noise.

_MAX_LOSS = 1.8  # This is the loss if every sighting misses by a little over twice the noise.
# The rarer lenses must fit better by this much, since any projection fits a short arc.
_RARITY_PENALTY: dict[Projection, float] = {
    "stereographic": 0.02,
    "orthographic": 0.06,
    "rectilinear": 0.06,
}

# The centre, as x + iy, and the radius of the visible sky, in pixels.
SkyCircle = tuple[complex, float]


def ranked_fits(track: Track, sky_circle: SkyCircle) -> list[tuple[float, LensFit]]:
    """Return each lens with its score, the lowest and best first.

    The score is the fit's loss, plus penalties for a rare projection and for a lens that would put
    the visible sky well below the horizon.
    """
    _, sky_radius = sky_circle

    def score(candidate: LensFit) -> float:
        lens = candidate.lens
        rim = lens.to_direction(lens.center[0] + 0.94 * sky_radius, lens.center[1])[0]
        return candidate.loss + _RARITY_PENALTY.get(lens.projection, 0) + (0 if rim < 100 else 0.3)

    return sorted(((score(c), c) for c in track.candidates()), key=lambda pair: pair[0])


def rejection_reason(track: Track, candidate: LensFit) -> str | None:
    """Say why a fit cannot be trusted, or return None if it can."""
    fits = candidate.residuals < INLIER_LIMIT * track.noise
    if fits.sum() < MIN_SIGHTINGS or candidate.loss > _MAX_LOSS:
        return f"of {len(fits)} bright spots, only {fits.sum()} lie on one track"
    # The ends are left out, where one chance spot could lengthen the track.
    seen = track.seen[fits]
    ends = ((quantile(part, 0.04), quantile(part, 0.97)) for part in (seen.real, seen.imag))
    arc = math.degrees(
        math.hypot(*(high - low for low, high in ends)) / candidate.lens.focal_length
    )
    return f"its track is only {arc:.0f}° long" if arc < 0.8 * MIN_ARC_DEG else None
