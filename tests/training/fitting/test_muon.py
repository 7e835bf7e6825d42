import torch
from torch import nn

from sunahead_training.fitting.muon import Muon


def test_a_matrix_moves_as_under_torchs_muon_and_a_bias_by_the_rate():
    torch.manual_seed(0)
    layer, matrix = nn.Conv2d(8, 24, 1), nn.Parameter(torch.zeros(24, 8))
    ours = Muon(layer.parameters())
    ours.param_groups[0]["lr"] = 0.01
    theirs = torch.optim.Muon([matrix], 0.01, 0, 0.9, adjust_lr_fn="match_rms_adamw")
    nn.init.zeros_(layer.weight)
    for _ in range(60):
        before, matrix.grad = layer.bias.detach().clone(), torch.randn(24, 8)
        layer.weight.grad, layer.bias.grad = matrix.grad[..., None, None], torch.full((24,), 7.0)
        ours.step()
        theirs.step()
    # Torch's works in bfloat16.
    assert (layer.weight.flatten(1) - matrix).norm() < 0.03 * matrix.norm()
    torch.testing.assert_close(before - layer.bias, torch.full((24,), 0.01), rtol=0.01, atol=0)
