"""Addresses are written out here as docs/modbus.md gives them, since controllers depend on them."""

import math
import socket
import struct
from contextlib import ExitStack, contextmanager

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pymodbus.client import ModbusTcpClient

from benchmarks.rig.broker import free_port
from sunahead.config.site import Modbus
from sunahead.core.errors import InputError
from sunahead.core.forecast import Control, Ramp
from sunahead.outputs.modbus import MAX_CLIENTS, ModbusServer
from sunahead.pipeline.payload import compose
from tests.support.sites import MORNING, WITH_PLANT, feed, sensor_engine

READ_VERSION = bytes.fromhex("0007 0000 0006 01 04 0000 0001")
VERSION_READ = bytes.fromhex("0007 0000 0005 01 04 02 0001")


@pytest.fixture(scope="module")
def forecast():
    plain = compose(WITH_PLANT, None, feed(sensor_engine(WITH_PLANT), [0.5] * 3)[-1])
    return replace(plain, flags=["frame_missing", "low_sun"], ramp=Ramp(0.75, 4, 0.125))


@pytest.fixture
def served():
    where = Modbus(port=free_port())
    with ModbusServer(where) as server, ModbusTcpClient(where.host, port=where.port) as client:
        yield server, client, (where.host, where.port)


def floats(client, address, count):
    words = client.read_holding_registers(address, count=2 * count).registers
    return list(struct.unpack(f">{count}f", struct.pack(f">{2 * count}H", *words)))


def test_the_map_holds_the_whole_forecast(served, forecast):
    server, client, _ = served
    server.publish_forecast(forecast, lambda: 17.9)
    for base, name in ((0, "ghi"), (200, "power_kw")):
        head = client.read_input_registers(base, count=12, device_id=77).registers
        assert head[:8] == [1, 1, 1, 17, 2, 4, 0, 0b1000010]
        assert [head[n] << 16 | head[n + 1] for n in (8, 10)] == [MORNING + 120, MORNING + 240]
        now, cover, down, up = floats(client, base + 12, 4)
        assert (now, down, up) == pytest.approx((getattr(forecast.now, name), 0.75, 0.125))
        assert math.isnan(cover)
        for offset, end in ((20, ""), (50, "_p10"), (80, "_p90")):
            assert floats(client, base + offset, 15) == pytest.approx(getattr(forecast, name + end))
    assert floats(client, 110, 15) == pytest.approx(forecast.ghi_clear)


def test_the_control_block_holds_the_set_point_until_it_expires(served, forecast):
    server, client, _ = served
    server.publish_forecast(forecast, lambda: 0)
    assert all(map(math.isnan, floats(client, 412, 2)))
    age = [119.9]
    server.publish_forecast(replace(forecast, control=Control(12.5, 4.25)), lambda: age[0])
    assert client.read_input_registers(400, count=5).registers == [1, 1, 2, 119, 2]
    assert floats(client, 412, 3) == pytest.approx([12.5, 4.25, forecast.now.power_kw])
    assert floats(client, 420, 30) == pytest.approx(forecast.ghi_floor + forecast.power_kw_floor)
    age[0] = 120.0
    assert client.read_input_registers(401).registers == [0]
    assert all(map(math.isnan, floats(client, 412, 34)))


def test_an_expired_or_absent_forecast_reads_as_invalid(served, forecast):
    server, client, _ = served
    assert client.read_input_registers(0, count=5).registers == [1, 0, 0, 65535, 0]
    age = [119.9]
    server.publish_forecast(forecast, lambda: age[0])
    assert client.read_input_registers(1).registers == [1]
    age[0] = 120.0
    assert client.read_input_registers(0, count=6).registers == [1, 0, 1, 120, 0, 0]
    assert all(map(math.isnan, floats(client, 12, 60) + floats(client, 212, 60)))


def test_writes_and_reads_off_the_map_are_refused(served):
    _, client, _ = served
    assert client.write_register(1, 1).exception_code == 1
    assert client.write_registers(1, [1, 2]).exception_code == 1
    assert client.read_input_registers(599, count=2).exception_code == 2
    assert client.read_input_registers(1).registers == [0]


def test_requests_may_come_in_pieces_or_together(served):
    with socket.create_connection(served[2], 10) as raw, raw.makefile("rb") as answers:
        raw.sendall(READ_VERSION + READ_VERSION[:3])
        assert answers.read(len(VERSION_READ)) == VERSION_READ
        raw.sendall(READ_VERSION[3:] + READ_VERSION)
        assert answers.read(2 * len(VERSION_READ)) == 2 * VERSION_READ


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=40), st.integers(0, 12))
def test_no_bytes_stop_the_server(served, junk, valid_bytes):
    with socket.create_connection(served[2], 10) as raw:
        raw.sendall(READ_VERSION[:valid_bytes] + junk)
    assert served[1].read_input_registers(0).registers == [1]


def test_dead_connections_make_way_for_a_new_one(served):
    with ExitStack() as stack:
        dead = [
            stack.enter_context(socket.create_connection(served[2], 10))
            for _ in range(MAX_CLIENTS + 1)
        ]
        dead[-1].sendall(READ_VERSION)
        assert dead[-1].recv(99) == VERSION_READ
        assert dead[0].recv(1) == b""


def test_a_port_in_use_is_named(served):
    with pytest.raises(InputError, match=f"port {served[2][1]}"), ModbusServer(Modbus(*served[2])):
        pass


@contextmanager
def writable(*writers):
    """Yield a client on 127.0.0.1, and the list of what the server has passed on."""
    where, written = Modbus(port=free_port(), writers=writers), []
    with (
        ModbusServer(where, [written.append]),
        ModbusTcpClient(where.host, port=where.port) as client,
    ):
        yield client, written


@pytest.mark.parametrize("writer", ["127.0.0.1", "127.0.0.0/30"])
def test_a_listed_client_writes_readings_and_reads_them_back(writer):
    with writable(writer) as (client, written):
        block = [17483, 8192, 0x41C4, 0, 1]  # These are 812.5, 24.5 and true.
        assert client.write_registers(1000, block).count == 5
        assert client.read_holding_registers(1000, count=5).registers == block
        client.write_register(1005, 65536 - 4150)
        client.write_registers(1000, [0x7FC0, 0, 0x41C4, 0, 0, 0x8000, 0x8000])
    assert written == [
        {"ghi": 812.5, "power_kw": 24.5, "curtailed": 1},
        {"power_kw": -4150},
        {"power_kw": 24.5, "curtailed": 0},
    ]


@pytest.mark.parametrize(
    ("address", "words", "code"),
    [
        (1, [1], 2),  # This is a register of the forecast.
        (1000, [1], 2),  # These two are halves of a float.
        (1001, [1, 2], 2),
        (1006, [1, 2], 2),
        (1002, [0x7F80, 0], 3),  # This is infinity.
    ],
)
def test_a_wrong_write_changes_nothing(address, words, code):
    with writable("127.0.0.1") as (client, written):
        assert client.write_registers(address, words).exception_code == code
        assert client.read_holding_registers(1000, count=7).registers == [0] * 7
    assert written == []


@pytest.mark.parametrize("writers", [(), ("127.0.0.2", "::1")])
def test_a_client_that_is_not_listed_sees_a_read_only_server(writers):
    with writable(*writers) as (client, written):
        assert client.write_register(1004, 1).exception_code == 1
        assert client.write_registers(1000, [17483, 8192]).exception_code == 1
        assert client.read_holding_registers(1000).exception_code == 2
    assert written == []


@settings(max_examples=30)
@given(st.sampled_from([b"\x06", b"\x10", b"\x10\x03\xe8"]), st.binary(max_size=8))
def test_any_write_gets_an_answer(start, rest):
    answer = ModbusServer(Modbus())._answer(start + rest, may_write=True)
    assert answer in ((start + rest)[:5], *(bytes([start[0] | 0x80, code]) for code in (2, 3)))


def test_an_exception_fails_one_answer_and_is_handed_to_the_cycle(served, forecast):
    server, client, _ = served
    server.publish_forecast(forecast, lambda: 1 / 0)
    assert client.read_input_registers(0, count=2).exception_code == 4
    with pytest.raises(ZeroDivisionError):
        server.publish_health(None, None)
    server.publish_forecast(forecast, lambda: 0.0)
    assert client.read_input_registers(0, count=2).registers == [1, 1]
    server.publish_health(None, None)
