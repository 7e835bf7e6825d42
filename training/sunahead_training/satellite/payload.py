"""An outlook as it is published: the forecast's payload, with longer leads."""

from typing import Literal

import numpy as np
from msgspec import UNSET

from sunahead.arrays import Floats
from sunahead.forecast.payload import published
from sunahead.forecast.record import Forecast, Now, Ramp
from sunahead.sky.index import Quantity, reference
from sunahead.times import MINUTE, iso, minute_ending
from sunahead_training.satellite.archive import Archive
from sunahead_training.satellite.station import StationForecast

VALID_FOR = 60 * MINUTE  # from the frame


class Outlook(Forecast, frozen=True, kw_only=True):
    """`outside_crop` has one entry for each lead. `frames` counts those used and left out."""

    method: Literal["satellite"]  # type: ignore[assignment]
    outside_crop: list[bool]
    frames: dict[str, int]


def compose(archive: Archive, time: int, forecast: StationForecast, now: float) -> Outlook:
    """It is issued at its frame's time, however much later `now` is."""
    site, issued = archive.site, minute_ending(time)
    clear = archive.sun.minute_means(issued + MINUTE * np.array([0, *forecast.leads]))

    def scaled(index: Floats, quantity: Quantity, when: slice = slice(1, None)) -> list[float]:
        return published(index, reference(clear, quantity)[when], quantity, site.plant)

    def present(quantity: Quantity) -> float:
        return scaled(np.array(forecast.now), quantity, slice(1))[0]

    return Outlook(
        site=site.location.id,
        model=forecast.model,
        issued_at=iso(issued),
        expires_at=iso(issued + VALID_FOR),
        frame_at=iso(time),
        method="satellite",
        flags=forecast.flags + ["stale"] * (now > issued + VALID_FOR),
        now=Now(
            present("ghi"), round(forecast.cover, 3), present("power_kw") if site.plant else UNSET
        ),
        lead_minutes=list(forecast.leads),
        ghi=scaled(forecast.index, "ghi"),
        ghi_p10=scaled(forecast.low, "ghi"),
        ghi_p90=scaled(forecast.high, "ghi"),
        ghi_clear=scaled(np.ones(len(forecast.leads)), "ghi"),
        power_kw=scaled(forecast.index, "power_kw") if site.plant else UNSET,
        power_kw_p10=scaled(forecast.low, "power_kw") if site.plant else UNSET,
        power_kw_p90=scaled(forecast.high, "power_kw") if site.plant else UNSET,
        ramp=Ramp(),
        outside_crop=forecast.outside.tolist(),
        frames={"used": len(archive.times), **archive.dropped},
    )
