"""The workloads that `benchmarks.speed` times. Each makes one forecast in its own way."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from sunahead.core.arrays import Floats
from sunahead.imaging.channels import channels
from sunahead.runtimes.bundle import Bundle
from sunahead.runtimes.graphs import LOADERS
from sunahead.runtimes.manifest import PRECISIONS, RUNTIMES, VECTORS
from sunahead.runtimes.model import Model, load_model
from sunahead_export import to_onnx, to_tflite
from sunahead_export.quiet import quietly
from sunahead_training.models.cost import multiply_adds
from sunahead_training.models.weights import bundle_network

BASELINE = "paper, eager PyTorch"
PLAIN = "paper, whole window, ONNX Runtime"

# Each workload must match the baseline to within this much clear-sky index.
_AGREEMENT = 1e-3
# The 1x1 convolutions that are timed alone: how many, their channels, and their side in pixels.
_LAYERS, _CHANNELS, _SIDE = 6, 512, 16


class Workload(NamedTuple):
    """A call to time, and the multiply-adds that it stands for."""

    run: Callable[[], object]
    multiply_adds: int


def whole_window(paper: Bundle, threads: int) -> dict[str, Workload]:
    """Return the workloads that encode all five frames each time, checked against the baseline."""
    import onnxruntime  # after sunahead has turned its telemetry off

    network = bundle_network(paper.folder)[1].requires_grad_(False)
    strided = torch.from_numpy(_window(paper)).permute(0, 3, 1, 2)[None]
    planar, work = strided.contiguous(), multiply_adds(network)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    with quietly():
        session = onnxruntime.InferenceSession(to_onnx.convert(network, planar), options)
    compiled = torch.compile(network)
    workloads = {
        BASELINE: Workload(lambda: network(planar), work),
        "paper, eager, channels last": Workload(lambda: network(strided), work),
        "paper, torch.compile": Workload(lambda: compiled(planar), work),
        PLAIN: Workload(lambda: session.run(None, {"input": planar.numpy()})[0], work),
    }
    with quietly(), torch.inference_mode():
        for workload in workloads.values():
            np.testing.assert_allclose(np.asarray(workload.run()), network(planar), atol=_AGREEMENT)
    return workloads


def matrix_product(side: int, threads: int) -> Workload:
    """Return a square matrix product, which shows the processor's peak rate.

    It runs in ONNX Runtime with one factor packed ahead, because PyTorch's product is far slower on
    some processors.
    """
    matrix = torch.rand(side, side)
    with quietly():
        graph = LOADERS["onnx"](
            to_onnx.convert(torch.nn.Linear(side, side).eval(), matrix), threads
        )
    return Workload(lambda: graph(matrix.numpy()), side**3)


class _Convolutions(torch.nn.Module):
    """A chain of 1x1 convolutions that takes and gives channels last."""

    def __init__(self) -> None:
        super().__init__()
        layers = (torch.nn.Conv2d(_CHANNELS, _CHANNELS, 1) for _ in range(_LAYERS))
        self.layers = torch.nn.Sequential(*layers)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        mixed: torch.Tensor = self.layers(x.permute(0, 3, 1, 2))
        return mixed.permute(0, 2, 3, 1)


def convolutions(threads: int) -> dict[str, Workload]:
    """Return 1x1 convolutions alone in each variant, which show the most that int8 can gain."""
    x, timed = torch.rand(1, _SIDE, _SIDE, _CHANNELS), {}
    for runtime, converter in zip(RUNTIMES, (to_onnx, to_tflite), strict=True):
        with quietly():
            floats = converter.convert(_Convolutions().eval(), x)
            contents = floats, converter.quantize(floats, "whole", [x.numpy()])
        for precision, content in zip(PRECISIONS, contents, strict=True):
            timed[f"1x1 convolutions, {runtime} {precision}"] = Workload(
                partial(LOADERS[runtime](content, threads), x.numpy()),
                _LAYERS * _CHANNELS * x.numel(),
            )
    return timed


def streamed(name: str, bundle: Bundle, threads: int) -> dict[str, Workload]:
    """Return each variant's work for one minute: encoding one new frame, and forecasting."""
    window, work = _window(bundle), multiply_adds(bundle_network(bundle.folder)[1], frames=1)

    def workload(model: Model) -> Workload:
        earlier = [model.encoder(frame[None]) for frame in window[:-1]]
        return Workload(
            lambda: model.temporal(np.vstack([*earlier, model.encoder(window[-1:])])), work
        )

    return {
        f"{name}, streamed, {runtime} {precision}": workload(
            load_model(bundle, runtime, precision, threads)
        )
        for runtime in RUNTIMES
        for precision in PRECISIONS
    }


def _window(bundle: Bundle) -> Floats:
    """Return the (5, 128, 128, channel) inputs of a bundle's first test vector."""
    with np.load(bundle.folder / VECTORS, allow_pickle=False) as stored:
        views = stored["windows"][0]
    return np.stack([channels(view, bundle.manifest.preprocessing.channels) for view in views])
