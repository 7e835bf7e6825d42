"""Applying what was changed in the settings form to the site file as it is now.

The form sends each of its parts as it was loaded and as it stands. Only the differences are
applied, so what another phone or an editor has changed in the meantime stays.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import msgspec

from sunahead.config.plant import PvArray
from sunahead.config.position import Axis, parse_position
from sunahead.config.site import Site
from sunahead.config.site_document import LISTED, SiteDocument, Table
from sunahead.config.site_file import MAX_BYTES, SECTIONS, parse_site
from sunahead.config.table_names import named_in
from sunahead.core.errors import InputError
from sunahead.core.files import decode_text
from sunahead.web.form_fields import FIELDS, fits, parsed_value, shown_values
from sunahead.web.form_logins import ADDRESS_KEYS, apply_login, check_token_stays, password_origin

_ARRAY, _ARRAY_KEYS = "plant.array", PvArray.__struct_fields__
_ALWAYS_SHOWN = ("site", "plant", "mqtt")  # The form has no switch that removes these.
# Without one of these keys, a newer file would be misread, or the page would lose a guard or its
# address. So a wrong one is never turned into a comment.
_NEVER_SET_ASIDE = {
    "": ("format",),
    "web": ("host", "password_file", "password_env", "cert_file", "key_file"),
}
_AXES: tuple[Axis, Axis] = ("latitude", "longitude")
_MEANWHILE = "Reload the page to take that, or press Save again to replace it."

Texts = dict[str, str]  # The text of each field, by its key.


class Edit(msgspec.Struct):
    """One table of the form. `before` is None if it is new, and `after` if it is removed.

    `index` was its place among the tables of its name.
    """

    table: str
    before: Texts | None
    after: Texts | None
    index: int = 0


class Problem(msgspec.Struct):
    """Why a form is refused. It belongs to a field, or to a whole edit, or to neither."""

    text: str
    edit: int | None = None
    key: str | None = None


class FormError(Exception):
    """A refused form. `rebased` has a new `before` for each edit that met another's change."""

    def __init__(self, problems: list[Problem], rebased: dict[int, Texts | None]) -> None:
        self.problems, self.rebased = problems, rebased


def form_values(content: bytes) -> dict[str, list[Texts]]:
    """Return the texts of each table that a site file has, by the table's name."""
    document = SiteDocument(content)
    found = {name: [_shown(name, t.values) for t in _tables(document, name)] for name in FIELDS}
    return found | {name: found[name] or [_shown(name, {})] for name in _ALWAYS_SHOWN}


class Draft:
    """A site file with the form's edits in it. Making one raises `FormError` if they are wrong.

    `passwords` has the new ones by section, for the files that `password_file` names. `tables` has
    the table of each edit, by the edit's number.
    """

    def __init__(
        self, content: bytes, edits: Sequence[Edit], password_file: Callable[[str], str]
    ) -> None:
        self.document = SiteDocument(content)
        self._edits, self._password_file = edits, password_file
        self.passwords: dict[str, str] = {}
        self.tables: dict[int, Table] = {}
        self.set_aside = [f"line {number}" for number in self.document.unusable]
        self._problems: list[Problem] = []
        self._rebased: dict[int, Texts | None] = {}
        if any(edit.table not in FIELDS for edit in edits):
            raise InputError("The form has no such section.")
        if any(edit.table == _ARRAY and not (edit.before and edit.after) for edit in edits):
            self._give_array_a_table()
        for number, table in self._match().items():
            self._apply(number, table)
        if not _tables(self.document, _ARRAY):
            for table in self.document.find("plant"):
                table.remove()
        if self._problems:
            raise FormError(self._problems, self._rebased)

    def index_of(self, edit: int) -> int:
        """Return the place of an edit's table among the tables of its name."""
        if not (table := self.tables.get(edit)):
            if 0 <= edit < len(self._edits) and self._edits[edit].table in _ALWAYS_SHOWN:
                return 0  # The file leaves this table out, so its defaults apply.
            raise InputError("This part is no longer in the site file. Reload the page.")
        return self.document.find(table.name or "").index(table)

    def checked(self, check: Callable[[Site], object], *, repair: bool) -> Site:
        """Return the site, once it has passed `check` as well as the site file's own checks.

        With `repair`, a wrong key that the form does not show is set aside as a comment. That is
        always done for a sensor, whose keys depend on the kind that the form chooses.
        """
        while True:
            try:
                if len(content := self.document.content()) > MAX_BYTES:
                    raise InputError(f"The site file would have over {MAX_BYTES:,} bytes.")
                check(site := parse_site(decode_text(content)))
                return site
            except InputError as error:
                name, index, key = named_in(str(error)) or ("", 0, "")
                if not ((repair or name == "sensor") and self._set_aside(name, index, key)):
                    raise FormError([self._problem(str(error), name, index, key)], {}) from None

    def _give_array_a_table(self) -> None:
        """Move the keys of a single array out of [plant], so that arrays can come and go."""
        if (arrays := _tables(self.document, _ARRAY)) and arrays[0].name == "plant":
            arrays[0].move(_ARRAY_KEYS, self.document.add(_ARRAY))

    def _match(self) -> dict[int, Table | None]:
        """Find each edit's table. One of a list is known by its values, since it may have moved."""
        matched: dict[int, Table | None] = {}
        edits = list(enumerate(self._edits))

        def unmatched(name: str) -> list[Table]:
            taken = [table for n, table in matched.items() if self._edits[n].table == name]
            return [table for table in _tables(self.document, name) if table not in taken]

        # An edit that was saved already, though its reply was lost, matches by its new values.
        for side in ("before", "after"):
            for number, edit in edits:
                if number not in matched and (texts := getattr(edit, side)):
                    same = (t for t in unmatched(edit.table) if _holds(edit.table, t, texts))
                    if table := next(same, None):
                        matched[number] = table
        for number, edit in edits:
            if number not in matched:
                left = unmatched(edit.table)
                if edit.table in LISTED:
                    at_its_place = _tables(self.document, edit.table)[edit.index :][:1]
                    left = [t for t in at_its_place if t in left] if edit.before else []
                matched[number] = next(iter(left), None)
        return dict(sorted(matched.items()))

    def _apply(self, number: int, table: Table | None) -> None:
        edit = self._edits[number]
        name, after, blank = edit.table, edit.after, _shown(edit.table, {})
        before, now = blank | (edit.before or {}), _shown(name, table.values if table else {})
        is_touched = edit.before is None or after is None or _differs(before, after)
        if table is None and name not in _ALWAYS_SHOWN and edit.before is not None:
            if is_touched and after is not None:
                self._clash(number, None, "This was removed in the meantime.", None)
        elif after is None:
            if table and edit.before is not None:
                if _holds(name, table, before):
                    table.remove()
                else:
                    self._clash(number, None, "This was changed in the meantime.", now)
        elif table and name in LISTED and not any(_holds(name, table, t) for t in (before, after)):
            if is_touched:
                self._clash(number, None, "This was changed in the meantime.", now)
        elif table or is_touched or name == "site":
            self.tables[number] = table or self.document.add(name)
            self._set_fields(number, before, before | after, now)

    def _set_fields(self, number: int, before: Texts, after: Texts, now: Texts) -> None:
        name, table = self._edits[number].table, self.tables[number]
        old, problems = table.values, len(self._problems)
        typed, forget = after.get("password", ""), after.get("forget_password") == "true"
        if name == "site":
            after = _with_pair_split(after)
        for key, field in FIELDS[name].items():
            is_touched = after[key] != before[key]
            # A typed password is meant for the address that the form showed.
            matters = is_touched or (typed and key == ADDRESS_KEYS.get(name))
            if (
                matters
                and now[key] != before[key]
                and not _saves_as(name, key, after[key], now[key])
            ):
                rebased = (self._rebased.get(number) or before) | {key: now[key]}
                clash = f"This was changed to \u201c{now[key]}\u201d in the meantime."
                self._clash(number, key, clash, rebased)
                continue
            is_missing = field.required and not now[key]
            if is_touched or is_missing or (key in old and not fits(name, key, old[key])):
                with self._problem_at(number, key):
                    text = after[key] if is_touched else now[key]
                    table.set(key, parsed_value(name, key, text))
        if name in ADDRESS_KEYS and len(self._problems) == problems:
            with self._problem_at(number, "password"):
                new_file = self._password_file(name)
                if password := apply_login(name, table, old, typed, new_file, forget=forget):
                    self.passwords[name] = password
            if after["username"] == before["username"]:
                with self._problem_at(number, "username"):
                    check_token_stays(name, table.values, old)

    @contextmanager
    def _problem_at(self, number: int, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._problems.append(Problem(_sentence(str(error)), number, key))

    def _clash(self, number: int, key: str | None, text: str, before: Texts | None) -> None:
        self._problems.append(Problem(f"{text} {_MEANWHILE}", number, key))
        self._rebased[number] = before

    def _set_aside(self, name: str, index: int, key: str) -> bool:
        """Turn what an error names into comments, unless the form can correct it."""
        table = next(iter(self.document.find(name)[index:]), None)
        kept = {*_fields_in(name), *_NEVER_SET_ASIDE.get(name, ())}
        if table and key in table.values and key not in kept:
            table.set_aside(key)
            self.set_aside.append(f"[{name}] {key}" if name else key)
            return True
        unknown = self.document.names() - {*SECTIONS, _ARRAY} if not name and key else set()
        for other in sorted(unknown):
            for table in self.document.find(other):
                table.remove(as_comments=True)
            self.set_aside.append(f"[{other}]")
        return bool(unknown)

    def _problem(self, message: str, name: str, index: int, key: str) -> Problem:
        """Put an error of the site file's checks beside the field, or the part, that it names."""
        table = next(iter(self.document.find(name)[index:]), None)
        numbers = [number for number, one in self.tables.items() if one is table]
        if not numbers:
            return Problem(_sentence(message))
        text = re.sub(r"^\[+[\w.]+\]+( #\d+)? ", "", message)
        field = "password" if key.startswith("password_") else key
        for number in numbers:
            if field == "password" or field in FIELDS[self._edits[number].table]:
                return Problem(
                    _sentence(re.sub(rf"^{key}(: | (?=['\"]))", "", text)), number, field
                )
        return Problem(_sentence(message), numbers[0])


def _tables(document: SiteDocument, name: str) -> list[Table]:
    """Return the tables of a name. A single array may stand in [plant] itself."""
    if (found := document.find(name)) or name != _ARRAY:
        return found
    return [plant for plant in document.find("plant") if plant.values.keys() & set(_ARRAY_KEYS)]


def _fields_in(name: str) -> set[str]:
    """Return the keys of a table that the form can change."""
    login = ("password_file", "password_env") if name in ADDRESS_KEYS else ()
    return {*FIELDS.get(name, ()), *login, *(FIELDS[_ARRAY] if name == "plant" else ())}


def _shown(name: str, values: dict[str, Any]) -> Texts:
    texts = shown_values(name, values)
    has_password = name in ADDRESS_KEYS and password_origin(name, values)
    return texts | {"has_password": "true"} if has_password else texts


def _differs(before: Texts, after: Texts) -> bool:
    wants_login = after.get("password") or after.get("forget_password") == "true"
    return bool(wants_login) or any(after.get(key, text) != text for key, text in before.items())


def _holds(name: str, table: Table, texts: Texts) -> bool:
    """Return whether a table has the values that the fields' texts stand for."""
    now, absent = shown_values(name, table.values), shown_values(name, {})
    return all(_saves_as(name, key, texts.get(key, absent[key]), now[key]) for key in now)


def _saves_as(name: str, key: str, typed: str, shown: str) -> bool:
    """Return whether typed text, once saved, would be shown as `shown`."""
    with suppress(InputError):
        if typed != shown:
            value = parsed_value(name, key, typed)
            typed = shown_values(name, {} if value is None else {key: value})[key]
    return typed == shown


def _with_pair_split(texts: Texts) -> Texts:
    """Spread a whole position, pasted into either field, over both."""
    for axis in _AXES:
        with suppress(InputError):
            if len(position := parse_position(texts[axis], axis)) == len(_AXES):
                return texts | {name: f"{degrees:.7f}" for name, degrees in position.items()}
    return texts


def _sentence(text: str) -> str:
    """Begin a message with a capital, unless it begins with a key."""
    return text if re.match(r"\w+_", text) else text[:1].upper() + text[1:]
