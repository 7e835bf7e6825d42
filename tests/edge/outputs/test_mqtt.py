import signal

import pytest

from sunahead.errors import InputError
from sunahead.outputs import mqtt
from sunahead.outputs.mqtt import Connection
from tests.support.broker import eventually

FORECAST, STATUS = "sunahead/a/forecast", "sunahead/a/status"


def test_status_and_forecast_are_retained(mosquitto):
    with Connection(mosquitto.address, "a", "run") as link:
        link.deliver("forecast", b"one")
        assert (mosquitto.retained(STATUS), mosquitto.retained(FORECAST)) == ("online", "one")
    assert mosquitto.retained(STATUS) == "offline"


def test_only_the_newest_forecast_outlives_an_outage(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_RETRY_DELAYS", [2])  # time for the subscriber to be there first
    heard = []
    with Connection(mosquitto.address, "a", "run", {"in": lambda *m: heard.append(m)}) as link:
        link.deliver("forecast", b"before")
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
    monkeypatch.setattr(mqtt, "_PATIENCE", 1)
    mosquitto.kill()
    with (
        Connection(mosquitto.address, "a", "run") as link,
        pytest.raises(InputError, match=mosquitto.url),
    ):
        link.deliver("forecast", b"one")
