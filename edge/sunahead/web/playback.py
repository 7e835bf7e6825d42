"""The last hour's frames with their cloud maps, kept small and in memory."""

import math
from http import HTTPStatus

import cv2
import msgspec
import numpy as np

from sunahead.config.site import Camera
from sunahead.core.arrays import Array, Floats
from sunahead.core.files import MIB
from sunahead.core.frame import Frame
from sunahead.core.times import HOUR, minute_ending
from sunahead.imaging.lens import Lens
from sunahead.imaging.view import VIEW_SIZE, plane_offsets, sun_plane
from sunahead.solar.sun import Sun
from sunahead.web.pictures import picture_reply
from sunahead.web.routes import Refusal, Reply, Request, Route, Routes
from sunahead.web.spare_time import SpareTime

# The longer side in pixels, and the JPEG quality. More of either costs memory and time.
_MAX_SIDE, _QUALITY = 384, 70
MAX_BYTES = MIB  # Past this the oldest frames go early, which takes a very noisy camera.
_SMOOTHING = 4  # A cloud map is enlarged this many times before its outlines are traced.


class _Still(msgspec.Struct, frozen=True):
    """One minute's frame. `cloud` has a bit for each pixel of the cloud map, if there was one."""

    time: int
    jpeg: bytes
    lens: Lens
    sun: Sun
    cloud: bytes | None
    cover: float | None


class Playback:
    """Keeps a frame of each minute. After dusk the day's last hour stays until morning."""

    def __init__(self, spare_time: SpareTime) -> None:
        self._spare_time = spare_time
        self._stills: tuple[_Still, ...] = ()

    def add(
        self, frame: Frame, camera: Camera, sun: Sun, cloud: Floats | None, cover: float | None
    ) -> None:
        """Keep a frame. `cloud` is its cloud map in the sun layout, or None if it was not used."""
        rgb, time = frame.rgb, minute_ending(frame.time)
        if (factor := math.ceil(max(rgb.shape) / _MAX_SIDE)) > 1:
            rgb = cv2.resize(rgb, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
        bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
        jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
        bits = None if cloud is None else np.packbits(cloud > 0.5).tobytes()
        stills = [still for still in self._stills if time - HOUR < still.time < time]
        stills.append(_Still(time, jpeg, Lens.of(camera, frame.size), sun, bits, cover))
        while sum(len(still.jpeg) for still in stills) > MAX_BYTES:
            del stills[0]
        self._stills = tuple(stills)

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {
            ("GET", "/page/playback"): lambda: Reply.json([one.time for one in self._stills]),
            ("GET", "/page/playback/frame"): Route(self._frame),
        }

    def _frame(self, request: Request) -> Reply:
        time = request.query.get("time")
        if not (still := next((one for one in self._stills if str(one.time) == time), None)):
            raise Refusal(HTTPStatus.NOT_FOUND, "That frame is no longer kept.")
        outlines = None
        if still.cloud is not None:
            cloud = np.unpackbits(np.frombuffer(still.cloud, np.uint8)).reshape(VIEW_SIZE, -1)
            with self._spare_time.turn():
                outlines = [line.tolist() for line in cloud_outlines(cloud, still.sun, still.lens)]
        sun = _in_frame(still.lens, np.array([still.sun.apparent_zenith]), still.sun.azimuth)[0]
        return picture_reply(still.jpeg, outlines=outlines, cover=still.cover, sun=sun.tolist())


def cloud_outlines(cloud: Array, sun: Sun, lens: Lens) -> list[Floats]:
    """Trace a cloud map's edges, and move them from the sun layout into the camera's frame.

    `cloud` is uint8 (row, column), 1 for cloud. Each outline is (point, 2): x and y in shares of
    the frame's width and height. A point is cloud if an odd number of outlines surround it.
    """
    fine = cv2.resize(255 * cloud, None, fx=_SMOOTHING, fy=_SMOOTHING)
    contours = cv2.findContours((fine > 127).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    middle_east, middle_north, unit = sun_plane(sun)
    outlines = []
    for contour in contours[0]:
        points = (contour[::_SMOOTHING].astype(np.float32) + 0.5) / _SMOOTHING - 0.5
        east, north = (
            cv2.remap(
                plane, points[..., 0], points[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            ).ravel()
            for plane in plane_offsets("sun")
        )
        east, north = middle_east + unit * east, middle_north + unit * north
        angles = np.degrees([np.arctan(np.hypot(east, north)), np.arctan2(east, north)])
        outlines.append(_in_frame(lens, *angles))
    return outlines


def _in_frame(lens: Lens, zenith: Floats, azimuth: Floats | float) -> Floats:
    """Convert directions in degrees to (point, 2) shares of the frame's width and height."""
    return np.asarray((np.column_stack(lens.to_pixel(zenith, azimuth)) + 0.5) / lens.size).round(4)
