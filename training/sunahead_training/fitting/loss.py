"""The training loss."""

import torch
from torch import Tensor, nn

from sunahead.forecast.horizon import WINDOW
from sunahead_training.data.batches import WINDOWS_A_RUN, Batch
from sunahead_training.data.windows import RUN
from sunahead_training.models.network import XceptionLSTM
from sunahead_training.models.steering import TYPICAL_WIND

_PRESENT_WEIGHT = 0.5  # in stage 2, beside 1 for all the leads together
_WIND_WEIGHT = 0.02


class Loss(nn.Module):
    """Mean square error in kW/m²: of single frames, and of forecasts where a batch has runs."""

    def __init__(self, network: XceptionLSTM) -> None:
        super().__init__()
        self.network = network

    def forward(self, batch: Batch) -> Tensor:
        device = next(self.parameters()).device
        frames, now, now_weights, future, future_weights, winds = (
            torch.from_numpy(array).to(device)
            for array in (
                batch.frames,
                batch.now,
                batch.now_weights,
                batch.future,
                batch.future_weights,
                batch.winds,
            )
        )
        states = self.network.encoder(frames.permute(0, 3, 1, 2))
        present: Tensor = (now_weights * (self.network.present(states) - now) ** 2).mean()
        if not batch.runs:
            return present
        starts = (RUN * torch.arange(batch.runs)[:, None] + torch.arange(WINDOWS_A_RUN)).ravel()
        last_axis = states.permute(0, 2, 3, 1)  # indexing here keeps channels last in memory
        windows = [last_axis[starts + step].permute(0, 3, 1, 2) for step in range(WINDOW)]
        forecast, wind = self.network.forecast_and_wind(windows)
        loss = (future_weights * (forecast[:, 1:] - future) ** 2).mean() + _PRESENT_WEIGHT * present
        if wind is None:
            return loss
        return loss + _WIND_WEIGHT * _wind_error(wind, winds.repeat_interleave(WINDOWS_A_RUN, 0))


def _wind_error(found: Tensor, flow: Tensor) -> Tensor:
    """Against optical flow, where that is sure. Its wild answers count only in proportion."""
    errors = nn.functional.smooth_l1_loss(
        found, flow[:, :2] / TYPICAL_WIND, reduction="none", beta=0.2
    )
    return (errors * flow[:, 2:]).mean()
