import torch
from msgspec.structs import replace

from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import build_network
from sunahead_training.models.widening import widen


def paper_divided_by(factors, **changes):
    blocks = tuple(
        replace(block, widths=tuple(width // factor for width in block.widths))
        for block, factor in zip(PRESETS["paper"].blocks, factors, strict=True)
    )
    return replace(PRESETS["paper"], blocks=blocks, **changes)


def test_a_widened_network_forecasts_what_the_narrow_one_does():
    torch.manual_seed(0)
    small = paper_divided_by([16, 32, 32, 32, 64, 16], normalise_layers=True, decoder_widths=(8, 4))
    narrow, windows = build_network(small), torch.rand(2, 5, 4, 128, 128)
    with torch.no_grad():
        for parameter in narrow.parameters():  # Peepholes and norms start at 0 or 1.
            parameter += 0.1 * torch.randn_like(parameter)
        narrow(windows)  # This gives the norms statistics of their own.
        expected = narrow.eval()(windows)
        assert expected.std() > 1e-3
        large = paper_divided_by([8] * 6)
        torch.testing.assert_close(widen(narrow, large, noise=0)(windows), expected)
    copies = widen(narrow, large).encoder[0].layers[0].mix.weight[:2]
    assert not torch.equal(*copies) and torch.allclose(*copies, rtol=0.2)
