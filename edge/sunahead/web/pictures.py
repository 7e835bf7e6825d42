"""Sending a camera's image with what the browser is to draw over it."""

import msgspec
import numpy as np

from sunahead.config.site import Camera
from sunahead.imaging.decoding import image_size
from sunahead.imaging.lens import PROJECTIONS, Lens
from sunahead.web.routes import Reply


def picture_reply(image: bytes, **about: object) -> Reply:
    """Reply with one line of JSON and then a JPEG or PNG, so that the two always match."""
    return Reply("application/octet-stream", msgspec.json.encode(about) + b"\n" + image)


def horizon_of(camera: Camera, image: bytes) -> dict[str, object]:
    """Describe the horizon's circle in shares of the image's width and height.

    A rectilinear lens cannot see the horizon, so its circle is at the zenith angle `zenith_deg`.
    """
    lens = Lens.of(camera, image_size(image))
    projection = PROJECTIONS[lens.projection]
    radius = lens.focal_length * projection.radius(np.radians(np.array(projection.rim)))
    return {
        "center": ((np.array(lens.center) + 0.5) / lens.size).tolist(),
        "radius": (radius / np.array(lens.size)).tolist(),
        "zenith_deg": projection.rim,
        "north": lens.north if camera.calibrated else None,
    }
