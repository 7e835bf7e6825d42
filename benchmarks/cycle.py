"""One frame and one forecast, against the baseline: from a 1536x1536 JPEG, and from a raw frame.

A cycle has every forecaster on, and ends with the forecast at a mosquitto subscriber. It runs the
variant that the daemon starts with. Each round times the baseline, a cycle with cold caches, and
three more cycles. The sun is looked for in every third, so the mean of those is taken.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import thread_time

import cv2

from benchmarks.rig.baseline import time_baseline, timed
from benchmarks.rig.broker import Mosquitto
from benchmarks.rig.controller import Controller
from benchmarks.rig.footage import SIDE, Footage, real_footage, simulated_footage, stand_in_ghi
from sunahead.cameras.minute_frames import small_side
from sunahead.core.forecast import forecast_json
from sunahead.core.frame import Frame
from sunahead.core.times import MINUTE, minute_ending
from sunahead.daemon.device import processor_name
from sunahead.imaging.decoding import decode_frame
from sunahead.outputs.mqtt import Connection
from sunahead.pipeline.cycle import Cycle
from sunahead.recording.reader import open_recording
from sunahead.recording.replay import recorded_cycle
from sunahead.recording.writer import RecordingWriter
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.fastest import load_as_chosen
from sunahead.runtimes.manifest import PRECISIONS, RUNTIMES
from sunahead.runtimes.model import Model
from sunahead.solar.sun import SunTable

_WARM_UP, _WARM_CYCLES = 11, 3  # After the first, the history of frames is full.


class _RawCamera:
    """Gives the footage at the size at which a Pi's scaler would."""

    def __init__(self, footage: Footage) -> None:
        side = small_side(footage.site.camera, (SIDE, SIDE)) or SIDE
        self._frames = {}
        for time, jpeg in footage.jpegs.items():
            rgb = cv2.resize(decode_frame(jpeg, side), (side, side), interpolation=cv2.INTER_AREA)
            self._frames[minute_ending(time)] = Frame(time, rgb, scaled_from=(SIDE, SIDE))

    def frame(self, minute: int) -> Frame:
        return self._frames[minute]

    def earlier_frames(self, minute: int) -> Sequence[Frame]:
        return ()


def cycles(footage: Footage, model: Model, folder: Path) -> dict[str, Cycle]:
    """Write the footage to disk with readings, and return a cycle for each form of frame."""
    writer, sun = RecordingWriter(folder, footage.site, footage.mask), SunTable(footage.site)
    for time, jpeg in footage.jpegs.items():
        writer.add_frame(time, jpeg)
        writer.add_ghi([minute := minute_ending(time)], [stand_in_ghi(sun, minute)])
    jpegs, raw = (recorded_cycle(open_recording(folder), sun, model) for _ in range(2))
    jpegs.engine.stopwatch.clock = thread_time
    return {"JPEG": jpegs, "raw": replace(raw, camera=_RawCamera(footage))}


def publisher(
    cycle: Cycle, footage: Footage, broker: Mosquitto, name: str, stack: ExitStack
) -> Callable[[], None]:
    """Return a call that takes the next minute's frame to a forecast at a subscriber."""
    minutes = map(minute_ending, footage.jpegs)
    controller = stack.enter_context(Controller(broker.address, name, lambda: 0.0))
    link = stack.enter_context(Connection(broker.address, name, "run"))
    link.wait_until_connected()

    def run() -> None:
        count, forecast = len(controller.forecasts), cycle.forecast(next(minutes))
        link.publish("forecast", forecast_json(forecast))
        assert controller.wait_for(lambda: len(controller.forecasts) > count)
        assert count < _WARM_UP or (forecast.method, forecast.flags) == ("camera+sensor", ())

    return run


def main(given: argparse.Namespace) -> None:
    """Time every cycle in rotation, so that a change in the machine's load affects all alike."""
    count = _WARM_UP + given.rounds * (1 + _WARM_CYCLES)
    skies = [real_footage(given.real, count)] if given.real else []
    skies.append(simulated_footage(count, MINUTE))
    model = load_as_chosen(open_bundle(), None, given.runtime, given.precision)
    print(f"{processor_name()}, CPU time, medians of {given.rounds} rounds", *skies, sep="\n")
    seconds: dict[str, list[float]] = defaultdict(list)
    stages: dict[str, list[float]] = defaultdict(list)
    stopwatches = []
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        broker, runs = stack.enter_context(Mosquitto(Path(scratch))), {}
        for footage in skies:
            for form, cycle in cycles(footage, model, Path(scratch, footage.name)).items():
                name = f"{footage.name}-{form}"
                stopwatches.append(cycle.engine.stopwatch)
                runs[name] = publisher(cycle, footage, broker, name, stack)
                for _ in range(_WARM_UP):
                    runs[name]()
        for _ in range(given.rounds):
            seconds["baseline"].append(time_baseline().cpu)
            for name, run in runs.items():
                _evict_caches()
                seconds[f"{name}, cold"].append(timed(run).cpu)
                seconds[name].append(statistics.mean(timed(run).cpu for _ in range(_WARM_CYCLES)))
            for stage, lap in stopwatches[0].laps.items():
                stages[stage].append(lap)
    baseline = statistics.median(seconds["baseline"])
    for name, times in seconds.items():
        median = statistics.median(times)
        print(f"{name:<22}{1000 * median:8.1f} ms{baseline / median:8.1f}x")
    medians = (f"{stage} {1000 * statistics.median(laps):.1f}" for stage, laps in stages.items())
    print(f"Stages of {next(iter(runs))}, in ms:", ", ".join(medians))


def _evict_caches() -> None:
    """Write to more memory than a processor's caches hold."""
    bytearray(b"x") * 2**27


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, help="a recording with square frames")
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--runtime", choices=RUNTIMES)
    parser.add_argument("--precision", choices=PRECISIONS)
    cv2.setNumThreads(1)
    main(parser.parse_args())
