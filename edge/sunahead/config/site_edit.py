"""Changing keys of a site file, and keeping its comments and all else as they are."""

from collections.abc import Mapping

from sunahead.config.site_document import SiteDocument
from sunahead.core.errors import InputError

# New values by section and then by key. A value of None removes the key.
Changes = Mapping[str, Mapping[str, object]]


def edited(text: str, changes: Changes) -> str:
    """Apply changes to valid TOML text, whose sections and keys may be written in any case."""
    document = SiteDocument(text.encode())
    for section, keys in changes.items():
        if section in document.values(""):
            raise InputError(
                f"'{section}' is not a section. Write [{section}] on a line of its own."
            )
        if not document.find(section):
            document.add(section).header = f"[{section}]"  # Even a sensor's is a single table.
        table, *others = document.find(section)
        if others:
            raise InputError(
                f"there are several [[{section}]] tables, so it is unclear which one should get "
                f"{', '.join(keys)}. Set that in the site file itself."
            )
        for key, value in keys.items():
            table.set(key, value)
    return document.content().decode()
