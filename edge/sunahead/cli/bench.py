"""`sunahead bench`."""

from typing import Annotated

import typer

from sunahead.cli.options import (
    Bundle,
    Json,
    Precision,
    PrecisionName,
    Runtime,
    RuntimeName,
    chosen_model,
)


def bench(
    model: Bundle = None,
    as_json: Json = False,
    runtime: Runtime = RuntimeName.onnx,
    precision: Precision = PrecisionName.int8,
    cycles: Annotated[int, typer.Option(min=1, max=2000, help="Cycles to time.")] = 200,
) -> None:
    """Time each stage of the cycle on this device, on one thread."""
    import msgspec

    from sunahead.daemon.bench import measure, table

    report = measure(
        chosen_model(model, runtime, precision), runtime.value, precision.value, cycles
    )
    print(msgspec.json.format(msgspec.json.encode(report)).decode() if as_json else table(report))
