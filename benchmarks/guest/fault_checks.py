"""Checks of what a running device survives. Each returns a sentence with what it measured."""

import json
import re
import shlex
import time

from benchmarks.guest.site import SITE_FILE, GuestSite

_GROUP = "/sys/fs/cgroup/system.slice/sunahead.service"
_MODEL = "/var/tmp/model"
# Kilobytes of the daemon that must be in swap, which is enough to include the libraries' data.
_SWAPPED_KB = 25_000
# Takes memory, up to 600 MB, until that much of the process $daemon is in swap.
_TAKE_MEMORY = f"""python3 - $daemon <<'END'
import re, sys
held, status = [], f"/proc/{{sys.argv[1]}}/status"
for _ in range(150):
    if int(re.search(r"VmSwap:(.*)kB", open(status).read())[1]) > {_SWAPPED_KB}:
        break
    held.append(b"x" * (4 << 20))
END"""


def memory_pressure(site: GuestSite) -> str:
    """The daemon is pushed into swap, and then takes up a newly installed model."""
    site.ensure_running()
    machine = site.machine
    daemon = machine.service("MainPID")
    machine.shell(f"daemon={daemon}\n{_TAKE_MEMORY}")
    swapped = int(machine.shell(f"grep VmSwap /proc/{daemon}/status").split()[1])
    assert swapped > _SWAPPED_KB / 2, f"only {swapped} kB of the daemon went to swap"
    machine.shell(f"cp -r /opt/sunahead/lib/*/site-packages/sunahead/default_model {_MODEL}")
    manifest = json.loads(machine.shell(f"cat {_MODEL}/manifest.json")) | {"name": "new-model"}
    machine.shell(f"printf %s {shlex.quote(json.dumps(manifest))} >{_MODEL}/manifest.json")
    machine.shell(f"sunahead model install {_MODEL} --config {SITE_FILE}")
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
    site.next_forecast()  # The capture process is now up, and has nothing to do for some seconds.
    # With no swap, memory runs out at once and not after minutes of paging, in which the daemon
    # would give up on its camera by itself. The kernel kills `dd` next.
    camera = machine.shell(f"""
        cd {_GROUP}
        grep -vx {daemon} cgroup.procs
        dmesg --clear
        echo 0 >memory.swap.max
        sh -c 'echo $$ >cgroup.procs; exec dd if=/dev/zero of=/dev/null bs=400M count=1' || true
        echo max >memory.swap.max
    """)
    victims = re.findall(r"cgroup out of memory: Killed process (\d+)", machine.shell("dmesg"))
    assert victims[:1] == [camera], f"the limit killed {victims}, and the camera was {camera}"
    killed_at = time.monotonic()
    site.next_forecast(by_camera=False)
    site.next_forecast()
    seconds = time.monotonic() - killed_at
    assert machine.service("MainPID") == daemon, "the daemon restarted"
    return f"The same daemon went on, and forecast from new frames within {seconds:.0f} s."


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
