"""The daemon with a meter on a real broker and a PLC on its own Modbus server."""

import threading
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from pymodbus.client import ModbusTcpClient

from benchmarks.rig.broker import eventually, free_port
from sunahead.daemon.live import serve
from sunahead.daemon.setup import set_up
from sunahead.outputs.table import OUTPUTS
from sunahead.sensors.mqtt import MqttSensor
from tests.support.clocks import HurriedClock
from tests.support.meters import PLANT_TEXT
from tests.support.sites import MORNING


class ScriptedClock(HurriedClock):
    """Runs one action early in each minute, and stops the daemon after the last minute."""

    def __init__(self, actions):
        super().__init__(MORNING + 5, MORNING + 60 * len(actions) + 1)
        self._actions = {MORNING + 60 * number: action for number, action in enumerate(actions)}

    def wait(self, seconds):
        minute = self.now() // 60 * 60
        if self.now() > minute and (action := self._actions.pop(minute, None)):
            action()
        return super().wait(min(seconds, 10))


def test_a_reversed_meter_is_logged_once_and_a_plc_gives_the_rest(
    mosquitto, tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO", "sunahead")
    port, forecasts, healths, arrived = free_port(), [], [], threading.Semaphore(0)
    (config := tmp_path / "site.toml").write_text(
        f'{PLANT_TEXT}[mqtt]\nurl = "{mosquitto.url}"\n[web]\nenabled = false\n'
        f'[modbus]\nport = {port}\nwriters = ["127.0.0.1"]\n'
        '[[sensor]]\ntopic = "shelly"\nfield = "apower"\nunit = "W"\n'
        '[[sensor]]\nsource = "plc"\nunit = "W/m2"\nscale = 0.1\n'
    )
    output = SimpleNamespace(
        publish_forecast=lambda forecast, _: forecasts.append(forecast),
        publish_health=lambda health, _: healths.append(health),
    )
    monkeypatch.setitem(OUTPUTS, "listener", lambda context: nullcontext(output))
    receive = MqttSensor.receive
    monkeypatch.setattr(MqttSensor, "receive", lambda *call: (receive(*call), arrived.release()))

    def minute(watts, curtailed):
        def act():
            eventually(lambda: mosquitto.retained("sunahead/park-a/status") == "online")
            mosquitto.publish("shelly", f'{{"apower": {watts}}}')
            assert arrived.acquire(timeout=30)
            with ModbusTcpClient("127.0.0.1", port=port) as plc:
                plc.write_registers(1004, [curtailed, 0x8000, 4325])

        return act

    clock = ScriptedClock([minute(-4150.5, 0), minute(-4160, 0), minute(4150, 1), minute(4150, 0)])
    serve(set_up(config, None, None, "onnx", "int8"), clock)
    assert [forecast.now.ghi for forecast in forecasts] == [pytest.approx(432.5)] * 4
    assert [health.sensor.detail for health in healths[1:3]] == ["measurement_impossible", None]
    assert ["measurement_curtailed" in one.flags for one in forecasts[2:]] == [True, False]
    assert forecasts[3].now.power_kw == pytest.approx(4.15)
    assert caplog.text.count("Set [sensor] scale = -1") == 1
