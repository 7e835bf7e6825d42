import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from sunahead.bench.input import enlarge_jpeg
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame, encode_png, full_size_rgb
from sunahead.imaging.reduced import frame_from, reduction
from sunahead.pipeline.engine import Engine
from sunahead.simulation.world import World


@given(st.integers(16, 4000), st.integers(16, 4000), st.floats(20, 3000))
def test_a_reduced_frame_keeps_its_shape_and_enough_detail(width, height, focal_length):
    factor = reduction(Camera(center=(1.0, 1.0), focal_length=focal_length), (width, height))
    assert width % factor == height % factor == 0
    assert factor == 1 or (focal_length / factor >= 57 and min(width, height) / factor >= 192)


@pytest.mark.parametrize("size_is_stated", [True, False])
def test_a_reduced_frame_gives_the_forecast_of_the_whole_one(size_is_stated, model):
    world = World(7)
    camera = world.site.camera
    if not size_is_stated:  # The pixel values then refer to the large frame.
        center = tuple((value + 0.5) * 8 - 0.5 for value in camera.center)
        camera = replace(camera, size=None, center=center, focal_length=8 * camera.focal_length)
    minute = int(world.daylight(world.first_day, 30)[40])
    data = enlarge_jpeg(world.frame(minute), 1536)
    frame = frame_from(minute, data, camera)
    assert frame.rgb.shape == (192, 192, 3) and frame.size == (1536, 1536)
    np.testing.assert_array_equal(full_size_rgb(frame), decode_frame(data))
    small, large = (
        Engine(replace(world.site, camera=camera), world.sun, model, world.mask).step(minute, taken)
        for taken in (frame, frame_from(minute, data, None))
    )
    assert small.method == "camera" and small.cloud_cover == pytest.approx(
        large.cloud_cover, abs=0.03
    )
    np.testing.assert_allclose(small.clearsky_index, large.clearsky_index, atol=0.05)


def test_a_png_is_decoded_whole():
    data = encode_png(cv2.resize(np.eye(8, dtype=np.uint8), (1024, 1024)))
    assert frame_from(0, data, Camera()).reduced == 1
