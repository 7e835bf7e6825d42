import subprocess
from pathlib import Path

import psutil
import pytest

from benchmarks.rig.broker import eventually, free_port, listening
from sunahead.cameras import rtsp
from sunahead.cameras.job import Job
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame
from tests.support.cameras import live, shoot, shows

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
    server.kill()
    assert shoot(camera) == "frame_missing"


def test_a_wrong_password_is_not_shown(stream, caplog, capfd):
    camera = live(Camera(stream[0].replace("//", "//cam:hunter2@")))
    assert shoot(camera) == "frame_missing"
    assert "login" in camera.trouble
    assert "hunter2" not in caplog.text + "".join(capfd.readouterr())


@pytest.mark.parametrize("path", ["rare-key-frames", "mjpeg"])
def test_a_stream_that_is_aimed_stays_open_and_shows_the_present(stream, path, monkeypatch):
    def wait(_):
        if len(shots) == 1:
            stream[1].write_text("0a14c8")
        blue = shots and decode_frame(shots[-1].data)[60, 80, 2] > 150
        return None if blue or len(shots) > 20 else job

    monkeypatch.setattr(rtsp, "_MAX_KEY_FRAME_AGE", 0.0)
    monkeypatch.setenv("OPENCV_FFMPEG_CAPTURE_OPTIONS", "")
    job, shots = Job("rtsp", stream[0].replace("sky", path), "cam", "s3cr@t/word", aiming=True), []
    rtsp.capture(job, shots.append, wait)
    colours = [decode_frame(shot.data)[60, 80].tolist() for shot in (shots[0], shots[-1])]
    assert colours == [pytest.approx(rgb, abs=25) for rgb in ([200, 30, 10], [10, 20, 200])]


def test_a_codec_whose_packets_need_their_container_is_decoded_from_the_stream(stream):
    address = stream[0].replace("sky", "vp8").replace("//", "//cam:s3cr%40t%2Fword@")
    assert shows(shoot(live(Camera(address))), (200, 30, 10), 25)


@pytest.mark.slow
def test_a_12_megapixel_stream_is_decoded_in_bounded_memory(stream):
    """A decoded frame is 18 MB, and 36 MB as BGR. Two decoder threads peak at over 200 MB."""
    address = stream[0].replace("sky", "12-megapixels")
    frame = shoot(live(Camera(address.replace("//", "//cam:s3cr%40t%2Fword@"))))
    assert (frame.size, shows(frame, (200, 30, 10), 25)) == ((4000, 3000), True)
    (worker,) = (p for p in psutil.Process().children() if "sunahead.cameras.rtsp" in p.cmdline())
    status = Path(f"/proc/{worker.pid}/status").read_text()
    assert int(status.split("VmHWM:")[1].split()[0]) < 170_000
