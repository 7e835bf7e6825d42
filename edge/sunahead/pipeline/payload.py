"""From a forecast of the clear-sky index to the forecast that is published."""

import numpy as np

from sunahead.config.site import Site
from sunahead.core.arrays import Floats
from sunahead.core.forecast import Forecast, Now, Ramp
from sunahead.core.horizon import LEADS, VALID_FOR
from sunahead.core.reading import Quantity
from sunahead.core.times import to_datetime
from sunahead.pipeline.unplaced import unplaced_ghi
from sunahead.postprocess.index_forecast import IndexForecast

WARNING_CHANCE = 0.5  # A fall that is more likely than not is a warning, and is given a time.

_DECIMALS: dict[Quantity, int] = {"ghi": 1, "power_kw": 3}


def rounded(values: Floats, quantity: Quantity) -> tuple[float, ...]:
    """Round W/m² or kW as in a payload."""
    return tuple((values.round(_DECIMALS[quantity]) + 0.0).tolist())


def compose(site: Site, model: str | None, forecast: IndexForecast) -> Forecast:
    """Multiply the clear sky in, and round."""
    clear_now, clear, power = forecast.clear.ghi[0], forecast.clear.ghi[1:], forecast.power

    def present(quantity: Quantity, estimate: float | None) -> float | None:
        reading = forecast.readings.get(quantity)
        if reading and not reading.rejected and (reading.span == 1 or estimate is None):
            estimate = max(0.0, reading.value)
        return None if estimate is None else round(float(estimate), _DECIMALS[quantity]) + 0.0

    known = forecast.now is not None
    ghi_now = present("ghi", None if forecast.now is None else forecast.now * clear_now)
    power_now = present("power_kw", power.expected[0] if known else None) if power else None
    cover = None if forecast.cloud_cover is None else round(forecast.cloud_cover, 3)
    floors = {quantity: rounded(floor, quantity) for quantity, floor in forecast.floors.items()}
    ghi: list[Floats] = [
        index * clear for index in (forecast.clearsky_index, forecast.low, forecast.high)
    ]
    if "position_suspect" in forecast.flags:  # No clear-sky index can hold light in the night.
        ghi = unplaced_ghi(forecast.standing, site.plant)
    expected, low, high = (rounded(series, "ghi") for series in ghi)
    return Forecast(
        site=site.location.id,
        model=model or "sensor-only",
        issued_at=to_datetime(forecast.minute),
        expires_at=to_datetime(forecast.minute + VALID_FOR),
        frame_at=None if forecast.frame_at is None else to_datetime(forecast.frame_at),
        method=forecast.method,
        flags=tuple(forecast.flags),
        now=Now(ghi_now, cover, power_now),
        lead_minutes=tuple(range(1, 1 + LEADS)),
        ghi=expected,
        ghi_p10=low,
        ghi_p90=high,
        ghi_clear=rounded(clear, "ghi"),
        power_kw=rounded(power.expected[1:], "power_kw") if power else None,
        power_kw_p10=rounded(power.low[1:], "power_kw") if power else None,
        power_kw_p90=rounded(power.high[1:], "power_kw") if power else None,
        ramp=Ramp() if forecast.ramp is None else _ramp(forecast.ramp),
        ghi_floor=floors.get("ghi"),
        power_kw_floor=floors.get("power_kw"),
        control=forecast.control,
    )


def _ramp(probabilities: Floats) -> Ramp:
    """Summarise (lead, direction) probabilities. The time is a fall's median, if it comes."""
    down, up = (round(probability, 3) for probability in probabilities[-1].tolist())
    median = 1 + int(np.argmax(probabilities[:, 0] >= probabilities[-1, 0] / 2))
    return Ramp(down, median if down >= WARNING_CHANCE else None, up)
