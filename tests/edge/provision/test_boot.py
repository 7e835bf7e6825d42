"""The device's side, on a scratch root. The programs that would change this computer only log."""

import os
import shutil
import stat
import subprocess
import sys

import pytest

from benchmarks.rig.broker import eventually, free_port, listening
from sunahead.provision.boot import offer_model, set_up_system
from sunahead.provision.rtc import corrected_time
from sunahead.provision.system import System
from sunahead.runtimes.bundle import DEFAULT
from tests.support.cards import CAMERA_SITE, everything, files_in, mounted_card
from tests.support.commands import succeeds
from tests.support.pi_root import FIRMWARE, require, run


@pytest.fixture
def boot(tmp_path, monkeypatch):
    """Runs the root step, and gives the commands that it ran."""
    require("mosquitto", "mosquitto_passwd")
    (tools := tmp_path / "bin").mkdir()
    (tmp_path / "root/etc").mkdir(parents=True)
    log = tmp_path / "commands"
    for name in ("raspi-config", "nmcli", "useradd", "systemctl", "hostnamectl", "sync"):
        names = f'echo "$2" > {tmp_path}/root/etc/hostname' * (name == "hostnamectl")
        (tools / name).write_text(f'#!/bin/sh\necho {name} "$@" >> {log}\n{names}\n')
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")

    def booted():
        log.write_text("")
        set_up_system(tmp_path / "bootfs/sunahead", System(tmp_path / "root"))
        return log.read_text().splitlines()

    return booted


def provisioned(folder, *options, more=""):
    (folder / "site.toml").write_text(CAMERA_SITE + more)
    succeeds(
        "provision", "--config", folder / "site.toml", "--boot", mounted_card(folder), *options
    )
    return folder / "bootfs/sunahead"


def test_the_first_boot_sets_up_wifi_ssh_and_the_name_and_the_second_does_nothing(boot, tmp_path):
    card, root = provisioned(tmp_path, *everything(tmp_path)), tmp_path / "root"
    commands = boot()
    wifi_steps = ["raspi-config nonint do_wifi_country GR", "sync", "nmcli connection reload"]
    assert commands[:3] == wifi_steps
    assert "hostnamectl set-hostname park-a" in commands
    assert "useradd --create-home --shell /bin/bash --password * technician" in commands
    (wifi,) = root.glob("etc/NetworkManager/system-connections/*")
    assert "\nssid=73;69;69;69;\n" in wifi.read_text()
    assert "\npsk=f42c6fc52df0" in wifi.read_text()
    assert stat.S_IMODE(wifi.stat().st_mode) == 0o600
    assert "ED25519" in run("ssh-keygen", "-lf", root / "home/technician/.ssh/authorized_keys")
    assert not list(card.glob("*.problem.txt"))
    assert not any(b"broker secret" in content for content in files_in(root).values())
    assert boot() == []


@pytest.mark.parametrize("login", [True, False])
def test_the_local_broker_is_open_to_the_network_only_with_a_login(login, boot, tmp_path):
    port = free_port()
    options = everything(tmp_path) if login else []
    provisioned(tmp_path, *options, more=f'[mqtt]\nurl = "mqtt://127.0.0.1:{port}"\n')
    boot()
    text = (tmp_path / "root/etc/mosquitto/conf.d/sunahead.conf").read_text()
    assert f"listener {port}{'' if login else ' localhost'}\n" in text
    on_loopback = text.replace(f"listener {port}\n", f"listener {port} 127.0.0.1\n")
    (config := tmp_path / "mosquitto.conf").write_text(
        f"user root\npersistence true\n{on_loopback}"
    )
    publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-t", "a", "-m", "b"]
    with subprocess.Popen(["mosquitto", "-c", config]) as broker:
        try:
            eventually(lambda: listening(port))
            assert bool(subprocess.run(publish, capture_output=True).returncode) == login
            run(*publish, "-u", "park", "-P", "broker secret")
        finally:
            broker.kill()


def test_a_new_login_restarts_the_broker_and_another_broker_closes_it(boot, tmp_path):
    card = provisioned(tmp_path, *everything(tmp_path))
    boot()
    (card / "mqtt-password.txt").write_text("another secret")
    assert boot() == ["systemctl restart --no-block mosquitto"]
    site = (card / "site.toml").read_text()
    (card / "site.toml").write_text(site.replace("[mqtt]", '[mqtt]\nurl = "mqtt://office"'))
    assert boot() == ["systemctl restart --no-block mosquitto"]
    assert not list(tmp_path.glob("root/etc/mosquitto/conf.d/*"))


STATIC = ("--address", "192.0.2.50/255.255.255.0", "--gateway", "192.0.2.1")
MANUAL = "[ipv4]\nmethod=manual\naddress1=192.0.2.50/24\ngateway=192.0.2.1\n"


def test_a_static_address_and_time_servers_come_and_go_with_the_card(boot, tmp_path):
    servers = ("--dns-servers", "192.0.2.1,192.0.2.2", "--time-servers", "192.0.2.1; NTP.example")
    card, root = provisioned(tmp_path, *STATIC, *servers), tmp_path / "root"
    assert {
        "nmcli --wait 0 connection up sunahead-wired",
        "systemctl try-restart --no-block systemd-timesyncd",
    } < set(boot())
    (profile,) = root.glob("etc/NetworkManager/system-connections/*")
    assert "type=ethernet" in profile.read_text()
    assert f"{MANUAL}dns=192.0.2.1;192.0.2.2;\n" in profile.read_text()
    (servers,) = root.glob("etc/systemd/timesyncd.conf.d/*.conf")
    assert servers.read_text() == "[Time]\nNTP=192.0.2.1 ntp.example\nPollIntervalMaxSec=64\n"
    assert boot() == []
    shutil.copy(FIRMWARE / "blank-device.toml", card / "device.toml")
    assert "nmcli connection reload" in boot()
    assert (profile.exists(), servers.exists()) == (False, False)


def test_a_device_with_wifi_has_its_static_address_there(boot, tmp_path):
    provisioned(tmp_path, *everything(tmp_path), *STATIC)
    boot()
    (profile,) = tmp_path.glob("root/etc/NetworkManager/system-connections/*")
    assert "type=wifi" in profile.read_text()
    assert MANUAL in profile.read_text()


def test_a_battery_clock_restarts_the_device_once_and_is_missed_if_it_is_not_there(boot, tmp_path):
    note = provisioned(tmp_path, "--rtc", "DS3231") / "device.toml.problem.txt"
    assert boot().count("systemctl reboot --no-block") == 1
    overlay = (tmp_path / "root/boot/firmware/sunahead.txt").read_text()
    assert overlay == "dtparam=i2c_arm=on\ndtoverlay=i2c-rtc,ds3231\n"
    assert boot() == []
    assert "no ds3231 answers" in note.read_text()
    (tmp_path / "root/sys/class/rtc/rtc0").mkdir(parents=True)
    boot()
    assert not note.exists()


@pytest.mark.parametrize(
    ("ahead", "expected"), [(0.9, None), (4, 1000.5), (-4, 1000.5), (600, None), (-600, None)]
)
def test_the_clock_follows_the_battery_clocks_drift_and_never_its_jump(ahead, expected):
    assert corrected_time(1000, 1000 + ahead) == expected


def test_the_reason_is_written_once_beside_a_wrong_file_and_goes_when_it_is_right(boot, tmp_path):
    card = provisioned(tmp_path)
    (card / "device.toml").write_text('wifi_sid = "park"\n')
    boot()
    note = card / "device.toml.problem.txt"
    assert "Did you mean 'wifi_ssid'?" in note.read_text()
    written = note.stat().st_mtime_ns
    boot()
    assert note.stat().st_mtime_ns == written
    (card / "device.toml").write_text("")
    boot()
    assert not note.exists()


@pytest.mark.parametrize("step", ["system", "model"])
def test_a_boot_step_imports_nothing_heavy(step, boot, tmp_path):
    where = (provisioned(tmp_path), "--root", tmp_path / "root")
    command = [sys.executable, "-X", "importtime", "-m", "sunahead.provision.boot", step, *where]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "sunahead.provision.system" in imported
    assert not imported & {"numpy", "cv2", "typer", "tomlkit", "anyascii"}


def test_the_cards_model_is_installed_once_so_a_rollback_holds(tmp_path):
    card = provisioned(tmp_path, "--model", DEFAULT)
    offer_model(card)
    assert "In service: compact-" in succeeds("model", "show", "--config", card / "site.toml")
    succeeds("model", "rollback", "--config", card / "site.toml")
    offer_model(card)
    assert "In service: the default" in succeeds("model", "show", "--config", card / "site.toml")
    (card / "model/vectors.npz").write_bytes(b"")
    offer_model(card)
    assert "checksum" in (card / "model.problem.txt").read_text()
