"""The site's own days and hours."""

from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import msgspec

from sunahead.config.site import Location


class SiteTime(msgspec.Struct, frozen=True):
    """A site's time zone. `name` is what a browser knows it by, and `label` is for people."""

    zone: tzinfo
    name: str
    label: str

    @classmethod
    def of(cls, location: Location) -> "SiteTime":
        """Return the stated zone, or else the whole hours from UTC that suit the longitude.

        UTC itself would cut the daylight of much of the world into two days.
        """
        if name := location.timezone:
            return cls(ZoneInfo(name), name, name)
        hours = round(location.longitude / 15)
        label = f"UTC{hours:+d}" if hours else "UTC"
        # The sign of an Etc/GMT zone is reversed.
        return cls(timezone(timedelta(hours=hours)), f"Etc/GMT{-hours:+d}", label)

    def local(self, seconds: float) -> datetime:
        """Return what the site's clocks show at a time in seconds since 1970."""
        return datetime.fromtimestamp(seconds, self.zone)

    def span(self, day: date) -> tuple[int, int]:
        """Return when a day begins and when the next does, which may be 23 or 25 hours later."""
        start, end = (datetime.combine(d, time(), self.zone) for d in (day, day + timedelta(1)))
        return int(start.timestamp()), int(end.timestamp())

    def hour_start(self, seconds: int) -> int:
        """Return the last whole hour of the site's clocks, which in India is half past in UTC."""
        local = self.local(seconds)
        return seconds - 60 * local.minute - local.second
