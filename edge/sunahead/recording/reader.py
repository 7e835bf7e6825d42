"""Opening a recording."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from sunahead.config.site import Site
from sunahead.config.site_file import load_site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.times import EARLIEST, HOUR, LATEST, MINUTE, from_iso, minute_ending
from sunahead.imaging.decoding import read_mask
from sunahead.recording.archive import unpacked
from sunahead.recording.journal import MARKER
from sunahead.recording.measurements import Measurements, Samples, read_samples

log = logging.getLogger(__name__)

_FRAME_NAME = re.compile(r"(\d{8}T\d{6}Z)\.(JPE?G|PNG)")


@dataclass(frozen=True)
class FrameFile:
    """A frame on disk, and when it was taken."""

    time: int
    path: Path


@dataclass(frozen=True)
class Recording:
    """An opened recording.

    `frames` maps the end of each minute to the frames taken in it, newest first. `samples` holds
    the rows of `measurements.csv`, and `measurements` the 1-minute means of one of its quantities.
    """

    folder: Path
    site: Site
    mask: Array | None
    frames: dict[int, list[FrameFile]]
    measurements: Measurements | None
    samples: Samples | None = None

    def minutes(self) -> list[int]:
        """Return the end of every minute that is covered, leaving out gaps of over an hour."""
        measured = self.measurements.minutes.tolist() if self.measurements else []
        if self.samples:
            measured += self.samples.minutes().tolist()
        covered: list[int] = []
        for minute in sorted({*self.frames, *measured}):
            bridged = covered and minute - covered[-1] <= HOUR
            covered += range(covered[-1] + MINUTE if bridged else minute, minute + 1, MINUTE)
        return covered


def open_recording(folder: Path) -> Recording:
    """Read a recording's site file and measurements, and list its frames.

    A zip file, such as the page hands out, is first unpacked to a temporary folder.
    """
    if folder.suffix.lower() == ".zip" and folder.is_file():
        folder = unpacked(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. A recording is a folder with a site.toml.")
    site_file, table = _entry(folder, "site.toml"), _entry(folder, "measurements.csv")
    site = load_site(site_file)
    frames = _list_frames(_entry(folder, "frames"))
    if frames and site.camera is None:
        log.warning("%s has no [camera] section, so the frames are not used.", site_file)
    live = _entry(folder, MARKER).exists()
    measurements, samples = read_samples(table, site, live=live) if table.exists() else (None, None)
    if not frames and not (samples and len(samples.times)):
        raise InputError(
            f"{folder}: no frames and no measurements. Add measurements.csv, "
            "or frames named like frames/2026-06-01/20260601T101500Z.jpg."
        )
    mask = read_mask(site.camera, site_file) if site.camera else None
    return Recording(folder, site, mask, frames, measurements, samples)


def refuse_overwriting(recording: Recording, *outputs: Path | None) -> None:
    """Refuse an output path that is one of the recording's own files."""
    folder, camera = recording.folder, recording.site.camera
    names = ["site.toml", "measurements.csv", "frames"]
    names += [camera.mask] if camera and camera.mask else []
    own = [_entry(folder, name).resolve() for name in names]
    for output in filter(None, outputs):
        if any(output.resolve().is_relative_to(path) for path in own):
            raise InputError(f"{output}: this is part of the recording. Choose another name.")


def _entry(folder: Path, name: str) -> Path:
    """Return the path of a recording's file, in whichever case a copy has left its name."""
    exact = folder / name
    if exact.exists():
        return exact
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), exact)


def _list_frames(folder: Path) -> dict[int, list[FrameFile]]:
    """Group the frames by the end of their minute, and warn of images with other names."""
    frames: dict[int, list[FrameFile]] = {}
    strays = []
    for path in sorted([*folder.glob("*.*"), *folder.glob("*/*.*")]):
        if (time := _time_in_name(path.name)) is not None:
            frames.setdefault(minute_ending(time), []).append(FrameFile(time, path))
        elif path.suffix.lower() in (".jpg", ".jpeg", ".png") and not path.name.startswith("."):
            strays.append(path)
    if strays:
        log.warning(
            "Ignoring %d images not named like 20260601T101500Z.jpg, such as %s",
            len(strays),
            strays[0],
        )
    for files in frames.values():
        files.sort(key=lambda file: -file.time)
    return dict(sorted(frames.items()))


def _time_in_name(name: str) -> int | None:
    """Return the time of a name such as 20260601T101500Z.jpg, or None for any other."""
    found = _FRAME_NAME.fullmatch(name.upper())
    try:
        time = from_iso(found[1]) if found else 0
    except ValueError:
        return None
    return time if EARLIEST <= time < LATEST else None
