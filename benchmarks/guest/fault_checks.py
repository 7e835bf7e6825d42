"""Checks of what a running device survives. Each returns a sentence with what it measured."""

import re
import time

from benchmarks.guest.site import SITE_FILE, GuestSite

_GROUP = "/sys/fs/cgroup/system.slice/sunahead.service"
# Takes memory, 4 MB at a time, for as long as a Python expression is true.
_HOG = """python3 - <<'END'
import os, re
held = []
while {condition}:
    held.append(b"x" * (4 << 20))
END"""
# Kilobytes of the daemon that must be in swap, which is enough to include the libraries' data.
_SWAPPED_KB = 30_000


def memory_pressure(site: GuestSite) -> str:
    """The daemon is pushed into swap, and then takes up a newly installed model."""
    site.ensure_running()
    machine = site.machine
    daemon = machine.service("MainPID")
    in_swap = f'int(re.search(r"VmSwap:\\s*(\\d+)", open("/proc/{daemon}/status").read())[1])'
    machine.shell(_HOG.format(condition=f"{in_swap} < {_SWAPPED_KB} and len(held) < 150"))
    swapped = int(machine.shell(f"grep VmSwap /proc/{daemon}/status").split()[1])
    assert swapped > _SWAPPED_KB / 2, f"only {swapped} kB of the daemon went to swap"
    machine.shell(f"""
        cp -r /opt/sunahead/lib/*/site-packages/sunahead/default_model /var/tmp/model
        sed -i '0,/"name": "[^"]*"/s//"name": "new-model"/' /var/tmp/model/manifest.json
        sunahead model install /var/tmp/model --config {SITE_FILE}
    """)
    for _ in range(4):
        if (model := site.next_forecast()["model"]).startswith("new-model"):
            break
    assert model.startswith("new-model"), model
    assert machine.service("MainPID") == daemon, "the daemon restarted"
    return f"With {swapped >> 10} MB of it in swap, the same process took up the new model."


def camera_killed(site: GuestSite) -> str:
    """The service reaches its memory limit, the kernel kills the camera, and forecasts go on."""
    site.ensure_running()
    machine = site.machine
    daemon = machine.service("MainPID")
    (camera,) = set(machine.shell(f"cat {_GROUP}/cgroup.procs").split()) - {daemon}
    # Without swap, the limit is reached in seconds and not after minutes of paging.
    machine.shell(f"echo 0 >{_GROUP}/memory.swap.max")
    no_kill_yet = f'"oom_kill 0" in open("{_GROUP}/memory.events").read().splitlines()'
    hog = _HOG.format(condition=no_kill_yet)
    machine.shell(f"echo $$ >{_GROUP}/cgroup.procs\n{hog}")
    machine.shell(f"echo max >{_GROUP}/memory.swap.max")
    victims = re.findall(r"Killed process (\d+)", machine.shell("dmesg"))
    assert victims[:1] == [camera], f"the kernel killed {victims}, and the camera was {camera}"
    killed_at = time.monotonic()
    site.next_forecast(by_camera=False)
    site.next_forecast()
    assert machine.service("MainPID") == daemon, "the daemon restarted"
    seconds = time.monotonic() - killed_at
    return f"The daemon lived, and its second forecast after that, at {seconds:.0f} s, had frames."


def frozen(site: GuestSite) -> str:
    """systemd's watchdog replaces a daemon that has stopped, which goes on from its readings."""
    site.ensure_running()
    machine = site.machine
    daemon = machine.service("MainPID")
    machine.shell(f"kill -STOP {daemon}")
    frozen_at = time.monotonic()
    message = site.next_forecast(by_camera=False)
    seconds = time.monotonic() - frozen_at
    assert machine.service("MainPID") != daemon
    assert "Watchdog timeout" in machine.shell("journalctl -b -u sunahead")
    assert message["method"] != "climatology", message
    return f"A new daemon forecast {seconds:.0f} s after the freeze, by {message['method']}."
