"""The online blend of the forecasters, for each lead.

It has two steps. The sensor's forecast never depends on the camera. The camera then adds a
correction, in proportion to how well its corrections have done: over days for each lead, and over
the last hours for all leads together. A useless camera so ends up adding nothing.
"""

from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.forecasters import Evidence, Predictions
from sunahead.forecast.horizon import LEADS
from sunahead.forecast.ledger import Ledger
from sunahead.forecast.ridge import Ridge
from sunahead.heads import shipped_table
from sunahead.sky.index import MAX_INDEX

WITH_SENSOR = ("cloud_motion+sensor", "network+sensor")
ALONE = ("cloud_motion", "network")

_SENSOR_FEATURES = 9
_DAYLIGHT = 700  # minutes
# Errors grow with lead, and so does their overlap from one minute to the next.
_FIRMNESS = np.arange(1, 1 + LEADS) ** 1.2
_TRUST_FIRMNESS, _TRUST_HALF_LIFE, _MOST_TRUST = 0.4, 240, 1.1


@dataclass(frozen=True)
class Blended:
    """The index at each lead by each method that has its evidence, and the trust, from 0 to 1,
    that the camera's correction has earned."""

    sensor: Floats | None
    camera: Floats | None
    both: Floats | None
    trust: float


def camera_alone(made: Predictions) -> Floats:
    """With no sensor there is nothing to learn from, so these weights stay as shipped."""
    parts = np.column_stack([made[name].index for name in ALONE])
    return np.asarray((parts * shipped_table("camera_blend")).sum(axis=1))


class Blend:
    """Call `learn` with each trusted reading, then `forecast`."""

    def __init__(self) -> None:
        start = np.tile(np.eye(_SENSOR_FEATURES)[0], (LEADS, 1))  # the history head alone
        self.sensor = Ridge(start, _FIRMNESS, 60 * _DAYLIGHT)
        self.camera = Ridge(shipped_table("blend"), _FIRMNESS, 5 * _DAYLIGHT)
        whole = np.ones((1, len(WITH_SENSOR)))
        self.trust = Ridge(whole, np.array([_TRUST_FIRMNESS]), _TRUST_HALF_LIFE)
        self._sensor_notes = Ledger(1 + _SENSOR_FEATURES)
        self._camera_notes = Ledger(1 + 2 * len(WITH_SENSOR))

    def learn(self, minute: int, index: float, weight: float) -> None:
        """`weight` is the square of the clear-sky value's share of full scale."""
        notes, made = self._sensor_notes.due(minute)
        self.sensor.learn(notes[:, None, 1:], index - notes[:, :1], weight * made[:, None])
        notes, made = self._camera_notes.due(minute)
        if made.any():
            offered, used = np.split(notes[:, 1:], 2, axis=1)
            self.camera.learn(offered[:, None], index - notes[:, :1], weight * made[:, None])
            self.trust.learn(used[None], index - notes[None, :, 0], weight * made[None])

    def forecast(self, minute: int, known: Evidence, made: Predictions, *, keep: bool) -> Blended:
        """`keep` says that the latest reading is sound, so the outcome is worth learning from."""
        camera = None if known.network is None else camera_alone(made)
        if known.recent is None:
            return Blended(None, camera, None, 1.0)
        latest = known.recent.latest
        changes = [made[name].index - latest for name in ("sensor_history", "persistence")]
        pulls = np.broadcast_to([*known.recent.pulls, 1 - latest], (LEADS, _SENSOR_FEATURES - 2))
        features = np.column_stack([*changes, pulls]).clip(-MAX_INDEX, MAX_INDEX)
        sensor = np.clip(latest + (features * self.sensor.weights()).sum(axis=1), 0, MAX_INDEX)
        if keep:
            self._sensor_notes.write(minute, np.column_stack([np.full(LEADS, latest), features]))
        if camera is None:
            return Blended(sensor, None, None, 0.0)

        offered = np.column_stack([made[name].index - sensor for name in WITH_SENSOR])
        weights = self.camera.weights().clip(0, 1.5)
        used = offered * weights
        trust = self.trust.weights()[0].clip(0, _MOST_TRUST)
        if keep:
            self._camera_notes.write(minute, np.column_stack([sensor, offered, used]))
        earned = (weights @ trust).sum() / shipped_table("blend").sum()
        both = np.clip(sensor + used @ trust, 0, MAX_INDEX)
        return Blended(sensor, camera, both, min(1.0, float(earned)))
