"""`sunahead train`. torch is imported only once the command runs."""

import os
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sunahead.cli.options import Seed, positive
from sunahead.errors import needs_extra


class _Preset(StrEnum):
    compact = "compact"
    paper = "paper"


def train(
    recordings: Annotated[list[Path], typer.Argument(help="Folders of frames and measurements.")],
    out: Annotated[Path, typer.Option(help="The run's folder. The same command resumes it.")],
    preset: Annotated[
        _Preset, typer.Option(case_sensitive=False, help="The network's size.")
    ] = _Preset.compact,
    frame_epochs: Annotated[
        float, typer.Option(callback=positive, help="Stage 1's passes over the frames.")
    ] = 10,
    window_epochs: Annotated[
        float, typer.Option(callback=positive, help="Stage 2's passes over the windows.")
    ] = 5,
    test_day: Annotated[
        list[datetime] | None,
        typer.Option(formats=["%Y-%m-%d"], help="A local date to test on. May be repeated."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Train an XceptionLSTM on recordings."""
    # Threads that spin while they wait make training many times slower on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    with needs_extra("sunahead train", "train"):
        from sunahead_training.fitting.loop import fit
        from sunahead_training.fitting.run import Settings, start_run

    days = tuple(sorted({day.date() for day in test_day or ()}))
    settings = Settings(preset.value, seed, frame_epochs, window_epochs, days)
    fit(start_run(out, recordings, settings))
