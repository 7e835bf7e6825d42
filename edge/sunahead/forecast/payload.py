"""From an outlook to the forecast that is published."""

import numpy as np
from msgspec import UNSET

from sunahead.arrays import Floats
from sunahead.forecast.horizon import LEADS, VALID_FOR
from sunahead.forecast.outlook import Outlook
from sunahead.forecast.record import Forecast, Now, Ramp
from sunahead.site import Plant, Site
from sunahead.sky.index import Quantity, reference
from sunahead.times import iso

WARNING_CHANCE = 0.5  # from here on a drop is a warning, and is given a time

_DECIMALS: dict[Quantity, int] = {"ghi": 1, "power_kw": 3}


def in_units(index: Floats, clear: Floats, quantity: Quantity, plant: Plant | None) -> Floats:
    """W/m², or kW up to what the plant can deliver."""
    most = np.inf
    if plant and quantity == "power_kw":
        most = min(plant.capacity_kw, plant.limit_kw or np.inf)
    return np.asarray(np.clip(index * clear, 0, most))


def published(index: Floats, clear: Floats, quantity: Quantity, plant: Plant | None) -> list[float]:
    """The same, rounded as in a payload."""
    values = in_units(index, clear, quantity, plant).round(_DECIMALS[quantity])
    rounded: list[float] = (values + 0.0).tolist()
    return rounded


def compose(site: Site, model: str | None, outlook: Outlook) -> Forecast:
    """The clear sky is multiplied in last, so either quantity can stand in for the other."""

    def scaled(index: Floats, quantity: Quantity, when: slice = slice(1, None)) -> list[float]:
        return published(index, reference(outlook.clear, quantity)[when], quantity, site.plant)

    def present(quantity: Quantity) -> float | None:
        if outlook.reading and outlook.reading.quantity == quantity:
            return round(max(0.0, outlook.reading.value), _DECIMALS[quantity])
        return None if outlook.now is None else scaled(np.array(outlook.now), quantity, slice(1))[0]

    cover = None if outlook.cover is None else round(outlook.cover, 3)
    return Forecast(
        site=site.location.id,
        model=model or "sensor-only",
        issued_at=iso(outlook.minute),
        expires_at=iso(outlook.minute + VALID_FOR),
        frame_at=None if outlook.frame_at is None else iso(outlook.frame_at),
        method=outlook.method,
        flags=outlook.flags,
        now=Now(present("ghi"), cover, present("power_kw") if site.plant else UNSET),
        lead_minutes=list(range(1, 1 + LEADS)),
        ghi=scaled(outlook.index, "ghi"),
        ghi_p10=scaled(outlook.low, "ghi"),
        ghi_p90=scaled(outlook.high, "ghi"),
        ghi_clear=scaled(np.ones(LEADS), "ghi"),
        power_kw=scaled(outlook.index, "power_kw") if site.plant else UNSET,
        power_kw_p10=scaled(outlook.low, "power_kw") if site.plant else UNSET,
        power_kw_p90=scaled(outlook.high, "power_kw") if site.plant else UNSET,
        ramp=Ramp() if outlook.ramp is None else _ramp(outlook.ramp),
    )


def _ramp(chances: Floats) -> Ramp:
    """The time is the median of when the drop comes, given that it comes."""
    down, up = (round(chance, 3) for chance in chances[-1].tolist())
    median = 1 + int(np.argmax(chances[:, 0] >= chances[-1, 0] / 2))
    return Ramp(down, median if down >= WARNING_CHANCE else None, up)
