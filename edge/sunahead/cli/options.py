"""Options that several commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class RuntimeName(StrEnum):
    onnx = "onnx"
    tflite = "tflite"


class PrecisionName(StrEnum):
    float = "float"
    int8 = "int8"


def positive(value: float | None) -> float | None:
    """Refuse 0, negative numbers, infinity and NaN."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0.")
    return value


Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed repeats the result.")]
Bundle = Annotated[
    Path | None, typer.Option(metavar="BUNDLE", help="A model bundle, in place of the default.")
]
Runtime = Annotated[RuntimeName, typer.Option(case_sensitive=False, help="What runs the model.")]
Precision = Annotated[
    PrecisionName, typer.Option(case_sensitive=False, help="Which of the model's graphs to run.")
]
