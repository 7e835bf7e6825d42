"""Composing the health message that goes out each minute."""

import msgspec

from sunahead.core.forecast import Forecast
from sunahead.core.health import ComponentHealth, Health, Vitals
from sunahead.core.times import iso
from sunahead.pipeline.engine import Engine


def compose_health(
    engine: Engine, minute: int, forecast: Forecast | None, vitals: Vitals | None = None
) -> Health:
    """Build a minute's health message. `forecast` is None while the clock is not trusted.

    It is also None in the health that is reported at the start.
    """
    untrusted = bool(vitals and vitals.clock and vitals.clock.detail)
    scores = engine.postprocessor.track_record.scores()
    skill, coverage = (None if x is None else round(x, 3) for x in (scores.skill, scores.coverage))
    position = ComponentHealth.of(engine.position.reason)
    return Health(
        site=engine.site.location.id,
        issued_at=iso(minute),
        model=engine.model_name or "sensor-only",
        method=forecast.method if forecast else None,
        flags=list(forecast.flags) if forecast else ["clock_untrusted"] if untrusted else [],
        skill=skill,
        coverage=coverage,
        scored_minutes=scores.minutes,
        **msgspec.structs.asdict(vitals or Vitals()) | {"position": position},
    )
