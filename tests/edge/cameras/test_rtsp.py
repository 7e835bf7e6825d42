import subprocess
from pathlib import Path

import pytest

from benchmarks.rig.broker import eventually, free_port, listening
from sunahead.cameras import ffmpeg_stream, rtsp
from sunahead.cameras.job import Job
from sunahead.cameras.pixels import raw_rgb
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame
from tests.support.cameras import capture_process, has_loaded, live, shoot, shows

PYTHON, SERVER = "/usr/bin/python3", Path(__file__).parents[2] / "support" / "rtsp_server.py"
PROBE = "import gi; gi.require_version('GstRtspServer', '1.0')"


@pytest.fixture
def stream(tmp_path):
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", PROBE]).returncode:
        pytest.skip("needs python3-gi, gir1.2-gst-rtsp-server-1.0 and GStreamer's x264enc")
    port, colour = free_port(), tmp_path / "colour"
    colour.write_text("c81e0a")
    with subprocess.Popen([PYTHON, "-I", SERVER, str(port), colour]) as server:
        eventually(lambda: listening(port))
        yield f"rtsp://127.0.0.1:{port}/sky", colour, server
        server.kill()


def test_each_capture_shows_the_present_until_the_stream_is_gone(stream, monkeypatch):
    url, colour, server = stream
    monkeypatch.setenv("SUNAHEAD_CAMERA_PASSWORD", "s3cr@t/word")
    camera = live(Camera(url, username="cam"), interval=15)
    assert shows(shoot(camera), (200, 30, 10), 25)
    colour.write_text("0a14c8")
    assert shows(shoot(camera), (10, 20, 200), 25)
    assert not has_loaded("rtsp", "numpy")
    server.kill()
    assert shoot(camera) == "frame_missing"


def test_a_wrong_password_is_not_shown(stream, caplog, capfd):
    camera = live(Camera(stream[0].replace("//", "//cam:hunter2@")))
    assert shoot(camera) == "frame_missing"
    assert "login" in camera.trouble
    assert "hunter2" not in caplog.text + "".join(capfd.readouterr())


def pixels(shot):
    return raw_rgb(bytes(shot.data), shot.layout) if shot.layout else decode_frame(shot.data)


def job_for(stream, path, **settings):
    return Job("rtsp", stream[0].replace("sky", path), "cam", "s3cr@t/word", **settings)


@pytest.mark.parametrize("path", ["rare-key-frames", "mjpeg", "through OpenCV"])
def test_a_stream_that_is_aimed_stays_open_and_shows_the_present(stream, path, monkeypatch):
    def wait(_):
        if len(shots) == 1:
            stream[1].write_text("0a14c8")
        blue = shots and pixels(shots[-1])[60, 80, 2] > 150
        return None if blue or len(shots) > 20 else job

    monkeypatch.setattr(ffmpeg_stream, "_MAX_KEY_FRAME_AGE", 0.0)
    if path == "through OpenCV":
        path = "sky"
        monkeypatch.setattr(rtsp, "load_ffmpeg", lambda: None)
        monkeypatch.setenv("OPENCV_FFMPEG_CAPTURE_OPTIONS", "")
    job, shots = job_for(stream, path, aiming=True), []
    rtsp.capture(job, shots.append, wait)
    colours = [pixels(shot)[60, 80].tolist() for shot in (shots[0], shots[-1])]
    assert colours == [pytest.approx(rgb, abs=25) for rgb in ([200, 30, 10], [10, 20, 200])]


def test_every_codec_and_colour_range_gives_true_colours_at_the_size_that_is_asked_for(stream):
    """The wrong matrix, BT.601 for BT.709, is 13 levels off, and the wrong range 10 or more."""
    for path, small_side, size in [
        ("bt709", 196, (260, 196)),
        ("full-range", None, (650, 490)),
        ("b-frames", 196, (160, 120)),
        ("vp8", 60, (80, 60)),
    ]:
        job, shots = job_for(stream, path, small_side=small_side), []
        rtsp.capture(job, shots.append, lambda _, job=job, shots=shots: None if shots else job)
        rgb = pixels(shots[0])
        assert rgb.shape[1::-1] == size
        assert abs(rgb - [200, 30, 10]).max() <= 6, path


def test_a_calibrated_camera_gets_frames_of_the_working_size(stream):
    address = stream[0].replace("sky", "bt709").replace("//", "//cam:s3cr%40t%2Fword@")
    camera = live(Camera(address))
    camera.geometry = Camera(size=(650, 490), center=(325, 245), focal_length=160, north=0)
    assert shows(frame := shoot(camera), (200, 30, 10), 6)
    assert (frame.size, frame.encoded) == ((650, 490), None)
    assert len(frame.rgb) < 490 / 2


@pytest.mark.slow
def test_a_12_megapixel_stream_is_decoded_in_bounded_memory(stream):
    """A decoded frame is 18 MB, and 36 MB as BGR."""
    address = stream[0].replace("sky", "12-megapixels")
    frame = shoot(live(Camera(address.replace("//", "//cam:s3cr%40t%2Fword@"))))
    assert (frame.size, shows(frame, (200, 30, 10), 25)) == ((4000, 3000), True)
    status = Path(f"/proc/{capture_process('rtsp').pid}/status").read_text()
    assert int(status.split("VmHWM:")[1].split()[0]) < 110_000
