"""The routes of the status view, with its calibration, and of the metrics."""

import math
from http import HTTPStatus

from sunahead.calibration.drawing import SIDE, Drawing
from sunahead.calibration.live import Calibrator, Proposal
from sunahead.calibration.solve import WARN_UNCERTAINTY_DEG
from sunahead.config.site import GEOMETRY, SIMULATED, Camera, Location
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.flags import is_doubted
from sunahead.core.frame import Frame
from sunahead.imaging.decoding import decode_frame
from sunahead.imaging.lens import Lens
from sunahead.web import metrics
from sunahead.web.history.site_time import SiteTime
from sunahead.web.routes import Reply, Routes
from sunahead.web.snapshot import SkyFrame, Snapshot
from sunahead.web.spare_time import SpareTime


class Page:
    """Answers requests from `snapshot`, which the daemon replaces after each cycle.

    `refresh` is the seconds between a browser's requests for the status.
    """

    def __init__(
        self,
        location: Location,
        calibrator: Calibrator | None,
        spare_time: SpareTime,
        refresh: float,
    ) -> None:
        self._site_id, self._time = location.id, SiteTime.of(location)
        self._calibrator, self._spare_time, self._refresh = calibrator, spare_time, refresh
        self._proposal: Proposal | None = None
        self._cached_picture: tuple[float, Camera, bytes] | None = None
        self.snapshot: Snapshot | None = None

    def routes(self) -> Routes:
        """Return the handlers by method and path. Only /metrics is meant for other programs."""
        return {
            ("GET", "/metrics"): self._metrics,
            ("GET", "/page/status"): lambda: Reply.json(self.status()),
            ("GET", "/page/sky"): self._sky,
            ("POST", "/page/propose"): self._propose,
            ("GET", "/page/preview"): self._preview,
            ("POST", "/page/accept"): self._accept,
        }

    def newest_frame(self) -> Frame | None:
        """Return the last frame that the camera gave for a forecast."""
        sky = self.snapshot and self.snapshot.sky
        return sky.frame if sky else None

    def status(self) -> dict[str, object]:
        """Return everything that the status view shows, and what every view needs of the site."""
        status: dict[str, object] = {
            "site": self._site_id,
            "simulated": self._site_id.startswith(SIMULATED),
            "zone": {"name": self._time.name, "label": self._time.label},
            "refresh": self._refresh,
        }
        if calibrator := self._calibrator:
            stored = calibrator.stored
            status["calibration"] = {
                "geometry": _geometry(calibrator.camera) if calibrator.camera.calibrated else None,
                "made_at": stored and stored.made_at,
                "error_deg": stored and stored.error_deg,
                "sightings": calibrator.sightings,
            }
        if snapshot := self.snapshot:
            status |= {
                "health": snapshot.health,
                "forecast": forecast.to_dict() if (forecast := snapshot.valid_forecast) else None,
                "doubted": is_doubted(snapshot.health.flags),
                "age": age if math.isfinite(age := snapshot.age()) else None,
                "broker": snapshot.broker_trouble,
                "history": snapshot.history,
                "frame_at": snapshot.sky and snapshot.sky.frame.time,
            }
        return status

    def sky_picture(self) -> bytes | None:
        """Return the newest frame as a JPEG, with the mask, the sun's path and the winds on it."""
        sky, calibrator = self.snapshot and self.snapshot.sky, self._calibrator
        if not sky or not calibrator:
            return None
        with self._spare_time.turn():
            camera, mask, cached = calibrator.camera, calibrator.mask, self._cached_picture
            if not (cached and cached[0] == sky.frame.time and cached[1] is camera):
                cached = self._cached_picture = sky.frame.time, camera, _drawn(sky, camera, mask)
        return cached[2]

    def _metrics(self) -> Reply:
        return Reply(metrics.CONTENT_TYPE, metrics.metrics(self._site_id, self.snapshot))

    def _sky(self) -> Reply:
        picture = self.sky_picture()
        return Reply("image/jpeg", picture) if picture else Reply.plain(HTTPStatus.NOT_FOUND)

    def _propose(self) -> Reply:
        """Fit a calibration to the sightings of the sun, and keep it for the user to accept."""
        if not self._calibrator:
            return Reply.plain(HTTPStatus.NOT_FOUND)
        with self._spare_time.turn():
            try:
                self._proposal = None
                self._proposal = self._calibrator.propose()
            except InputError as error:
                return Reply.json({"problem": str(error)})
            calibration = self._proposal.calibration
        return Reply.json(
            {
                "geometry": _geometry(calibration.applied_to(Camera())),
                "sightings": int(calibration.fits.sum()),
                "error_deg": calibration.error_deg,
                "doubt_deg": calibration.doubt_deg
                if calibration.doubt_deg > WARN_UNCERTAINTY_DEG
                else None,
            }
        )

    def _preview(self) -> Reply:
        """Return the newest frame with the proposed calibration drawn on it."""
        sky, proposal = self.snapshot and self.snapshot.sky, self._proposal
        if not sky or not proposal:
            return Reply.plain(HTTPStatus.NOT_FOUND)
        with self._spare_time.turn():
            drawing = Drawing(_pixels(sky.frame), proposal.calibration.lens)
            drawing.mask(proposal.mask)
            drawing.sky(sky.path, sky.sun)
            drawing.sightings(proposal.calibration)
            return Reply("image/jpeg", drawing.jpeg())

    def _accept(self) -> Reply:
        """Hand the proposed calibration to the calibrator, which applies it after a cycle."""
        if not self._calibrator or not (proposal := self._proposal):
            return Reply.plain(HTTPStatus.CONFLICT)
        self._calibrator.accept(proposal)
        return Reply.json({})


def _geometry(camera: Camera) -> dict[str, object]:
    return {key: getattr(camera, key) for key in GEOMETRY}


def _drawn(sky: SkyFrame, camera: Camera, mask: Array | None) -> bytes:
    drawing = Drawing(_pixels(sky.frame), Lens.of(camera, sky.frame.size))
    if mask is not None:
        drawing.mask(mask)
    if camera.calibrated:  # Marks drawn from a guessed north would mislead.
        drawing.sky(sky.path, sky.sun)
        drawing.winds(sky.winds, sky.sun)
    return drawing.jpeg()


def _pixels(frame: Frame) -> Array:
    """Return a frame with as much of its detail as a drawing can show."""
    return decode_frame(frame.encoded, SIDE) if frame.encoded else frame.rgb
