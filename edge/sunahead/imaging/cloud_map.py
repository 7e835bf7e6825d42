"""Which pixels of a sky view are cloud.

No fixed threshold on colour serves: glare and haze whiten clear sky near the sun and the horizon,
and each camera has its own exposure and white balance. So one small network first summarises the
whole sky, and its answer tunes a second one, which judges each pixel against the rest of the frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.mlp import Mlp, load_pretrained, sigmoid
from sunahead.imaging.channels import nrbr
from sunahead.imaging.clear_sky_library import ClearSkyLibrary
from sunahead.imaging.cloud_features import (
    SAMPLE_STEP,
    VIEW_STEP,
    CloudFeatures,
    cloud_features,
    solid_angles,
)
from sunahead.solar.sun import Sun

# This is 3% of a view's described pixels. Fewer are too few for statistics of the whole sky.
_MIN_SKY_PIXELS = 125
_ENLARGEMENT = np.eye(2, 3) * VIEW_STEP
# Between the described pixels, a unit of nRBR adds this to the log-odds. Near it, the map of real
# frames agrees best with one for which every pixel was classified.
_ODDS_PER_NRBR = 35.0
_LEAST_DOUBT = 1e-4  # This keeps the log-odds of a sure pixel finite.


@dataclass(frozen=True)
class CloudMap:
    """The (height, width) planes of a view in the sun layout. All are 0 where `sky` is false."""

    sky: Array  # Whether the pixel shows sky.
    cloud: Floats  # The probability that the pixel is cloud.
    brightness: Floats  # The mean of red, green and blue, from 0 to 1.
    nrbr: Floats  # The normalised red-blue ratio.
    cover: float  # The cloudy share of the visible sky's solid angle.


def shows_sky(pixels: Array) -> bool:
    """Return whether a view has enough pixels that are neither black nor white."""
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGBA2GRAY)[::VIEW_STEP, ::VIEW_STEP].copy()
    return bool(np.count_nonzero((grey >= 8) & (grey <= 250)) >= _MIN_SKY_PIXELS)


def cloud_map(pixels: Array, sun: Sun, library: ClearSkyLibrary | None = None) -> CloudMap:
    """Classify each pixel of a view in the sun layout. The view must have passed `shows_sky`.

    `library` corrects the map by what it knows of this camera, and learns from the view.
    """
    features = cloud_features(pixels, sun)
    odds = log_odds(features, load_pretrained("cloud_map"))
    cloud = library.correct(features, odds, sun) if library else sigmoid(odds)
    red, green, blue = (plane.astype(np.float32) for plane in cv2.split(pixels)[:3])
    brightness = (red + green + blue) * (1 / (3 * 255))
    sky, ratio = brightness > 0, nrbr(red, blue, 255)
    enlarged = _enlarged(cloud, features.sky, ratio, sky)
    return CloudMap(sky, enlarged, brightness, ratio, features.cover(cloud))


def _enlarged(cloud: Floats, known: Array, ratio: Floats, sky: Array) -> Floats:
    """Spread the probabilities of the `known` described pixels over the `sky` of the whole view.

    Their log-odds are interpolated, and the view's own nRBR, `ratio`, puts the finer edges back.
    """
    guide, weight = _ODDS_PER_NRBR * ratio, known.astype(np.float32)
    odds = cv2.log((cloud + _LEAST_DOUBT) / (1 + _LEAST_DOUBT - cloud))
    rest, share = (
        cv2.warpAffine(plane, _ENLARGEMENT, ratio.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        for plane in ((guide[::VIEW_STEP, ::VIEW_STEP] - odds) * weight, weight + 1e-6)
    )
    # This is the logistic function, by OpenCV's exponential, which is faster at this size.
    return np.asarray(sky / (1 + cv2.exp(np.asarray(rest / share) - guide)))


def log_odds(features: CloudFeatures, weights: Mlp) -> Floats:
    """Return the (height, width) log-odds that each pixel is cloud.

    `weights` holds three perceptrons in a row. The first describes sampled pixels. The second reads
    the mean of those descriptions and the frame's features, and gives a gain and a bias for each
    unit in the first layer of the third, which classifies every pixel.
    """
    summary, context = Mlp(weights.layers[:2]), Mlp(weights.layers[2:4])
    (matrix, offset), *rest = weights.layers[4:]
    samples = features.pixels[:, ::SAMPLE_STEP, ::SAMPLE_STEP].reshape(len(matrix), -1).T
    # The root lies between counting by pixel, which favours the horizon, and by solid angle.
    shares = np.sqrt(features.solid_angle[::SAMPLE_STEP, ::SAMPLE_STEP]).ravel()
    mean = shares @ np.maximum(summary(samples), 0) / max(shares.sum(), 1e-9)
    gain, bias = context(np.concatenate([mean, features.frame])[None]).reshape(2, -1)
    classifier = Mlp([(matrix * (1 + gain), offset * (1 + gain) + bias), *rest])
    return classifier(features.pixels.reshape(len(matrix), -1).T).reshape(features.sky.shape)


def cover(cloud: Array, sky: Array, zenith: Floats) -> float:
    """Compute the cloudy share of the visible sky's solid angle, from 0 to 1.

    The arguments are (height, width) planes of a view in the sun layout. `cloud` is from 0 to 1,
    `sky` is boolean, and `zenith` is in degrees.
    """
    solid_angle = solid_angles(np.cos(np.radians(zenith))) * sky
    return float((cloud * solid_angle).sum() / solid_angle.sum())
