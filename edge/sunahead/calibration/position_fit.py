"""Finding from the sun's track that the site's position or the frames' clock is wrong.

A level camera at a wrong place sees what a tilted one sees at the right place. So the track alone
cannot tell, but the fitted zenith then lies well off the middle of the visible sky. A wrong clock
is the same as a wrong longitude, at four minutes a degree.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sunahead.calibration.places import Place, seen_from, slips
from sunahead.calibration.ranking import SkyCircle, ranked_fits, rejection_reason
from sunahead.calibration.track import Track, ideal_pixels
from sunahead.core.errors import InputError
from sunahead.imaging.lens import PROJECTIONS, Lens

# A level camera's zenith may lie this share of the frame's side off the centre of its sky.
_LEVEL_TOLERANCE = 0.04
_MAX_OFF_CENTRE = 4.0  # The most that the zenith's place adds to a score, at 11 % of the side.
_MARGIN = 0.4  # Another place must score this much better, since moving can also fit noise.
# A smaller error, in degrees, cannot be told from a camera that is slightly tilted.
_MIN_ERROR = 5.0
_MIN_ERROR_OF_STATED_CLOCK = 10.0  # Whoever has stated the clock's error is allowed more tilt.
_MINUTES_PER_DEGREE = 4
_GRID_STEP = 5  # Degrees between the places of the first, rough search.
_STEPS = (5, 2.5, 1.25)  # Degrees, in the search that follows it.
_EAST_WEST, _NORTH_SOUTH = [(0, -1), (0, 1)], [(-1, 0), (1, 0)]
# The rough search covers the globe and the other fits some 60 places, so they use few sightings.
_GRID_SIGHTINGS, _SEARCH_SIGHTINGS = 30, 120


class MisplacedSunError(InputError):
    """The sun's track is that of a place `degrees` of arc from the stated one."""

    def __init__(self, message: str, degrees: float) -> None:
        super().__init__(message)
        self.degrees = degrees


class WrongClockError(MisplacedSunError):
    """The sightings fit the sun's position `minutes` after each frame's stated time."""

    def __init__(self, minutes: int, suggestion: str, degrees: float) -> None:
        hours = round(abs(minutes) / 60)
        about = "an hour" if hours == 1 else f"{hours} hours"
        size = f"{abs(minutes)} minutes" + (f" (about {about})" if abs(minutes) > 42 else "")
        super().__init__(
            f"the clock looks wrong: by the sun, the frames' times are {size} too "
            f"{'early' if minutes > 0 else 'late'}. Check the clock, its time zone and summer "
            f"time. A wrong longitude looks just the same: {suggestion}. So does a camera that is "
            "not level.",
            degrees,
        )
        self.minutes = minutes


class WrongPositionError(MisplacedSunError):
    """The sightings fit the sun as it stands at `fitting`."""

    def __init__(self, stated: Place, fitting: Place, suggestion: str) -> None:
        degrees = stated.degrees_to(fitting)
        super().__init__(
            f"the position looks wrong: the sun's track does not fit {stated}, and {suggestion}. "
            "Correct [site] from a map. If it is right, the camera is not level, since a tilt of "
            f"{degrees:.0f}° looks the same.",
            degrees,
        )
        self.fitting = fitting


def check_position(
    track: Track, sky_circle: SkyCircle, stated: Place, *, trust_clock: bool
) -> None:
    """Raise a `MisplacedSunError` if the track fits a level camera at another place clearly better.

    With `trust_clock`, an error to the east or west is blamed on the longitude.
    """
    sample = _thinned(track, _SEARCH_SIGHTINGS)

    @cache
    def score(place: Place) -> float:
        if abs(place.latitude) > 90:
            return math.inf
        value, best = ranked_fits(sample.moved(stated, place), sky_circle)[0]
        return value + _off_centre(best.lens, sky_circle)

    def is_better(place: Place, than: Place) -> bool:
        if not score(place) < score(than) - _MARGIN:
            return False
        there = track.moved(stated, place)
        return not rejection_reason(there, ranked_fits(there, sky_circle)[0][1])

    if score(stated) <= _MARGIN:
        return
    on_parallel, anywhere = _rough_places(_thinned(track, _GRID_SIGHTINGS), sky_circle, stated)
    east = _descend(score, min([stated, *on_parallel], key=score), _EAST_WEST)
    free = _descend(score, min([east, *anywhere], key=score), _EAST_WEST + _NORTH_SOUTH)
    least = _MIN_ERROR_OF_STATED_CLOCK if trust_clock else _MIN_ERROR
    shift = _wrapped(east.longitude - stated.longitude)
    if abs(free.latitude - stated.latitude) >= _MIN_ERROR and is_better(free, east):
        fitting, suggestion = _suggestion(score, stated, free)
        raise WrongPositionError(stated, fitting, suggestion)
    if abs(shift) >= least and is_better(east, stated):
        fitting, suggestion = _suggestion(score, stated, east)
        if trust_clock:
            raise WrongPositionError(stated, fitting, suggestion)
        raise WrongClockError(
            round(shift * _MINUTES_PER_DEGREE), suggestion, stated.degrees_to(east)
        )


def check_level(lens: Lens, sky_circle: SkyCircle) -> None:
    """Refuse a lens whose zenith is where that of no level camera can be."""
    if _off_centre(lens, sky_circle) >= _MAX_OFF_CENTRE:
        pixels = abs(complex(*lens.center) - sky_circle[0])
        raise InputError(
            f"the sun's track puts the zenith {pixels:.0f} px from the middle of the sky. Check "
            "[site] latitude and longitude, the clock, and that the camera is level."
        )


def _off_centre(lens: Lens, sky_circle: SkyCircle) -> float:
    """Return the penalty for the distance from the lens's zenith to the middle of the sky."""
    offset = abs(complex(*lens.center) - sky_circle[0]) / (_LEVEL_TOLERANCE * min(lens.size))
    return min(offset**2 / 2, _MAX_OFF_CENTRE)


def _thinned(track: Track, most: int) -> Track:
    return track.part(slice(None, None, math.ceil(len(track.times) / most)))


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _rough_places(
    track: Track, sky_circle: SkyCircle, stated: Place
) -> tuple[list[Place], list[Place]]:
    """Search a grid, and return the best places at the stated latitude and those anywhere.

    With the zenith held in the middle of the sky, a lens has one complex unknown, its scale. Each
    sighting gives a value of it, and the median is taken. There is one place for each kind of lens.
    """
    steps = np.arange(-180, 180, _GRID_STEP)
    latitudes = [north for north in (stated.latitude + steps).tolist() if abs(north) <= 90]
    longitudes, seen = stated.longitude + steps, track.seen - sky_circle[0]
    kinds = [(name, mirrored) for name in PROJECTIONS for mirrored in (False, True)]
    misses, middle = np.empty((len(kinds), len(latitudes), len(steps))), len(seen) // 2
    for row, latitude in enumerate(latitudes):
        east, north, up = np.moveaxis(
            seen_from(track.directions, stated, latitude, longitudes), -1, 0
        )
        zenith, azimuth = np.degrees(np.arctan2([np.hypot(east, north), east], [up, north]))
        for kind, (projection, mirrored) in enumerate(kinds):
            ideal = ideal_pixels(zenith, azimuth, projection, mirrored)
            scales = seen / (ideal + 1e-9)
            real, imaginary = np.sort([scales.real, scales.imag])[..., middle, None]
            miss = np.where(up > 0, np.abs(seen - (real + 1j * imaginary) * ideal), np.inf)
            misses[kind, row] = np.sort(miss)[:, len(seen) * 2 // 3]
    own = misses[:, latitudes.index(stated.latitude)].argmin(axis=1)
    best = np.divmod(misses.reshape(len(kinds), -1).argmin(axis=1), len(steps))
    return (
        [Place(stated.latitude, float(longitudes[column])) for column in own],
        [Place(latitudes[r], float(longitudes[c])) for r, c in zip(*best, strict=True)],
    )


def _descend(score: Callable[[Place], float], best: Place, moves: list[tuple[int, int]]) -> Place:
    """Walk downhill in ever smaller steps. Each of `moves` is a direction, north and east."""
    for step in _STEPS:
        last = None
        while best != last:
            last, (latitude, longitude) = best, best
            around = (Place(latitude + step * n, longitude + step * e) for n, e in moves)
            best = min([last, *around], key=score)
    return best


def _suggestion(score: Callable[[Place], float], stated: Place, found: Place) -> tuple[Place, str]:
    """Return the place to suggest, and the words for it. A slip that fits as well is preferred."""
    near = [slip for slip in slips(stated) if slip.place.degrees_to(found) < 2 * _MIN_ERROR]
    slip = min(near, key=lambda slip: score(slip.place), default=None)
    if slip and score(slip.place) < score(found) + _MARGIN:
        return slip.place, f"{slip.place} would fit, as if {slip.mistake}"
    rough = Place(round(found.latitude), round(_wrapped(found.longitude)))
    return rough, f"about {rough} would fit"
