import signal
import subprocess
import threading
import tracemalloc
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import Client

from benchmarks.rig.broker import eventually
from sunahead.config.site import SensorSettings
from sunahead.core.errors import InputError
from sunahead.outputs import client, mqtt
from sunahead.outputs.bounded_socket import PacketCutter
from sunahead.outputs.home_assistant import discovery
from sunahead.outputs.mqtt import Connection
from sunahead.sensors.message import parse_message
from tests.support.sites import WITH_PLANT

FORECAST, STATUS = "sunahead/a/forecast", "sunahead/a/status"


def test_status_and_forecast_are_retained(mosquitto):
    with Connection(mosquitto.address, "a", "run") as link:
        link.publish_and_wait("forecast", b"one")
        assert (mosquitto.retained(STATUS), mosquitto.retained(FORECAST)) == ("online", "one")
    assert mosquitto.retained(STATUS) == "offline"


def test_only_the_newest_forecast_outlives_an_outage(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_RETRY_DELAYS", [2])  # time for the subscriber to be there first
    heard = []
    with Connection(mosquitto.address, "a", "run", {"in": lambda *m: heard.append(m)}) as link:
        link.publish_and_wait("forecast", b"before")
        mosquitto.process.send_signal(signal.SIGSTOP)
        link.publish("forecast", b"unacknowledged")
        mosquitto.kill()
        link.publish("forecast", b"old")
        link.publish("forecast", b"new")
        mosquitto.start()
        with mosquitto.subscriber(FORECAST) as received:
            assert eventually(received) == ["new"]
        assert mosquitto.retained(STATUS) == "online"
        mosquitto.publish("in", "5")
        assert eventually(lambda: heard) == [(b"5", False)]


def test_a_stale_forecast_is_not_sent_to_a_broker_that_starts_late(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_STALE_AFTER", 0)
    mosquitto.kill()
    with Connection(mosquitto.address, "a", "run") as link:
        link.publish("forecast", b"stale")
        mosquitto.start()
        eventually(lambda: mosquitto.retained(STATUS) == "online")
        assert mosquitto.retained(FORECAST) == ""


def test_delivery_to_no_broker_names_it(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_ACK_TIMEOUT", 1)
    mosquitto.kill()
    with (
        Connection(mosquitto.address, "a", "run") as link,
        pytest.raises(InputError, match=mosquitto.url),
    ):
        link.publish_and_wait("forecast", b"one")


def test_with_mqtt_5_the_broker_drops_a_forecast_at_its_expiry(mosquitto, monkeypatch):
    with (
        Connection(replace(mosquitto.address, version5=True), "a", "run") as link,
        mosquitto.subscriber(FORECAST, "-V", "5", "-F", "%E %p") as received,
    ):
        link.wait_until_connected()
        link.publish("forecast", b"late", lambda: 40.5)
        seconds, payload = eventually(received)[0].split()
        assert payload == "late"
        assert 70 < int(seconds) <= 79
        monkeypatch.setattr(mqtt, "VALID_FOR", 2)
        link.publish_and_wait("forecast", b"brief")
        eventually(lambda: mosquitto.retained(FORECAST) == "")


def test_status_and_discovery_are_back_after_a_broker_restart(mosquitto):
    ((name, config),) = (announcements := discovery(WITH_PLANT)).items()
    with Connection(mosquitto.address, "a", "run", announcements=announcements) as link:
        link.wait_until_connected()
        mosquitto.kill()
        mosquitto.start()
        assert eventually(lambda: mosquitto.retained(name)) == config.decode()
        assert mosquitto.retained(STATUS) == "online"


def test_a_network_thread_that_dies_is_replaced(mosquitto, monkeypatch):
    def die_once(*_):
        monkeypatch.undo()
        raise AttributeError("'NoneType' object has no attribute 'recv'")

    with Connection(mosquitto.address, "a", "run") as link:
        link.wait_until_connected()
        monkeypatch.setattr(Client, "loop_misc", die_once)
        link.publish("forecast", b"before")
        eventually(lambda: link.connections == 2)
        link.publish_and_wait("forecast", b"after")
    assert mosquitto.retained(FORECAST) == "after"


def test_a_huge_message_takes_little_memory_and_the_next_one_arrives(mosquitto, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(50_000_000)
    heard, port = [], str(mosquitto.address.port)
    with Connection(mosquitto.address, "a", "run", {"in": lambda m, _: heard.append(m)}) as link:
        link.publish_and_wait("forecast", b"subscribed")
        tracemalloc.start()
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-q", "1", "-t", "in"]
        subprocess.run([*command, "-f", tmp_path / "huge"], check=True)
        mosquitto.publish("in", "5")
        eventually(lambda: heard[1:] == [b"5"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2_000_000
    with pytest.raises(InputError, match="limit"):
        parse_message(heard[0], SensorSettings(), WITH_PLANT)


def test_paho_is_used_from_one_thread_which_sleeps_until_it_has_work(mosquitto, monkeypatch):
    threads, turns = set(), []

    def noting(method):
        def noted(*arguments):
            threads.add(threading.current_thread().name)
            return method(*arguments)

        return noted

    for name in ("connect", "publish", "loop_read", "loop_write", "disconnect"):
        monkeypatch.setattr(Client, name, noting(getattr(Client, name)))
    select = client.select.select
    monkeypatch.setattr(client.select, "select", lambda *a: turns.append(a[3]) or select(*a))
    with Connection(mosquitto.address, "a", "run") as link:
        link.publish_and_wait("forecast", b"one")
        eventually(lambda: turns[-1] > 10)
    assert threads == {"mqtt"}


def test_a_broker_that_stops_answering_is_noticed_with_nothing_to_publish(mosquitto, monkeypatch):
    for module in (client, mqtt):
        monkeypatch.setattr(module, "KEEPALIVE", 1)
    monkeypatch.setattr(client, "_KEEPALIVE_MARGIN", 0.05)
    with Connection(mosquitto.address, "a", "run") as link:
        link.wait_until_connected()
        mosquitto.process.send_signal(signal.SIGSTOP)
        assert eventually(lambda: link.trouble)


@given(
    st.lists(st.sampled_from([0, 1, 127, 128, 16384, 65536, 65537, 2**21]), max_size=3),
    st.lists(st.integers(1, 5) | st.integers(1, 70000)),
)
def test_packets_are_cut_to_size_however_the_stream_is_split(lengths, pieces):
    headers = {0: "00", 1: "01", 127: "7f", 128: "8001", 16384: "808001", 65536: "808004"}
    headers |= {65537: "818004", 2**21: "80808001"}

    def stream(sizes):
        return b"".join(b"0" + bytes.fromhex(headers[n]) + b"\xff" * n for n in sizes)

    cutter, rest, passed = PacketCutter(), stream(lengths), b""
    for size in [*pieces, len(rest)]:
        passed, rest = passed + cutter.feed(rest[:size]), rest[size:]
    assert passed == stream(min(length, 65536) for length in lengths)
