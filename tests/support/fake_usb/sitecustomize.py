"""In a USB camera's capture process, this replaces OpenCV's Video4Linux capture.

The camera has one mode, MJPEG, and shows the file that FAKE_WEBCAM names.
"""

import os
import sys

if "sunahead.cameras.usb" in sys.orig_argv:
    import cv2
    import numpy as np

    class MjpegWebcam(dict):
        def __init__(self, *_):
            self[cv2.CAP_PROP_CONVERT_RGB] = 1

        def set(self, name, value):
            self[name] = value
            return True

        def retrieve(self):
            data = np.fromfile(os.environ["FAKE_WEBCAM"], np.uint8)[None]
            return True, cv2.imdecode(data, 1) if self[cv2.CAP_PROP_CONVERT_RGB] else data

        isOpened = grab = release = lambda _: True

    cv2.VideoCapture = MjpegWebcam
