"""Options that several commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sunahead.runtimes.model import Model


class RuntimeName(StrEnum):
    """The choices of --runtime."""

    onnx = "onnx"
    tflite = "tflite"


class PrecisionName(StrEnum):
    """The choices of --precision."""

    float = "float"
    int8 = "int8"


def positive(value: float | None) -> float | None:
    """Refuse 0, negative numbers, infinity and NaN."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0.")
    return value


def load_chosen_model(
    folder: Path | None, runtime: RuntimeName, precision: PrecisionName
) -> "Model":
    """Check and load the model that --model, --runtime and --precision name."""
    import cv2

    from sunahead.runtimes.bundle import open_bundle
    from sunahead.runtimes.model import load_model

    # OpenCV gets one thread, because the images are small and idle threads burn CPU time.
    cv2.setNumThreads(1)
    return load_model(open_bundle(folder), runtime.value, precision.value)


Config = Annotated[Path, typer.Option("--config", help="The site file.")]
State = Annotated[
    Path | None,
    typer.Option("--state", help="The file of what is learned. [default: in the state directory]"),
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed repeats the result.")]
Bundle = Annotated[
    Path | None, typer.Option(metavar="BUNDLE", help="A model bundle, in place of the default.")
]
Runtime = Annotated[RuntimeName, typer.Option(case_sensitive=False, help="What runs the model.")]
Precision = Annotated[
    PrecisionName, typer.Option(case_sensitive=False, help="Which of the model's graphs to run.")
]
# These two are for the daemon, and for the commands that check a model for it.
DaemonRuntime = Annotated[
    RuntimeName | None,
    typer.Option(case_sensitive=False, help="What runs the model. [default: bench's, or tflite]"),
]
DaemonPrecision = Annotated[
    PrecisionName | None,
    typer.Option(case_sensitive=False, help="Which of its graphs. [default: bench's, or int8]"),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")]
NoCamera = Annotated[bool, typer.Option("--no-camera", help="Forecast without the frames.")]
NoSensor = Annotated[bool, typer.Option("--no-sensor", help="Forecast without the measurements.")]
