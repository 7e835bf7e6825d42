"""A site's altitude and haze from pvlib's maps of the world, and the file that keeps them.

These 13 numbers are all that the sun table needs from outside, and they hold for every year. The
maps need h5py, which the daemon keeps out of its memory by running this module as a child process.
"""

import logging
import subprocess
import sys
import zlib
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Annotated

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, format_version, read_text, write_atomically

log = logging.getLogger(__name__)

FORMAT = 1

_MAX_BYTES = 4 * KIB
_CHILD_TIMEOUT = 300  # Seconds, which allows for a slow board that is swapping.
# These describe pvlib's maps, as its `lookup_altitude` and `lookup_linke_turbidity` read them.
_MAPS = ("data/Altitude.h5", "data/LinkeTurbidities.h5")
_CELLS_A_DEGREE = 12
_SEA, _METRES_A_STEP, _LOWEST_METRES = 255, 28, -450
_STEPS_A_TURBIDITY = 20


class Climate(msgspec.Struct, frozen=True):
    """A place's altitude in metres, and its Linke turbidity in each month from January."""

    altitude: float
    linke_turbidity: Annotated[tuple[float, ...], msgspec.Meta(min_length=12, max_length=12)]


class _StoredClimate(msgspec.Struct, frozen=True):
    """The file's content. `maps` holds the size and the time of change of each map's file."""

    format: int
    latitude: float
    longitude: float
    maps: list[tuple[int, int]]
    climate: Climate
    crc32: int


def pvlib_folder() -> Path:
    """Find where pvlib is installed, without importing it."""
    if not ((spec := PathFinder.find_spec("pvlib")) and spec.origin):
        raise InputError("pvlib is not installed. Install sunahead again.")
    return Path(spec.origin).parent


@cache
def look_up_climate(latitude: float, longitude: float) -> Climate:
    """Read the maps in this process. Latitude and longitude are degrees north and east."""
    import h5py

    row, column = _cell(latitude, 90, -90), _cell(longitude, -180, 180)
    heights, hazes = (pvlib_folder() / name for name in _MAPS)
    with h5py.File(heights, "r") as height_map, h5py.File(hazes, "r") as haze_map:
        height = int(height_map["Altitude"][row, column])
        months = haze_map["LinkeTurbidity"][row, column].tolist()
    altitude = 0 if height == _SEA else _LOWEST_METRES + _METRES_A_STEP * height
    return Climate(float(altitude), tuple(month / _STEPS_A_TURBIDITY for month in months))


def look_up_climate_in_child(latitude: float, longitude: float) -> Climate:
    """Read the maps in a short-lived process, or in this one if that fails."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, repr(float(latitude)), repr(float(longitude))],
            capture_output=True,
            check=True,
            timeout=_CHILD_TIMEOUT,
            start_new_session=True,  # Ctrl-C is for the parent to handle.
        )
        return msgspec.json.decode(child.stdout, type=Climate)
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        log.warning("The sun table's helper failed (%s); using more memory instead.", error)
        return look_up_climate(latitude, longitude)


def stored_climate(path: Path, latitude: float, longitude: float) -> Climate:
    """Return the climate in the file, unless that is damaged or of another place or other maps.

    In those cases the maps are read, and the file is written anew. One of a later format is kept.
    """
    stats = [(pvlib_folder() / name).stat() for name in _MAPS]
    maps, may_write = [(stat.st_size, int(stat.st_mtime)) for stat in stats], True

    def content(climate: Climate) -> _StoredClimate:
        checksum = zlib.crc32(msgspec.json.encode(climate))
        return _StoredClimate(FORMAT, latitude, longitude, maps, climate, checksum)

    try:
        if path.exists():
            may_write = format_version(text := read_text(path, _MAX_BYTES)) <= FORMAT
            stored = msgspec.json.decode(text, type=_StoredClimate)
            if stored == content(stored.climate):
                return stored.climate
            log.info("%s: does not fit this site and these maps, so they are read again.", path)
    except (OSError, InputError, ValueError, RecursionError) as error:
        log.warning("%s: not usable (%s), so the maps are read again.", path, error)
    climate = look_up_climate_in_child(latitude, longitude)
    try:
        if may_write:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, msgspec.json.encode(content(climate)))
    except OSError as error:
        log.warning("%s: cannot be written (%s). Each start will be slower.", path, error.strerror)
    return climate


def _cell(degrees: float, first: int, last: int) -> int:
    """Return the cell that holds `degrees`, on a map's axis from `first` to `last` degrees."""
    scale = _CELLS_A_DEGREE if last > first else -_CELLS_A_DEGREE
    first_middle = first + 1 / scale / 2
    return min(max(round((degrees - first_middle) * scale), 0), (last - first) * scale - 1)


if __name__ == "__main__":
    sys.stdout.buffer.write(msgspec.json.encode(look_up_climate(*map(float, sys.argv[1:]))))
