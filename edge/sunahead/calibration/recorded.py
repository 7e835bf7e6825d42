"""Calibrating from a recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sunahead.calibration.drawing import Drawing, SunPath
from sunahead.calibration.places import Place
from sunahead.calibration.solve import CameraCalibration, solve
from sunahead.calibration.survey import MAX_SIGHTINGS, Survey
from sunahead.calibration.track import Track
from sunahead.config.site import Camera
from sunahead.core.arrays import Array
from sunahead.core.console import progress
from sunahead.core.errors import InputError
from sunahead.core.frame import Frame
from sunahead.core.times import minute_ending
from sunahead.imaging.lens import Lens
from sunahead.recording.camera import newest_readable
from sunahead.recording.reader import Recording
from sunahead.solar.sun import SunTable

# A first fit with a lower loss is close enough to take the lens's distortion out of a second
# search for the sun. The limit is looser than that of the final fit.
_MAX_ROUGH_LOSS = 2.5


@dataclass(frozen=True)
class RecordingCalibration:
    """A calibration, with the mask that it proposes and a JPEG of the fit."""

    calibration: CameraCalibration
    frames: int
    mask: Array
    picture: bytes


def calibrate_recording(
    recording: Recording, clock_offset: float | None = None
) -> RecordingCalibration:
    """Calibrate a camera from a recording's frames, whatever geometry its site file states.

    `clock_offset` is the seconds to add to each frame's time. If it is None, the clock is checked
    against the sun, and a wrong one raises `WrongClockError`. The position is always checked.
    """
    location, table, offset = recording.site.location, SunTable(recording.site), clock_offset or 0.0
    survey = _survey(recording, table, offset, None)
    if len(survey.sightings) > 2:
        rough = Track.of(survey.sightings, survey.size).candidates()[0]
        if rough.loss < _MAX_ROUGH_LOSS:
            survey = _survey(recording, table, offset, rough.lens)
    track = Track.of(survey.sightings, survey.size)
    calibration = solve(
        track, survey.scene.sky_circle(), Place.of(location), trust_clock=clock_offset is not None
    )
    time = float(track.times[(track.weights * calibration.fits).argmax()])
    clearest = newest_readable(recording.frames[minute_ending(round(time - offset))])
    assert isinstance(clearest, Frame)
    mask, drawing = survey.scene.mask(calibration.lens), Drawing(clearest.rgb, calibration.lens)
    drawing.mask(mask)
    drawing.sky(SunPath.of(table, time, location.longitude), table.sun(time))
    drawing.sightings(calibration)
    return RecordingCalibration(calibration, survey.frames, mask, drawing.jpeg())


def _survey(recording: Recording, table: SunTable, offset: float, lens: Lens | None) -> Survey:
    """Look for the sun in the recording's frames, more exactly if a rough `lens` is given."""
    camera, survey = recording.site.camera or Camera(), None
    for frame in _frames(recording, "Placing the sun" if lens else "Finding the sun"):
        survey = survey or Survey(camera, recording.mask, frame.size)
        survey.add(frame.time + offset, table.sun(frame.time + offset), frame.rgb, lens)
    if survey is None:
        raise InputError("it has no readable frames. Record a few hours of sunshine.")
    return survey


def _frames(recording: Recording, title: str) -> Iterator[Frame]:
    """Yield frames that are evenly spread over the recording, and show the progress."""
    minutes = list(recording.frames.values())
    chosen = minutes[:: max(1, math.ceil(len(minutes) / MAX_SIGHTINGS))]
    with progress(title, len(chosen)) as advance:
        for done, files in enumerate(chosen, 1):
            if isinstance(frame := newest_readable(files), Frame):
                yield frame
            advance(done, "")
