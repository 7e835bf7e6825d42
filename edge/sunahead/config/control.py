"""The `[control]` section of a site file."""

from typing import Annotated

from msgspec import Meta

from sunahead.config.plant import Plant
from sunahead.config.section import Section
from sunahead.core.errors import InputError

# On the measured days that the floor is fitted to, a risk of 0.05 removed three violations in four
# at a limit of about 10 % a minute, and this one removed 85 %, for half as much energy again.
DEFAULT_RISK = 0.02
# A smaller risk cannot be checked on a site's own readings within weeks, and with a larger one the
# floor is no longer a bound that anybody could act on.
RISK_RANGE = (0.005, 0.3)
_SLOWEST_RAMP = 0.005  # A slower ramp would be lost in the error of a meter.
SHARE_RANGES = {"ramp_limit": (_SLOWEST_RAMP, 1.0), "risk": RISK_RANGE, "fallback": (0.0, 1.0)}

# `check_control` explains a percentage, so the type lets one through.
_Share = Annotated[float, Meta(ge=0, le=1e8)]


class ControlSettings(Section, frozen=True):
    """`[control]`: the ramp limit that the set-point keeps, and how boldly.

    `ramp_limit` is the largest change in a minute, and `fallback` the set-point without a forecast
    to trust. Both are shares of the plant's `limit_kw`, or else of its capacity. `risk` is the
    chance of falling under the floor.
    """

    ramp_limit: _Share
    risk: _Share = DEFAULT_RISK
    fallback: _Share = 0.2

    def ramp_kw(self, plant: Plant) -> float:
        """Return the ramp limit in kW a minute."""
        return self.ramp_limit * (plant.limit_kw or plant.dc_kw)

    def fallback_kw(self, plant: Plant) -> float:
        """Return the fallback in kW."""
        return min(self.fallback * (plant.limit_kw or plant.dc_kw), plant.max_kw)


def check_control(control: ControlSettings, plant: Plant | None) -> None:
    """Refuse a value that is out of range, and a site with no plant to control."""
    for key, (least, most) in SHARE_RANGES.items():
        if not least <= (value := getattr(control, key)) <= most:
            is_percentage = value >= 1 and least <= value / 100 <= most
            remedy = f"For {value:g} %, write {value / 100:g}." if is_percentage else "Correct it."
            raise InputError(f"[control] {key} is a share from {least:g} to {most:g}. {remedy}")
    if plant is None:
        raise InputError("[control] needs the plant's size. Add [plant], with capacity_kw.")
