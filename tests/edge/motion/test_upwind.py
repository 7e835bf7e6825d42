import numpy as np
import pytest

from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import plane_offsets
from sunahead.motion.predictability import Predictability
from sunahead.motion.upwind import FEATURES, Upwind
from sunahead.motion.winds import Wind


@pytest.mark.parametrize("wind", [(0.1, 0), (-0.03, 0.08), (0.05, -0.12)])
def test_a_front_reaches_the_sun_at_its_lead_in_new_and_old_frames(wind):
    (east, north), upwind = plane_offsets("sun"), Upwind()
    minutes_upwind = -(east * wind[0] + north * wind[1]) / np.dot(wind, wind)
    for minute in range(-6, 1):  # The front arrives five minutes after the last frame.
        cloud = np.float32(minutes_upwind > 5 - minute)
        clouds = CloudMap(np.ones(cloud.shape, bool), cloud, 1 + cloud, cloud, 0.5)
        upwind.add(60 * minute, clouds, (Wind(*wind), Wind()))
    features = dict(zip(FEATURES, upwind.features(0, 1, Predictability()).T, strict=True))
    for place in ("medium", "older", "oldest"):
        assert (features[f"{place}.cloud"] > 0.5).tolist() == [False] * 5 + [True] * 10
    assert features["sun_fine.cloud"].max() == 0
