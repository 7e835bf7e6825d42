"""Checks of how a device starts: its time, its network, and who can get in.

Each check asserts what must hold, and returns a sentence with what it measured.
"""

import json
import re
import socket
import subprocess
import time

from benchmarks.guest import network
from benchmarks.guest.programs import run, say
from benchmarks.guest.site import CARD_FOLDER, PASSWORDS, WIFI_NAME, GuestSite, Message
from benchmarks.guest.system import PROJECT
from sunahead.core.times import from_iso

_TIME_SERVER = "timedatectl show-timesync --value -p ServerAddress"
# An access point on a second simulated radio, in a namespace so that packets go through the air.
_ACCESS_POINT = f"""
modprobe mac80211_hwsim radios=2
ip netns add air
iw phy "$(cat /sys/class/net/wlan1/phy80211/name)" set netns name air
ip -n air address add 198.51.100.1/24 dev wlan1
printf '%s\\n' interface=wlan1 ssid2={WIFI_NAME.encode().hex()} channel=6 hw_mode=g wpa=2 \\
    rsn_pairwise=CCMP 'wpa_passphrase={PASSWORDS["wifi"]}' >/run/hostapd.conf
systemd-run -u hostapd-air ip netns exec air hostapd /run/hostapd.conf
systemd-run -u dhcp-air ip netns exec air dnsmasq --no-daemon --port=0 --leasefile-ro --no-ping \\
    --dhcp-range=198.51.100.10,198.51.100.10 --dhcp-option=option:router
"""


def forecast(site: GuestSite) -> str:
    """From power-on, a provisioned card forecasts from real frames, over TLS, by DHCP's time."""
    machine = site.machine
    site.start_usual_card()
    message = site.next_forecast()
    seconds = time.monotonic() - machine.powered_at
    _assert_current(site, message)
    assert len(message["ghi"]) == 15 and all(0 < ghi < 1400 for ghi in message["ghi"]), message
    machine.wait_for_login()
    assert machine.shell(_TIME_SERVER) == network.DHCP_TIME_SERVER
    assert machine.shell("ls /sys/class/rtc") == "", "the guest has a battery clock"
    assert machine.shell("hostname") == "park-a"
    assert machine.shell("systemctl --failed --no-legend") == "", "a unit has failed"
    assert "problem" not in machine.shell(f"ls {CARD_FOLDER}")
    status = machine.shell(f"cat /proc/{machine.service('MainPID')}/status")
    assert "NoNewPrivs:\t1" in status and "Seccomp:\t2" in status, "the sandbox is off"
    group = "/sys/fs/cgroup/system.slice/sunahead.service"
    limit, peak = map(int, machine.shell(f"cat {group}/memory.max {group}/memory.peak").split())
    assert limit == int(machine.service("MemoryMax")), "the memory limit is off"
    assert machine.service("NRestarts") == "0"
    return (
        f"The first forecast by camera came {seconds:.0f} s after power-on. "
        f"The service's memory, with its file cache, peaked at {peak >> 20} MB."
    )


def ports(site: GuestSite) -> str:
    """Only the ports that the manual lists are open, and only the provisioned key logs in."""
    site.ensure_running()
    machine = site.machine
    manual = (PROJECT / "docs/device.md").read_text().partition("## Open ports")[2]
    listed = set(re.findall(r"\d+/(?:tcp|udp)", manual.partition("\n## ")[0]))
    rows = [line.split() for line in machine.shell("ss -Hlntup").splitlines()]
    outward = [row for row in rows if not row[4].startswith(("127.", "[::1]"))]
    found = {f"{row[4].rpartition(':')[2]}/{row[0]}" for row in outward}
    assert {"22/tcp", "8080/tcp"} <= found <= listed, outward
    with socket.socket() as probe:
        assert probe.connect_ex((machine.address, 1883)), "the local broker is open"
    statuses = [site.page("/metrics", word)[0] for word in (None, "a wrong one", PASSWORDS["page"])]
    assert statuses == [401, 401, 200], statuses

    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", other := site.folder / "other-key")
    for user, key in (("technician", other), ("root", machine.key), ("pi", machine.key)):
        attempt = subprocess.run([*machine.ssh(user, key), "true"], capture_output=True, text=True)
        assert "Permission denied (publickey)." in attempt.stderr, attempt.stderr
    hashes = [line.split(":")[1] for line in machine.shell("cat /etc/shadow").splitlines()]
    assert all(word.startswith(("!", "*")) for word in hashes), "a user has a password"
    assert "wizard-ran" not in machine.shell("ls /var/lib")
    assert machine.shell("systemctl is-enabled userconfig") == "enabled"
    return f"Open to the network: {', '.join(sorted(found))}."


def no_time(site: GuestSite) -> str:
    """After a power cut with no time server there is no forecast, and the page says why."""
    site.ensure_running()
    machine = site.machine
    machine.shell("sync")  # The guest then boots at a time that is plausible.
    machine.cut_power()
    site.dhcp_time.answering = False
    forecasts, healths = len(site.forecasts), len(site.healths)
    machine.power_on()
    say("  It boots with no time server. Two cycles and the server's return take five minutes.")
    # The first health comes at the start, and the others each at the end of a cycle.
    machine.wait_for("two cycles", lambda: len(site.healths) - healths >= 3)
    status = json.loads(site.page("/page/status")[1])
    assert len(site.forecasts) == forecasts and status["forecast"] is None
    assert "clock_untrusted" in status["health"]["flags"]
    reason = status["health"]["clock"]["detail"]
    assert "NTP server" in reason, reason
    behind = site.sky.now() - from_iso(status["health"]["issued_at"])
    site.dhcp_time.answering = True
    _assert_current(site, site.next_forecast(by_camera=False))
    return f'The clock was {behind:.0f} s behind, and the page said "{reason}".'


def clock_step(site: GuestSite) -> str:
    """A step of the clock wakes the daemon, which sleeps on a timer that its sandbox must allow."""
    site.ensure_running()
    machine = site.machine
    log = "journalctl -b -u sunahead -o short-monotonic | grep 'clock was stepped by +1' || true"
    # Without a time server for the moment, the step stays. The daemon is asleep just after a cycle.
    machine.shell("systemctl stop systemd-timesyncd")
    site.next_forecast(by_camera=False)
    time.sleep(5)
    stepped_at = float(machine.shell("date -s +12sec >/dev/null; cut -d' ' -f1 /proc/uptime"))
    line = machine.wait_for("the daemon's note", lambda: machine.shell(log), pause=2)
    delay = float(line.strip("[ ").partition("]")[0]) - stepped_at
    machine.shell("systemctl start systemd-timesyncd")
    assert delay < 2, line
    return f"The daemon logged the step {max(delay, 0):.1f} s after it."


def wifi(site: GuestSite) -> str:
    """The card's Wi-Fi, which has a Greek name, is joined when its access point appears."""
    site.ensure_running()
    machine = site.machine
    machine.shell(_ACCESS_POINT)
    command = "ip -4 -brief address show wlan0"
    machine.wait_for("Wi-Fi", lambda: "198.51.100.10/" in machine.shell(command), pause=5)
    greeting = "exec 3</dev/tcp/198.51.100.10/22; head -1 <&3"
    assert machine.shell(f"ip netns exec air bash -c '{greeting}'").startswith("SSH-2.0")
    assert "country GR" in (rules := machine.shell("iw reg get")), rules
    machine.shell("systemctl stop hostapd-air dhcp-air; modprobe -r mac80211_hwsim")
    return "NetworkManager joined a WPA2 network, and SSH answered over it."


def offline(site: GuestSite) -> str:
    """A static address and the card's time server work, and then the battery clock is enough."""
    machine = site.machine
    address = ("--address", f"{network.STATIC_GUEST}/24")
    site.provision(*address, "--time-servers", network.CARD_TIME_SERVER, "--rtc", "ds3231")
    machine.address, machine.has_rtc, site.dhcp_time.answering = network.STATIC_GUEST, True, False
    machine.power_on()
    _assert_current(site, site.next_forecast(by_camera=False))
    machine.wait_for_login()
    assert machine.shell(_TIME_SERVER) == network.CARD_TIME_SERVER
    assert "i2c-rtc,ds3231" in machine.shell("cat /boot/firmware/sunahead.txt")

    site.card_time.answering = False
    machine.shell("systemctl stop sunahead; systemd-run --on-active=2 systemctl reboot")
    machine.hang_up()
    _assert_current(site, site.next_forecast(by_camera=False))
    machine.wait_for_login()
    assert machine.shell("timedatectl show --value -p NTPSynchronized") == "no"
    error = "echo $(($(date +%s) - $(cat /sys/class/rtc/rtc0/since_epoch)))"
    drifted = machine.shell(f"date -s +20sec >/dev/null; systemctl start sunahead-rtc; {error}")
    assert abs(int(drifted)) <= 2, drifted
    return "The battery clock was set by NTP, gave the time after a reboot, and corrected a drift."


def _assert_current(site: GuestSite, message: Message) -> None:
    """Assert that a forecast that has just come is for the site's true minute."""
    assert -2 < site.sky.now() - from_iso(message["issued_at"]) < 60, message["issued_at"]
