"""The health topic's payload."""

import msgspec

from sunahead.forecast.engine import Engine
from sunahead.forecast.record import Forecast, Method


class Health(msgspec.Struct, frozen=True, kw_only=True):
    """`skill` and `coverage` are over the last few days, and null until enough is measured."""

    schema: int = 1
    site: str
    issued_at: str
    model: str
    method: Method
    flags: list[str]
    skill: float | None
    coverage: float | None
    scored_minutes: int


def health(engine: Engine, forecast: Forecast) -> bytes:
    """The JSON that goes out beside a forecast."""
    standing = engine.fusion.record.standing()
    skill, coverage = (
        None if x is None else round(x, 3) for x in (standing.skill, standing.coverage)
    )
    report = Health(
        site=forecast.site,
        issued_at=forecast.issued_at,
        model=forecast.model,
        method=forecast.method,
        flags=forecast.flags,
        skill=skill,
        coverage=coverage,
        scored_minutes=standing.minutes,
    )
    return msgspec.json.encode(report)
