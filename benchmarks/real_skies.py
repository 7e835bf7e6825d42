"""What the camera adds on every real recording, and how well it predicts its own frames.

Usage: python -m benchmarks.real_skies RECORDING...
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.frame import Frame
from sunahead.core.horizon import MIN_ELEVATION
from sunahead.core.stopwatch import Stopwatch
from sunahead.core.times import MINUTE
from sunahead.forecasters.table import forecasters_of
from sunahead.imaging.clear_sky_library import ClearSkyLibrary
from sunahead.imaging.view import Viewer, sun_plane
from sunahead.motion.predictability import HORIZONS, Predictability
from sunahead.motion.sky_plane import SkyPlane, sky_plane
from sunahead.pipeline.camera import CameraPipeline
from sunahead.recording.camera import RecordedCamera
from sunahead.recording.reader import Recording, open_recording
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.model import Model, load_model
from sunahead.solar.sun import SunTable
from sunahead_workstation.evaluation.cases import NO_CAMERA, PUBLISHED, collect
from sunahead_workstation.evaluation.summary import summarise

_MEDIAN_MINUTES = 15  # The running median reaches this far each way.


def forecast_scores(recording: Recording, model: Model) -> dict[str, float]:
    """Return skills over smart persistence and coverages, as shares, by their names."""
    rows = summarise([collect(recording, model)])["all"].forecasters
    alone = summarise([collect(recording, model, sensor=False)])["all"].forecasters[PUBLISHED]
    by_lead = {
        name: np.array([lead.value for lead in row.by_lead["skill_smart_persistence"]], float)
        for name, row in (rows | {"camera alone": alone}).items()
    }
    gain = by_lead[PUBLISHED] - by_lead[NO_CAMERA]
    named = (NO_CAMERA, PUBLISHED, *forecasters_of("both"), "camera alone")
    return {
        **{name: by_lead[name].mean() for name in (*named, *forecasters_of("camera"))},
        "the camera's gain": gain.mean(),
        "  at leads 1 to 5": gain[:5].mean(),
        "band, sensor only": rows[NO_CAMERA].overall["coverage"].value or 0.0,
        "band, published": rows[PUBLISHED].overall["coverage"].value or 0.0,
        "band, camera alone": alone.overall["coverage"].value or 0.0,
    }


def frames_and_winds(
    recording: Recording, model: Model
) -> Iterator[tuple[SkyPlane, tuple[float, float]]]:
    """Yield each minute's usable frame, with the wind east and north in cloud heights a minute."""
    assert recording.site.camera
    camera, sun = RecordedCamera(recording), SunTable(recording.site)
    geometry = recording.site.camera, recording.mask
    pipeline = CameraPipeline(*geometry, model, sun, Stopwatch(), ClearSkyLibrary())
    viewer = Viewer(*geometry)
    for minute in recording.minutes():
        if (position := sun.sun(minute)).apparent_zenith > 90 - MIN_ELEVATION:
            continue
        frame, cos_zenith = camera.frame(minute), np.cos(np.radians(position.apparent_zenith))
        sky, _ = pipeline.step(minute, frame, camera.earlier_frames(minute), cos_zenith)
        if sky and isinstance(frame, Frame) and sky.frame_at == frame.time:
            unit, wind = sun_plane(position)[2], sky.winds[0]
            plane = sky_plane(viewer, frame.time, frame.rgb, sun.sun(frame.time))
            yield plane, (unit * wind.east, unit * wind.north)


def steady_share(times: Floats, winds: Floats, from_hour: float) -> float:
    """Return the share of winds that are within 25 % of their running median, as vectors."""
    near = np.abs(times[:, None] - times) <= _MEDIAN_MINUTES * MINUTE
    medians = np.array([np.median(winds[row], axis=0) for row in near])
    steady = np.hypot(*(winds - medians).T) <= 0.25 * np.hypot(*medians.T)
    return float(steady[times >= times[0] // 86400 * 86400 + 3600 * from_hour].mean())


def label_free_scores(recording: Recording, model: Model, from_hour: float) -> dict[str, float]:
    """Return the skill over persistence at predicting each pixel, and the wind's steadiness."""
    moving, still = Predictability(keep_score=True), Predictability(keep_score=True)
    times, winds = [], []
    for plane, velocity in frames_and_winds(recording, model):
        moving.add(plane, velocity)
        still.add(plane, (0.0, 0.0))
        times.append(plane.time)
        winds.append(velocity)
    scores = {}
    for name, predictor in (("with motion", moving), ("with none", still)):
        for horizon in (2, 4, 6):
            ours, persistence = predictor.squared_errors[HORIZONS.index(horizon)]
            scores[f"sky {horizon} min ahead, {name}"] = 1 - np.sqrt(ours / persistence)
    return scores | {"steady winds": steady_share(np.array(times), np.array(winds), from_hour)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="+", help="with frames and measurements")
    parser.add_argument("--model", type=Path, help="a bundle, in place of the default model")
    parser.add_argument(
        "--winds-from", type=float, default=14, help="the first day's UTC hour to judge winds from"
    )
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    loaded = load_model(open_bundle(arguments.model))
    columns = [
        forecast_scores(one, loaded) | label_free_scores(one, loaded, arguments.winds_from)
        for one in map(open_recording, arguments.recordings)
    ]
    print(f"{'%':30}", *(f"{path.name:>14}" for path in arguments.recordings), f"{'worst':>8}")
    for title in columns[0]:
        row = [100 * column[title] for column in columns]
        print(f"{title:30}", *(f"{value:14.1f}" for value in row), f"{min(row):8.1f}")
