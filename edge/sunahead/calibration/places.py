"""Other places on the Earth: how the sun stands there, and which a typing slip may have hidden."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sunahead.config.site import Location
from sunahead.core.arrays import Floats


class Place(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float

    @classmethod
    def of(cls, location: Location) -> "Place":
        """Return the place that a site file states."""
        return cls(location.latitude, location.longitude)

    def degrees_to(self, other: "Place") -> float:
        """Return the great-circle distance, of which a degree is 111 km."""
        cosine = local_axes(*self)[2] @ local_axes(*other)[2]
        return math.degrees(math.acos(min(max(float(cosine), -1), 1)))

    def __str__(self) -> str:
        return f"latitude = {self.latitude:.9g} and longitude = {self.longitude:.9g}"


class Slip(NamedTuple):
    """A place that may have been meant, and the mistake that would have hidden it."""

    place: Place
    mistake: str


def local_axes(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Return east, north and up as the rows of (..., 3, 3) matrices, in the Earth's own frame."""
    north, east = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    outward = np.stack([np.cos(east), np.sin(east), np.zeros_like(east)], -1)
    eastward, pole = np.cross([0, 0, 1], outward), np.array([0, 0, 1])
    sine, cosine = np.sin(north)[..., None], np.cos(north)[..., None]
    return np.stack([eastward, cosine * pole - sine * outward, sine * pole + cosine * outward], -2)


def seen_from(directions: Floats, here: Place, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Turn (n, 3) directions of the sun at `here` into (..., n, 3) at other places, in degrees.

    Directions are unit vectors of east, north and up. The change in refraction is neglected.
    """
    return directions @ local_axes(*here) @ local_axes(latitude, longitude).swapaxes(-1, -2)


def sign_slips(stated: Place) -> list[Slip]:
    """List the places that a wrong sign or a swap would have turned into `stated`."""
    latitude, longitude = stated
    return _possible(
        stated,
        Slip(Place(latitude, -longitude), "the longitude has the wrong sign"),
        Slip(Place(-latitude, longitude), "the latitude has the wrong sign"),
        Slip(Place(longitude, latitude), "latitude and longitude are swapped"),
        Slip(Place(-latitude, -longitude), "both have the wrong sign"),
    )


def slips(stated: Place) -> list[Slip]:
    """List those, and then the places that a slipped decimal point or a lost 1 would have."""
    latitude, longitude = stated
    point, hundred = "decimal point has slipped", math.copysign(100, longitude)
    return sign_slips(stated) + _possible(
        stated,
        *(Slip(Place(latitude, longitude * by), f"the longitude's {point}") for by in (10, 0.1)),
        *(Slip(Place(latitude * by, longitude), f"the latitude's {point}") for by in (10, 0.1)),
        Slip(Place(latitude, longitude + hundred), "the longitude has lost its first digit"),
    )


def _possible(stated: Place, *candidates: Slip) -> list[Slip]:
    return [
        slip
        for slip in candidates
        if abs(slip.place.latitude) <= 90 and abs(slip.place.longitude) <= 180
        if slip.place != stated
    ]
