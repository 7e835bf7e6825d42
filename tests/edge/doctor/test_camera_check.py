from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from sunahead.cameras.job import Job
from sunahead.config.site import Camera
from sunahead.doctor.camera import check_geometry, job_in_force
from tests.support.sites import ATHENS


@pytest.mark.parametrize(
    ("size", "center", "result", "words"),
    [
        ((1536, 1536), (768, 768), "fail", "for a frame of 1536x1536, and this one is 640x480"),
        ((2028, 1520), (1014, 760), "ok", "stated"),
        (None, (768, 768), "fail", "outside the frame"),
        (None, (320, 240), "ok", "stated"),
    ],
)
def test_a_geometry_must_be_for_a_frame_of_this_shape(tmp_path, size, center, result, words):
    site = replace(ATHENS, camera=Camera(size=size, center=center, focal_length=200))
    finding = check_geometry(site, tmp_path / "site.json", None, np.zeros((480, 640, 3), np.uint8))
    assert (finding.result, words in finding.found) == (result, True)


def test_the_frame_is_taken_at_the_daemons_exposure(tmp_path):
    stored = '{"format": 1, "exposure_us": 730, "gain": 1.0, "chosen_at": 0}'
    Path(tmp_path, "site.exposure.json").write_text(stored)
    site = replace(ATHENS, camera=Camera("picamera2"))
    assert job_in_force(Job("picamera"), site, None, tmp_path / "site.json").exposure_us == 730
