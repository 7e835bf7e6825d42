"""The pixels of the stub's camera: a scene, as a sensor and a scaler would render it.

Rendered frames are kept as files, named by their settings. A test that changes the scene renders
them again in its own process, so that the capture process does next to nothing for a frame.
"""

import sys
from pathlib import Path

import numpy as np

SCENE_SIZE = (1014, 760)
SCENE_EXPOSURE = 200  # A scene is the picture at this many microseconds times gain, at daylight 1.


def render(path):
    """Write the frame whose name is its format, width, height, stride, and µs times gain."""
    pixel_format, *numbers = path.name.split("_")
    width, height, stride, light = map(int, numbers)
    folder = path.parents[1]
    scene = np.load(folder / "scene.npy", mmap_mode="r")
    rows = ((np.arange(height) + 0.5) * scene.shape[0] / height).astype(int)
    columns = ((np.arange(width) + 0.5) * scene.shape[1] / width).astype(int)
    factor = float((folder / "daylight").read_text()) * light / SCENE_EXPOSURE
    rgb = tones(factor)[scene.take(rows, 0).take(columns, 1)]
    if pixel_format == "YUV420":
        planes = _ycbcr(rgb)
        strides = stride, stride // 2, stride // 2
    else:
        planes = [(rgb[..., ::-1] if pixel_format == "RGB888" else rgb).reshape(height, -1)]
        strides = [stride]
    padded = (
        np.pad(p, [(0, 0), (0, n - p.shape[1])]) for p, n in zip(planes, strides, strict=True)
    )
    (partial := folder / f"partial_{path.name}").write_bytes(b"".join(p.tobytes() for p in padded))
    partial.replace(path)


def tones(factor):
    """Return the grey levels in so many times the light, on the curve of sRGB (IEC 61966-2-1)."""
    value = np.arange(256) / 255
    light = np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    light[255] = 30  # What is white in the scene is the sun and its glare.
    light = np.minimum(light * factor, 1)
    value = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.round(255 * value).astype(np.uint8)


def _ycbcr(rgb):
    """Return the three planes, with the full range and the weights of JFIF."""
    luma = rgb @ np.float32([0.299, 0.587, 0.114])
    blue, red = ((rgb[::2, ::2, n] - luma[::2, ::2]) / k + 128 for n, k in [(2, 1.772), (0, 1.402)])
    return [np.clip(plane.round(), 0, 255).astype(np.uint8) for plane in (luma, blue, red)]


if __name__ == "__main__":
    render(Path(sys.argv[1]))
