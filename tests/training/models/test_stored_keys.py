import hashlib

import pytest
import safetensors.torch
import torch

from sunahead.runtimes.bundle import DEFAULT
from sunahead_training.models.catalogue import TEMPORAL, architecture_of
from sunahead_training.models.network import build_network
from sunahead_training.models.stored_keys import load_stored_state, stored_state
from sunahead_training.models.weights import load_network, save_network
from sunahead_workstation.satellite.networks.design import NetworkDesign
from sunahead_workstation.satellite.networks.trained import build

# The SHA-256 of each network's state-dict keys at commit 755779c, in order and joined by spaces.
# The order matters because a checkpoint stores optimiser state by the parameter's position.
RELEASED_KEYS = {
    "bi-xceptionlstm": "7c946bdb46a4",
    "stacked-convlstm-3-3": "bb202569d235",
    "convgru-3": "a68bf338e37a",
    "cnn-rgb": "1595d74a322e",
    "unet": "69358d9813b7",
    "irradiancenet": "5ed0fe1af17c",
    "resnet": "0ebd1654b6ba",
}


def named_network(name, legacy):
    if name in TEMPORAL or name.startswith("cnn"):
        return build_network(architecture_of(name, "compact"))
    return build(NetworkDesign(name, (60,), 4, 18, 15, 4.0, 600.0), 60, legacy=legacy)


@pytest.mark.parametrize(
    ("name", "digest", "legacy"),
    [
        *((name, digest, True) for name, digest in RELEASED_KEYS.items()),
        ("irradiancenet", "7d2f57936d8e", False),  # Its present form has keys of its own.
    ],
)
def test_a_network_is_stored_under_the_released_keys_and_read_back(name, digest, legacy):
    first, second = named_network(name, legacy), named_network(name, legacy)
    stored = stored_state(first)
    assert hashlib.sha256(" ".join(stored).encode()).hexdigest().startswith(digest)
    load_stored_state(second, stored)
    assert all(map(torch.equal, first.parameters(), second.parameters()))


def test_the_shipped_weights_are_saved_again_as_they_were(tmp_path):
    shipped, copy = DEFAULT / "weights.safetensors", tmp_path / "weights.safetensors"
    save_network(copy, load_network(shipped)[0])
    before, after = map(safetensors.torch.load_file, (shipped, copy))
    assert before.keys() == after.keys()
    assert all(torch.equal(before[key], after[key]) for key in before)
