"""One line of the doctor's report."""

from typing import Literal

import msgspec


class Finding(msgspec.Struct, frozen=True):
    """A warning or a failure always has a remedy."""

    check: str
    result: Literal["ok", "warn", "fail", "skip"]
    found: str
    remedy: str | None = None

    def line(self) -> str:
        """For a terminal, to which a device's or a broker's words are only text."""
        words = self.found.rstrip(".") + (f". Remedy: {self.remedy}" if self.remedy else "")
        text = "".join(c if c.isprintable() else " " for c in words)
        return f"{self.result.upper():<5} {self.check:<10} {text}"


def failure(check: str, message: str, otherwise: str) -> Finding:
    """From a message that may end in its own remedy."""
    cause, _, remedy = message.rpartition(". ")
    return (
        Finding(check, "fail", cause, remedy)
        if cause
        else Finding(check, "fail", remedy, otherwise)
    )
