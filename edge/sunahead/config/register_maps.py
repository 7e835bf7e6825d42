"""Where Modbus sensors keep their reading, and how their serial line is set."""

from typing import Literal

import msgspec
from msgspec.structs import replace

from sunahead.config.site import RegisterType, SensorSettings
from sunahead.core.errors import InputError

SUNSPEC = "sunspec"  # A device with this preset says itself where its reading is.


class SunSpecModel(msgspec.Struct, frozen=True):
    """Where a SunSpec model keeps AC power, counted in registers from the end of its header.

    The power is in watts: an int16 times ten to the power at `scale_factor`, or a float32 in a
    model that has no scale factor. `state` is the offset of the operating state, and `throttled`
    the value of that state while the inverter is being held down.
    """

    power: int
    scale_factor: int | None = None
    state: int | None = None
    throttled: int = 5


# These are the points W, W_SF and St (InvSt in 701) of the SunSpec Alliance's model definitions.
# Where a device has several, the earliest here is read, so an inverter comes before its grid meter.
SUNSPEC_MODELS: dict[int, SunSpecModel] = {
    **dict.fromkeys((101, 102, 103), SunSpecModel(12, 13, state=36)),
    **dict.fromkeys((111, 112, 113), SunSpecModel(20, state=46)),
    701: SunSpecModel(8, 114, state=2, throttled=4),
    **dict.fromkeys((201, 202, 203, 204), SunSpecModel(16, 20)),
    **dict.fromkeys((211, 212, 213, 214), SunSpecModel(26)),
}


class RegisterMap(msgspec.Struct, frozen=True):
    """How to read one device. Addresses count from 0, and the defaults are the commonest settings.

    The value is multiplied by ten to the power at `scale_factor_register`, or else divided by ten
    to the power at `decimals_register`. It is void while `status_register` has any of `void_bits`.
    """

    register: int
    type: RegisterType = "int16"
    function: Literal[3, 4] = 4
    scale: float = 1.0
    word_order: Literal["big", "little"] = "big"
    baudrate: int = 19200
    parity: Literal["n", "e", "o"] = "e"
    stopbits: Literal[1, 2] = 1
    scale_factor_register: int | None = None
    decimals_register: int | None = None
    status_register: int | None = None
    void_bits: int = 0


PRESETS: dict[str, RegisterMap] = {
    # Status bits 0, 1, 2, 4 and 6 mean void data, overflow, underflow, and an error of the
    # converter or of the calibration. Bit 3 is left out, since every power-up sets it.
    "kipp-zonen-smp": RegisterMap(5, decimals_register=4, status_register=3, void_bits=0b1010111),
    "hukseflux-sr05-d1a3": RegisterMap(2, "int32", scale=0.01),
    "hukseflux-sr05-d1a3-pv": RegisterMap(0x1002, "int32", scale=0.01),
    "imt-si-rs485": RegisterMap(0, "uint16", scale=0.1, baudrate=9600, parity="n"),
    SUNSPEC: RegisterMap(40000, function=3, baudrate=9600, parity="n"),
}


def register_map(settings: SensorSettings) -> RegisterMap:
    """Return the preset's map, with each key that the site file sets in place of the preset's."""
    choices = f"The presets are: {', '.join(PRESETS)}."
    if settings.preset is None and settings.register is None:
        raise InputError(f"[sensor] a Modbus source needs a preset or a register. {choices}")
    if settings.preset is not None and settings.preset not in PRESETS:
        raise InputError(f"[sensor] preset {settings.preset!r} is unknown. {choices}")
    stated = {name: getattr(settings, name, None) for name in RegisterMap.__struct_fields__}
    base = PRESETS[settings.preset] if settings.preset else RegisterMap(0)
    if settings.register not in (None, base.register):
        base = replace(base, status_register=None)  # The status speaks of the preset's register.
    return replace(base, **{name: value for name, value in stated.items() if value is not None})
