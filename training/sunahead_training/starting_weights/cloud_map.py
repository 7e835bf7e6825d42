"""Fitting the cloud map's classifier to simulated skies and to real frames of measured overcast."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from sunahead.core.arrays import Array, Floats
from sunahead.core.mlp import Mlp
from sunahead.imaging.cloud_features import SAMPLE_STEP, VIEW_STEP, cloud_features
from sunahead.imaging.decoding import decode_frame
from sunahead.imaging.view import Viewer, directions
from sunahead.simulation.world import World
from sunahead.solar.sun import Sun
from sunahead_training.starting_weights.random_camera import rephotographed, retinted

_DAYS_A_SITE, _FRAMES_A_DAY = 3, 2  # The frames of one day are much alike.
FIRST_HARD_SEED = 2000  # From this seed on, a site is simulated with deep cloud and a poor camera.
# A pixel with this optical depth gets a target of 0.5. A lower value counts thinner cloud. At 0.3,
# the map missed more of the cloud in the published masks that `benchmarks/cloud_map.py` designs on.
_HALF_CLOUD = 0.12
_MIN_SKY_LEVEL = 12  # A view with a lower mean is dropped. A site would call its frame dark.
_POINTS = 256  # This many sampled pixels are kept of each view.
_STEPS, _BATCH = 4000, 16  # Each example of a batch is two views.
_SUMMARY, _CONTEXT, _HIDDEN = 24, 32, (16, 8)  # The last two set the cost of a frame.
# The loss for a change of tint or exposure that changes the map. More makes the map steadier, and
# leaves it less use of the sky's own colour.
_CONSISTENCY = 1.5
# The fitted odds of cloud are multiplied by this. Without it, the map missed far more cloud than it
# invented, on both sets of masks that `benchmarks/cloud_map.py` designs on.
_ODDS_FACTOR = 2.0


@dataclass(frozen=True)
class TrainingView:
    """A view in the sun layout, with each pixel's share of cloud."""

    pixels: Array
    sun: Sun
    cloud: Floats


def simulated_views(seeds: Iterable[int], rng: np.random.Generator) -> Iterator[TrainingView]:
    """Yield views of simulated sites, labelled by the simulator's own optical depth."""
    for seed in seeds:
        world = World(seed, processed=seed % 3 > 0, hard=seed >= FIRST_HARD_SEED)
        assert world.site.camera
        viewer = Viewer(world.site.camera, world.mask)
        for day in range(world.first_day, world.first_day + _DAYS_A_SITE):
            for minute in rng.choice(world.daylight(day, 8), _FRAMES_A_DAY).tolist():
                if jpeg := world.frame(minute):
                    sun, rgb = world.sun.sun(minute), decode_frame(jpeg)
                    depth = world.optical_depth(minute, *directions("sun", sun)[:2])
                    pixels = viewer.view(rephotographed(rgb, rng), sun, "sun").pixels
                    yield TrainingView(pixels, sun, 1 - 0.5 ** (depth / _HALF_CLOUD))


def overcast_views(
    frames: Iterable[tuple[Array, Sun]], viewer: Viewer, rng: np.random.Generator
) -> Iterator[TrainingView]:
    """Yield views of real RGB frames of a full overcast, in which every pixel is cloud."""
    for rgb, sun in frames:
        pixels = viewer.view(rephotographed(rgb, rng), sun, "sun").pixels
        yield TrainingView(pixels, sun, np.ones(pixels.shape[:2], np.float32))


def draw_examples(views: Iterable[TrainingView], rng: np.random.Generator) -> list[Floats]:
    """Describe each view twice, as it is and in another tint, at the same sampled pixels.

    Returns the pixels' features (example, 2, point, feature), the frames' (example, 2, feature),
    and the points' targets and solid angles, each (example, point).
    """
    rows = []
    for view in views:
        green = view.pixels[..., 1]
        if not green.any() or green[green > 0].mean() < _MIN_SKY_LEVEL:
            continue
        pair = [cloud_features(p, view.sun) for p in (view.pixels, retinted(view.pixels, rng))]
        row, column = rng.integers(SAMPLE_STEP, size=2)
        cloud = view.cloud[::VIEW_STEP, ::VIEW_STEP]
        grid = np.arange(cloud.size).reshape(cloud.shape)[row::SAMPLE_STEP, column::SAMPLE_STEP]
        points = np.resize(rng.permutation(grid[pair[0].sky.ravel()[grid]]), _POINTS)
        pixels = [one.pixels.reshape(len(one.pixels), -1)[:, points].T for one in pair]
        labels = (plane.ravel()[points] for plane in (cloud, pair[0].solid_angle))
        rows.append((np.stack(pixels), np.stack([one.frame for one in pair]), *labels))
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]


class _Classifier(nn.Module):
    """The torch twin of the classifier that `sunahead.imaging.cloud_map` runs."""

    def __init__(self, pixel_features: int, frame_features: int) -> None:
        super().__init__()
        self.summary = _perceptron(pixel_features, _SUMMARY, _SUMMARY)
        self.context = _perceptron(_SUMMARY + frame_features, _CONTEXT, 2 * _HIDDEN[0])
        self.first = nn.Linear(pixel_features, _HIDDEN[0])
        self.rest = _perceptron(*_HIDDEN, 1)

    def forward(self, pixels: Tensor, frame: Tensor, solid_angle: Tensor) -> Tensor:
        """Map (..., point, feature) and (..., feature) inputs to (..., point) log-odds."""
        weights = solid_angle.sqrt()[..., None]
        summary = (self.summary(pixels).relu() * weights).sum(-2) / weights.sum(-2)
        gain, bias = self.context(torch.cat([summary, frame], -1))[..., None, :].chunk(2, -1)
        logits: Tensor = self.rest((self.first(pixels) * (1 + gain) + bias).relu())
        return logits[..., 0]


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Build two dense layers with ReLU between them."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def fit_cloud_map(seeds: Iterable[int], measured: Iterable[TrainingView] = ()) -> Mlp:
    """Fit the classifier to the simulated sites of these seeds, and to views of real frames."""
    rng = np.random.default_rng(0)
    views = chain(simulated_views(seeds, rng), measured)
    return fit_classifier(draw_examples(views, rng), _STEPS)


def fit_classifier(examples: list[Floats], steps: int, seed: int = 0) -> Mlp:
    """Fit the classifier to the result of `draw_examples`, and return all its layers in order.

    The features are standardised for training, and that is then folded into the layers.
    """
    torch.manual_seed(seed)
    pixels, frames, targets, solid_angle = map(torch.from_numpy, examples)
    pixel_std, pixel_mean = torch.std_mean(pixels[:, 0, :16], (0, 1))
    frame_std, frame_mean = torch.std_mean(frames[:, 0], 0)
    frame_std += 1e-3
    network = _Classifier(pixels.shape[-1], frames.shape[-1])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, steps, pct_start=0.1)
    for _ in range(steps):
        rows = torch.randint(len(pixels), (_BATCH,))
        angles, target = solid_angle[rows, None], targets[rows, None].expand(-1, 2, -1)
        logits = network(
            (pixels[rows] - pixel_mean) / pixel_std, (frames[rows] - frame_mean) / frame_std, angles
        )
        # Cloud cover counts by solid angle, and the forecast reads the fine pixels near the sun.
        both = torch.stack([angles, angles.sqrt()])
        weights = (both / both.mean(-1, keepdim=True)).mean(0)
        loss = binary_cross_entropy_with_logits(logits, target, weights)
        change = (logits.sigmoid().diff(dim=1) * weights).mean(-1)
        optimiser.zero_grad()
        torch.autograd.backward(loss + _CONSISTENCY * change.abs().mean())
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    dense = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
    with torch.no_grad():
        for layer, mean, std in (
            (dense[0], pixel_mean, pixel_std),
            (dense[2], frame_mean, frame_std),
            (dense[4], pixel_mean, pixel_std),
        ):
            layer.weight[:, -len(std) :] /= std
            layer.bias.sub_(layer.weight[:, -len(std) :] @ mean)
        dense[-1].bias.add_(math.log(_ODDS_FACTOR))
    return Mlp([(layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in dense])
