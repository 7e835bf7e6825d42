"""The limits of a frame. The capture process imports this module, so it imports nothing heavy."""

from typing import Literal

MAX_BYTES = 32 * 1024 * 1024  # The size of an encoded frame.
MAX_PIXELS = 25_000_000
MIN_SIDE = 16  # Pixels.

# The settings that a camera reports for a frame: `exposure_us`, `gain` and `colour_gains`.
Exposure = dict[str, float | list[float]]
# Who has set it: the site file, or the daemon, which is still searching or has chosen.
ExposureSource = Literal["site_file", "searching", "chosen"]
