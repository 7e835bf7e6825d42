"""Several frames a minute: real capture processes and fake cameras, on a clock that skips waits."""

import logging
import os
import time

import psutil
import pytest

from benchmarks.rig.broker import eventually
from benchmarks.rig.camera import SnapshotCamera
from sunahead.cameras import minute_frames
from sunahead.cameras.pace import FramePace
from sunahead.config.site_file import parse_site
from sunahead.core.errors import InputError
from tests.support.cameras import Driven, finish_captures, painted, serving
from tests.support.sites import SITE_TEXT


def test_one_process_keeps_the_camera_open_by_day_and_ends_at_night(fake_pi):
    with Driven("picamera2", lambda second: fake_pi.show(painted(second, ".png"))) as site:
        assert site.run_minute()[-1] == 57
        assert site.run_minute() == [12, 27, 42, 57]
        reds = [frame.rgb[0, 0, 0] for frame in site.frames]
        assert reds == pytest.approx([72, 87, 102, 117], abs=2)
        assert {frame.rgb.shape for frame in site.frames} == {(380, 507, 3)}
        (opened,) = fake_pi.calls("open")
        assert not fake_pi.calls("close")
        site.camera.rest()
        finish_captures()
        assert len(fake_pi.calls("close")) == 1
        assert not psutil.pid_exists(opened["pid"])


def test_at_a_minute_one_process_takes_every_frame(fake_pi):
    with Driven("picamera2", lambda _: None, interval=60) as site:
        assert [site.run_minute(), site.run_minute()] == [[40], [57]]
        assert len(fake_pi.calls("open")) == 1


def test_an_earlier_capture_that_hangs_is_killed_and_the_minute_has_a_fresh_frame(fake_pi):
    def scene(second):
        fake_pi.show(painted(second, ".png"))
        fake_pi.fail("capture hangs" if second == 102 else "")
        hung = 102 <= second < 117
        site.settle = (
            (lambda: eventually(lambda: fake_pi.calls("hang"))) if hung else finish_captures
        )

    with Driven("picamera2", scene) as site:
        site.run_minute()
        assert site.run_minute() == [12, 27, 57]
        assert not psutil.pid_exists(fake_pi.calls("hang")[0]["pid"])
        assert site.run_minute() == [12, 27, 42, 57]
        assert (site.camera.state, len(fake_pi.calls("open"))) == ("ok", 2)


def test_a_process_that_dies_between_frames_costs_none(fake_pi):
    with Driven("picamera2", lambda second: fake_pi.show(painted(second, ".png"))) as site:
        site.run_minute()
        process = psutil.Process(fake_pi.calls("open")[0]["pid"])
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        assert site.run_minute() == [12, 27, 42, 57]


def test_a_camera_that_fails_late_in_a_minute_leaves_its_earlier_frames():
    def scene(second):
        server.image = painted(second)
        (server.unplug if 110 < second < 180 else server.plug_in)()

    with SnapshotCamera() as server, Driven(server.url, scene) as site:
        site.run_minute()
        assert (site.run_minute(), site.camera.state) == ([12, 27, 42], "failing")
        assert site.run_minute() == "frame_missing"
        assert (site.run_minute(), site.camera.state) == ([57], "ok")
        assert site.run_minute() == [12, 27, 42, 57]


def test_a_repeated_image_keeps_the_time_at_which_it_first_came():
    with SnapshotCamera() as server, Driven(server.url, serving(server, every=30)) as site:
        site.run_minute()
        assert site.run_minute() == [12, 42]
        site.scene = lambda _: None
        assert site.run_minute() == [57]  # The pipeline must see it, to flag the camera as frozen.


def test_a_folder_that_is_written_once_a_minute_is_healthy(tmp_path, caplog):
    caplog.set_level(logging.INFO, "sunahead")

    def scene(second):
        if second % 60 == 0:
            (tmp_path / "latest.jpg").write_bytes(painted(second))
            os.utime(tmp_path / "latest.jpg", (time.time() - 5,) * 2)

    with Driven(str(tmp_path), scene) as site:
        site.run_minute()
        for _ in range(3):
            assert site.run_minute() == [pytest.approx(7, abs=2)]
        assert (site.camera.state, site.camera.interval, caplog.text) == ("ok", 15, "")
        site.scene = lambda _: None
        assert (site.run_minute(), site.camera.state) == ("frame_missing", "failing")


def test_a_slow_camera_falls_back_and_never_misses_a_minute():
    class SlowCamera(SnapshotCamera):
        """Takes 16 s on the test's clock to answer."""

        def __getattribute__(self, name):
            if name == "image":
                site.clock.time += 16
                return painted(round(site.clock.time))
            return super().__getattribute__(name)

    with SlowCamera() as server, Driven(server.url, lambda _: None) as site:
        minutes = [site.run_minute() for _ in range(6)]
        assert all(54 <= seconds[-1] <= 60 for seconds in minutes)
        assert (site.camera.interval, minutes[-1]) == (30, [24, 54])


def test_frames_that_cannot_be_reduced_are_held_within_a_limit(monkeypatch):
    monkeypatch.setattr(minute_frames, "_MAX_EARLIER_BYTES", 1_500_000)  # One frame is 1.08 MB.
    with SnapshotCamera() as server:
        with Driven(server.url, serving(server, suffix=".png", side=600)) as site:
            assert max(len(site.run_minute()) for _ in range(7)) == 2
        assert site.camera.interval == 30


def test_a_lower_pace_is_logged_once_and_the_wanted_one_is_tried_again(caplog):
    caplog.set_level(logging.INFO, "sunahead")
    pace, intervals = FramePace(15), []
    for minute in range(400):
        intervals.append(pace.interval)
        pace.end_minute(short=pace.interval < (30 if minute < 100 else 15), needed=3)
    assert intervals[:22] == [15, 15, 20, 20, *[30] * 15, 15, 15, 20]
    assert intervals[:100].count(15) == 6
    assert intervals[-1] == 15
    assert caplog.messages == [
        "The camera cannot give a frame every 15 s, so it is asked every 30 s.",
        "The camera gives a frame every 15 s again.",
    ]


def test_one_short_minute_now_and_then_changes_nothing():
    pace = FramePace(15)
    for minute in range(60):
        pace.end_minute(short=minute % 10 == 0, needed=3)
        assert pace.interval == 15


@pytest.mark.parametrize("value", ["0", "-15", "5", "25", "120", "7.5", '"15 s"', "true"])
def test_a_bad_interval_is_refused(value):
    assert parse_site(f"{SITE_TEXT}[camera]\n").camera.interval == 15
    with pytest.raises(InputError, match=r"\[camera\] interval: .*(10, 12, 15, 20, 30, 60|whole)"):
        parse_site(f"{SITE_TEXT}[camera]\ninterval = {value}\n")
