from dataclasses import replace

import torch

from recipes.paper_model import NARROW, PAPER, SCHEDULE, print_scores
from sunahead_training.fitting.run import Settings, start_run
from sunahead_training.fitting.stages import fit
from sunahead_training.models.network import build_network
from sunahead_training.models.weights import load_network
from sunahead_training.models.widening import widen
from sunahead_training.models.xception import Xception


def test_the_narrow_network_trains_at_half_size_and_widens(
    simulated, tmp_path, monkeypatch, capsys
):
    sides, forward = set(), Xception.forward
    monkeypatch.setattr(Xception, "forward", lambda s, x: sides.add(x.shape[3]) or forward(s, x))
    start = build_network(NARROW)
    run = start_run(tmp_path, [simulated], Settings("paper", 0, 0.1, 0.1, ()), start=start)
    fit(run, validate=False, schedule=replace(SCHEDULE, batch=(4, 4), half_size=True))
    assert sides == {64, 32, 16, 8, 4}
    narrow = load_network(run.weights)[0]
    assert not torch.equal(narrow.temporal.decoder.peep_input, start.temporal.decoder.peep_input)

    frame = torch.rand(1, 4, 128, 128)
    with torch.no_grad():
        small, large = (n.present(n.encoder(frame)) for n in (narrow, widen(narrow, PAPER, 0)))
    torch.testing.assert_close(large, small)

    print_scores(run)
    printed = capsys.readouterr().out
    assert "1 simulated test days, 40 frames" in printed and "plain persistence" in printed
    assert "nan" not in printed
