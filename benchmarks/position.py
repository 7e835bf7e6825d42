"""Which mistyped positions are found and how soon, and whether a true position raises an alarm.

The check runs alone, with no forecast. A recording with frames is also calibrated at each position.
"""

import argparse
import logging
from pathlib import Path

import cv2
import numpy as np
from msgspec.structs import replace

from sunahead.calibration.places import Place
from sunahead.calibration.position_fit import WrongClockError, WrongPositionError
from sunahead.calibration.solve import solve
from sunahead.calibration.survey import Survey
from sunahead.calibration.track import Track
from sunahead.config.site import Site
from sunahead.core.errors import InputError
from sunahead.core.frame import Frame
from sunahead.core.times import DAY, HOUR, solar_day
from sunahead.imaging.drift import DriftMonitor
from sunahead.pipeline.position import PositionCheck
from sunahead.recording.camera import newest_readable
from sunahead.recording.reader import Recording, open_recording
from sunahead.recording.sensor import RecordedSensor
from sunahead.solar.sun import SunTable

_TRIAL = 2 * DAY  # Each trial starts afresh, and ends after this long.
_DAYS_BETWEEN_TRIALS = 10
_CALIBRATION_FRAMES = 300


def typed_positions(true: Place) -> dict[str, Place]:
    """Return what might be typed for a place, by the name of the mistake."""
    north, east = true
    typed = {
        "longitude's sign": Place(north, -east),
        "latitude's sign": Place(-north, east),
        "swapped": Place(east, north),
        "longitude / 10": Place(north, east / 10),
        "longitude + 20": Place(north, east + 20),
        "longitude + 10": Place(north, east + 10),
        "latitude / 10": Place(north / 10, east),
        "latitude + 10": Place(north + 10, east),
    }
    return {name: place for name, place in typed.items() if abs(place.latitude) <= 90}


def _moved(site: Site, place: Place) -> Site:
    return replace(site, location=replace(site.location, **place._asdict()))


def _first_alarm(recording: Recording, table: SunTable, minutes: list[int]) -> int | None:
    """Return the first of these minutes at which the readings make the position suspect."""
    assert recording.samples
    check, sensor = PositionCheck(table), RecordedSensor(recording.samples)
    for minute in minutes:
        check.step(minute, sensor.readings(minute))
        if check.reason:
            return minute
    return None


def _report_sensor(recording: Recording) -> None:
    site, minutes = recording.site, recording.minutes()
    alarm = _first_alarm(recording, SunTable(site), minutes)
    print(f"  sensor, true position: {'AN ALARM' if alarm else 'no alarm'} in {len(minutes):,} min")
    firsts = {solar_day(minute, site.location.longitude): minute for minute in reversed(minutes)}
    table = SunTable(site)  # The first day is judged more strictly, so each day is tried as one.
    days = ([m for m in minutes if first <= m < first + DAY] for first in firsts.values())
    alarms = sum(_first_alarm(recording, table, day) is not None for day in days)
    print(f"  sensor, true position: an alarm on {alarms} of {len(firsts)} first days")
    starts = sorted(firsts.values())[::_DAYS_BETWEEN_TRIALS]
    for name, place in typed_positions(Place.of(site.location)).items():
        table, hours = SunTable(_moved(site, place)), []
        for start in starts:
            trial = [minute for minute in minutes if start <= minute < start + _TRIAL]
            if alarm := _first_alarm(recording, table, trial):
                hours.append((alarm - start) / HOUR)
        after = f", after a median of {np.median(hours):.1f} h" if hours else ""
        print(f"  sensor, {name}: found in {len(hours)} of {len(starts)} trials{after}")


def _report_frames(recording: Recording) -> None:
    site, camera = recording.site, recording.site.camera
    assert camera
    read = (newest_readable(files) for files in recording.frames.values())
    frames = [frame for frame in read if isinstance(frame, Frame)]
    table, true = SunTable(site), Place.of(site.location)
    drift, far = DriftMonitor(camera, recording.mask), 0
    for frame in frames:
        drift.add(frame.time, table.sun(frame.time), frame.rgb)
        far += drift.fits_position is False
    print(f"  stated geometry, true position: {far} alarms in {len(frames):,} frames")
    survey = Survey(camera, recording.mask, frames[0].size)
    for frame in frames[:: -(-len(frames) // _CALIBRATION_FRAMES)]:
        survey.add(frame.time, table.sun(frame.time), frame.rgb)
    track, circle = Track.of(survey.sightings, survey.size), survey.scene.sky_circle()
    for name, place in {"true position": true, **typed_positions(true)}.items():
        try:
            solve(track.moved(true, place), circle, place)
            verdict = "calibrates"
        except WrongPositionError as error:
            verdict = f"the position; suggested {error.fitting.degrees_to(true):.1f}° from the true"
        except WrongClockError as error:
            verdict = f"the clock or the longitude, by {error.minutes} min"
        except InputError as error:
            verdict = str(error).partition(":")[0]
        print(f"  calibration, {name}: {verdict}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="+")
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)
    for folder in parser.parse_args().recordings:
        print(folder.name, flush=True)
        opened = open_recording(folder)
        if opened.samples:
            _report_sensor(opened)
        if opened.frames and opened.site.camera and not opened.site.camera.shadow_band:
            _report_frames(opened)
