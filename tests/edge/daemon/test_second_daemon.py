"""A second daemon for one site, on this computer or on another."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from benchmarks.rig.broker import eventually
from sunahead.daemon.twin import TwinWatch
from sunahead.outputs.mqtt import Connection
from tests.support.commands import refusal
from tests.support.sites import ATHENS, MORNING

HEALTH = "sunahead/park-a/health"
# This takes the locks for a site's id, its broker's host and a file, and then executes itself again
# for each further line of input.
HOLDER = """
import os, pathlib, sys
from sunahead.config.broker import Broker
from sunahead.daemon.site_lock import lock_site
print("started", flush=True)
site_id, host, path = input().split()
lock_site(site_id, Broker(host, 1), [pathlib.Path(path)])
print("locked", flush=True)
input()
os.execv(sys.executable, sys.orig_argv)
"""


def test_a_second_daemon_exits_2_and_the_first_goes_on(park, tmp_path):
    running = park(ATHENS, MORNING)
    with urlopen(f"{running.page}/page/status") as answer:
        health = json.load(answer)["health"]  # It is filled before the first minute.
    assert running.controller.wait_for(lambda: running.controller.health == health)
    assert (health["clock"]["state"], health["method"], health["flags"]) == ("ok", None, [])
    message = refusal("run", "--config", running.config, "--state", tmp_path / "other.json")
    assert f"another daemon (process {running.daemon.process.pid})" in message
    assert running.minute(500)["method"] == "sensor"

    twin = running.controller.health | {"host": "shed-pi (192.0.2.7)", "run_id": "another"}
    assert twin["twin"]["state"] == "absent"
    running.broker.publish(HEALTH, json.dumps(twin))
    eventually(lambda: "shed-pi (192.0.2.7)" in running.daemon.log.read_text())
    states = []
    for _ in range(4):
        running.minute(500)
        states.append(running.controller.health["twin"])
    assert "shed-pi (192.0.2.7)" in states[0]["detail"]
    assert [twin["state"] for twin in states] == ["failing"] * 3 + ["absent"]


def test_the_locks_outlast_an_exec_and_follow_the_site(tmp_path):
    def say(process, line):
        print(line, file=process.stdin, flush=True)
        return process.stdout.readline().strip()

    def attempt(*what):
        result = subprocess.run(command, input=" ".join(what), capture_output=True, text=True)
        return "locked" if "locked" in result.stdout else result.stderr.splitlines()[-1]

    command, pipe = [sys.executable, "-c", HOLDER], subprocess.PIPE
    one, two, state, other = (str(tmp_path / name) for name in ("one", "two", "state", "other"))
    (tmp_path / "link").symlink_to(state)
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as holder:
        try:
            assert holder.stdout.readline() == "started\n"
            assert say(holder, f"{one} 127.0.0.1 {state}") == "locked"
            assert say(holder, "") == "started"
            assert "publishes as" in attempt(one, "LocalHost", other)
            assert say(holder, f"{two} 127.0.0.1 {state}") == "locked"
            assert "uses" in attempt(one, "127.0.0.1", str(tmp_path / "link"))
            assert attempt(one, "127.0.0.1", other) == "locked"
        finally:
            holder.kill()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_another_users_daemon_is_refused_and_told_the_process(tmp_path):
    as_nobody = HOLDER.replace("site_id, host", "os.setuid(65534)\nsite_id, host")
    wanted, pipe = f"{tmp_path} 127.0.0.1 {tmp_path / 'state'}\n", subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=pipe, stdout=pipe) as holder:
        try:
            holder.stdin.write(wanted.encode())
            holder.stdin.flush()
            assert [holder.stdout.readline() for _ in range(2)] == [b"started\n", b"locked\n"]
            command = [sys.executable, "-c", as_nobody]
            second = subprocess.run(command, input=wanted, capture_output=True, text=True)
        finally:
            holder.kill()
    assert f"InputError: another daemon (process {holder.pid})" in second.stderr


def health_of(watch, uptime):
    return json.dumps({"uptime_s": uptime, "host": watch.host, "run_id": watch.run_id}).encode()


def test_twins_that_push_each_other_off_the_broker_find_out_and_stop(mosquitto):
    links = [Connection(mosquitto.address, "park-a", "run") for _ in range(2)]
    watches = [TwinWatch(link, lambda: 0.0) for link in links]
    with ExitStack() as stack:
        for link, watch in zip(links, watches, strict=True):
            link.subscriptions[HEALTH] = watch.hear
            stack.enter_context(link).publish("health", health_of(watch, 60))
        uptimes = iter(range(61, 10**9))

        def both_know():
            for link, watch in zip(links, watches, strict=True):
                link.publish("health", health_of(watch, next(uptimes)))
            return all(watch.trouble for watch in watches)

        eventually(both_know)
        eventually(lambda: not any(link.trouble for link in links))
        assert "(127.0.0.1)" in watches[0].trouble
        links[1].__exit__()
        links[0].publish("health", b"")
        eventually(lambda: mosquitto.retained("sunahead/park-a/status") == "online")


@pytest.mark.parametrize(
    ("payload", "connections", "is_twin"),
    [
        pytest.param(b'{"uptime_s": 9, "run_id": "old"}', 1, False, id="the run before"),
        pytest.param(b'{"uptime_s": 9}', 2, True, id="an older release"),
        pytest.param(b'{"uptime_s": null}', 2, False, id="a replay"),
        pytest.param(b"[" * 9999, 2, False, id="no health"),
    ],
)
def test_which_retained_health_is_a_twins(payload, connections, is_twin):
    class Link:
        make_room_for_twin = staticmethod(lambda: None)

    Link.connections = connections
    (watch := TwinWatch(Link, lambda: 0.0)).hear(payload, True)
    assert bool(watch.trouble) == is_twin
