"""A forecast as Modbus registers. docs/modbus.md is the map that controllers are built on."""

import math
import struct

from sunahead.core.flags import FLAGS, is_doubted
from sunahead.core.forecast import Forecast, Method
from sunahead.core.horizon import LEADS, VALID_FOR

MAP_VERSION = 1
# The blocks are those of GHI, of plant power and of control. Each is padded to this length.
BLOCK_REGISTERS = 200
UNKNOWN_AGE = 0xFFFF

# The quality register tells the forecast's method. A higher number means more inputs.
QUALITY: dict[Method, int] = {"climatology": 1, "sensor": 2, "camera": 3, "camera+sensor": 4}

_HEAD_LAYOUT = struct.Struct(">6H3I")
_MISSING = (math.nan,) * LEADS


def registers(forecast: Forecast | None, age: float, heartbeat: int) -> bytes:
    """Encode every block, at two bytes a register, for a forecast that is `age` seconds old.

    An expired forecast reads as no forecast. So does a doubted one, but for its flags and times.
    """
    fresh = forecast if age < VALID_FOR else None
    doubted = fresh if fresh and is_doubted(fresh.flags) else None
    valid = None if doubted else fresh
    seconds = int(min(max(age, 0), UNKNOWN_AGE)) if forecast else UNKNOWN_AGE
    blocks = []
    for values in (_series(valid, "ghi"), _series(valid, "power_kw"), _control(valid)):
        known = not all(map(math.isnan, values))
        head = _head(valid if known else doubted, seconds, heartbeat % 0x10000)
        blocks.append(head + struct.pack(f">{len(values)}f", *values))
    return b"".join(block.ljust(2 * BLOCK_REGISTERS, b"\0") for block in blocks)


def _head(forecast: Forecast | None, age: int, heartbeat: int) -> bytes:
    """Encode the twelve registers with which every block begins."""
    if forecast is None:
        return _HEAD_LAYOUT.pack(MAP_VERSION, 0, heartbeat, age, 0, 0, 0, 0, 0)
    valid, quality, drop_in = 1, QUALITY[forecast.method], forecast.ramp.down_in_minutes or 0
    if is_doubted(forecast.flags):
        valid = quality = drop_in = 0
    return _HEAD_LAYOUT.pack(
        *(MAP_VERSION, valid, heartbeat, age, quality, drop_in),
        sum(1 << bit for bit, flag in enumerate(FLAGS) if flag in forecast.flags),
        *(int(stamp.timestamp()) % 2**32 for stamp in (forecast.issued_at, forecast.expires_at)),
    )


def _series(forecast: Forecast | None, quantity: str) -> list[float]:
    """Return the floats of one quantity's block. Without a forecast of it, each is NaN."""
    if forecast is None or not getattr(forecast, quantity):
        return [*_MISSING[:4], *_MISSING * 4]
    ramp, now = forecast.ramp, forecast.now
    scalars = (getattr(now, quantity), now.cloud_cover, ramp.down_probability, ramp.up_probability)
    return [
        *(math.nan if value is None else value for value in scalars),
        *(x for suffix in ("", "_p10", "_p90") for x in getattr(forecast, quantity + suffix)),
        *(forecast.ghi_clear if quantity == "ghi" else _MISSING),
    ]


def _control(forecast: Forecast | None) -> list[float]:
    """Return the floats of the control block, with NaN for each that the site lacks."""
    if forecast is None:
        return [*_MISSING[:4], *_MISSING * 2]
    control, output = forecast.control, forecast.now.power_kw
    return [
        *((control.setpoint_kw, control.reserve_kw) if control else _MISSING[:2]),
        *(math.nan if output is None else output, math.nan),
        *(forecast.ghi_floor or _MISSING),
        *(forecast.power_kw_floor or _MISSING),
    ]
