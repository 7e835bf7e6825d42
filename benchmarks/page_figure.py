"""Redraw docs/status-page.jpg: four of the demo's views, as a phone shows them."""

import subprocess
import sys
import time
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from playwright.sync_api import Page

from benchmarks.rig.broker import free_port
from benchmarks.rig.browser import PHONE, chromium
from sunahead.core.arrays import Array

_FIGURE = Path(__file__).parents[1] / "docs/status-page.jpg"
_MINUTES = 60  # So many forecasts are read. The demo then stands still once its pipe is full.
# Each view's address, and something that it shows once it has loaded.
_VIEWS = {
    "": "#sky",
    "aim.html": "#measures dd",
    "mask.html": "#clear:enabled",
    "history.html": "#player",
}
_GAP, _SCALE = 24, 0.6


def _picture(phone: Page, address: str, loaded: str) -> Array:
    phone.goto(address)
    phone.wait_for_selector(loaded)
    phone.wait_for_timeout(1000)
    image = cv2.imdecode(np.frombuffer(phone.screenshot(), np.uint8), cv2.IMREAD_COLOR)
    assert image is not None
    framed = np.pad(image, ((2, 2), (2, 2), (0, 0)), constant_values=150)
    return np.pad(framed, ((0, 0), (_GAP // 2, _GAP // 2), (0, 0)), constant_values=255)


def main() -> None:
    """Run the demo for a while, and photograph it."""
    port = free_port()
    command = [sys.executable, "-m", "sunahead", "demo", "--speed", "1e4", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as demo, chromium() as browser:
        assert demo.stdout
        try:
            list(islice(demo.stdout, _MINUTES))
            time.sleep(15)
            phone, page = browser.new_page(**PHONE), f"http://127.0.0.1:{port}/"
            row = np.hstack([_picture(phone, page + name, sign) for name, sign in _VIEWS.items()])
        finally:
            demo.terminate()
            demo.communicate()
    small = cv2.resize(row, None, fx=_SCALE, fy=_SCALE, interpolation=cv2.INTER_AREA)
    cv2.imwrite(str(_FIGURE), small, [cv2.IMWRITE_JPEG_QUALITY, 82])


if __name__ == "__main__":
    main()
