"""Painting the obstacle mask. The painted mask becomes the one that the site file names."""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from sunahead.calibration.live import Calibrator
from sunahead.config import site_folder
from sunahead.config.site import Camera
from sunahead.config.site_change import SiteChanges
from sunahead.config.site_document import SiteDocument
from sunahead.config.site_file import explained, parse_site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import MIB, decode_text, read_bytes, write_keeping_earlier
from sunahead.core.frame import Frame
from sunahead.core.frame_limits import MAX_BYTES as MAX_IMAGE_BYTES
from sunahead.imaging.decoding import decode_frame, encode_png, frame_jpeg, image_size, is_png
from sunahead.imaging.lens import Lens
from sunahead.imaging.view import MAX_ZENITH
from sunahead.web.aim import AimView
from sunahead.web.pictures import horizon_of, picture_reply
from sunahead.web.routes import Reply, Request, Route, Routes
from sunahead.web.spare_time import SpareTime

log = logging.getLogger(__name__)

# Pixels. The sky view is far coarser than this, and the mask stays in the daemon's memory.
MAX_SIDE = 1024
MAX_BYTES = MIB
# A mask must leave this share of the sky in the frame. With less there is hardly a cloud to follow.
MIN_OPEN_SKY = 0.2

_GRID = 128  # The open sky is measured at this many points a side.
_PAINTED = b"tEXtComment\0Painted on the sunahead page"  # This PNG chunk marks the page's masks.


class MaskEditor:
    """Serves the frame and the masks to paint on, and puts a painted mask in force.

    `changes` writes the site file. A mask file that the page did not make is copied beside the
    state file `state` before it is replaced.
    """

    def __init__(
        self,
        changes: SiteChanges,
        state: Path,
        calibrator: Calibrator,
        newest_frame: Callable[[], Frame | None],
        aim: AimView,
        spare_time: SpareTime,
    ) -> None:
        self._changes, self._state, self._calibrator = changes, state, calibrator
        self._newest_frame, self._aim, self._spare_time = newest_frame, aim, spare_time

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {
            ("GET", "/page/mask/frame"): self._frame,
            ("GET", "/page/mask/present"): self._present,
            ("GET", "/page/mask/proposed"): self._proposed,
            ("POST", "/page/mask"): Route(self._save, MAX_BYTES),
        }

    def _frame(self) -> Reply:
        """Return the forecasts' newest frame, or take one if they have had none yet."""
        frame = self._newest_frame()
        image = frame_jpeg(frame) if frame else self._aim.take().data
        horizon = horizon_of(self._calibrator.camera, image)
        return picture_reply(image, horizon=horizon, has_mask=self._calibrator.mask is not None)

    def _present(self) -> Reply:
        mask = self._calibrator.mask
        with self._spare_time.turn():
            all_sky = np.full((_GRID, _GRID), 255, np.uint8)
            return Reply("image/png", encode_png(all_sky if mask is None else mask))

    def _proposed(self) -> Reply:
        with self._spare_time.turn():
            return Reply("image/png", encode_png(self._calibrator.propose_mask()))

    def _save(self, request: Request) -> Reply:
        png = request.read()
        with self._spare_time.turn():
            mask = _decoded(png)
            frame, camera = self._newest_frame(), self._calibrator.camera
            share = open_sky(mask, camera, frame.size if frame else (mask.shape[1], mask.shape[0]))
            if share < MIN_OPEN_SKY:
                raise InputError(
                    f"This mask leaves {share:.0%} of the sky, and forecasts need at least "
                    f"{MIN_OPEN_SKY:.0%}. Paint only what is not sky."
                )
            self._calibrator.state_mask(mask, self._store(mask))
        log.info("The mask was painted on the page. It leaves %.0f%% of the sky.", 100 * share)
        return Reply.json({"open_sky": share})

    def _store(self, mask: Array) -> str:
        """Write the mask beside the site file and name it there, and return that name.

        The mask goes first, so that no power cut leaves a site file that names a missing one.
        """
        config, text = self._changes.config, decode_text(self._changes.content())
        is_usual = config.name == site_folder.SITE
        name = site_folder.MASK if is_usual else f"{config.stem}-painted-mask.png"
        with explained(config, text):
            camera = parse_site(text).camera
        if camera is None:
            raise InputError(f"{config} no longer has a [camera] section.")
        self._keep_foreign_mask(config.with_name(name))
        site_folder.store(config.parent, name, _marked_as_painted(encode_png(mask)))
        if camera.mask != name:
            self._changes.amend(lambda content: _with_mask(content, name))
        return name

    def _keep_foreign_mask(self, path: Path) -> None:
        if path.exists() and _PAINTED not in (content := read_bytes(path, MAX_IMAGE_BYTES)):
            copy = self._state.with_name(f"{self._state.stem}.earlier-mask.png")
            try:
                copy.parent.mkdir(parents=True, exist_ok=True)
                write_keeping_earlier(copy, content)
            except OSError as error:
                raise InputError(
                    f"The present mask cannot be kept as {copy} ({error.strerror})."
                ) from error


def open_sky(mask: Array, camera: Camera, frame_size: tuple[int, int]) -> float:
    """Return the share that a mask leaves open, of the frame's pixels that the sky view uses."""
    lens = Lens.of(camera, frame_size)
    x, y = ((np.arange(_GRID) + 0.5) * side / _GRID - 0.5 for side in lens.size)
    sky = lens.to_direction(*np.meshgrid(x, y))[0] < MAX_ZENITH
    # As in the sky view, a pixel that is partly masked is not used.
    is_open = cv2.resize(mask, (_GRID, _GRID), interpolation=cv2.INTER_AREA) > 240
    return float(is_open[sky].mean()) if sky.any() else 0.0


def _with_mask(site_file: bytes, name: str) -> bytes:
    """Return a site file in which the camera, if it has one, has the mask of this name."""
    document = SiteDocument(site_file)
    for camera in document.find("camera"):
        camera.set("mask", name)
    return document.content()


def _decoded(png: bytes) -> Array:
    """Decode a painted mask to 255 for sky and 0 for the rest."""
    if not is_png(png) or max(image_size(png)) > MAX_SIDE:
        raise InputError(f"A mask must be a PNG of at most {MAX_SIDE} pixels a side.")
    grey = cv2.cvtColor(decode_frame(png), cv2.COLOR_RGB2GRAY)
    return cv2.threshold(grey, 127, 255, cv2.THRESH_BINARY)[1]


def _marked_as_painted(png: bytes) -> bytes:
    """Put a comment before the PNG's last chunk, which always has 12 bytes."""
    chunk = (len(_PAINTED) - 4).to_bytes(4) + _PAINTED + zlib.crc32(_PAINTED).to_bytes(4)
    return png[:-12] + chunk + png[-12:]
