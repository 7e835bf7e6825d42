import logging
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import cv2
import pytest
from hypothesis import settings

import sunahead  # noqa: F401  (turns telemetry off before any test imports onnxruntime)
from benchmarks.rig.broker import Mosquitto
from benchmarks.rig.park import Park
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.model import load_model
from sunahead.simulation.record import record
from tests.support.cameras import FakePi
from tests.support.commands import succeeds

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
cv2.setNumThreads(1)
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SUNAHEAD_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nSUNAHEAD_NO_SKIPS is set, so a skipped test is a failure.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture share a process, and those groups start first."""
    for item in items:
        if "trained" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("trained"))
    items.sort(key=lambda item: item.get_closest_marker("xdist_group") is None)


@pytest.fixture(scope="session")
def recordings():
    folder = Path(os.environ.get("SUNAHEAD_DATA", "absent"), "recordings")
    if not folder.is_dir():
        pytest.skip("needs the real data: set SUNAHEAD_DATA to the folder that holds recordings/")
    return folder


@pytest.fixture
def mosquitto(tmp_path):
    if not (shutil.which("mosquitto") and shutil.which("mosquitto_sub")):
        pytest.skip("needs mosquitto and mosquitto_sub on the PATH")
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def model():
    return load_model(open_bundle())


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Three days of 40 frames. Tests must not change it."""
    folder = tmp_path_factory.mktemp("simulated") / "recording"
    list(record(folder, 7, 3, 40))
    return folder


@pytest.fixture
def own_recording(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "recording")


@pytest.fixture(autouse=True)
def _own_state_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path / "run"))


@pytest.fixture(autouse=True)
def _default_log_level():
    """Some commands change the level, which would hide the next test's messages."""
    logging.getLogger("sunahead").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a short run on six simulated days."""
    folder = tmp_path_factory.mktemp("trained")
    list(record(folder / "recording", 7, 6, 30))
    epochs = ("--frame-epochs", 25, "--window-epochs", 4)
    succeeds("train", folder / "recording", "--out", folder / "run", *epochs)
    return folder / "run"


@pytest.fixture
def fake_pi(tmp_path, monkeypatch):
    return FakePi(tmp_path, monkeypatch)


@pytest.fixture
def park(tmp_path):
    """Starts the daemon on a site, under a clock that the test moves."""
    if not shutil.which("mosquitto"):
        pytest.skip("needs mosquitto on the PATH")
    with ExitStack() as stack:
        yield lambda *what, **how: stack.enter_context(Park(tmp_path, *what, **how))
