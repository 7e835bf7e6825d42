"""The head that gives the network the readings, the blend's starting weights, and the bands."""

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from sunahead.arrays import Floats
from sunahead.forecast.bands import RAMP_SIZES, Source, band_features
from sunahead.forecast.blend import ALONE, WITH_SENSOR, Blend
from sunahead.forecast.forecasters import network_features, predict
from sunahead.forecast.horizon import LEADS
from sunahead.heads import Head
from sunahead_training.evaluation.cases import furthest_change
from sunahead_training.heads.clips import Clips
from sunahead_training.heads.dense import fit_head, weighted_squares

_MOST_BAND_ROWS = 40_000
_TAIL = 0.1


def fit_network_sensor(clips: Clips) -> Head:
    """Outputs the change in the index."""
    assert clips.network is not None
    pairs = zip(clips.network, clips.recent, strict=True)
    features = np.concatenate([network_features(*pair) for pair in pairs], dtype=np.float32)
    targets = np.stack([clips.future - clips.latest[:, None], clips.weights], -1).reshape(-1, 2)
    return fit_head(features, targets, weighted_squares, (24, 12, 1), 2500, decay=0.5)


def fit_blends(clips: Clips) -> dict[str, Floats]:
    """(lead, forecaster) weights, none negative: with a sensor, and for the camera alone."""
    made = [predict(clips.evidence(row)) for row in range(len(clips.table))]

    def stacked(*names: str) -> Floats:
        return np.array([[one[name].index for name in names] for one in made]).transpose(0, 2, 1)

    def solve(features: Floats, targets: Floats) -> Floats:
        root = np.sqrt(clips.weights)
        a, b = features * root[..., None], targets * root
        return np.array([nnls(a[:, lead], b[:, lead])[0] for lead in range(LEADS)])

    sensor = stacked("sensor_history")
    return {
        "blend": solve(stacked(*WITH_SENSOR) - sensor, clips.future - sensor[..., 0]),
        "camera_blend": solve(stacked(*ALONE), clips.future),
    }


def fit_band(source: Source, clips: Clips) -> Head:
    """Outputs the logarithm of the band's reach down and up, then the ramps' log-odds."""
    rows = np.flatnonzero(clips.weights.all(axis=1))
    rows = rows[:: 1 + len(rows) // _MOST_BAND_ROWS]
    blend, features, forecasts = Blend(), [], []
    for row in rows.tolist():
        known = clips.evidence(row)
        made = predict(known)
        index = getattr(blend.forecast(0, known, made, keep=False), source)
        features.append(band_features(source, index, known, made).astype(np.float32))
        forecasts.append(index)
    furthest = furthest_change(clips.future[rows] - clips.latest[rows, None])
    ramps = (furthest[..., None] >= RAMP_SIZES).reshape(len(rows) * LEADS, -1)
    targets = np.column_stack([(clips.future[rows] - forecasts).ravel(), ramps])
    widths = (32, 24, 2 + ramps.shape[1])
    return fit_head(np.concatenate(features), targets, _band_loss, widths, 5000, decay=0.3)


def _band_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Pinball loss relative to the band's width, so that calm skies count as much as wild ones."""
    reach = outputs[:, :2].clamp(max=1).exp()
    beyond = targets[:, :1] * torch.tensor([-1.0, 1.0]) - reach
    pinball = torch.maximum((1 - _TAIL) * beyond, -_TAIL * beyond)
    relative = pinball / (reach.detach().sum(dim=1, keepdim=True) + 0.05)
    return relative.mean() + binary_cross_entropy_with_logits(outputs[:, 2:], targets[:, 1:])
