"""A simulated site as a sensor."""

import numpy as np

from sunahead.core.reading import Reading
from sunahead.simulation.world import World


class SimulatedPyranometer:
    """Reports each minute's mean GHI."""

    def __init__(self, world: World) -> None:
        self._world = world

    def readings(self, minute: int) -> list[Reading]:
        """Return the mean of the minute that ends at `minute`."""
        return [Reading(minute, "ghi", float(self._world.ghi(np.array([minute]))[0]))]


class SimulatedInstruments(SimulatedPyranometer):
    """Reports each minute's mean GHI, and the mean power of the world's plant."""

    def readings(self, minute: int) -> list[Reading]:
        """Return both means of the minute that ends at `minute`."""
        power = float(self._world.power_kw(np.array([minute]))[0])
        return [*super().readings(minute), Reading(minute, "power_kw", power)]
