import numpy as np
import pytest

from sunahead.config.site import Camera
from sunahead.imaging.cloud_features import VIEW_STEP, cloud_features
from sunahead.imaging.cloud_map import log_odds
from sunahead.imaging.view import Viewer
from sunahead.solar.sun import Sun
from sunahead_training.starting_weights.cloud_map import TrainingView, draw_examples, fit_classifier
from sunahead_training.starting_weights.measured_skies import sky_condition
from sunahead_training.starting_weights.random_camera import rephotographed

OFFSETS = np.linspace(-1800, 1800, 13)


@pytest.mark.parametrize(
    ("readings", "condition"),
    [
        (np.linspace(0.2, 0.5, 13), "overcast"),
        (np.linspace(0.9, 1.1, 13), "clear"),
        ([0.3] * 6 + [0.9] + [0.3] * 6, "unknown"),
        ([1.0] * 6 + [0.9] + [1.0] * 6, "unknown"),
        ([0.3] * 3, "unknown"),
    ],
)
def test_an_hour_is_labelled_only_if_all_of_it_agrees(readings, condition):
    assert sky_condition(OFFSETS[: len(readings)], np.array(readings)) == condition


def test_the_edge_finds_painted_cloud_with_weights_that_were_fitted_in_torch():
    rng, sun, viewer = np.random.default_rng(0), Sun(40, 135), Viewer(Camera())

    def painted():
        cloud = np.kron(rng.random((6, 6)) < 0.4, np.ones((16, 16), bool))[..., None]
        rgb, mask = (np.where(cloud, *pair).astype(np.uint8) for pair in colours)
        pixels = viewer.view(rephotographed(rgb, rng), sun, "sun").pixels
        return TrainingView(pixels, sun, viewer.view(mask, sun, "sun").pixels[..., 0] / 255)

    colours = ((190, 190, 190), (70, 110, 190)), ((255,) * 3, (0,) * 3)
    weights = fit_classifier(draw_examples([painted() for _ in range(24)], rng), 100)
    unseen = painted()
    features = cloud_features(unseen.pixels, sun)
    truth = unseen.cloud[::VIEW_STEP, ::VIEW_STEP] > 0.5
    assert ((log_odds(features, weights) > 0) == truth)[features.sky].mean() > 0.9
