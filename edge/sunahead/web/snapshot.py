"""What the page shows of the last cycle, and of the hour before it."""

from collections.abc import Callable, Mapping

import msgspec

from sunahead.calibration.drawing import SunPath
from sunahead.core.forecast import Forecast
from sunahead.core.frame import Frame
from sunahead.core.health import Health
from sunahead.core.horizon import VALID_FOR
from sunahead.core.reading import Quantity
from sunahead.core.times import MINUTE, Age
from sunahead.motion.winds import Wind
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.solar.sun import Sun
from sunahead.web.history.keeper import issued_values
from sunahead.web.history.records import KEPT_LEADS, Quantiles

# This covers the chart's hour, and the forecasts for its start that were made 15 minutes earlier.
_HISTORY_SPAN = 80 * MINUTE


class HistoryPoint(msgspec.Struct, frozen=True):
    """One minute's reading, and the forecast that was issued in that minute, by its lead."""

    time: int
    quantity: Quantity
    measured: float | None
    bands: Mapping[int, Quantiles]


class SkyFrame(msgspec.Struct, frozen=True):
    """The newest frame, and what is drawn on it."""

    frame: Frame
    sun: Sun
    path: SunPath
    winds: tuple[Wind, ...]


class Snapshot(msgspec.Struct, frozen=True):
    """Everything that the page shows of one cycle. It never changes, so any thread may read it.

    `age` returns the seconds since the cycle's minute, and `ask_broker` its trouble at present.
    """

    health: Health
    forecast: Forecast | None
    age: Age
    ask_broker: Callable[[], str | None]
    history: tuple[HistoryPoint, ...]
    sky: SkyFrame | None

    @property
    def valid_forecast(self) -> Forecast | None:
        """The forecast, unless it has expired."""
        return self.forecast if self.age() < VALID_FOR else None

    @property
    def broker_trouble(self) -> str | None:
        """Why the broker cannot be reached now, if it cannot."""
        return self.ask_broker()


def extend_history(
    history: tuple[HistoryPoint, ...], index_forecast: IndexForecast, forecast: Forecast
) -> tuple[HistoryPoint, ...]:
    """Return the history with this minute added and old minutes dropped.

    It holds power if the site measures that, and otherwise GHI. It starts again if that changes.
    """
    minute, standing = index_forecast.minute, index_forecast.standing
    quantity: Quantity = "power_kw" if "power_kw" in standing else "ghi"
    if not standing:
        quantity = history[-1].quantity if history else "power_kw" if forecast.power_kw else "ghi"
    reading = index_forecast.readings.get(quantity)
    measured = round(reading.value, 3) if reading and not reading.rejected else None
    bands = dict(zip(KEPT_LEADS, issued_values(forecast, quantity).leads, strict=True))
    kept = (
        p for p in history if minute - _HISTORY_SPAN < p.time < minute and p.quantity == quantity
    )
    return *kept, HistoryPoint(minute, quantity, measured, bands)
