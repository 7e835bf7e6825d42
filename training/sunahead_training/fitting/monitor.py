"""What is kept of a stage as it trains: its curves, and its best weights by validation."""

import copy
import logging
import math
import statistics

import torch
from torch.utils.tensorboard import SummaryWriter

from sunahead_training.fitting.held_out import validation_errors, validation_rows
from sunahead_training.fitting.loop import Stage
from sunahead_training.fitting.run import Run
from sunahead_training.models.network import Network
from sunahead_training.models.weights import load_network, save_network

log = logging.getLogger(__name__)

# A stage is validated at even intervals, up to this many times, and always after its last step.
_MOST_VALIDATIONS = 10
# At least this many steps lie between validations, so that they take little time beside training.
_FEWEST_STEPS_BETWEEN = 200
# The curves are flushed this often, in seconds, so that TensorBoard can follow a run.
_FLUSH_EVERY = 5


class Monitor:
    """Writes the curves and the best weights of stage `number`.

    The steps to validate at do not depend on the clock, so a resumed run keeps the same weights.
    """

    def __init__(
        self,
        run: Run,
        network: Network,
        number: int,
        stage: Stage,
        *,
        validate: bool,
    ) -> None:
        self._run, self._network, self._number, self._stage = run, network, number, stage
        self._rows = validation_rows(run.cache, run.splits.validation) if validate else {}
        count = min(max(1, stage.steps // _FEWEST_STEPS_BETWEEN), _MOST_VALIDATIONS)
        self._due = {stage.steps * n // count for n in range(1, count + 1)}
        self._writer: SummaryWriter | None = None

    def after_step(self, done: int, loss: float) -> None:
        """Record a step's loss and learning rate, and validate if that is due."""
        self._plot("training/loss", loss, done)
        self._plot("training/learning rate", self._stage.rate_at(done - 1), done)
        if self._rows and done in self._due:
            self._validate(done)

    def close(self) -> None:
        """Write out the last points of the curves."""
        if self._writer:
            self._writer.close()

    def _plot(self, name: str, value: float, done: int) -> None:
        """Add a point to a curve. The file opens at the first, so only rank 0 makes one."""
        # The purge hides the points that an interrupted run wrote after its last checkpoint.
        self._writer = self._writer or SummaryWriter(
            self._run.curves(self._number), purge_step=done, flush_secs=_FLUSH_EVERY
        )
        self._writer.add_scalar(name, value, done)

    def _validate(self, done: int) -> None:
        """Score the network, and save it if the mean of its errors is the lowest yet."""
        network = copy.deepcopy(self._network)  # Scoring would take it out of its training mode.
        errors = validation_errors(network, self._run.cache, self._rows, forecasts=self._number > 0)
        for name, (error, clear_sky) in errors.items():
            self._plot(f"validation RMSE/{name}", error, done)
            log.info(
                "Validation at step %d, %s: RMSE %.0f W/m² (clear sky %.0f)",
                *(done, name, error, clear_sky),
            )
        mean = statistics.fmean(error for error, _ in errors.values())
        path = self._run.best(self._number)
        if mean < (load_network(path)[1]["error"].item() if path.exists() else math.inf):
            found = {"error": torch.tensor(mean, dtype=torch.float64), "step": torch.tensor(done)}
            save_network(path, network, found)
