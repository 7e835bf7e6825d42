"""Setting up Raspberry Pi OS as a card asks. Each step changes nothing that is already right."""

import base64
import hashlib
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sunahead.config.logins import Login
from sunahead.config.site_folder import write_file
from sunahead.core.errors import InputError
from sunahead.provision.device_file import DeviceSettings
from sunahead.provision.network_profiles import WIFI, WIRED, wifi_profile, wired_profile

USER = "technician"

_PROFILE = "etc/NetworkManager/system-connections/{}.nmconnection"
# This sorts before the file in which the dispatcher's script names DHCP's time servers.
_TIME_SERVERS = "etc/systemd/timesyncd.conf.d/50-sunahead.conf"
# The installer has config.txt include this.
_HARDWARE = "boot/firmware/sunahead.txt"
_BROKER_CONFIG, _BROKER_LOGINS = (
    "etc/mosquitto/conf.d/sunahead.conf",
    "etc/mosquitto/sunahead.passwd",
)
# The broker keeps no database and no log file of its own, which spares the SD card.
_BROKER_PREAMBLE = (
    "# Written from the site file.\npersistence false\nlog_dest none\nlog_dest syslog\n"
)


class System:
    """Configures the operating system through the files under `root` and programs on the PATH."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def steps(self) -> list[Callable[[DeviceSettings], None]]:
        """List the steps that apply a device file. The last one may restart the computer."""
        network = [self.set_time_servers, self.set_wifi, self.set_cable]
        return [*network, self.set_ssh, self.set_hostname, self.set_rtc]

    def set_hostname(self, device: DeviceSettings) -> None:
        """Set the hostname, so that the device answers as `<hostname>.local`."""
        if device.hostname and self._read("etc/hostname").strip() != device.hostname:
            hosts = [
                line for line in self._read("etc/hosts").splitlines() if "127.0.1.1" not in line
            ]
            self._write("etc/hosts", "\n".join([*hosts, f"127.0.1.1\t{device.hostname}\n"]))
            _run("hostnamectl", "set-hostname", device.hostname)
            _run("systemctl", "try-restart", "--no-block", "avahi-daemon")

    def set_wifi(self, device: DeviceSettings) -> None:
        """Have NetworkManager join the Wi-Fi network."""
        if (text := wifi_profile(device)) and self._read(_PROFILE.format(WIFI)) != text:
            # The country is set before the profile is written, so a failure is retried next boot.
            _run("raspi-config", "nonint", "do_wifi_country", str(device.wifi_country))
            _run("sync")  # The country goes into cmdline.txt, which a power cut must find whole.
            self._set_profile(WIFI, text)

    def set_cable(self, device: DeviceSettings) -> None:
        """Give the cable its static address, or return it to DHCP."""
        self._set_profile(WIRED, wired_profile(device))

    def set_time_servers(self, device: DeviceSettings) -> None:
        """Have timesyncd ask the card's time servers before any other."""
        # By default, it would wait up to 34 minutes before it asks a silent server again.
        text = device.time_servers and f"[Time]\nNTP={device.time_servers}\nPollIntervalMaxSec=64\n"
        if self._write(_TIME_SERVERS, text):
            _run("systemctl", "try-restart", "--no-block", "systemd-timesyncd")

    def set_rtc(self, device: DeviceSettings) -> None:
        """Load the battery clock's overlay. The firmware does that, so a change needs a restart."""
        text = device.rtc and f"dtparam=i2c_arm=on\ndtoverlay=i2c-rtc,{device.rtc}\n"
        if self._write(_HARDWARE, text):
            _run("systemctl", "reboot", "--no-block")
        elif device.rtc and not (self.root / "sys/class/rtc/rtc0").exists():
            raise InputError(f"rtc: no {device.rtc} answers. Check the chip's name and its wiring.")

    def set_ssh(self, device: DeviceSettings) -> None:
        """Let `USER` log in by the SSH key alone, or revoke the key if the card has none."""
        keys = f"home/{USER}/.ssh/authorized_keys"
        if not device.ssh_key:
            self._write(keys, None)
        elif self._read(keys) != f"{device.ssh_key}\n":
            if f"\n{USER}:" not in self._read("etc/passwd"):
                _run("useradd", "--create-home", "--shell", "/bin/bash", "--password", "*", USER)
            self._write(f"etc/sudoers.d/020_{USER}", f"{USER} ALL=(ALL) NOPASSWD: ALL\n", 0o440)
            # `enable` would reload systemd three times, which takes long on a small computer.
            _run("systemctl", "add-wants", "--no-reload", "multi-user.target", "ssh.service")
            _run("systemctl", "start", "--no-block", "ssh")
            self._write(keys, f"{device.ssh_key}\n")

    def set_broker(self, port: int, login: Login | None) -> None:
        """Configure mosquitto to serve the network if there is a login, or else only loopback."""
        listener, changed = f"listener {port} localhost\nallow_anonymous true\n", False
        if login and login.password:
            changed = self._set_broker_login(login.username, login.password)
            logins = self.root / _BROKER_LOGINS
            listener = f"listener {port}\nallow_anonymous false\npassword_file {logins}\n"
        if self._write(_BROKER_CONFIG, _BROKER_PREAMBLE + listener) or changed:
            _run("systemctl", "restart", "--no-block", "mosquitto")

    def reset_broker(self) -> None:
        """Return mosquitto to its own settings, with which it serves only loopback."""
        if self._write(_BROKER_CONFIG, None):
            _run("systemctl", "restart", "--no-block", "mosquitto")

    def _set_broker_login(self, username: str, password: str) -> bool:
        """Make this the broker's only login, and return whether that is a change."""
        if ":" in username or not username.isprintable():
            raise InputError("[mqtt] username: mosquitto takes no colon in it. Change it.")
        if changed := not _is_login(self._read(_BROKER_LOGINS), username, password):
            # The password goes through a private file, since any user can read a command line.
            with tempfile.TemporaryDirectory() as scratch:
                (login_file := Path(scratch, "logins")).touch(0o600)
                login_file.write_text(f"{username}:{password}\n", encoding="utf-8")
                _run("mosquitto_passwd", "-U", str(login_file))
                self._write(_BROKER_LOGINS, login_file.read_text(encoding="utf-8"), 0o600)
        logins = self.root / _BROKER_LOGINS
        if "\nmosquitto:" in self._read("etc/passwd") and logins.owner() != "mosquitto":
            shutil.chown(logins, "mosquitto", "mosquitto")
        return changed

    def _set_profile(self, name: str, text: str | None) -> None:
        if self._write(_PROFILE.format(name), text, 0o600):
            _run("nmcli", "connection", "reload")
            if text:
                # NetworkManager would stay on a link that is up already. This fails while there is
                # no link, and the profile then connects by itself later.
                with suppress(InputError):
                    _run("nmcli", "--wait", "0", "connection", "up", name)

    def _read(self, name: str) -> str:
        path = self.root / name
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def _write(self, name: str, text: str | None, mode: int = 0o644) -> bool:
        """Write a file, or remove it if `text` is None. Return whether that is a change."""
        if changed := self._read(name) != (text or ""):
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            write_file(self.root / name, text.encode() if text else None, mode)
        return changed


def _is_login(line: str, username: str, password: str) -> bool:
    """Return whether a line of mosquitto_passwd, `name:$7$rounds$salt$hash`, holds this login.

    Its hash is PBKDF2 with SHA-512. The salt is new each time, so the lines cannot be compared.
    """
    try:
        name, _, rounds, salt, digest = line.strip().rsplit("$", 4)
        key = hashlib.pbkdf2_hmac("sha512", password.encode(), base64.b64decode(salt), int(rounds))
        return name == f"{username}:" and key == base64.b64decode(digest)
    except ValueError:
        return False


def _run(*command: str) -> None:
    try:
        subprocess.run(command, capture_output=True, check=True, timeout=60, input=b"")
    except (OSError, subprocess.SubprocessError) as error:
        detail = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip() or error
        raise InputError(f"{command[0]} failed: {detail}") from None
