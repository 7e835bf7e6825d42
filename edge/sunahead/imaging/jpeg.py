"""Encoding a JPEG. A capture process imports this module, so it imports only OpenCV."""

import cv2

from sunahead.core.arrays import Array

# The quality trades a recording's size against compression artefacts in the clouds.
_QUALITY = 92


def encode_jpeg(bgr: Array) -> bytes:
    """Encode uint8 pixels of shape (height, width, 3), in OpenCV's order B, G, R, as a JPEG."""
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
