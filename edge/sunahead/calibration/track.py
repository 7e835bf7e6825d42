"""Sightings of the sun, and the lens that best explains them.

For one projection, mirrored or not, a sighting is `centre + scale * ideal` in complex numbers.
`ideal` is where a lens of unit focal length with north up would put the sun, and `scale` holds the
focal length and the direction of north. That is linear, so no starting geometry is needed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunahead.calibration.places import Place, seen_from
from sunahead.config.site import Projection
from sunahead.core.arrays import Array, Floats
from sunahead.imaging.lens import PROJECTIONS, Lens

# The scale of the Cauchy loss, as a share of the frame's shorter side. A sighting that misses by
# more counts less and less.
_NOISE_SHARE = 0.004
# Residuals beyond this many times the noise all cost the same, so that bright clouds far from the
# sun cannot pull the fit.
_OUTLIER_RATIO = 8.0
_ROUNDS = 8  # Rounds of reweighting. Few are needed, because the fit starts from a good pair.
# These choose 48 pairs of sightings to start from. They are evenly spread over the unit square, and
# fixed, so that a fit is repeatable.
_PAIRS = np.outer([0.7548777, 0.5698403], np.arange(1, 49)) % 1
_MAX_ZENITH = 88.0  # Degrees. A rectilinear lens's radius runs to infinity at the horizon.


def ideal_pixels(zenith: Floats, azimuth: Floats, projection: Projection, mirrored: bool) -> Array:
    """Return x + iy of directions in degrees, through a lens of unit focal length with north up."""
    radius = PROJECTIONS[projection].radius(np.radians(np.minimum(zenith, _MAX_ZENITH)))
    return np.asarray(-1j * radius * np.exp(1j * np.radians(azimuth) * (1 if mirrored else -1)))


class Sighting(NamedTuple):
    """Where the sun was by the clock, in degrees, and where it was seen, in pixels."""

    time: float
    zenith: float
    azimuth: float
    x: float
    y: float
    weight: float


@dataclass(frozen=True)
class LensFit:
    """A fitted lens, each sighting's residual in pixels, and the loss, of which less is better."""

    lens: Lens
    residuals: Floats
    loss: float


@dataclass(frozen=True)
class Track:
    """Sightings as arrays of one length. Angles are in degrees, and `seen` is x + iy in pixels."""

    size: tuple[int, int]
    times: Floats
    zenith: Floats
    azimuth: Floats
    seen: Array
    weights: Floats

    @classmethod
    def of(cls, sightings: Sequence[Sighting], size: tuple[int, int]) -> "Track":
        """Gather sightings that were made in frames of `size` (width, height)."""
        times, zenith, azimuth, x, y, weights = np.array(sightings, float).reshape(-1, 6).T
        return cls(size, times, zenith, azimuth, x + 1j * y, weights)

    @property
    def noise(self) -> float:
        """The pixels by which a good sighting may miss."""
        return _NOISE_SHARE * min(self.size)

    def part(self, chosen: Array | slice) -> "Track":
        """Return the sightings that a mask or a slice selects."""
        arrays = self.times, self.zenith, self.azimuth, self.seen, self.weights
        return Track(self.size, *(array[chosen] for array in arrays))

    @property
    def directions(self) -> Floats:
        """The (sighting, 3) unit vectors toward the sun: east, north and up."""
        zenith, azimuth = np.radians(self.zenith), np.radians(self.azimuth)
        level = np.sin(zenith)
        return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith)])

    def moved(self, stated: Place, true: Place) -> "Track":
        """Return the track as if the frames had been taken at `true`, and not at `stated`."""
        east, north, up = seen_from(self.directions, stated, *true).T
        zenith, azimuth = np.degrees(np.arctan2([np.hypot(east, north), east], [up, north]))
        return Track(self.size, self.times, zenith, azimuth, self.seen, self.weights)

    def fit(self, projection: Projection, mirrored: bool) -> LensFit:
        """Fit the centre, focal length and north of a lens with this projection.

        As in RANSAC, it starts from the best of many lenses that pass exactly through two
        sightings. Iteratively reweighted least squares with Cauchy weights then refines that lens.
        The loss is infinite if the result is not plausible.
        """
        ideal = ideal_pixels(self.zenith, self.azimuth, projection, mirrored)
        cumulative = np.cumsum(self.weights)
        first, second = np.searchsorted(cumulative, _PAIRS * cumulative[-1])
        scales = (self.seen[first] - self.seen[second]) / (ideal[first] - ideal[second] + 1e-9)
        centres = self.seen[first] - scales * ideal[first]
        trial_residuals = np.abs(centres[:, None] + scales[:, None] * ideal - self.seen)
        residuals = trial_residuals[
            np.argmin(self._losses(trial_residuals) + 1e3 * ~self._plausible(centres, scales))
        ]
        for _ in range(_ROUNDS):
            ratio = residuals / self.noise
            weights = self.weights / (1 + ratio**2) * np.where(ratio < _OUTLIER_RATIO, 1, 1e-6)
            weights /= weights.sum()
            spread = ideal - weights @ ideal
            scale = weights @ (self.seen * spread.conj()) / (weights @ np.abs(spread) ** 2 + 1e-12)
            centre = weights @ (self.seen - scale * ideal)
            residuals = np.abs(centre + scale * ideal - self.seen)
        north = float(np.degrees(np.angle(scale))) % 360
        middle = float(centre.real), float(centre.imag)
        lens = Lens(projection, self.size, middle, float(abs(scale)), north, mirrored)
        loss = float(self._losses(residuals)) if self._plausible(centre, scale) else math.inf
        return LensFit(lens, residuals, loss)

    def candidates(self) -> list[LensFit]:
        """Fit every projection, both mirrored and not, and return the fits with the best first."""
        found = [self.fit(name, mirrored) for name in PROJECTIONS for mirrored in (False, True)]
        return sorted(found, key=lambda candidate: candidate.loss)

    def _losses(self, residuals: Floats) -> Floats:
        """Compute the weighted mean of the truncated Cauchy loss of (..., sighting) residuals."""
        ratio = np.where(
            self.zenith < _MAX_ZENITH + 2,
            np.minimum(residuals / self.noise, _OUTLIER_RATIO),
            _OUTLIER_RATIO,
        )
        return np.asarray(np.log1p(ratio**2) @ self.weights / self.weights.sum())

    def _plausible(self, centres: Array, scales: Array) -> Array:
        """Mark the lenses whose centre and focal length suit the frame.

        Without this check, a speck that stands still would fit a lens with no focal length.
        """
        width, height = self.size
        inside = (np.abs(centres.real / width - 0.5) < 0.4) & (
            np.abs(centres.imag / height - 0.5) < 0.4
        )
        relative_focal_length = np.abs(scales) / min(self.size)
        return np.asarray(inside & (relative_focal_length > 0.08) & (relative_focal_length < 2))
