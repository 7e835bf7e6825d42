import sys

import numpy as np
import pytest

from sunahead.core.errors import InputError
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.fastest import load_as_chosen
from sunahead.runtimes.model import load_model
from tests.support.bundles import renamed_bundle

VIEW = np.full((128, 128, 4), 90, np.uint8)


def runs_as(bundle, runtime, precision):
    chosen = load_as_chosen(bundle, None, None, None)
    return np.array_equal(chosen.encode(VIEW), load_model(bundle, runtime, precision).encode(VIEW))


def test_the_default_is_litert_in_int8():
    assert runs_as(open_bundle(), "tflite", "int8")


def test_without_litert_it_is_onnx_runtime_and_no_cause_for_a_warning(monkeypatch, caplog):
    for module in ("ai_edge_litert", "tflite_runtime"):
        monkeypatch.setitem(sys.modules, module, None)
    assert runs_as(open_bundle(), "onnx", "int8")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_variant_that_fails_its_vectors_gives_way_unless_it_was_asked_for(tmp_path, caplog):
    swap = {"temporal.int8.tflite": "encoder.int8.tflite"}
    bundle = open_bundle(renamed_bundle(tmp_path, "wrong", swap))
    assert runs_as(bundle, "tflite", "float") and "temporal.int8.tflite" in caplog.text
    with pytest.raises(InputError, match=r"int8\.tflite"):
        load_as_chosen(bundle, None, "tflite", "int8")
