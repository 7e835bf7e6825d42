import importlib
import sys

import pytest

from sunahead.core.deferred_import import deferring


@pytest.mark.parametrize(
    ("library", "loaded_at_once"),
    [
        ("import shelf.heavy\ndef use(): return shelf.heavy.ANSWER", False),
        ("from shelf import heavy\ndef use(): return heavy.ANSWER", False),
        ("from shelf.heavy import ANSWER\ndef use(): return ANSWER", True),
    ],
)
def test_a_module_is_loaded_when_it_is_first_used(library, loaded_at_once, tmp_path, monkeypatch):
    (tmp_path / "shelf").mkdir()
    (tmp_path / "shelf/heavy.py").write_text("ANSWER = object()")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("shelf")
    try:
        with deferring("shelf.heavy"):
            exec(library, names := {})
        assert ("shelf.heavy" in sys.modules) == loaded_at_once
        assert names["use"]() is importlib.import_module("shelf.heavy").ANSWER
    finally:
        for name in ("shelf", "shelf.heavy"):
            sys.modules.pop(name, None)
