"""The frames that a live camera has taken in the running minute."""

from sunahead.cameras.job import Shot
from sunahead.cameras.pixels import raw_rgb
from sunahead.config.site import Camera
from sunahead.core.frame import Frame, frame_slot
from sunahead.imaging.lens import Lens
from sunahead.imaging.reduced import frame_from
from sunahead.imaging.view import WORKING_FOCAL_LENGTH

# The bytes that a minute's earlier frames may take, with their files. JPEGs are reduced as they are
# decoded and need a small part of this, but a large PNG cannot be.
_MAX_EARLIER_BYTES = 16_000_000
_MIN_SMALL_SIDE = 192  # A small frame's shorter side keeps these pixels, so the sun can be found.


def small_side(geometry: Camera | None, frame_size: tuple[int, int] | None) -> int | None:
    """Return the shorter side at which a frame is of the forecast's own working size.

    It is None while the geometry is unknown, since a first calibration needs whole frames.
    """
    if not (geometry and geometry.calibrated and (size := geometry.size or frame_size)):
        return None
    side = min(size) * WORKING_FOCAL_LENGTH / Lens.of(geometry, size).focal_length
    return max(_MIN_SMALL_SIDE, int(side))


class MinuteFrames:
    """Holds `frames`, oldest first. `overflowed` says that one was dropped to save memory."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.overflowed = False
        self._last_hash: int | None = None

    def add(self, time: float, shot: Shot, geometry: Camera | None, *, final: bool) -> None:
        """Decode a shot that was taken at `time`, reduced, or raise `InputError`.

        Many cameras renew their image less often than they are asked. A repeated image is dropped,
        so that it keeps the time at which it first came. Only the `final` shot of a minute with no
        other frame is kept regardless, so that a frozen camera is flagged as one.
        """
        if hash(shot.data) == self._last_hash and (self.frames or not final):
            return
        if layout := shot.layout:
            rgb = raw_rgb(shot.data, layout)
            frame = Frame(time, rgb, exposure=shot.exposure, scaled_from=layout.full_size)
        else:
            frame = frame_from(time, shot.data, geometry, shot.exposure)
        self._last_hash = hash(shot.data)
        earlier = [other for other in self.frames if frame_slot(other.time) < frame_slot(time)]
        while sum(f.rgb.nbytes + len(f.encoded or b"") for f in earlier) > _MAX_EARLIER_BYTES:
            del earlier[0]
            self.overflowed = True
        self.frames = [*earlier, frame]

    def take(self) -> list[Frame]:
        """Return the frames, and begin a new minute."""
        frames, self.frames, self.overflowed = self.frames, [], False
        return frames
