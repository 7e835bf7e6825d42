"""The flags that can qualify a forecast. docs/mqtt.md explains each."""

from collections.abc import Collection

# A flag's position is its bit in the Modbus registers, so new flags go at the end.
FLAGS = (
    *("night", "low_sun", "warming_up", "uncalibrated", "camera_distrusted", "model_failed"),
    *("frame_missing", "frame_unreadable", "frame_blank", "frame_dark", "frame_blown_out"),
    *("frame_blurred", "frame_frozen", "frames_disordered"),
    *("measurement_missing", "measurement_late", "measurement_unreadable"),
    *("measurement_impossible", "measurement_stuck", "measurement_curtailed"),
    *("camera_moved", "measurement_clipped", "plant_down", "plant_suspect"),
    *("setpoint_fallback", "setpoint_ignored"),
    *("frame_greyscale", "position_suspect"),
)

# These say that the site may be described wrongly, so that even the band cannot be relied on. Any
# other flag stands for a missing input, for which the method and the band already allow.
DOUBT_FLAGS = ("position_suspect", "plant_suspect")


def is_doubted(flags: Collection[str]) -> bool:
    """Return whether these are the flags of a forecast on which no controller should act."""
    return any(flag in flags for flag in DOUBT_FLAGS)
