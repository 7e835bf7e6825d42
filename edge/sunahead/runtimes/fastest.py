"""The variant that `bench` found fastest on this computer, and choosing one to load."""

import logging
from pathlib import Path
from typing import Annotated

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, read_text, require_format, write_atomically
from sunahead.runtimes.bundle import Bundle
from sunahead.runtimes.graphs import is_installed
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.runtimes.model import Model, load_model

log = logging.getLogger(__name__)

FORMAT = 1
# The path within the state folder. It has a subfolder, so that it cannot clash with a file that is
# named after a site's id.
NAME = "bench/fastest.json"

_MAX_BYTES = 16 * KIB
# The variants in the order that they are tried. On a Raspberry Pi's cores, LiteRT takes about half
# of ONNX Runtime's instructions, and int8 no more than float (`benchmarks.instructions`). LiteRT
# also needs less memory.
_PREFERRED: tuple[tuple[Runtime, Precision], ...] = (
    ("tflite", "int8"),
    ("tflite", "float"),
    ("onnx", "int8"),
    ("onnx", "float"),
)


class Winner(msgspec.Struct, frozen=True):
    """The fastest variant of a model. It names the CPU, since an SD card can change boards."""

    format: int
    cpu: str
    model: str
    runtime: Runtime
    precision: Precision
    threads: Annotated[int, msgspec.Meta(ge=1, le=64)]


def save_winner(folder: Path, winner: Winner) -> Path:
    """Store the winner in the state folder, and return the file's path."""
    (folder / NAME).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / NAME, msgspec.json.format(msgspec.json.encode(winner)) + b"\n")
    return folder / NAME


def read_winner(folder: Path, cpu: str) -> Winner | None:
    """Read the stored winner, or return None if there is none for this CPU.

    A file that cannot be used is only logged, so that it never stops a forecast.
    """
    path = folder / NAME
    try:
        if not path.exists():
            return None
        require_format(text := read_text(path, _MAX_BYTES), FORMAT)
        winner = msgspec.json.decode(text, type=Winner)
    except (OSError, InputError, msgspec.DecodeError, RecursionError) as error:
        log.warning("%s is not used: %s. Run sunahead bench again.", path, error)
        return None
    return winner if winner.cpu == cpu else None


def load_as_chosen(
    bundle: Bundle, winner: Winner | None, runtime: Runtime | None, precision: Precision | None
) -> Model:
    """Load a model with the runtime and precision that the user or `bench` chose.

    The user's choice comes first, then the winner, and then the first variant that passes its test
    vectors. A model other than the winner's still gets the winner's runtime, so that the daemon
    holds only one runtime in memory.
    """
    if winner and runtime in (None, winner.runtime):
        try:
            if winner.model == bundle.manifest.name and precision in (None, winner.precision):
                model = load_model(bundle, winner.runtime, winner.precision, winner.threads)
                log.info("Running %s in %s, as bench chose.", winner.runtime, winner.precision)
                return model
            return load_as_chosen(bundle, None, winner.runtime, precision)
        except InputError as error:
            log.warning("What bench chose does not load: %s", error)
    allowed = [(r, p) for r, p in _PREFERRED if runtime in (None, r) and precision in (None, p)]
    *earlier, last = [variant for variant in allowed if is_installed(variant[0])] or allowed
    for variant in earlier:
        try:
            return _load_and_log(bundle, *variant)
        except InputError as error:
            log.warning("%s", error)
    return _load_and_log(bundle, *last)


def _load_and_log(bundle: Bundle, runtime: Runtime, precision: Precision) -> Model:
    model = load_model(bundle, runtime, precision)
    log.info("Running %s in %s.", runtime, precision)
    return model
