import numpy as np
import pytest

from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.model import load_model
from sunahead.runtimes.timing import load_fastest

VIEW = np.full((128, 128, 4), 90, np.uint8)


@pytest.mark.parametrize("faster", ["float", "int8"])
def test_the_precision_that_is_faster_here_is_the_one_that_runs(faster):
    state = load_model(open_bundle(), "onnx", faster).encode(VIEW)

    def timer(model):
        return 1.0 if np.array_equal(model.encode(VIEW), state) else 2.0

    assert np.array_equal(load_fastest(open_bundle(), "onnx", timer).encode(VIEW), state)
