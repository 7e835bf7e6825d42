"""`sunahead calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sunahead.cli.options import Json
from sunahead.core.errors import InputError

_MINUTES_PER_DAY = 1440


def calibrate(
    recording: Annotated[Path, typer.Argument(help="A few hours of frames with sunshine.")],
    out: Annotated[
        Path, typer.Option(help="The site file to write. If it exists, only its geometry changes.")
    ],
    clock_offset: Annotated[
        int | None,
        typer.Option(
            min=-_MINUTES_PER_DAY,
            max=_MINUTES_PER_DAY,
            metavar="MINUTES",
            help="Add this to each frame's time, and then trust the clock.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the camera's geometry from the sun's track, and propose an obstacle mask."""
    from sunahead.calibration.output import write_calibration
    from sunahead.calibration.position_fit import WrongClockError
    from sunahead.calibration.recorded import calibrate_recording
    from sunahead.calibration.solve import WARN_UNCERTAINTY_DEG
    from sunahead.config.site import GEOMETRY, Camera
    from sunahead.config.site_file import load_site
    from sunahead.recording.reader import open_recording

    opened = open_recording(recording)
    if out.exists():
        load_site(out)  # A wrong site file is refused before the slow work starts.
    try:
        result = calibrate_recording(opened, None if clock_offset is None else 60.0 * clock_offset)
    except WrongClockError as error:
        raise InputError(
            f"{recording}: {error} Nothing was written. If the clock was wrong, give "
            f"--clock-offset {error.minutes}. If it was right, correct the recording's site file."
        ) from None
    except InputError as error:
        raise InputError(f"{recording}: {error} Nothing was written.") from None
    mask, picture = write_calibration(result, opened, out)
    calibration = result.calibration
    geometry = {key: getattr(calibration.applied_to(Camera()), key) for key in GEOMETRY}
    count, sky_share = int(calibration.fits.sum()), float((result.mask > 0).mean())
    if as_json:
        errors = {key: round(getattr(calibration, key), 2) for key in ("error_px", "error_deg")}
        facts = {
            "doubt_deg": round(calibration.doubt_deg, 2),
            "sightings": count,
            "frames": result.frames,
        }
        print(json.dumps(geometry | errors | facts | {"mask": str(mask), "picture": str(picture)}))
        return
    print(*(f"{key} = {json.dumps(value)}" for key, value in geometry.items()), sep="\n")
    print(
        f"The sun fits in {count} of {result.frames} frames, with a median error of "
        f"{calibration.error_px:.2f} px ({calibration.error_deg:.2f} degrees).\n"
        f"Wrote {out}, the proposed mask {mask} ({sky_share:.0%} of the frame is sky), "
        f"and {picture}."
    )
    if calibration.doubt_deg > WARN_UNCERTAINTY_DEG:
        print(
            f"At other times of day it may be off by {calibration.doubt_deg:.0f} degrees. "
            "Calibrate again with both a morning and an afternoon."
        )
