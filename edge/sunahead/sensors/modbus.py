"""A pyranometer, meter or inverter on Modbus RTU or TCP, polled on a thread of its own."""

import threading
from functools import partial
from typing import Self

from sunahead.config.register_maps import SUNSPEC, register_map
from sunahead.config.sensor_address import parse_source
from sunahead.config.units import SENSOR_UNITS
from sunahead.core.errors import InputError
from sunahead.core.reading import Reading, ReadingFault
from sunahead.sensors.base import SensorContext
from sunahead.sensors.buffer import ReadingBuffer
from sunahead.sensors.modbus_bus import TIMEOUT, ModbusBus, VoidReadingError
from sunahead.sensors.registers import MappedRegisters
from sunahead.sensors.sunspec import SunSpecDevice


class ModbusSensor:
    """Polls while it is entered. A device that is absent or silent is tried again at every poll."""

    def __init__(self, context: SensorContext) -> None:
        self._hub, self._settings, self._name = context.hub, context.settings, context.name
        settings, buses = context.settings, context.hub.buses
        layout, address = register_map(settings), parse_source(settings.source)
        self._bus = buses[address] = buses.get(address) or ModbusBus(address, layout)
        read = partial(self._bus.read, settings.device_id, layout.function)
        is_sunspec = settings.preset == SUNSPEC
        self._device = (
            SunSpecDevice(settings, read) if is_sunspec else MappedRegisters(layout, read)
        )
        self._quantity, factor = SENSOR_UNITS[settings.unit or "W/m2"]
        self._factor = factor * layout.scale
        self._buffer, self._closing = ReadingBuffer(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="modbus", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(3 * TIMEOUT)
        self._bus.close()

    def readings(self, minute: int) -> list[Reading | ReadingFault]:
        """Return the polls up to `minute`."""
        return self._buffer.readings(minute)

    def forget(self) -> None:
        """Drop the samples so far."""
        self._buffer.forget()

    def poll(self) -> None:
        """Take one sample, or else note why there is none."""
        complaints, source = self._hub.complaints, self._settings.source
        try:
            value, curtailed = self._device.sample()
        except VoidReadingError as error:
            complaints.resolve(self._name, "unreachable")
            complaints.add(self._name, "void", f"{source}: {error}")
            self._buffer.fail(self._hub.now(), "measurement_unreadable")
        except InputError as error:
            complaints.add(self._name, "unreachable", f"{source}: {error}")
        except ConnectionError as error:
            remedy = "Check its power and wiring, and [sensor] source and device_id."
            complaints.add(self._name, "unreachable", f"{source}: {error}. {remedy}")
        except Exception as error:  # Nothing may end the thread that polls.
            complaints.add(self._name, "unreachable", f"{source}: reading it raised {error!r}.")
        else:
            now = self._hub.now()
            self._buffer.add(now, Reading(now, self._quantity, value * self._factor, curtailed))
            complaints.resolve(self._name, "unreachable")
            complaints.resolve(self._name, "void")

    def _serve(self) -> None:
        self.poll()
        while not self._closing.wait(self._settings.interval):
            self.poll()
