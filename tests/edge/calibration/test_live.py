import json

import cv2
import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.calibration import error_at_the_sun
from sunahead.calibration.live import Calibrator
from sunahead.config.site import Camera, RecordingSettings
from sunahead.core.frame import Frame
from sunahead.imaging.drift import DriftMonitor
from sunahead.imaging.lens import Lens
from sunahead.pipeline.cycle import Cycle
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.recording.reader import open_recording
from sunahead.simulation.camera import SimulatedCamera
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable
from tests.support.commands import replayed
from tests.support.sky import WatchedSky

WORLD = World(37)
MINUTES = WORLD.daylight(WORLD.first_day, 25).tolist()


@pytest.fixture(scope="module")
def frames():
    taken = map(SimulatedCamera(WORLD).frame, MINUTES[:300:2])
    return [frame for frame in taken if isinstance(frame, Frame)]


def observe_all(calibrator, frames, moved=False):
    for frame in frames:
        calibrator.observe(frame, WORLD.sun.sun(frame.time), moved=moved)
    return calibrator.apply_pending()


@pytest.mark.parametrize(
    ("turn", "flags", "method"),
    [(0, [], "camera"), (9, ["camera_moved"], "camera"), (90, ["camera_moved"], "climatology")],
)
def test_a_camera_that_has_turned_is_flagged_and_if_far_left_out(model, turn, flags, method):
    camera = replace(WORLD.site.camera, north=(WORLD.site.camera.north + turn) % 360)
    cycle = Cycle(
        ManagedNowcaster(replace(WORLD.site, camera=camera), WORLD.sun, model),
        SimulatedCamera(WORLD),
    )
    last = [cycle.index_forecast(minute) for minute in MINUTES[:45]][-1]
    assert (last.flags, last.method) == (flags, method)


def test_a_lamp_that_stands_still_is_not_a_moved_camera():
    lamp = cv2.circle(np.full((192, 192, 3), 60, np.uint8), (40, 90), 6, (255, 255, 255), -1)
    drift = DriftMonitor(WORLD.site.camera, None)
    for minute in MINUTES[:90]:
        drift.add(minute, WORLD.sun.sun(minute), cv2.GaussianBlur(lamp, (0, 0), 3))
    assert drift.degrees == 0


def test_a_real_camera_that_stood_still_is_never_flagged_and_a_wrong_clock_is(recordings, tmp_path):
    (tmp_path / "frames").mkdir()
    (tmp_path / "site.toml").symlink_to(recordings / "stanford/site.toml")
    for name, flagged in (("stanford", False), ("stanford-wrong-clock", True)):
        day = sorted((recordings / name / "frames").iterdir())[0]
        (link := tmp_path / "frames" / day.name).symlink_to(day)
        assert any("camera_moved" in p["flags"] for p in replayed(tmp_path)) == flagged
        link.unlink()


def test_its_own_calibration_outlasts_a_restart_until_the_site_file_gives_one(frames, tmp_path):
    uncalibrated, path = replace(WORLD.site, camera=Camera()), tmp_path / "calibration.json"
    first = Calibrator(uncalibrated, None, path)
    assert not observe_all(first, frames[:20])
    assert "too little" in first.waiting_for
    assert observe_all(first, frames[20:])
    assert error_at_the_sun(WORLD, Lens.of(first.camera, (192, 192))) < 1
    again = Calibrator(uncalibrated, None, path)
    assert again.camera == first.camera
    assert np.array_equal(again.mask, first.mask)
    assert Calibrator(WORLD.site, None, path).camera == WORLD.site.camera


def test_a_stated_geometry_changes_only_when_a_proposal_is_accepted(frames):
    turned = replace(WORLD.site.camera, north=(WORLD.site.camera.north + 30) % 360)
    calibrator = Calibrator(replace(WORLD.site, camera=turned), None, None)
    assert not observe_all(calibrator, frames, moved=True)
    calibrator.accept(calibrator.propose())
    assert calibrator.apply_pending()
    assert calibrator.camera.north == pytest.approx(WORLD.site.camera.north, abs=1)


@pytest.mark.parametrize("content", ["", '{"format": 2}', '{"format": 1, "camera": 3}'])
def test_a_damaged_calibration_is_set_aside(content, tmp_path):
    (path := tmp_path / "calibration.json").write_text(content)
    assert Calibrator(WORLD.site, None, path).camera == WORLD.site.camera
    assert (tmp_path / "calibration.json.set-aside-1").read_text() == content


def test_a_daemon_with_no_geometry_calibrates_itself_and_its_recording(park, tmp_path):
    sky = WatchedSky(tmp_path, seed=37)
    site = replace(sky.site, camera=Camera(str(sky.latest)), recording=RecordingSettings("own"))
    running = park(site, MINUTES[0])
    assert "uncalibrated" in sky.minutes(running, 2)[-1]["flags"]
    assert running.controller.health["geometry"]["state"] == "failing"
    last = sky.minutes(running, 170)[-1]
    assert (last["method"], last["flags"]) == ("camera+sensor", [])
    assert running.daemon.stop() == 0
    recorded = open_recording(tmp_path / "own")
    assert error_at_the_sun(WORLD, Lens.of(recorded.site.camera, (192, 192))) < 2
    assert recorded.mask is not None
    assert json.loads((tmp_path / "state.calibration.json").read_text())["chosen_by"] == "daemon"


def test_a_daemon_at_a_wrong_latitude_names_it_and_stores_nothing(frames, tmp_path):
    location = replace(WORLD.site.location, latitude=WORLD.site.location.latitude - 25)
    site = replace(WORLD.site, location=location, camera=Camera())
    calibrator, sun = Calibrator(site, None, tmp_path / "calibration.json"), SunTable(site)
    for frame in frames:
        calibrator.observe(frame, sun.sun(frame.time), moved=False)
    assert not calibrator.apply_pending()
    assert (calibrator.seems_elsewhere, list(tmp_path.iterdir())) == (True, [])
    assert "position looks wrong" in calibrator.waiting_for
