import hashlib
import json
import lzma
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from sunahead.daemon.systemd import SHORTEST_WATCHDOG
from tests.support.commands import refusal
from tests.support.pi_root import FIRMWARE, require, run

UNITS = sorted((FIRMWARE / "rootfs/etc/systemd/system").iterdir())
SCRIPTS = [*FIRMWARE.rglob("*.sh"), FIRMWARE / "rootfs/usr/local/bin/sunahead"]


def test_the_scripts_pass_shellcheck_and_are_executable():
    require("shellcheck")
    run("shellcheck", *SCRIPTS, FIRMWARE.parent / ".ci/run", *FIRMWARE.parent.glob("recipes/*.sh"))
    assert all(os.access(script, os.X_OK) for script in SCRIPTS)  # or pi-gen would skip it


def verify(folder, misspell=False):
    for unit in UNITS:
        text = unit.read_text().replace("/opt/sunahead/bin/python", sys.executable)
        (folder / unit.name).write_text(text.replace("MemoryMax", "MemMax") if misspell else text)
    command = ["systemd-analyze", "verify", "--recursive-errors=no", *folder.glob("*.service")]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_units_pass_systemd_analyze(tmp_path):
    require("systemd-analyze")
    result = verify(tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    run(
        "systemd-analyze",
        "security",
        "--offline=true",
        "--threshold=30",
        tmp_path / "sunahead.service",
    )
    assert f"WatchdogSec={SHORTEST_WATCHDOG}\n" in (tmp_path / "sunahead.service").read_text()
    assert verify(tmp_path, misspell=True).returncode


@pytest.mark.parametrize("pins", sorted((FIRMWARE / "pins").iterdir()), ids=lambda path: path.stem)
def test_the_pins_meet_the_packages_requirements(pins):
    pinned = dict(line.split("==") for line in pins.read_text().splitlines() if "==" in line)
    project = tomllib.loads((FIRMWARE.parent / "pyproject.toml").read_text())["project"]
    needs = {r.name: r.specifier for r in map(Requirement, project["dependencies"])}
    assert needs.keys() - pinned.keys() == {"numpy"}
    assert all(needs[name].contains(pinned[name]) for name in needs.keys() & pinned.keys())
    assert not needs["onnxruntime"].contains("1.21.0")


def test_the_installer_refuses_another_system(tmp_path):
    command = [FIRMWARE / "install.sh", "--root", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "not 64-bit Raspberry Pi OS" in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_stage_gives_the_installer_all_that_it_reads(tmp_path):
    """pi-gen's on_chroot is replaced by a look at what it would run."""
    (wheel := tmp_path / "sunahead-1-py3-none-any.whl").touch()
    (tool := tmp_path / "on_chroot").write_text('#!/bin/sh\ncat\nls "$ROOTFS_DIR"/var/tmp/*\n')
    tool.chmod(0o755)
    given = {"ROOTFS_DIR": str(tmp_path), "SUNAHEAD_WHEEL": str(wheel)}
    environment = {**given, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    stage = FIRMWARE / "stage-sunahead/00-sunahead"
    command, *files = run("./00-run.sh", cwd=stage, env=environment).splitlines()
    assert command.endswith(f"/install.sh --wheel /var/tmp/sunahead-installer/{wheel.name}")
    assert set(files) == {"install.sh", "blank-site.toml", "pins", "rootfs", wheel.name}
    assert not list((tmp_path / "var/tmp").iterdir())


def test_a_card_that_nobody_filled_in_makes_no_forecast_and_says_why(tmp_path):
    shutil.copy(FIRMWARE / "blank-site.toml", tmp_path / "site.toml")
    refusal("run", "--config", tmp_path / "site.toml")
    assert "latitude is missing" in (tmp_path / "site.toml.problem.txt").read_text()


def test_the_imager_manifest_describes_the_unpacked_image(tmp_path):
    (image := tmp_path / "sunahead.img.xz").write_bytes(lzma.compress(content := b"card" * 9999))
    run(sys.executable, FIRMWARE / "imager_manifest.py", image)
    (entry,) = json.loads((tmp_path / "sunahead.rpi-imager-manifest").read_text())["os_list"]
    assert entry["extract_sha256"] == hashlib.sha256(content).hexdigest()
    assert (entry["extract_size"], entry["image_download_size"]) == (39996, image.stat().st_size)
    assert (entry["url"], entry["init_format"]) == (image.as_uri(), "cloudinit-rpi")
    assert entry.keys() >= {"name", "description", "icon", "release_date", "devices"}
