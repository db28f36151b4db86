"""The supply and the bus, from the frames that a board sends before it is armed."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.estimation.supply_check import supply_warning
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, VAC, V
from kmpc_core.settings.config import Config
from kmpc_drivers.board.protocol import SAMPLES_PER_FRAME

MOST_PERIODS = 10  # to wait for an unbroken period on a link that loses frames


class SupplyMeter:
    """These samples have no index, so each frame is joined on by the samples that it repeats."""

    def __init__(self, config: Config) -> None:
        self._config, self._count = config, config.samples_per_period
        self._samples: Array = np.zeros((0, SAMPLE_COLUMNS - 1))

    @property
    def has_period(self) -> bool:
        """The first frame does not count: it may repeat samples taken under the last job's settings."""
        return len(self._samples) >= self._count + SAMPLES_PER_FRAME

    def add(self, samples: Array) -> None:
        """A frame's samples, oldest first. After a gap the period starts again."""
        for repeated in range(min(len(samples), len(self._samples)), 0, -1):
            if np.array_equal(self._samples[-repeated:, :VAC], samples[:repeated, :VAC]):
                self._samples = np.vstack([self._samples, samples[repeated:]])
                return
        self._samples = samples

    @property
    def warning(self) -> str:
        """From the fundamental, which neither an offset nor the harmonics move."""
        if not self.has_period:
            return "The link lost too many frames to check the supply against the nameplate."
        bus, supply = self._samples[-self._count :, [V - 1, VAC - 1]].T
        supply_rms = math.sqrt(2) * abs(np.fft.rfft(supply)[1]) / self._count
        return supply_warning(supply_rms, float(bus.mean()), self._config)
