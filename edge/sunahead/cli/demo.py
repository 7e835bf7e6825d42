"""`sunahead demo`."""

import sys
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from sunahead.cli.options import (
    Bundle,
    Precision,
    PrecisionName,
    Runtime,
    RuntimeName,
    Seed,
    positive,
)
from sunahead.cli.setup import check_connection

if TYPE_CHECKING:
    from sunahead.core.forecast import Forecast

_LEAD_IN_MINUTES = 60  # An endless run opens with this much on its page. A counted one starts cold.
_BARS = "▁▂▃▄▅▆▇█"
LEGEND = """
Each bar is one minute ahead: █ is a clear sky, and ▁ is deep shade. The truth should
lie in the band 8 times in 10. A drop is a fall of 30 % of the clear sky's light.
       measured     forecast         in 5 minutes, kW
UTC    W/m²     kW  +1 ........ +15    mean  band          warning and flags"""
_LINES_PER_LEGEND = 40  # The legend is repeated, since the lines scroll past in seconds.


def demo(
    minutes: Annotated[
        int | None, typer.Option(min=1, help="Stop after so many forecasts.")
    ] = None,
    speed: Annotated[
        float, typer.Option(callback=positive, help="The speed, as a multiple of real time.")
    ] = 240,
    seed: Seed = 7,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The status page's port.")] = 8080,
    model: Bundle = None,
    runtime: Runtime = RuntimeName.onnx,
    precision: Precision = PrecisionName.int8,
) -> None:
    """Forecast a simulated sky, and show what an MQTT subscriber receives and the page.

    A terminal gets a summary of each forecast; a pipe or a file gets its JSON.
    """
    import msgspec

    from sunahead.core.forecast import Forecast
    from sunahead.daemon.clock import stop_on_signals
    from sunahead.daemon.demo import received_forecasts
    from sunahead.daemon.demo_site import ModelChoice

    choice = ModelChoice(model, runtime.value, precision.value)
    lead_in = 0 if minutes else _LEAD_IN_MINUTES
    payloads = received_forecasts(
        choice, seed, lead_in, speed, port, check_connection, stop_on_signals()
    )
    with closing(payloads):
        for number, payload in enumerate(islice(payloads, minutes)):
            if sys.stdout.isatty():
                text = summary_line(msgspec.json.decode(payload, type=Forecast))
                if number % _LINES_PER_LEGEND == 0:
                    text = f"{LEGEND}\n{text}"
                payload = text.encode(sys.stdout.encoding, "replace")
            sys.stdout.buffer.write(payload + b"\n")
            sys.stdout.buffer.flush()


def summary_line(forecast: "Forecast") -> str:
    """Summarize a forecast of a site with a plant in one line, under the columns of `LEGEND`."""
    assert forecast.power_kw and forecast.power_kw_p10 and forecast.power_kw_p90
    shares = (
        ghi / max(clear, 1) for ghi, clear in zip(forecast.ghi, forecast.ghi_clear, strict=True)
    )
    bars = "".join(_BARS[min(int(share * len(_BARS)), len(_BARS) - 1)] for share in shares)
    ghi, power = forecast.now.ghi, forecast.now.power_kw
    now = f"{'?':>4} {'?':>6}" if ghi is None or power is None else f"{ghi:4.0f} {power:6.1f}"
    notes, ramp = list(forecast.flags), forecast.ramp
    if ramp.down_in_minutes:
        notes.insert(0, f"drop in {ramp.down_in_minutes} min ({ramp.down_probability:.0%})")
    band = f"{forecast.power_kw_p10[4]:.0f} to {forecast.power_kw_p90[4]:.0f}"
    return (
        f"{forecast.issued_at:%H:%M}  {now}  {bars}  {forecast.power_kw[4]:6.1f}  {band:<12}  "
        f"{', '.join(notes)}"
    ).rstrip()
