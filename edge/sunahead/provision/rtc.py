"""Keeping the system's clock near the battery clock (RTC), where no time server steers it.

Linux reads the RTC only at boot, and its own clock then drifts. The daemon trusts the time only
while the two agree, so after some weeks it could not start again.
"""

import time
from pathlib import Path

# Seconds. The RTC is read in whole seconds, so a smaller difference may be none at all.
_LEAST_DRIFT = 2
# An hour's drift is far less than this. A larger difference means that one of the clocks is wrong,
# and following the RTC could make a wrong time look trustworthy.
_MOST_DRIFT = 30


def corrected_time(rtc_seconds: int, system_seconds: float) -> float | None:
    """Return the time to set the system's clock to, or None to leave it. All are since 1970."""
    best_estimate = rtc_seconds + 0.5
    drifted = _LEAST_DRIFT <= abs(best_estimate - system_seconds) <= _MOST_DRIFT
    return best_estimate if drifted else None


if __name__ == "__main__":
    if not Path("/run/systemd/timesync/synchronized").exists():
        _rtc = int(Path("/sys/class/rtc/rtc0/since_epoch").read_text())
        if (_now := corrected_time(_rtc, time.time())) is not None:
            time.clock_settime(time.CLOCK_REALTIME, _now)
