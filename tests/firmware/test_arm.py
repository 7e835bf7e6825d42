"""The installer against a scratch arm64 root, and what it installs under emulation."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import replayed
from tests.support.payloads import check_payload
from tests.support.pi_root import (
    CORES,
    FIRMWARE,
    PYTHONS,
    emulated,
    require,
    run,
    unpack_debian,
    unpack_qemu,
)

pytestmark = pytest.mark.xdist_group("arm")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, FIRMWARE.parent)
    return next(folder.iterdir())


@pytest.fixture(scope="module", params=PYTHONS)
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
    assert not list(root.glob("opt/sunahead/lib/*/site-packages/numpy"))
    assert "sunahead:!" in (root / "etc/shadow").read_text()
    enabled = {path.name for path in root.glob("etc/systemd/system/multi-user.target.wants/*")}
    assert enabled == {"sunahead.service", "sunahead-setup.service", "mosquitto.service"}


@pytest.mark.parametrize("core", CORES)
def test_real_frames_replay_on_arm_as_they_do_here(root, qemu, clip, core, tmp_path):
    variants = ["onnx.int8", "onnx.float", "tflite.int8", "tflite.float"]
    legacy = root / "opt/legacy"
    if (root / "usr/bin/python3.11").exists():
        variants += ["tflite-runtime.int8", "tflite-runtime.float"]
        only = ("--python-version", "3.11", "--platform", "manylinux_2_34_aarch64", "--no-deps")
        run(sys.executable, "-m", "pip", "install", *only, "-t", legacy, "tflite-runtime==2.14.0")
    script = Path(__file__).parents[1] / "support/replay_each.py"
    machine, numpy, *modules = emulated(
        qemu, root, core, script, clip, tmp_path, legacy, *variants
    ).split()
    assert (machine, numpy) == ("aarch64", "/usr/lib/python3/dist-packages/numpy/__init__.py")
    assert len(modules) == len(variants) // 2
    assert all(module.startswith(str(root / "opt")) for module in modules)
    for variant in variants:
        there = [json.loads(line) for line in (tmp_path / variant).read_text().splitlines()]
        here = on_this_computer(clip, variant.replace("-runtime", ""))
        assert [(p["method"], p["flags"]) for p in there] == [("camera", p["flags"]) for p in here]
        check_payload(there[-1])
        apart = np.abs(np.subtract(*([p["ghi"] for p in side] for side in (there, here)))).max()
        print(f"{root.parent.name} {core} {variant}: {apart:.1f} W/m² at most")
        assert apart < 10  # 1 % of full sun


def on_this_computer(clip, variant, made={}):  # noqa: B006
    runtime, precision = variant.split(".")
    if variant not in made:
        made[variant] = replayed(clip, "--runtime", runtime, "--precision", precision)
    return made[variant]
