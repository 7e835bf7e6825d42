"""A network's error on rows of the cache that it was not fitted to."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import torch

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import LEADS, WINDOW
from sunahead.imaging.channels import Channel, channels
from sunahead_training.data.cache import Cache
from sunahead_training.data.splits import simulated
from sunahead_training.data.windows import ends_a_sequence, history
from sunahead_training.models.network import Network

Encode = Callable[[Floats], Floats]  # (1, 128, 128, channel) to (1, 8, 8, width)
Forecast = Callable[[Floats], Floats]  # (5, 8, 8, width) to (16,)

# The leads, in minutes, that reports show. 0 is the present.
_SHOWN_LEADS = (0, 1, 5, 15)
# Validation scores at most this many rows, so that it takes little time beside training.
_MOST_ROWS = 600
# Rows are sampled in consecutive blocks of this size, which share most of their encodings.
_BLOCK_ROWS = 6


def sample_rows(rows: Array, most: int = _MOST_ROWS) -> Array:
    """Choose at most `most` of the rows, in short blocks that are spread evenly."""
    if len(rows) <= most:
        return rows
    starts = np.linspace(0, len(rows) - _BLOCK_ROWS, max(1, most // _BLOCK_ROWS)).astype(int)
    return np.asarray(rows[np.unique(starts[:, None] + np.arange(_BLOCK_ROWS))])


def torch_steps(network: Network) -> tuple[Encode, Forecast]:
    """Wrap a network as the two NumPy functions that an exported model also has."""
    device = next(network.eval().parameters()).device

    def channels_first(array: Floats) -> torch.Tensor:
        return torch.from_numpy(array).to(device).permute(0, 3, 1, 2)

    @torch.no_grad()
    def encode(frame: Floats) -> Floats:
        return np.ascontiguousarray(
            network.encoder(channels_first(frame)).permute(0, 2, 3, 1).cpu().numpy()
        )

    @torch.no_grad()
    def forecast(states: Floats) -> Floats:
        return network.forecast(channels_first(states).chunk(WINDOW))[0].cpu().numpy()

    return encode, forecast


def encoded_windows(
    encode: Encode, cache: Cache, rows: Array, names: Sequence[Channel]
) -> Iterator[Floats]:
    """Yield the (5, 8, 8, width) states of the window that ends at each row.

    When the rows are in time order, a frame that several windows share is encoded once.
    """
    states: dict[int, Floats] = {}
    for window in history(cache.table, rows, WINDOW).tolist():
        states = {
            row: states[row] if row in states else encode(channels(cache.view(row), names)[None])
            for row in set(window)
        }
        yield np.concatenate([states[row] for row in window])


def predict(
    steps: tuple[Encode, Forecast], cache: Cache, rows: Array, names: Sequence[Channel]
) -> Floats:
    """Return the (row, 16) clear-sky index that `steps` predict, now and at each lead."""
    return np.stack([steps[1](states) for states in encoded_windows(steps[0], cache, rows, names)])


def rmse(predicted: Floats, examples: Array, columns: slice) -> float:
    """Compute the RMSE of some columns of (row, 16) clear-sky indices against `EXAMPLE` records.

    The unit is W/m², or thousandths of a plant's capacity. Unmeasured values are left out.
    """
    errors = ((predicted - examples["index"]) * examples["scale"])[:, columns]
    return 1000 * float(np.sqrt(np.nanmean(errors.astype(np.float64) ** 2)))


def rmse_at_shown_leads(predicted: Floats, examples: Array) -> list[float | None]:
    """Return the RMSE at each of `_SHOWN_LEADS`, or None where nothing can be scored."""
    valid = np.isfinite(predicted + examples["index"]).any(axis=0)
    return [rmse(predicted, examples, slice(n, n + 1)) if valid[n] else None for n in _SHOWN_LEADS]


def mask_without_persistence(examples: Array) -> Array:
    """Copy the examples, with NaN as the future of those that have no latest reading.

    Smart persistence cannot forecast those, and every method must be scored on the same cases.
    """
    examples = examples.copy()
    examples["index"][np.isnan(examples["latest"]), 1:] = np.nan
    return examples


def baselines(examples: Array) -> dict[str, Floats]:
    """Return each baseline's (row, 16) clear-sky index. Smart persistence has NaN for now."""
    persistence = np.where(np.arange(1 + LEADS), examples["latest"][:, None], np.nan)
    return {"clear sky (no camera)": np.ones_like(persistence), "smart persistence": persistence}


def validation_rows(cache: Cache, rows: Array) -> dict[str, Array]:
    """Sample the simulated and the recorded rows to validate on, and leave out an empty kind.

    Rows that end a sequence are preferred, because they can score a forecast too.
    """
    rows = rows[np.isfinite(cache.table["index"][rows, 0])]
    is_simulated, sequences = simulated(cache)[rows], ends_a_sequence(cache.table)
    return {
        name: sample_rows(kind[sequences[kind]] if sequences[kind].any() else kind)
        for name, kind in (("simulated", rows[is_simulated]), ("recorded", rows[~is_simulated]))
        if len(kind)
    }


@torch.no_grad()
def _present(network: Network, cache: Cache, rows: Array) -> Floats:
    """Estimate the (row,) clear-sky index of single frames, which is cheaper than `predict`."""
    device, names = next(network.eval().parameters()).device, network.architecture.channels
    frames = (torch.from_numpy(channels(cache.view(row), names)[None]).to(device) for row in rows)
    states = torch.cat([network.encoder(frame.permute(0, 3, 1, 2)) for frame in frames])
    return network.present(states).cpu().numpy()


def validation_errors(
    network: Network, cache: Cache, kinds: Mapping[str, Array], *, forecasts: bool
) -> dict[str, tuple[float, float]]:
    """Return the network's RMSE and the clear sky's, under names such as "simulated now"."""
    errors, sequences = {}, ends_a_sequence(cache.table)
    for name, rows in kinds.items():
        examples, spans = cache.table[rows], {"now": slice(0, 1)}
        if forecasts and sequences[rows].any():
            spans["ahead"] = slice(1, None)
            predicted = predict(torch_steps(network), cache, rows, network.architecture.channels)
        else:
            predicted = _present(network, cache, rows)[:, None]
        for span, columns in spans.items():
            clear_sky = rmse(np.ones_like(predicted), examples, columns)
            errors[f"{name} {span}"] = rmse(predicted, examples, columns), clear_sky
    return errors
