"""A forecast, as a record and as the JSON that is published."""

from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

Method = Literal["camera+sensor", "camera", "sensor", "climatology"]


class Now(Struct, frozen=True):
    """The minute that ends at `issued_at`: measured if there is a reading, else estimated."""

    ghi: float | None
    cloud_cover: float | None
    power_kw: float | UnsetType | None = UNSET


class Ramp(Struct, frozen=True):
    """The chances of a large change from now within the forecast's leads."""

    down_probability: float | None = None
    down_in_minutes: int | None = None
    up_probability: float | None = None


class Forecast(Struct, frozen=True, kw_only=True):
    """Each list holds means over the minutes that end at `issued_at` plus `lead_minutes`."""

    schema: int = 1
    site: str
    model: str
    issued_at: str
    expires_at: str
    frame_at: str | None
    method: Method
    flags: list[str]
    now: Now
    lead_minutes: list[int]
    ghi: list[float]
    ghi_p10: list[float]
    ghi_p90: list[float]
    ghi_clear: list[float]
    power_kw: list[float] | UnsetType = UNSET
    power_kw_p10: list[float] | UnsetType = UNSET
    power_kw_p90: list[float] | UnsetType = UNSET
    ramp: Ramp

    def json(self) -> bytes:
        """One line of UTF-8."""
        return msgspec.json.encode(self)
