"""The last two hours of readings and set-points, kept so that a restart goes on from them.

They are written each minute to a folder in memory, which outlasts a crash. They also go into the
state file whenever that is written, which outlasts a reboot. So they cost the card no write.
"""

import hashlib
import logging
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, read_bytes, write_atomically
from sunahead.core.reading import Quantity, Reading, ReadingFault
from sunahead.core.times import MINUTE
from sunahead.daemon.state_folder import runtime_folder
from sunahead.forecasters.history import LENGTH
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.pipeline.state_file import StateFile

log = logging.getLogger(__name__)

FORMAT = 1

_SPAN = LENGTH * MINUTE  # The forecasters look no further back.
# Past this size the oldest minutes are dropped, which bounds the memory and the time of a restart.
# It holds two hours of a reading each second.
_MAX_BYTES = 192 * KIB
# Larger inputs go into the state file only at a clean stop. They are those of a fast sensor, whose
# readings no longer stand after a power cut, and whose next one comes at once.
_MAX_HOURLY_BYTES = 16 * KIB
_SETPOINT = "control.setpoint"  # This is the name of the last set-point among the learned arrays.


class _Minute(msgspec.Struct, frozen=True, array_like=True):
    """One minute's readings, the camera's estimate of the clear-sky index, and its set-point.

    A minute that `is_partial` had begun when the daemon stopped, and has had no forecast.
    """

    time: int
    readings: list[tuple[float, Quantity, float, bool]]
    camera: float | None = None
    setpoint_kw: float | None = None
    is_partial: bool = False

    def precedes(self, minute: int) -> bool:
        """Return whether this can have been saved before the forecast at `minute`."""
        return self.time <= minute if self.is_partial else self.time < minute


class _StoredInputs(msgspec.Struct, frozen=True):
    """What is saved, as MessagePack. `site` is a digest, and each minute is a `_Minute`."""

    format: int
    site: bytes = b""
    crc32: int = 0
    minutes: list[msgspec.Raw] = []


class RecentInputs:
    """Saves a nowcaster's recent inputs, and gives it those that an earlier run has saved."""

    def __init__(self, state: StateFile, nowcaster: ManagedNowcaster) -> None:
        self._state, self._nowcaster, self._engine = state, nowcaster, nowcaster.engine
        site, place = self._engine.site, self._engine.site.location
        # With another place, plant or sensor, the same readings would mean something else.
        described = place.latitude, place.longitude, place.altitude, site.plant, site.sensors
        self._site = hashlib.sha256(msgspec.json.encode(described)).digest()
        name = hashlib.sha256(os.fsencode(os.path.realpath(state.path))).hexdigest()[:16]
        self._in_memory = (folder := runtime_folder()) and folder / f"{name}.recent"
        self._minutes: dict[int, bytes] = {}  # These are encoded, and the oldest comes first.
        self._has_resumed = False

    def resume(self, minute: int) -> None:
        """Before the first forecast, which is at `minute`, recall what was saved and is recent.

        Readings from after that minute show that a clock was wrong, so their copy is not used.
        """
        if self._has_resumed:
            return
        self._has_resumed = True
        copies = self._read_memory(), self._decode(self._state.recent, self._state.path)
        usable = [copy for copy in copies if copy and copy[-1].precedes(minute)]
        saved = max(usable, key=lambda minutes: minutes[-1].time, default=[])
        saved = [one for one in saved if one.time > minute - _SPAN]
        if saved and saved[-1].time == minute:  # These came between the last minute and the stop.
            for reading in saved.pop().readings:
                self._nowcaster.receive_reading(minute, Reading(*reading))
        self._recall(saved)
        self._minutes = {one.time: msgspec.msgpack.encode(one) for one in saved}

    def add(self, minute: int, setpoint_kw: float | None) -> None:
        """Save the inputs of the minute that has just been forecast."""
        readings, camera = self._engine.latest_inputs
        self._add(_Minute(minute, _packed(readings), camera, setpoint_kw))
        data = self._encode()
        self._state.recent = data if len(data) <= _MAX_HOURLY_BYTES else b""
        if self._in_memory:
            self._in_memory.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._in_memory, data)

    def close(self, next_minute: int, waiting: Sequence[Reading | ReadingFault]) -> None:
        """Hand all to the state file at a clean stop, with the readings that still wait."""
        if self._minutes:
            if (readings := _packed(waiting)) and next_minute not in self._minutes:
                self._add(_Minute(next_minute, readings, is_partial=True))
            self._state.recent = self._encode()

    def _recall(self, saved: list[_Minute]) -> None:
        """Take the minutes through the sensors' pipeline again, and learn nothing twice."""
        learned = self._engine.learned()
        before = {name: array.copy() for name, array in learned.items()}
        try:
            for one in saved:
                self._engine.recall(one.time, [Reading(*r) for r in one.readings], one.camera)
                if one.setpoint_kw is not None and _SETPOINT in learned:
                    learned[_SETPOINT][:] = one.time, one.setpoint_kw
                    if one.time >= before[_SETPOINT][0]:
                        before[_SETPOINT][:] = learned[_SETPOINT]
        finally:
            for name, array in self._engine.learned().items():
                array[...] = before[name]

    def _add(self, newest: _Minute) -> None:
        """Add a minute, and drop those that are too old, too many, or later than it."""
        recent = range(newest.time - _SPAN + 1, newest.time)
        self._minutes = {time: data for time, data in self._minutes.items() if time in recent}
        self._minutes[newest.time] = msgspec.msgpack.encode(newest)
        size = sum(map(len, self._minutes.values()))
        while size > _MAX_BYTES:
            size -= len(self._minutes.pop(next(iter(self._minutes))))

    def _encode(self) -> bytes:
        minutes = [msgspec.Raw(data) for data in self._minutes.values()]
        return msgspec.msgpack.encode(_StoredInputs(FORMAT, self._site, _crc32(minutes), minutes))

    def _read_memory(self) -> list[_Minute]:
        if path := self._in_memory:
            with suppress(InputError):  # There is no such file after a reboot.
                return self._decode(read_bytes(path, 2 * _MAX_BYTES), path)
        return []

    def _decode(self, data: bytes, path: Path) -> list[_Minute]:
        """Return the minutes that were read from `path`, unless unusable or from another site."""
        if not data:
            return []
        try:
            stored = msgspec.msgpack.decode(data, type=_StoredInputs)
            if stored.format != FORMAT:
                raise InputError(
                    f"their format is {stored.format}, and this release reads {FORMAT}"
                )
            if stored.crc32 != _crc32(stored.minutes):
                raise InputError("their checksum is wrong")
            minutes = [msgspec.msgpack.decode(raw, type=_Minute) for raw in stored.minutes]
        except (InputError, ValueError, RecursionError) as error:
            log.warning(
                "%s: the recent readings are not usable (%s), and are dropped.", path, error
            )
            return []
        return minutes if stored.site == self._site else []


def _packed(items: Sequence[Reading | ReadingFault]) -> list[tuple[float, Quantity, float, bool]]:
    readings = (item for item in items if isinstance(item, Reading))
    return [(float(r.time), r.quantity, float(r.value), bool(r.curtailed)) for r in readings]


def _crc32(minutes: list[msgspec.Raw]) -> int:
    return zlib.crc32(b"".join(minutes))
