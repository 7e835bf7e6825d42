"""How the camera's features differ from their own recent means.

A camera that the weights have never seen reads every feature with its own bias, from its tint, its
glare and its dirt. The sensor knows the level of the sky better anyway. So the forecasters that
have a sensor are given only these anomalies, in which a steady bias cancels.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import load_pretrained
from sunahead.motion.upwind import FEATURES, feature_columns

# Each anomaly of the sky upwind is the mean of these features of it.
_CLOUD = {
    "cloud_fine": ("fine_early.cloud", "fine_late.cloud"),
    "cloud_fine_around": ("fine_earlier.cloud", "fine_later.cloud"),
    "cloud_coarse": ("medium.cloud", "coarse.cloud"),
    "cloud_coarse_around": ("medium_earlier.cloud", "medium_later.cloud"),
    "cloud_older": ("older.cloud", "oldest.cloud"),
    "cloud_second": ("second_fine.cloud", "second_medium.cloud"),
    "cloud_cover": ("cloud_cover",),
}
# The size of these differs severalfold between cameras, so their weights are learned only on site.
_COLOUR = {
    "nrbr_fine": ("fine_early.nrbr", "fine_late.nrbr"),
    "nrbr_coarse": ("medium.nrbr", "coarse.nrbr"),
    "brightness_fine": ("fine_early.brightness", "fine_late.brightness"),
    "brightness_at_sun": ("sun_medium.brightness",),
}
_UPWIND = _CLOUD | _COLOUR
MOTION_ANOMALIES = (*_CLOUD, "cloud_motion")
NETWORK_ANOMALIES = ("network", "network_now", "network_step")
ALL_ANOMALIES = (*MOTION_ANOMALIES, *NETWORK_ANOMALIES, *_COLOUR)
_TRACKED = (*_UPWIND, "cloud_motion", "network", "network_now")

# Minutes. A longer one lets a change of the whole sky through as an anomaly after the sensor has
# seen it, and a shorter one forgets a cloud before it arrives.
_HALF_LIFE = 6.0

Anomalies = Mapping[str, Floats]  # Each has a value for each lead.


class AnomalyTracker:
    """Call `step` once a minute, for as long as the frames follow one another."""

    def __init__(self) -> None:
        self._means: Floats | None = None  # (feature, lead), in the order of `_TRACKED`.
        self._weight = 0.0
        self._network_now = 0.0

    def step(self, upwind: Floats, network: Floats, *, is_new: bool) -> Anomalies:
        """Return the anomalies of this minute's features. `is_new` says that a frame came in it."""
        values = np.empty((len(_TRACKED), LEADS))
        values[:-3] = _averaging() @ upwind.T
        values[-3] = load_pretrained("cloud_motion")(upwind)[:, 0]
        values[-2], values[-1] = network[1:], network[0]
        # A step is news for one minute. After that the sensor has seen it.
        step = network[0] - self._network_now if is_new and self._means is not None else 0.0
        if is_new:
            self._network_now = network[0]
        means = values if self._means is None else self._means
        anomalies = values - means
        self._weight = 1 + self._weight * 0.5 ** (1 / _HALF_LIFE)
        self._means = means + anomalies / self._weight
        return dict(zip(_TRACKED, anomalies, strict=True), network_step=np.full(LEADS, step))


@cache
def _averaging() -> Floats:
    """Return the (anomaly, feature) matrix that takes the mean of each of `_UPWIND`."""
    matrix = np.zeros((len(_UPWIND), len(FEATURES)), np.float32)
    for row, parts in zip(matrix, _UPWIND.values(), strict=True):
        row[feature_columns(*parts)] = 1 / len(parts)
    return matrix
