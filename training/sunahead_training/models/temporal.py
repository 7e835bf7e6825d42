"""The temporal model: five encoded frames to fifteen future states."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sunahead.forecast.horizon import LEADS
from sunahead_training.models.architecture import STATE_SIDE, Architecture
from sunahead_training.models.xception import Xception


class XceptionCell(nn.Module):
    """An LSTM cell whose gates are one Xception layer, with peepholes on the previous memory."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.state_width
        self.gates = Xception(2 * width, 4 * width, architecture.gate_branches)
        self.peep_input, self.peep_forget, self.peep_output = (
            nn.Parameter(torch.zeros(1, width, STATE_SIDE, STATE_SIDE)) for _ in range(3)
        )
        assert self.gates.mix.bias is not None
        nn.init.ones_(self.gates.mix.bias[width : 2 * width])  # begin by remembering

    def forward(self, x: Tensor, hidden: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        admit, forget, candidate, emit = self.gates(torch.cat([x, hidden], dim=1)).chunk(4, dim=1)
        admit = torch.sigmoid(admit + memory * self.peep_input)
        forget = torch.sigmoid(forget + memory * self.peep_forget)
        emit = torch.sigmoid(emit + memory * self.peep_output)
        # A channel slice is strided, and torch's tanh is several times faster on dense memory.
        memory = forget * memory + admit * torch.tanh(candidate.clone())
        return emit * torch.tanh(memory), memory


class TemporalModel(nn.Module):
    """One cell reads the past. A second starts from its state and feeds on its own output."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.reader = XceptionCell(architecture)
        self.writer = XceptionCell(architecture)
        self.carry: nn.Parameter | None = None
        if architecture.carry:
            fading = torch.linspace(0.95, 0.6, LEADS).view(LEADS, 1, 1, 1, 1)
            self.carry = nn.Parameter(fading.repeat(1, 1, architecture.state_width, 1, 1))

    def forward(self, states: Sequence[Tensor], steered: Tensor | None = None) -> list[Tensor]:
        """States are (window, width, 8, 8), oldest first; the result has one for each lead.

        `steered` is (window, lead, width), and is added to every place of that lead's state.
        """
        x = last = states[-1]
        hidden = memory = torch.zeros_like(last)
        for state in states:
            hidden, memory = self.reader(state, hidden, memory)
        futures = []
        for lead in range(LEADS):
            hidden, memory = self.writer(x, hidden, memory)
            x = hidden if self.carry is None else hidden + last * self.carry[lead]
            if steered is not None:
                x = x + steered[:, lead, :, None, None]
            futures.append(x)
        return futures
