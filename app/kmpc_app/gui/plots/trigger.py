"""An oscilloscope's trigger for the live plots."""

import math
from collections.abc import Sequence
from enum import Enum

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import T
from kmpc_core.settings.config import Config
from kmpc_drivers.running.outcome import TRUE_I, TRUE_V

BEFORE = 0.25  # of what is shown


class Source(Enum):
    NONE = "No trigger"
    EVENT = "On an event"
    V_BELOW = "On v below"
    V_ABOVE = "On v above"
    I_ABOVE = "On |i| above"
    FAULT = "On a fault"

    @property
    def unit(self) -> str:
        """Of its level; empty if it has none."""
        return {Source.V_BELOW: "V", Source.V_ABOVE: "V", Source.I_ABOVE: "A"}.get(self, "")

    def usual_level(self, config: Config) -> float:
        if self is Source.I_ABOVE:
            return 0.8 * config.objective.current_limit
        return config.objective.voltage * (0.97 if self is Source.V_BELOW else 1.03)


class Trigger:
    """It fires again once the whole span of the last time has been recorded."""

    def __init__(self, source: Source = Source.NONE, level: float = math.nan) -> None:
        self.source, self.level = source, level
        self.time: float | None = None
        self._looked_until: float | None = None

    def _times(self, rows: Array, event_times: Sequence[float]) -> Array:
        if self.source is Source.EVENT:
            return np.array(event_times)
        if not self.source.unit:
            return np.zeros(0)
        signal = np.abs(rows[:, TRUE_I]) if self.source is Source.I_ABOVE else rows[:, TRUE_V]
        known = np.isfinite(signal)
        beyond = signal[known] < self.level if self.source is Source.V_BELOW else signal[known] > self.level
        return np.asarray(rows[known, T][1:][beyond[1:] & ~beyond[:-1]])

    def follow(self, rows: Array, event_times: Sequence[float], span: float) -> None:
        """Only what comes after its first look fires it."""
        now = float(rows[-1, T])
        if self._looked_until is None:
            self._looked_until = now
        for time in self._times(rows, event_times).tolist():
            if self._looked_until < time <= now and (
                self.time is None or time > self.time + (1 - BEFORE) * span
            ):
                self.time = time
        # An event may be told a little after the samples of its time.
        self._looked_until = self._looked_until if self.source is Source.EVENT else now
