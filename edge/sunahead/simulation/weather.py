"""One day's weather, drawn at random.

The shares and ranges are set so that the clear-sky index and its 1-minute steps are distributed
like measurements from Golden, Colorado; `benchmarks/simulator.py` compares them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.simulation.clouds import TEXTURE_SIZE, CloudLayer, CloudScale, noise_texture

_Range = tuple[float, float]


@dataclass(frozen=True)
class _Genus:
    """The ranges from which a layer of one cloud genus is drawn. See `CloudLayer` for more."""

    height: _Range  # Metres.
    speed: _Range  # Metres a second.
    size: _Range  # The longest wave of the second largest scale, in metres.
    depth: _Range
    threshold: _Range  # In standard deviations: 0 gives half cover, and 2 almost none.
    threshold_swing: float  # How far the threshold wanders during the day.
    elongation: _Range
    side_cover: float
    lifetime: _Range  # The lifetime of the second largest scale, in minutes.


_GENERA = {
    "cumulus": _Genus(
        (1000, 3200), (2, 8.5), (4000, 13000), (3.5, 20), (0.0, 1.9), 1.5, (1, 1.4), 0.6, (20, 55)
    ),
    "altocumulus": _Genus(
        (3000, 6000), (4, 15), (10000, 32000), (1, 6), (-0.8, 1.5), 1.7, (1, 2), 0.2, (35, 80)
    ),
    "cirrus": _Genus(
        (7000, 11000), (9, 28), (12000, 36000), (0.1, 0.9), (-1, 1.3), 1.3, (1.5, 4), 0, (50, 110)
    ),
    "stratus": _Genus(
        (500, 2500), (2, 10), (4000, 14000), (1, 7), (-5, -1.5), 1.6, (1, 1.6), 0.3, (30, 70)
    ),
}

# Each kind of sky has its share of the days, and the genera of its layers.
_SKIES: tuple[tuple[float, tuple[str, ...]], ...] = (
    (0.07, ()),
    (0.13, ("cirrus",)),
    (0.13, ("cumulus",)),
    (0.15, ("altocumulus",)),
    (0.09, ("cumulus", "cirrus")),
    (0.08, ("cumulus", "altocumulus")),
    (0.11, ("altocumulus", "cirrus")),
    (0.03, ("cumulus", "altocumulus", "cirrus")),
    (0.13, ("stratus",)),
    (0.08, ("stratus", "altocumulus")),
)


@dataclass(frozen=True)
class Weather:
    """Cloud layers, and the air between them."""

    layers: tuple[CloudLayer, ...]
    haze: float  # Aerosol optical depth beyond the climatology's. It is negative on a clean day.
    gain: float  # A factor on GHI, which stands for the clear-sky model's error on this day.


def draw_weather(rng: np.random.Generator) -> Weather:
    """Draw one day's cloud layers and haze."""
    _, names = _SKIES[rng.choice(len(_SKIES), p=[share for share, _ in _SKIES])]
    heading = rng.uniform(0, 2 * math.pi)
    layers = tuple(_draw_layer(rng, _GENERA[name], heading + rng.normal(0, 0.7)) for name in names)
    return Weather(layers, rng.gamma(1.5, 0.03) - 0.04, rng.normal(1.01, 0.012))


def draw_broken_cloud(rng: np.random.Generator) -> Weather:
    """Draw a day on which cumulus never clears and never closes. No real climate is like this."""
    small = replace(
        _GENERA["cumulus"], size=(2500, 4000), threshold=(0.2, 0.5), threshold_swing=0.1
    )
    return Weather((_draw_layer(rng, small, rng.uniform(0, 2 * math.pi)),), 0.0, 1.0)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a value from `low` to `high` whose logarithm is uniformly distributed."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_layer(rng: np.random.Generator, genus: _Genus, heading: float) -> CloudLayer:
    """Draw a layer of four scales that moves toward `heading`, in radians clockwise from north."""
    speed = rng.uniform(*genus.speed)
    size, lifetime = log_uniform(rng, *genus.size), 60 * log_uniform(rng, *genus.lifetime)
    weights = np.array([rng.uniform(0.7, 1.6), 1.0, rng.uniform(0.3, 0.55), rng.uniform(0.1, 0.2)])
    weights /= np.linalg.norm(weights)
    scales = tuple(
        CloudScale(
            wavelength=size * 4.0 ** (1 - level),
            weight=float(weight),
            lifetime=lifetime * 2.5 ** (1 - level),  # An eddy's life grows as size to the 2/3.
            slip=(rng.normal(0, 0.04 * speed), rng.normal(0, 0.04 * speed)),
            patches=rng.uniform(0, TEXTURE_SIZE, (1024, 2)),
        )
        for level, weight in enumerate(weights)
    )
    return CloudLayer(
        height=log_uniform(rng, *genus.height),
        wind=(speed * math.sin(heading), speed * math.cos(heading)),
        veer_period=3600 * rng.uniform(3, 9),
        orientation=rng.uniform(0, math.pi),
        elongation=rng.uniform(*genus.elongation),
        depth=log_uniform(rng, *genus.depth),
        side_cover=genus.side_cover,
        thresholds=rng.uniform(*genus.threshold)
        + genus.threshold_swing * _smooth_hourly_noise(rng),
        scales=scales,
        texture=noise_texture(rng),
    )


def _smooth_hourly_noise(rng: np.random.Generator) -> Floats:
    """Draw 25 hourly values of unit variance that change smoothly over a few hours."""
    kernel = np.hanning(7)
    return np.convolve(rng.standard_normal(31), kernel / np.linalg.norm(kernel), "valid")
