"""A camera of each kind, outside the daemon's processes, that shows the JPEG it is given."""

import os
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from benchmarks.rig.broker import eventually, free_port, listening
from benchmarks.rig.camera import SnapshotCamera
from tests.support.cameras import FakePi, FakeUsb


class RigCamera(NamedTuple):
    """A `[camera] source`, the call that changes its picture, and the daemon's environment."""

    source: str
    show: Callable[[bytes], None]
    environment: dict[str, str]


def _snapshot(_: Path, stack: ExitStack) -> RigCamera:
    server = stack.enter_context(SnapshotCamera())
    return RigCamera(server.url, lambda jpeg: setattr(server, "image", jpeg), dict(os.environ))


def _folder(folder: Path, _: ExitStack) -> RigCamera:
    def show(jpeg: bytes) -> None:
        (folder / "next").write_bytes(jpeg)
        (folder / "next").replace(folder / "latest.jpg")

    return RigCamera(str(folder / "latest.jpg"), show, dict(os.environ))


def _rtsp(folder: Path, stack: ExitStack) -> RigCamera:
    file, port = _folder(folder, stack), free_port()
    script = Path(__file__).with_name("rtsp_camera.py")
    server = stack.enter_context(
        subprocess.Popen(["/usr/bin/python3", script, str(port), file.source])
    )
    stack.callback(server.kill)
    eventually(lambda: listening(port))
    return file._replace(source=f"rtsp://127.0.0.1:{port}/sky")


def _faked(source: str, fake: Callable[..., Any], folder: Path) -> RigCamera:
    """Set up one of the tests' fakes of hardware, and keep its environment for one daemon."""
    with pytest.MonkeyPatch.context() as patch:
        return RigCamera(source, fake(folder, patch).show, dict(os.environ))


CAMERAS: dict[str, Callable[[Path, ExitStack], RigCamera]] = {
    "snapshot": _snapshot,
    "picamera2": lambda folder, _: _faked("picamera2", FakePi, folder),
    "rtsp": _rtsp,
    "usb": lambda folder, _: _faked("/dev/video0", FakeUsb, folder),
    "folder": _folder,
}
