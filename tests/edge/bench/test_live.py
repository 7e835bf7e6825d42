import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from benchmarks.rig.broker import eventually
from benchmarks.rig.footage import Footage
from sunahead.bench import live
from sunahead.bench.processes import ProcessFamily
from sunahead.core.errors import InputError
from sunahead.solar.sun import SunTable
from tests.support.commands import refusal
from tests.support.sites import ATHENS, MORNING
from tests.support.sky import WatchedSky

BURN = "import time\nwhile time.process_time() < 0.1: pass"
HOLD = "x = b'x' * 30_000_000; print(flush=True); input()"


@contextmanager
def parent_of(code, then=""):
    """A process that runs `code` in a child. It is yielded once either has printed a line."""
    script = (
        f"import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', {code!r}]); {then}"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-S", "-c", script], **pipes) as process:
        process.stdout.readline()
        yield process
        process.stdin.write(b"\n")


def test_the_time_of_a_child_that_has_ended_is_counted():
    with parent_of(BURN, "print(flush=True); input()") as process:
        own = sum(psutil.Process(process.pid).cpu_times()[:2])
        assert ProcessFamily(process.pid).cpu_seconds() - own == pytest.approx(0.12, abs=0.05)


def test_the_memory_of_a_child_is_counted():
    with parent_of(HOLD) as process:
        memory = (family := ProcessFamily(process.pid)).memory()
    assert 30 < memory.private_mb < 45 and memory.private_mb < memory.resident_mb <= family.peak_mb


def test_a_running_daemon_is_watched_and_only_minutes_with_a_new_frame_are_the_cameras(
    park, tmp_path, monkeypatch
):
    sky = WatchedSky(tmp_path)
    running, heard, add = park(sky.site, sky.start), [], live.LiveMeter.add
    sky.minutes(running, 1)  # Its forecast is retained, and is not of a watched minute.
    monkeypatch.setattr(live.LiveMeter, "add", lambda *call: heard.append(add(*call)))

    def minutes(_):
        eventually(lambda: running.broker.publish(topic, "no forecast") or heard)
        sky.minutes(running, 2)
        running.minute()  # The camera has no new picture.
        running.broker.publish(topic, "[]")
        count = len(heard)
        eventually(lambda: running.broker.publish(topic, "{}") or len(heard) > count + 1)
        yield

    topic = f"sunahead/{sky.site.location.id}/forecast"
    monkeypatch.setattr(live, "_ticks", minutes)
    report = live.watch_daemon(running.config, 3)
    assert (report.minutes, report.camera_minutes) == (3, 2)
    assert (
        report.core_share == pytest.approx(report.cpu_ms / 60_000, abs=2e-6) and report.cpu_ms > 0
    )
    assert 10 < report.private_mb < report.resident_mb <= report.peak_mb
    running.daemon.kill()
    with pytest.raises(InputError, match="no daemon runs with"):
        live.watch_daemon(running.config, 1)


def test_minutes_need_a_site():
    assert "--minutes needs --config" in refusal("bench", "--minutes", 1)


@pytest.mark.parametrize("days", [0.3, 100.6, 200.9])
def test_a_benchmarks_site_is_moved_to_where_the_sun_stands_as_in_its_frames(days):
    footage, now = Footage("one", ATHENS, None, {MORNING: b""}), MORNING + days * 86400
    seen, wanted = SunTable(footage.moved_to(now)).sun(now), SunTable(ATHENS).sun(MORNING)
    assert seen.vector == pytest.approx(wanted.vector, abs=0.02)
