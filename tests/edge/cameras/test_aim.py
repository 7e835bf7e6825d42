"""Frames for aiming, between the forecasts' own: real capture processes, and a still clock."""

from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.rig.broker import eventually
from benchmarks.rig.camera import SnapshotCamera
from sunahead.cameras import aim
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame
from tests.support.cameras import Driven, live, painted, serving, shoot


def capture_processes():
    return [
        child
        for child in psutil.Process().children()
        if child.status() != "zombie" and "sunahead.cameras.worker" in child.cmdline()
    ]


def test_aiming_at_every_chance_leaves_each_minute_its_four_frames():
    def settle():
        finish()
        shots.append(site.camera.aim_frame())

    with SnapshotCamera() as server, Driven(server.url, serving(server, side=640)) as site:
        site.run_minute()
        shots, finish, site.settle = [], site.settle, settle
        assert site.run_minute() == [12, 27, 42, 57]
        assert {decode_frame(shot.data).shape for shot in shots} == {(640, 640, 3)}
        assert len(capture_processes()) == 1


def test_just_before_a_forecasts_capture_the_last_shot_stands_in():
    with SnapshotCamera() as server, Driven(server.url, serving(server)) as site:
        site.run_minute()
        assert site.camera.prepare(site.minute + 60) == 48
        first, served = site.camera.aim_frame(), server.served
        site.clock.time += 11.75
        assert site.camera.aim_frame() == first._replace(age=11.75)
        assert server.served == served


def test_a_shot_that_hangs_gives_way_to_the_forecast_and_does_not_count_against_the_camera():
    def scene(second):
        if second == 112:
            server.image, asked = None, server.asked
            hung.append(pool.submit(site.camera.aim_frame))
            eventually(lambda: server.asked > asked)
        else:
            server.image = painted(second)
        site.settle = (lambda: None) if second == 112 else finish

    with (
        ThreadPoolExecutor() as pool,
        SnapshotCamera() as server,
        Driven(server.url, serving(server)) as site,
    ):
        site.run_minute()
        hung, finish, site.scene = [], site.settle, scene
        assert site.run_minute() == [12, 27, 42, 57]
        assert isinstance(hung[0].result(), str)
        assert (site.camera.state, site.camera.trouble) == ("ok", None)


def test_a_camera_that_starts_slowly_is_not_lent_when_it_could_not_be_replaced_in_time():
    class SlowStarter(SnapshotCamera):
        """Takes 8 s on the test's clock for its first answer, so a new process is given 12 s."""

        def __getattribute__(self, name):
            if name == "image" and not self.asked:
                site.clock.time += 8
            return super().__getattribute__(name)

    def settle():
        finish()
        served = server.served
        site.camera.aim_frame()
        lent[round(site.clock.time - site.minute + 60)] = server.served > served

    with SlowStarter() as server, Driven(server.url, serving(server)) as site:
        site.run_minute()
        site.run_minute()
        lent, finish, site.settle = {}, site.settle, settle
        assert site.run_minute() == [12, 27, 42, 57]
        assert [lent[second] for second in (42, 48, 57)] == [True, False, True]


def test_a_resting_camera_wakes_for_aiming_and_rests_again_by_itself(monkeypatch):
    with SnapshotCamera() as server:
        server.unplug()
        camera, server.image = live(Camera(server.url)), painted(1)
        assert "no answer" in camera.aim_frame()
        assert (camera.state, camera.trouble) == ("resting", None)
        server.plug_in()
        eventually(lambda: not isinstance(camera.aim_frame(), str))
        (process,) = capture_processes()
        camera.rest()
        monkeypatch.setattr(aim, "_IDLE_TIMEOUT", 0.05)
        assert camera.aim_frame().data == server.image
        assert capture_processes() in ([process], [])
        eventually(lambda: not capture_processes())


def test_aiming_does_not_use_up_a_folders_image(tmp_path):
    (tmp_path / "sky.jpg").write_bytes(image := painted(1))
    camera = live(Camera(str(tmp_path)))
    assert [camera.aim_frame().data, camera.aim_frame().data] == [image, image]
    assert shoot(camera).encoded == image
    assert camera.aim_frame().data == image
