"""Widening a trained network, so that most of a wide network's training can be done cheaply."""

import copy

import torch
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from sunahead_training.models.architecture import Architecture
from sunahead_training.models.network import Network, build_network
from sunahead_training.models.xception import Xception

# Each weight is changed at random by about this share, so that the copies of a channel can learn
# apart. More would part them sooner, and lose more of what the narrow network has learned.
_NOISE = 0.03


def widen(narrow: Network, architecture: Architecture, noise: float = _NOISE) -> Network:
    """Build a network of `architecture` that computes what `narrow` does, apart from the noise.

    Each channel is repeated, and the weights that read it are shared out among its copies, as in
    Net2WiderNet (Chen, Goodfellow and Shlens 2016). Both networks must have the same layers, and
    each width must be a multiple of the narrow one. `narrow` may have batch norm after its Xception
    layers, which is folded into them, and `architecture` must have none there.
    """
    wide = build_network(architecture).eval()
    sources = _without_layer_norms(narrow).state_dict().values()
    for (name, target), values in zip(wide.state_dict().items(), sources, strict=True):
        repeated = values
        for axis, size in enumerate(values.shape):
            repeated = repeated.repeat_interleave(target.shape[axis] // size, axis)
        if name.endswith("weight") and values.ndim > 1:
            share = values.shape[1] / target.shape[1]
            repeated = repeated * share * (1 + noise * torch.randn(target.shape))
        target.copy_(repeated)
    return wide


def _without_layer_norms(network: Network) -> Network:
    """Copy a network, and fold each batch norm that follows an Xception layer into that layer."""
    network = copy.deepcopy(network).eval()
    for layers in [module for module in network.modules() if isinstance(module, nn.Sequential)]:
        for place in range(1, len(layers)):
            layer, norm = layers[place - 1], layers[place]
            if isinstance(layer, Xception) and isinstance(norm, nn.BatchNorm2d):
                layer.mix, layers[place] = fuse_conv_bn_eval(layer.mix, norm), nn.Identity()
    return network
