"""The installer against a scratch arm64 root, and what it installs under emulation."""

import json
import os
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from tests.support.payloads import check_payload
from tests.support.pi_root import (
    FIRMWARE,
    emulated,
    require,
    run,
    unpack_debian,
    unpack_qemu,
)

pytestmark = pytest.mark.xdist_group("arm")
PIP = (sys.executable, "-m", "pip", "install")
SCRIPT = Path(__file__).parents[1] / "support/replay_each.py"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, FIRMWARE.parent)
    return next(folder.iterdir())


@pytest.fixture(scope="module", params=["bookworm", pytest.param("trixie", marks=pytest.mark.slow)])
def root(request, tmp_path_factory, wheel):
    folder = tmp_path_factory.mktemp(request.param) / "root"
    unpack_debian(folder, request.param)
    run(FIRMWARE / "install.sh", "--root", folder, "--wheel", wheel)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def qemu(tmp_path_factory):
    require("apt-get")
    return unpack_qemu(tmp_path_factory.mktemp("qemu"))


@pytest.fixture(scope="module")
def clip(recordings, tmp_path_factory):
    """Seven minutes of real cumulus."""
    folder, source = tmp_path_factory.mktemp("clip"), recordings / "arm-cumulus"
    (folder / "frames").mkdir()
    for name in ("site.toml", "mask.png"):
        shutil.copy(source / name, folder)
    for frame in sorted(source.glob("frames/*/*00Z.jpg"))[100:107]:
        shutil.copy(frame, folder / "frames")
    return folder


def listing(root):
    return {p: (s.st_mode, s.st_size, s.st_mtime_ns) for p in root.rglob("*") if (s := p.lstat())}


def test_a_second_install_changes_nothing_and_keeps_the_site_file(root, wheel):
    (root / "boot/firmware/sunahead/site.toml").write_text("# mine\n")
    before = listing(root)
    run(FIRMWARE / "install.sh", "--root", root, "--wheel", wheel)
    assert listing(root) == before
    cmdline = (root / "boot/firmware/cmdline.txt").read_text()
    assert cmdline == "console=tty1 rootwait cgroup_enable=memory\n"
    assert (root / "boot/firmware/config.txt").read_text().count("include sunahead.txt") == 1
    assert not list(root.glob("opt/sunahead/lib/*/site-packages/numpy"))
    assert "sunahead:!" in (root / "etc/shadow").read_text()
    enabled = {path.name for path in root.glob("etc/systemd/system/multi-user.target.wants/*")}
    assert enabled == {"sunahead.service", "sunahead-setup.service", "mosquitto.service"}


@pytest.fixture(scope="module")
def same_opencv(root, tmp_path_factory):
    """For this computer. OpenCV 4 and 5 interpolate differently, on any processor."""
    (installed,) = root.glob("opt/sunahead/lib/*/site-packages/opencv*.dist-info")
    name, pinned = installed.stem.split("-")
    folder = tmp_path_factory.mktemp("opencv")
    if pinned != version(name):
        run(*PIP, "--no-deps", "--target", folder, f"{name}=={pinned}")
    return {**os.environ, "PYTHONPATH": str(folder)}


@pytest.mark.slow
@pytest.mark.parametrize("core", ["cortex-a53", "cortex-a72"])
def test_real_frames_replay_on_arm_as_they_do_here(root, qemu, clip, core, same_opencv, tmp_path):
    """The two systems take turns, so each core runs each precision."""
    runtimes, legacy = ["onnx", "tflite"], root / "opt/legacy"
    if older := (root / "usr/bin/python3.11").exists():
        runtimes.append("tflite-runtime")
        only = ("--python-version", "3.11", "--platform", "manylinux_2_34_aarch64", "--no-deps")
        run(*PIP, *only, "--target", legacy, "tflite-runtime==2.14.0")
    precision = "int8" if older == (core == "cortex-a72") else "float"
    variants = [f"{runtime}.{precision}" for runtime in runtimes]
    (native := tmp_path / "native").mkdir()
    run(sys.executable, SCRIPT, clip, native, legacy, *variants[:2], env=same_opencv)
    printed = emulated(qemu, root, core, SCRIPT, clip, tmp_path, legacy, *variants)
    machine, numpy, *modules = printed.split()
    assert (machine, numpy) == ("aarch64", "/usr/lib/python3/dist-packages/numpy/__init__.py")
    assert [module.startswith(str(root / "opt")) for module in modules] == [True] * len(runtimes)
    for variant in variants:
        there, here = (
            [json.loads(line) for line in path.read_text().splitlines()]
            for path in (tmp_path / variant, native / variant.replace("-runtime", ""))
        )
        assert [(p["method"], p["flags"]) for p in there] == [("camera", p["flags"]) for p in here]
        check_payload(there[-1])
        # Rounding differs by a grey level, which can change the first wind that is found.
        usual, present = np.median(apart(there, here, "ghi")), apart(there, here, "now").max()
        worst = apart(there, here, "ghi").max()
        print(f"{root.parent.name} {core} {variant}: median {usual:.1f}, worst {worst:.1f} W/m²")
        assert usual < 5
        assert present < 10


def apart(there, here, key):
    """The largest difference in each minute's GHI."""
    sides = ([p[key] if key == "ghi" else [p[key]["ghi"]] for p in side] for side in (there, here))
    return np.abs(np.subtract(*sides)).max(axis=1)
