"""SunSpec offsets are written out here as the SunSpec Alliance's model definitions give them."""

import os
import struct
import threading
import tty
from contextlib import suppress

import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.framer import FramerRTU

from benchmarks.rig.broker import eventually, free_port
from sunahead.config.site import SensorSettings
from sunahead.core.reading import Reading
from sunahead.sensors import modbus_bus
from sunahead.sensors.base import SensorContext, SensorHub
from sunahead.sensors.modbus import ModbusSensor
from tests.support.meters import modbus_devices, sunspec_map
from tests.support.sites import MORNING, WITH_PLANT

SUNSPEC = {"preset": "sunspec", "unit": "W"}
FLOAT_2500 = 0x451C, 0x4000


def sensor_at(source, hub=None, **settings):
    hub = hub or SensorHub(WITH_PLANT, lambda: MORNING)
    return ModbusSensor(SensorContext(hub, SensorSettings(source, **settings)))


def polled(device, **settings):
    with modbus_devices(device) as source:
        (sensor := sensor_at(source, **settings)).poll()
    return sensor.readings(MORNING)


@pytest.mark.parametrize(
    ("settings", "device"),
    [
        ({"preset": "kipp-zonen-smp"}, {3: [0, 1, 8125]}),
        ({"preset": "kipp-zonen-smp"}, {3: [0b1000, 1, 8125]}),  # Every power-up sets this bit.
        ({"preset": "kipp-zonen-smp"}, {4: [1, 8125]}),
        ({"preset": "hukseflux-sr05-d1a3"}, {2: [1, 15714]}),
        ({"preset": "hukseflux-sr05-d1a3-pv"}, {0x1002: [1, 15714]}),
        ({"preset": "imt-si-rs485"}, {0: [8125]}),
        ({"register": 7, "type": "float32", "function": 3}, {7: [17483, 8192]}),
        ({"register": 7, "type": "float32", "word_order": "little"}, {7: [8192, 17483]}),
        ({"register": 0, "scale": -0.1}, {0: [65536 - 8125]}),
        ({"register": 0, "scale_factor_register": 9}, {0: [8125], 9: [65535]}),
        ({"register": 0, "scale_factor_register": 900}, {0: [8125], 900: [65535]}),
    ],
)
def test_register_maps_over_tcp(settings, device):
    assert polled(device, **settings) == [Reading(MORNING, "ghi", pytest.approx(812.5))]


@pytest.mark.parametrize(
    "settings", [SUNSPEC, {"register": 40084, "scale_factor_register": 40085, "unit": "W"}]
)
def test_a_scale_factor_that_changes_between_polls(settings):
    with modbus_devices(sunspec_map((103, 50, {12: 25000, 13: -1}))) as source:
        (sensor := sensor_at(source, **settings)).poll()
        with ModbusTcpClient("127.0.0.1", port=int(source.rpartition(":")[2])) as client:
            assert not client.write_registers(40084, [2500, 0]).isError()
        sensor.poll()
    assert sensor.readings(MORNING) == [Reading(MORNING, "power_kw", pytest.approx(2.5))] * 2


INVERTER, METER = (101, 50, {12: 250, 13: 1, 36: 4}), (203, 105, {16: -9000, 20: -1})


@pytest.mark.parametrize(
    ("device", "settings", "kilowatts", "curtailed"),
    [
        (sunspec_map(INVERTER, base=0), {}, 2.5, False),
        (sunspec_map(INVERTER, base=50000), {}, 2.5, False),
        (sunspec_map(INVERTER, base=700), {"register": 700}, 2.5, False),
        (sunspec_map((120, 26, {}), METER, INVERTER), {}, 2.5, False),
        (sunspec_map(INVERTER, METER), {"sunspec_model": 203, "scale": -1}, 0.9, False),
        (sunspec_map((102, 50, {12: 2500, 36: 5})), {}, 2.5, True),
        (sunspec_map((113, 60, {**dict(enumerate(FLOAT_2500, 20)), 46: 5})), {}, 2.5, True),
        (sunspec_map((213, 124, dict(enumerate(FLOAT_2500, 26)))), {}, 2.5, False),
        (sunspec_map((701, 153, {2: 3, 8: 25, 114: 2})), {}, 2.5, False),
        (sunspec_map((701, 153, {2: 4, 8: 25, 114: 2})), {}, 2.5, True),
    ],
)
def test_a_sunspec_device_is_found_by_its_models(device, settings, kilowatts, curtailed):
    expected = Reading(MORNING, "power_kw", pytest.approx(kilowatts), curtailed)
    assert polled(device, **SUNSPEC, **settings) == [expected]


@pytest.mark.parametrize(
    ("settings", "device", "words"),
    [
        ({"preset": "kipp-zonen-smp"}, {3: [1, 1, 8125]}, "marks the reading as void"),
        ({"preset": "kipp-zonen-smp"}, {3: [0, 30000, 8125]}, "scale factor is 30000"),
        ({"register": 0, "type": "float32"}, {0: [0x7FC0, 0]}, "no valid value"),
        (SUNSPEC, sunspec_map((103, 50, {12: 0x8000})), "no valid value"),
        (SUNSPEC, sunspec_map((103, 50, {12: 5, 13: 0x8000})), "scale factor is -32768"),
        (SUNSPEC, sunspec_map((111, 60, {20: 0x7FC0})), "no valid value"),
    ],
)
def test_a_void_reading_is_not_used(settings, device, words, caplog):
    assert polled(device, **settings) == ["measurement_unreadable"]
    assert words in caplog.text


@pytest.mark.parametrize(
    ("settings", "device", "words"),
    [
        ({"register": 99}, {0: [1]}, "refuses register 99"),
        (SUNSPEC, {0: [1, 2]}, "no SunSpec map at register 40000 or 0 or 50000"),
        (SUNSPEC, sunspec_map((802, 62, {})), "models (1, 802) do not include"),
        (SUNSPEC, {40000: [0x5375, 0x6E53, 1, 65000]}, "models (1) do not include"),
    ],
)
def test_a_wrong_map_is_explained(settings, device, words, caplog):
    assert polled(device, **settings) == []
    assert words in caplog.text


def test_a_device_that_is_absent_and_then_returns(caplog):
    caplog.set_level("INFO", "sunahead")
    port = free_port()
    with sensor_at(f"modbus://127.0.0.1:{port}", register=0, unit="W", interval=0.2) as sensor:
        eventually(lambda: "Failed to connect" in caplog.text)
        assert sensor.readings(MORNING) == []
        with modbus_devices({0: [24000]}, port=port):
            eventually(lambda: "works again" in caplog.text)
    assert sensor.readings(MORNING)[0] == Reading(MORNING, "power_kw", 24)


def test_two_devices_share_one_serial_line():
    line, port = os.openpty()
    tty.setraw(port)
    requests = []

    def answer():
        with suppress(OSError):
            for value in (8125, 8000):
                requests.append(os.read(line, 8))
                reply = struct.pack(">BBBH", requests[-1][0], 4, 2, value)
                os.write(line, reply + struct.pack(">H", FramerRTU.compute_CRC(reply)))

    threading.Thread(target=answer, daemon=True).start()
    hub = SensorHub(WITH_PLANT, lambda: MORNING)
    sensors = [sensor_at(os.ttyname(port), hub, preset="imt-si-rs485", device_id=n) for n in (5, 6)]
    for sensor in sensors:
        sensor.poll()
    os.close(line)
    os.close(port)
    assert [request[:6] for request in requests] == [bytes([n, 4, 0, 0, 0, 1]) for n in (5, 6)]
    assert [sensor.readings(MORNING)[0].value for sensor in sensors] == [812.5, 800]


@pytest.mark.parametrize(
    ("driver", "parity", "refused"),
    [("bcm2835-aux-uart", "e", True), ("bcm2835-aux-uart", "n", False), ("uart-pl011", "e", False)],
)
def test_parity_on_a_mini_uart_is_named(tmp_path, monkeypatch, caplog, driver, parity, refused):
    (port := tmp_path / "fe215040.serial/fe215040.serial:0/fe215040.serial:0.0").mkdir(parents=True)
    (tmp_path / "fe215040.serial/driver").symlink_to(tmp_path / "drivers" / driver)
    (tmp_path / "ttyS987").mkdir()
    (tmp_path / "ttyS987/device").symlink_to(port)
    monkeypatch.setattr(modbus_bus, "_TERMINALS", tmp_path)
    sensor_at("/dev/ttyS987", register=0, parity=parity).poll()
    assert "/dev/ttyS987" in caplog.text
    assert ("mini UART, which has no parity" in caplog.text) == refused


def test_an_unforeseen_error_is_logged_and_the_next_poll_works(monkeypatch, caplog):
    with modbus_devices({0: [8125]}) as source:
        sensor = sensor_at(source, preset="imt-si-rs485")
        with monkeypatch.context() as patch:
            patch.setattr("pymodbus.pdu.ModbusPDU.isError", lambda _: 1 / 0)
            sensor.poll()
        sensor.poll()
    assert "ZeroDivisionError" in caplog.text
    assert sensor.readings(MORNING) == [Reading(MORNING, "ghi", pytest.approx(812.5))]
