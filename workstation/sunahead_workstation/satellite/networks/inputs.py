"""The inputs and targets of the satellite networks, which training and forecasting share."""

import math
from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np
import pvlib

from sunahead.core.arrays import Floats
from sunahead.core.times import DAY, MINUTE, day_date, minute_ending
from sunahead.recording.measurements import Measurements
from sunahead.solar.clearsky_index import clearsky_index
from sunahead_workstation.satellite.formats.crop import Crop
from sunahead_workstation.satellite.formats.scene import SLOTS
from sunahead_workstation.satellite.imagery.archive import STATION_SIDE, Archive

# A station's readings are averaged over 15 minutes, because a pixel's mean over its area resembles
# that more than it does a single minute.
_AVERAGING_OFFSETS = MINUTE * np.arange(-7, 8)
# A frame this close to a past time stands for it. It is half the least gap in any `history`.
_PAST_WITHIN = 15 * MINUTE
# Elevation is looked up on a grid of this many points a side, since each look-up is slow.
_ELEVATION_SIDE = 24


def geography(archive: Archive) -> Floats:
    """Return the (3, row, column) extra input of IrradianceNet's GEO form.

    The planes are latitude and longitude, scaled from 0 to 1 across the crop, and elevation as a
    share of its greatest magnitude.
    """
    crop = archive.crop
    elevation = _coarse_elevation(crop) if archive.elevation is None else archive.elevation
    planes: list[Floats] = [
        (p - np.nanmin(p)) / (np.nanmax(p) - np.nanmin(p)) for p in (crop.latitude, crop.longitude)
    ]
    planes.append(elevation / max(float(np.abs(elevation).max()), 1.0))
    return np.nan_to_num(np.stack(planes)).astype(np.float32)


def station_images(archive: Archive, time: int, history: Sequence[int]) -> Floats | None:
    """Return the (frame, 5, 64, 64) bands at each of `history` minutes before a frame.

    `history` falls to 0, or is empty. A past frame that is missing, as before sunrise, repeats the
    next later one (Daigle et al.). The result is None if the present frame lacks a band.
    """
    images = np.empty((len(history), SLOTS, STATION_SIDE, STATION_SIDE), np.float32)
    for place, minutes in reversed(list(enumerate(history))):
        taken = archive.near(time - minutes * MINUTE, _PAST_WITHIN)
        bands = None if taken is None else archive.station_bands(taken)
        if bands is None and not minutes:
            return None
        images[place] = images[place + 1] if bands is None else bands
    return images


def metadata(archive: Archive, time: int, leads: Sequence[int]) -> Floats:
    """Return a station network's (7 + lead,) features, after Daigle et al.

    They are the sine and cosine of the month and of the solar time, then the scaled latitude,
    longitude and altitude, and then each lead's clear-sky GHI in kW/m².
    """
    place = archive.site.location
    month, hour = day_date(archive.day(time)).month / 12, time / DAY + place.longitude / 360
    cyclic = [wave(2 * math.pi * share) for share in (month, hour) for wave in (math.sin, math.cos)]
    where = place.latitude / 90, place.longitude / 180, (place.altitude or 0) / 3000
    return np.array([*cyclic, *where, *clear_ghi(archive, time, leads) / 1000], np.float32)


def clear_ghi(archive: Archive, time: int, leads: Sequence[int]) -> Floats:
    """Return the clear-sky GHI in W/m², at each lead in minutes after a frame."""
    return archive.sun.minute_means(minute_ending(time) + MINUTE * np.array(leads)).ghi


def measured_index(
    archive: Archive, measured: Measurements, time: int, leads: Sequence[int]
) -> Floats:
    """Return the station's mean clear-sky index over the 15 minutes around each lead, or NaN."""
    ends = (minute_ending(time) + MINUTE * np.array(leads)[:, None] + _AVERAGING_OFFSETS).ravel()
    clearsky_indices = clearsky_index(archive.sun, ends, measured.at(ends), measured.quantity)
    clearsky_indices = clearsky_indices.reshape(len(leads), -1)
    count = np.isfinite(clearsky_indices).sum(axis=1)
    return np.asarray(np.nansum(clearsky_indices, axis=1) / np.where(count, count, np.nan))


@lru_cache(maxsize=16)
def _coarse_elevation(crop: Crop) -> Floats:
    """Look up a crop's elevation in metres in pvlib's map, whose cells are 5 minutes of arc."""
    size = (_ELEVATION_SIDE, _ELEVATION_SIDE)
    north, east = (
        np.nan_to_num(cv2.resize(p, size)).ravel() for p in (crop.latitude, crop.longitude)
    )
    heights = [
        pvlib.location.lookup_altitude(latitude, (longitude + 180) % 360 - 180)
        for latitude, longitude in zip(north.tolist(), east.tolist(), strict=True)
    ]
    return np.asarray(
        cv2.resize(np.array(heights, np.float32).reshape(size), crop.latitude.shape[::-1])
    )
