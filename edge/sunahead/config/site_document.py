"""A site file as lines that can be changed one by one, even if it is not valid TOML.

A TOML library needs a valid file, and drops the comments of whatever is removed. Here tomllib reads
one statement at a time, so a damaged line costs only itself, and every comment stays.
"""

import json
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sunahead.core.files import decode_text, text_encoding

LISTED = ("sensor", "plant.array")  # A file may have several of each of these tables.

_MAX_STATEMENT_LINES = 80  # This is enough for the longest list that a key takes.
_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|([ \t]*#.*)'
)
_HEADER = re.compile(r"\s*\[+([\w\s.\"'-]+)\]*(\s*(?:#.*)?)")
_ASSIGNMENT = re.compile(r"\s*([\w-]+)\s*=\s*(.*?)(\s+#.*)?", re.ASCII)
_QUOTES = " \"'\u2018\u2019\u201c\u201d"
_SET_ASIDE = "# Not usable: "


@dataclass
class _Statement:
    """A key with its value, or else a comment or an empty line. `key` is in lower case."""

    text: str
    key: str | None = None
    value: Any = None

    def comments(self) -> list[str]:
        return [found[1] for found in _STRING_OR_COMMENT.finditer(self.text) if found[1]]

    def only_comments(self) -> list["_Statement"]:
        return [_Statement(comment.lstrip()) for comment in self.comments()]


@dataclass(eq=False)
class Table:
    """A header and the lines under it. `name` is in lower case, and is None once it is removed."""

    name: str | None
    header: str | None = None
    statements: list[_Statement] = field(default_factory=list)

    @property
    def values(self) -> dict[str, Any]:
        """The table's values by their keys."""
        return {one.key: one.value for one in self.statements if one.key}

    def set(self, key: str, value: object) -> None:
        """Give a key a value, or remove it if that is None. Its comments stay."""
        if (at := self._index(key)) is None:
            if value is not None:
                self.statements.insert(self._end_of_keys(), _assignment(key, value))
        elif value is None:
            self.statements[at : at + 1] = self.statements[at].only_comments()
        elif repr(value) != repr(self.statements[at].value):
            old = self.statements[at]
            last = old.comments()[-1] if old.comments() else ""
            self.statements[at : at + 1] = [
                *old.only_comments()[:-1],
                _assignment(key, value, last),
            ]

    def set_aside(self, key: str) -> None:
        """Turn a key's lines into comments."""
        if (at := self._index(key)) is not None:
            self.statements[at] = _set_aside(self.statements[at].text)

    def move(self, keys: Collection[str], other: "Table") -> None:
        """Move keys, with the comments on their lines, to the start of another table."""
        other.statements[:0] = [one for one in self.statements if one.key in keys]
        self.statements = [one for one in self.statements if one.key not in keys]

    def remove(self, *, as_comments: bool = False) -> None:
        """Remove the table, and leave its comments, or else all of its lines as comments."""
        for key in self.values:
            if as_comments:
                self.set_aside(key)
            else:
                self.set(key, None)
        header = _Statement(self.header or "")
        self.statements[:0] = [_set_aside(header.text)] if as_comments else header.only_comments()
        self.name = self.header = None

    def take_tail(self) -> list[_Statement]:
        """Remove and return the lines from the first empty one after the keys."""
        later = range(self._end_of_keys(), len(self.statements))
        at = next((n for n in later if not self.statements[n].text.strip()), len(self.statements))
        self.statements, tail = self.statements[:at], self.statements[at:]
        return tail

    def _index(self, key: str) -> int | None:
        return next((n for n, one in enumerate(self.statements) if one.key == key), None)

    def _end_of_keys(self) -> int:
        return max((n + 1 for n, one in enumerate(self.statements) if one.key), default=0)


class SiteDocument:
    """The tables of a site file. `unusable` has the numbers of the lines that became comments."""

    def __init__(self, content: bytes) -> None:
        self._newline = "\r\n" if b"\r\n" in content else "\n"
        if text_encoding(content) == "utf-8":  # A comment in a legacy code page keeps its bytes.
            text = re.sub(r"\r\n?", "\n", content.decode(errors="surrogateescape"))
        else:
            text = decode_text(content)
        self._byte_order_mark = "\ufeff" if text.startswith("\ufeff") else ""
        self._tables = [Table("")]
        self.unusable: list[int] = []
        text = text.lstrip("\ufeff").rstrip("\x1a\0").removesuffix("\n")
        self._read(text.split("\n") if text else [])

    def find(self, name: str) -> list[Table]:
        """Return the tables of a name. The keys above the first header have the name ""."""
        return [table for table in self._tables if table.name == name]

    def values(self, name: str) -> dict[str, Any]:
        """Return the values of the first table of a name, or none if there is no such table."""
        return next((table.values for table in self.find(name)), {})

    def names(self) -> set[str]:
        """Return the names of all tables."""
        return {table.name for table in self._tables if table.name}

    def add(self, name: str) -> Table:
        """Add a table, after the last one of its family or else at the end."""
        family = name.partition(".")[0]
        kin = [t for t in self._tables if t.name and t.name.partition(".")[0] == family]
        previous = (kin or self._tables)[-1]
        tail = previous.take_tail() if kin else []
        if previous.statements[-1].text.strip() if previous.statements else previous.header:
            previous.statements.append(_Statement(""))
        table = Table(name, f"[[{name}]]" if name in LISTED else f"[{name}]", tail)
        self._tables.insert(self._tables.index(previous) + 1, table)
        return table

    def content(self) -> bytes:
        """Return the file as valid TOML."""
        text = self._byte_order_mark + "".join(f"{line}\n" for line in self._lines())
        return text.replace("\n", self._newline).encode(errors="surrogateescape")

    def _lines(self) -> Iterator[str]:
        for table in self._tables:
            if table.name and table.header and (header := _HEADER.fullmatch(table.header)):
                is_double = table.header.lstrip().startswith("[[")
                several = table.name in LISTED and (is_double or len(self.find(table.name)) > 1)
                if several == is_double and _parsed(table.header):
                    yield table.header
                else:
                    yield (f"[[{table.name}]]" if several else f"[{table.name}]") + header[2]
            yield from (one.text for one in table.statements)

    def _read(self, lines: list[str]) -> None:
        table, at = self._tables[0], 0
        nested: list[tuple[str, Any]] = []
        while at < len(lines):
            text, parsed = _next_statement(lines[at : at + _MAX_STATEMENT_LINES])
            number, at = at + 1, at + 1 + text.count("\n")
            if header := _HEADER.fullmatch(text):
                table = self._open(re.sub(r"[\s\"']", "", header[1]).lower(), text)
                continue
            statement = _statement(text, parsed)
            if statement is None or statement.key in table.values:
                self.unusable.append(number)
                table.statements.append(_set_aside(text))
            elif table.name in ("", "plant") and _holds_tables(statement.value):
                nested.append((f"{table.name}.{statement.key}".lstrip("."), statement.value))
                table.statements += statement.only_comments()
            else:
                table.statements.append(statement)
        for name, value in nested:
            self._unfold(name, value)

    def _open(self, name: str, header: str) -> Table:
        """Start a table. The lines under a repeated header join those under the first."""
        if name not in LISTED and (earlier := self.find(name)):
            earlier[0].statements += _Statement(header).only_comments()
            return earlier[0]
        self._tables.append(Table(name, header))
        return self._tables[-1]

    def _unfold(self, name: str, tables: dict[str, Any] | list[dict[str, Any]]) -> None:
        """Write tables that were given inline, or by dotted keys, under headers."""
        for values in tables if isinstance(tables, list) else [tables]:
            earlier = self.find(name) if isinstance(tables, dict) else []
            table = earlier[0] if earlier else self.add(name)
            for key, value in values.items():
                if name == "plant" and _holds_tables(value):
                    self._unfold(f"{name}.{key.lower()}", value)
                else:
                    table.set(key.lower(), value)


def _next_statement(lines: list[str]) -> tuple[str, dict[str, Any] | None]:
    """Return the lines of the first statement and what they hold, or one line and None."""
    may_go_on = re.search(r"=\s*(\[|\"\"\"|''')", lines[0])
    for count in range(1, len(lines) + 1 if may_go_on else 2):
        if (parsed := _parsed(text := "\n".join(lines[:count]))) is not None:
            return text, parsed
    return lines[0], None


def _parsed(text: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(re.sub("[\ud800-\udfff]", "\ufffd", text).replace("\u00a0", " "))
    return None


def _statement(text: str, parsed: dict[str, Any] | None) -> _Statement | None:
    """Make a statement. A value that is not TOML, such as 37,97, is taken as text in quotes."""
    if parsed is not None:
        key, value = next(iter(parsed.items()), (None, None))
        return _Statement(text, key and key.lower(), value)
    if text.replace("\t", " ").isprintable() and (found := _ASSIGNMENT.fullmatch(text)):
        value = found[2].strip(_QUOTES)
        if value and not value.startswith("#"):
            return _assignment(found[1].lower(), value, found[3] or "")
    return None


def _holds_tables(value: object) -> bool:
    items = value if isinstance(value, list) else [value]
    return bool(items) and all(isinstance(item, dict) for item in items)


def _assignment(key: str, value: object, comment: str = "") -> _Statement:
    # JSON's strings, numbers, booleans and lists are valid TOML values, once DEL is escaped.
    written = json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")
    return _Statement(f"{key} = {written}{comment}", key, value)


def _set_aside(text: str) -> _Statement:
    lines = re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "", text).split("\n")
    return _Statement("\n".join(_SET_ASIDE + line for line in lines))
