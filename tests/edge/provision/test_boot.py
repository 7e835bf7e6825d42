"""The device's side, on a scratch root. The programs that would change this computer only log."""

import os
import stat
import subprocess
import sys

import pytest

from benchmarks.rig.broker import eventually, free_port, listening
from sunahead.provision.boot import check, offer_model
from sunahead.runtimes.bundle import DEFAULT
from tests.support.cards import CAMERA_SITE, everything, files_in, mounted_card
from tests.support.commands import succeeds
from tests.support.pi_root import require, run


@pytest.fixture
def boot(tmp_path, monkeypatch):
    """Runs the root step, and gives the commands that it ran."""
    require("mosquitto", "mosquitto_passwd")
    (tools := tmp_path / "bin").mkdir()
    (tmp_path / "root/etc").mkdir(parents=True)
    log = tmp_path / "commands"
    for name in ("raspi-config", "nmcli", "useradd", "systemctl", "hostnamectl"):
        names = f'echo "$2" > {tmp_path}/root/etc/hostname' * (name == "hostnamectl")
        (tools / name).write_text(f'#!/bin/sh\necho {name} "$@" >> {log}\n{names}\n')
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")

    def booted():
        log.write_text("")
        where = (tmp_path / "bootfs/sunahead", "--root", tmp_path / "root")
        run(sys.executable, "-m", "sunahead.provision.boot", "system", *where)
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
    assert {"raspi-config nonint do_wifi_country GR", "hostnamectl set-hostname park-a"} < {
        *commands
    }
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


def test_the_reason_is_written_once_beside_a_wrong_file_and_goes_when_it_is_right(boot, tmp_path):
    card = provisioned(tmp_path)
    (card / "site.toml").write_text(CAMERA_SITE.replace("37.97", "37,97"))
    (card / "device.toml").write_text('wifi_sid = "park"\n')
    boot()
    check(card)
    assert "Did you mean 'wifi_ssid'?" in (card / "device.toml.problem.txt").read_text()
    note = card / "site.toml.problem.txt"
    assert "as in 37.97" in note.read_text()
    written = note.stat().st_mtime_ns
    check(card)
    assert note.stat().st_mtime_ns == written
    (card / "site.toml").write_text(CAMERA_SITE)
    check(card)
    assert not note.exists()


def test_the_cards_model_is_installed_once_so_a_rollback_holds(tmp_path):
    card = provisioned(tmp_path, "--model", DEFAULT)
    offer_model(card)
    assert "In service: compact-" in succeeds("model", "show", "--config", card / "site.toml")
    succeeds("model", "rollback", "--config", card / "site.toml")
    offer_model(card)
    assert "In service: the default" in succeeds("model", "show", "--config", card / "site.toml")
    (card / "model/vectors.npz").write_bytes(b"")
    check(card)
    assert "checksum" in (card / "model.problem.txt").read_text()
