"""Naming a table of a site file in an error, and finding the line that such an error is about."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from sunahead.core.errors import InputError

_NAMED = re.compile(
    r"\[\[?(?P<table>[\w.]+)\]\]?(?: #(?P<number>\d+))? (?:has no key ')?(?P<key>[\w-]+)"
    r"|unknown section '(?P<section>[\w-]+)"
)
_HEADER = re.compile(r"\s*\[\[?\s*([\w-]+(?:\s*\.\s*[\w-]+)*)")
_KEY = re.compile(r'\s*"?([\w-]+)"?\s*=')


def table_name(path: str, index: int | None = None) -> str:
    """Return `[sensor]` for a table that stands alone, or `[[sensor]] #2` for one of a list."""
    return f"[{path}]" if index is None else f"[[{path}]] #{index + 1}"


@contextmanager
def errors_renamed(general: str, particular: str) -> Iterator[None]:
    """Make an error that names the table `general` name the table `particular` instead."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(general, particular, 1)) from None


def named_in(message: str) -> tuple[str, int, str] | None:
    """Return the table that a message begins by naming, its place in its list, and the next word.

    That word is usually a key. An unknown section counts as a key of the table "".
    """
    if not (named := _NAMED.match(message)):
        return None
    return named["table"] or "", int(named["number"] or 1) - 1, named["key"] or named["section"]


def line_of(message: str, text: str) -> int | None:
    """Return the number of the line with the section or key that a message begins by naming.

    For a key that one of several tables lacks, it is the line of that table's header.
    """
    if not (named := _NAMED.match(message)):
        return None
    wanted = named["table"], int(named["number"] or 1)
    table, headers, fallback = None, Counter[str | None](), None
    for number, line in enumerate(text.lower().split("\n"), 1):
        header, key = _HEADER.match(line), _KEY.match(line)
        if header:
            table = "".join(header[1].split())
            headers[table] += 1
        inside = (table, headers[table]) == wanted
        if key and (key[1] == named["key"] and inside if table else key[1] == named["section"]):
            return number
        if header and table:
            if (
                table.partition(".")[0] == named["section"]
                or table == f"{wanted[0]}.{named['key']}"
            ):
                return number
            if inside and named["number"]:
                fallback = number
    return fallback
