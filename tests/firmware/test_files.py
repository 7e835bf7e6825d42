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
DISPATCHER = FIRMWARE / "rootfs/etc/NetworkManager/dispatcher.d/90-sunahead-time"
SCRIPTS = [*FIRMWARE.rglob("*.sh"), DISPATCHER, FIRMWARE / "rootfs/usr/local/bin/sunahead"]


def test_the_scripts_pass_shellcheck_and_are_executable():
    require("shellcheck")
    run("shellcheck", *SCRIPTS, FIRMWARE.parent / ".ci/run", *FIRMWARE.parent.glob("recipes/*.sh"))
    assert all(os.access(script, os.X_OK) for script in SCRIPTS)  # or pi-gen would skip it


def verify(folder, misspell=False):
    for unit in UNITS:
        text = unit.read_text().replace("/opt/sunahead/bin/python", sys.executable)
        (folder / unit.name).write_text(text.replace("MemoryMax", "MemMax") if misspell else text)
    command = ["systemd-analyze", "verify", "--recursive-errors=no", *folder.iterdir()]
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
    lines = set((tmp_path / "sunahead.service").read_text().splitlines())
    assert {f"WatchdogSec={SHORTEST_WATCHDOG}", "OOMPolicy=continue"} < lines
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


def staged(root):
    """Runs the image's stage. pi-gen's on_chroot is replaced by a look at what it would run."""
    (wheel := root / "sunahead-1-py3-none-any.whl").touch()
    (tool := root / "on_chroot").write_text('#!/bin/sh\ncat\nls "$ROOTFS_DIR"/var/tmp/*\n')
    tool.chmod(0o755)
    (boot := root / "boot/firmware").mkdir(parents=True)
    (boot / "config.txt").write_text("[cm5]\ndtoverlay=dwc2")
    (boot / "cmdline.txt").write_text("console=serial0,115200 console=tty1 root=ROOTDEV\n")
    (root / "etc/avahi").mkdir(parents=True)
    (root / "etc/avahi/avahi-daemon.conf").write_text("[wide-area]\nenable-wide-area=yes\n")
    given = {"ROOTFS_DIR": str(root), "SUNAHEAD_WHEEL": str(wheel)}
    environment = {**given, "PATH": f"{root}:{os.environ['PATH']}"}
    stage = FIRMWARE / "stage-sunahead/00-sunahead"
    return run("./00-run.sh", cwd=stage, env=environment).splitlines()


def test_the_stage_gives_the_installer_all_that_it_reads(tmp_path):
    command, *files = staged(tmp_path)
    wheel = "sunahead-1-py3-none-any.whl"
    assert command.endswith(f"/install.sh --wheel /var/tmp/sunahead-installer/{wheel}")
    blanks = {"blank-site.toml", "blank-device.toml"}
    assert set(files) == {"install.sh", *blanks, "pins", "rootfs", wheel}
    assert not list((tmp_path / "var/tmp").iterdir())


def test_the_image_gives_the_headers_pins_the_full_uart_and_no_console(tmp_path):
    staged(tmp_path)
    config = (tmp_path / "boot/firmware/config.txt").read_text().splitlines()
    assert config[1:] == ["dtoverlay=dwc2", "[all]", "enable_uart=1", "dtoverlay=disable-bt"]
    assert (tmp_path / "boot/firmware/cmdline.txt").read_text() == "console=tty1 root=ROOTDEV\n"


def test_the_image_does_not_start_the_user_wizard(tmp_path):
    require("systemd-analyze")
    staged(tmp_path)
    (drop_in,) = tmp_path.glob("etc/systemd/system/userconfig.service.d/*.conf")
    text = drop_in.read_text().replace("/boot/firmware", str(tmp_path))
    conditions = [line for line in text.splitlines() if line.startswith("Condition")]
    command = ["systemd-analyze", "condition", *conditions]
    assert "Conditions failed" in subprocess.run(command, capture_output=True, text=True).stderr
    (tmp_path / "userconf.txt").touch()
    run(*command)


def test_timesyncd_is_told_of_dhcps_time_servers_once_and_of_nothing_else(tmp_path):
    (tool := tmp_path / "systemctl").write_text('#!/bin/sh\necho "$@"\n')
    tool.chmod(0o755)

    def event(name, servers):
        given = {"SUNAHEAD_ROOT": str(tmp_path), "DHCP4_NTP_SERVERS": servers}
        return run(DISPATCHER, "eth0", name, env={**given, "PATH": f"{tmp_path}:/usr/bin:/bin"})

    assert event("up", "") + event("down", "192.0.2.1") + event("up", "1\nNTP=a") == ""
    assert not (tmp_path / "run").exists()
    assert event("up", "192.0.2.1 192.0.2.2") == "try-restart --no-block systemd-timesyncd\n"
    (written,) = tmp_path.glob("run/systemd/timesyncd.conf.d/*.conf")
    assert written.read_text().startswith("[Time]\nNTP=192.0.2.1 192.0.2.2 ")
    assert event("dhcp4-change", "192.0.2.1 192.0.2.2") == ""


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
