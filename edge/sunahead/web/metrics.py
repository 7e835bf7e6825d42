"""Writing the page's snapshot as metrics in Prometheus's text format."""

import math
from collections.abc import Iterator

from sunahead.core.flags import FLAGS, is_doubted
from sunahead.core.forecast import Forecast
from sunahead.web.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Sample = tuple[dict[str, object], float | None]  # The labels and the value.
_Gauge = tuple[str, str, list[_Sample]]  # The name, the help text and the samples.


def metrics(site: str, snapshot: Snapshot | None) -> bytes:
    """Return the body of /metrics. Unknown values and a forecast that is not valid are left out."""
    fresh = snapshot.valid_forecast if snapshot else None
    forecast = fresh if fresh and not is_doubted(fresh.flags) else None
    gauges = [
        _gauge(
            "forecast_valid", "1 while a forecast is neither expired nor doubted", bool(forecast)
        )
    ]
    if snapshot:
        gauges += [*_health_gauges(snapshot), *(_forecast_gauges(forecast) if forecast else ())]
    lines = []
    for name, help_text, samples in gauges:
        lines += [f"# HELP sunahead_{name} {help_text}", f"# TYPE sunahead_{name} gauge"]
        lines += [
            f"sunahead_{name}{{{_format_labels({'site': site, **labels})}}} {float(value)}"
            for labels, value in samples
            if value is not None and math.isfinite(value)
        ]
    return ("\n".join(lines) + "\n").encode()


def _health_gauges(snapshot: Snapshot) -> Iterator[_Gauge]:
    health = snapshot.health
    yield "info", "The model and method", [({"model": health.model, "method": health.method}, 1)]
    flags: list[_Sample] = [({"flag": f}, f in health.flags) for f in (*FLAGS, "clock_untrusted")]
    yield "flag", "1 for each flag of the last cycle", flags
    failing: list[_Sample] = [({"part": "broker"}, bool(snapshot.broker_trouble))]
    failing += [({"part": n}, part.state in ("failing", "stuck")) for n, part in health.parts()]
    yield "part_failing", "1 for each part that needs attention", failing
    yield _gauge("cycle_age_seconds", "Since the last cycle's minute", snapshot.age())
    yield _gauge("uptime_seconds", "Since the daemon started", health.uptime_s)
    yield _gauge("latency_seconds", "From the minute to its forecast", health.latency_ms, 1e-3)
    yield _gauge("memory_bytes", "The daemon's resident memory", health.memory_mb, 1e6)
    yield _gauge("temperature_celsius", "Of the processor", health.temperature_c)
    throttled = None if health.throttled is None else bool(health.throttled)
    yield _gauge("throttled", "1 while a Pi reports low voltage or heat", throttled)
    yield _gauge("skill_ratio", "RMSE skill over smart persistence", health.skill)
    yield _gauge("coverage_ratio", "The share of readings inside the band", health.coverage)


def _forecast_gauges(forecast: Forecast) -> Iterator[_Gauge]:
    for key, unit, factor in (("ghi", "ghi_watts_per_m2", 1), ("power_kw", "power_watts", 1000)):
        if getattr(forecast, key):
            samples: list[_Sample] = [
                ({"lead_minutes": lead, "kind": kind}, factor * value)
                for kind, suffix in (("p10", "_p10"), ("expected", ""), ("p90", "_p90"))
                for lead, value in enumerate(getattr(forecast, key + suffix), 1)
            ]
            yield f"forecast_{unit}", "The forecast and its band", samples
            yield _gauge(f"now_{unit}", "Measured or estimated", getattr(forecast.now, key), factor)
        if floor := getattr(forecast, f"{key}_floor"):
            samples = [({"lead_minutes": n}, factor * value) for n, value in enumerate(floor, 1)]
            yield f"floor_{unit}", "A bound under every minute up to the lead", samples
    if control := forecast.control:
        yield _gauge("setpoint_watts", "The most to export this minute", control.setpoint_kw, 1000)
        yield _gauge("reserve_watts", "What may be gone in 15 minutes", control.reserve_kw, 1000)
    yield _gauge("cloud_cover_ratio", "The cloudy share of the sky", forecast.now.cloud_cover)
    ramp = forecast.ramp
    chances: list[_Sample] = [({"direction": "down"}, ramp.down_probability)]
    yield (
        "ramp_probability",
        "Within 15 minutes",
        [*chances, ({"direction": "up"}, ramp.up_probability)],
    )


def _gauge(name: str, help_text: str, value: float | None, factor: float = 1) -> _Gauge:
    """Make a gauge with one unlabelled sample. `factor` converts the value to the gauge's unit."""
    return name, help_text, [({}, None if value is None else round(value * factor, 6))]


def _format_labels(labels: dict[str, object]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    return ",".join(
        f'{k}="{str(v).translate(escapes)}"' for k, v in labels.items() if v is not None
    )
