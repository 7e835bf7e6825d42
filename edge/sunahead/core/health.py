"""The payload of the health topic."""

from typing import Literal

import msgspec

from sunahead.core.forecast import Method
from sunahead.core.frame_limits import Exposure, ExposureSource

State = Literal["ok", "absent", "resting", "failing", "stuck"]


class ComponentHealth(msgspec.Struct, frozen=True):
    """The state of one part of the site, with the reason in words if it is not well."""

    state: State
    detail: str | None = None

    @classmethod
    def of(cls, trouble: str | None) -> "ComponentHealth":
        """Return a failing part if `trouble` describes a problem, and a healthy one otherwise."""
        return cls("failing" if trouble else "ok", trouble)


class Vitals(msgspec.Struct, frozen=True, kw_only=True):
    """The fields of the health payload that only a live daemon can fill in."""

    uptime_s: int | None = None
    latency_ms: float | None = None
    memory_mb: float | None = None
    temperature_c: float | None = None
    throttled: list[str] | None = None
    throttled_since_boot: list[str] | None = None
    exposure: Exposure | None = None
    camera: ComponentHealth | None = None
    geometry: ComponentHealth | None = None
    sensor: ComponentHealth | None = None
    clock: ComponentHealth | None = None
    recording: ComponentHealth | None = None
    model_update: ComponentHealth | None = None
    frame_interval_s: int | None = None
    exposure_source: ExposureSource | None = None
    outputs: ComponentHealth | None = None
    page: ComponentHealth | None = None
    housekeeping: ComponentHealth | None = None
    twin: ComponentHealth | None = None
    host: str | None = None
    run_id: str | None = None
    position: ComponentHealth | None = None

    def parts(self) -> list[tuple[str, ComponentHealth]]:
        """List the name and state of each part whose state is known."""
        fields = msgspec.structs.asdict(self).items()
        return [(name, value) for name, value in fields if isinstance(value, ComponentHealth)]


class Health(Vitals, frozen=True, kw_only=True):
    """The whole health payload.

    `skill` and `coverage` refer to the last few days, and are null until enough has been measured.
    """

    schema: int = 1
    site: str
    issued_at: str
    model: str
    method: Method | None
    flags: list[str]
    skill: float | None
    coverage: float | None
    scored_minutes: int
