"""One Modbus connection or serial line, which several devices may share."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from sunahead.config.register_maps import RegisterMap
from sunahead.config.sensor_address import SensorAddress
from sunahead.core.errors import InputError

TIMEOUT = 1.0  # A device has this many seconds to answer.
MAX_REGISTERS = 125  # The protocol allows no more in one request.

_TERMINALS = Path("/sys/class/tty")
_NO_PARITY = (
    "this port is the Raspberry Pi's mini UART, which has no parity. Add dtoverlay=disable-bt to "
    'config.txt and reboot, or use a USB adapter, or set the device and [sensor] parity to "N".'
)


class RegisterRefusedError(InputError):
    """The device answered, and said that it has no such register."""


class VoidReadingError(InputError):
    """The device answered, and said that it has no valid reading."""


class ModbusBus:
    """Sends one request at a time, and only ever reads.

    Devices share a bus because a serial port can be opened only once, and because many inverters
    and gateways take only one connection. `line` gives a serial port's settings.
    """

    def __init__(self, address: SensorAddress, line: RegisterMap) -> None:
        # This is imported here, so that a site with no Modbus sensor does not hold it in memory.
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # It would log every failed poll.
        self._client: ModbusSerialClient | ModbusTcpClient
        if address.kind == "modbus-tcp":
            self._client = ModbusTcpClient(
                address.place, port=address.port, timeout=TIMEOUT, retries=0
            )
        else:
            self._client = ModbusSerialClient(
                address.place,
                baudrate=line.baudrate,
                parity=line.parity.upper(),
                stopbits=line.stopbits,
                timeout=TIMEOUT,
                retries=0,
            )
        self.close: Callable[[], None] = self._client.close
        self._lock = threading.Lock()
        has_parity = address.kind != "modbus-tcp" and line.parity.upper() != "N"
        self._lacks_parity = has_parity and _is_mini_uart(Path(address.place))

    def read(self, device_id: int, function: int, address: int, count: int) -> list[int]:
        """Return `count` registers. Raises `ConnectionError` if no whole answer comes."""
        if self._lacks_parity:
            raise InputError(_NO_PARITY)
        client = self._client
        request = client.read_holding_registers if function == 3 else client.read_input_registers
        with self._lock:
            try:
                reply = request(address, count=count, device_id=device_id)
            except Exception as error:  # Serial drivers raise their own kinds.
                self.close()  # A late reply must not be taken for the next one.
                raise ConnectionError(str(error)) from None
        if reply.isError():
            raise RegisterRefusedError(
                f"it refuses register {address} with code {reply.exception_code}. "
                "Check [sensor] preset, register, function and device_id."
            )
        if len(reply.registers) != count:
            raise ConnectionError(f"it sent {len(reply.registers)} registers of {count}")
        return list(reply.registers)


def _is_mini_uart(port: Path) -> bool:
    """Return whether a port, such as /dev/serial0, leads to a Raspberry Pi's mini UART.

    Its driver belongs to the port's device, or in newer kernels to one above that.
    """
    device = (_TERMINALS / port.resolve().name / "device").resolve()
    drivers = ((folder / "driver").resolve().name for folder in (device, *device.parents))
    return "bcm2835-aux-uart" in drivers
