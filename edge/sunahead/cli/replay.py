"""`sunahead replay`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from sunahead.cli.options import (
    Bundle,
    NoCamera,
    NoSensor,
    Precision,
    PrecisionName,
    Runtime,
    RuntimeName,
    load_chosen_model,
    positive,
)
from sunahead.core.console import progress
from sunahead.core.errors import InputError


def replay(
    recording: Annotated[Path, typer.Argument(help="A recording's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Write here, not to standard output.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="Publish here as well.")] = None,
    speed: Annotated[
        float | None,
        typer.Option(callback=positive, help="A multiple of real time. [default: no limit]"),
    ] = None,
    model: Bundle = None,
    runtime: Runtime = RuntimeName.onnx,
    precision: Precision = PrecisionName.int8,
    no_camera: NoCamera = False,
    no_sensor: NoSensor = False,
    state: Annotated[
        Path | None, typer.Option(help="Start from this learned state, and update it.")
    ] = None,
) -> None:
    """Run the daemon's cycle on a recording: one JSON forecast a line, for each minute."""
    import msgspec

    from sunahead.config.broker import load_broker
    from sunahead.config.site import Mqtt
    from sunahead.core.forecast import forecast_json
    from sunahead.daemon.clock import paced, stop_on_signals
    from sunahead.daemon.health import compose_health
    from sunahead.outputs.mqtt import Connection
    from sunahead.pipeline.state_file import StateFile
    from sunahead.recording.reader import open_recording, refuse_overwriting
    from sunahead.recording.replay import has_camera, recorded_cycle
    from sunahead.solar.sun import SunTable

    try:
        broker = None if mqtt is None else load_broker(Mqtt(mqtt), Path())
    except InputError as error:
        raise InputError(f"--mqtt: {error}") from None
    source = open_recording(recording)
    refuse_overwriting(source, out, state)
    camera = has_camera(source) and not no_camera
    loaded_model = load_chosen_model(model, runtime, precision) if camera or model else None
    sun, minutes = SunTable(source.site, isolated=True), source.minutes()
    cycle = recorded_cycle(source, sun, loaded_model if camera else None, sensor=not no_sensor)
    with ExitStack() as stack:
        connection = None
        if broker:
            connection = stack.enter_context(Connection(broker, source.site.location.id, "replay"))
            connection.wait_until_connected()
        if state:
            stack.enter_context(StateFile(state, cycle.engine))
        lines = stack.enter_context(out.open("wb")) if out else sys.stdout.buffer
        advance = stack.enter_context(progress("Replaying", len(minutes))) if out else None
        stop = stop_on_signals()
        for done, minute in enumerate(paced(minutes, speed, stop), 1):
            forecast = cycle.forecast(minute)
            payload = forecast_json(forecast)
            lines.write(payload + b"\n")
            lines.flush()
            if connection:
                connection.publish_and_wait("forecast", payload)
                health = compose_health(cycle.engine, minute, forecast)
                connection.publish("health", msgspec.json.encode(health))
            if advance:
                advance(done, "")
    if stop.is_set():
        raise typer.Exit(130)
