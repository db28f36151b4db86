"""Ends a survey or a safe collection as soon as the converter leaves its operating point."""

import math
from collections import deque

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import RunFault
from kmpc_core.inner_loop.interface import FLAGS, VAC, Flag, I, V
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import power_at_current
from kmpc_core.signals.diagnosis import HISTORY_PERIODS, disturbance, load_change_in_words
from kmpc_core.signals.power_balance import Load, PowerBalance

STEADY_LOAD = "a steady load and supply are needed, but "
_AT_SET_POINT, _MOST_BUS_ERROR = 0.02, 0.1  # of the set-point, for the mean over a period
_SMOOTHING = 0.25  # of the load's current, each half period


class CollectionMonitor:
    """It begins once the bus has reached its set-point, which a board's start-up sees to.

    A change of load that is too small to stop for shows in `current`. Until `hold` is called, the board's own
    voltage loop follows any load that the current limit can supply.
    """

    def __init__(self, config: Config, samples_per_window: int) -> None:
        self._config, self._balance, self._count = config, PowerBalance(config), config.samples_per_period
        self._updates = self._count // samples_per_window
        self._windows: deque[Array] = deque(maxlen=HISTORY_PERIODS * self._updates)
        self._unchecked, self._begun = 0, config.simulator.as_board
        self._reference: Load | None = None
        self._most_followed = power_at_current(config.converter, config.largest_sinusoid)
        self.current = 0.0
        """The amplitude (A) of the in-phase current that the load needs."""

    def hold(self) -> None:
        """From now on the load must stay as it is."""
        self._reference, self._most_followed = None, -math.inf

    def observe(self, samples: Array) -> None:
        """Raises `RunFault`, with the cause."""
        self._windows.append(samples)
        self._unchecked += len(samples)
        if self._unchecked < self._count // 2 or len(self._windows) < self._updates:
            return
        self._unchecked = 0
        rows = np.concatenate([self._windows[k] for k in range(-self._updates, 0)])
        period, objective = rows[:, [I, V, VAC]], self._config.objective
        if self._reference is None:
            self._balance.learn(period)
        load = self._balance.load(period)
        error = abs(load.bus / objective.voltage - 1)
        self._begun |= error < _AT_SET_POINT
        if not self._begun:
            return
        if math.isfinite(load.power):
            self._follow(load)
            self._balance.learn(period)
        bus_low = (rows[:, FLAGS].astype(np.int64) & int(Flag.BUS_LOW)).any()
        if bus_low and (peak := np.nanmax(np.abs(rows[:, I]))) > objective.current_limit:
            self._stop(f"the bus fell below the supply peak, and the current reached {peak:.3g} A")
        if error > _MOST_BUS_ERROR:
            at_limit = (rows[:, FLAGS].astype(np.int64) & int(Flag.LIMITING)).any()
            overloaded = at_limit and (load.bus < objective.voltage or load.power < -load.error)
            what = "load" if load.bus < objective.voltage else "source's power"
            advice = f" at the current limit. Lower the {what}, or raise the limit" if overloaded else ""
            self._stop(
                f"the bus moved from its set-point of {objective.voltage:g} V to {load.bus:.3g} V{advice}"
            )

    def _follow(self, load: Load) -> None:
        if self._reference is None:
            self._reference, self.current = load, self.current or self._current_for(load)
        if abs(load.power) > self._most_followed and self._balance.change(self._reference, load) > 0:
            raise RunFault(STEADY_LOAD + (self._cause() or load_change_in_words(self._reference, load)))
        self.current += _SMOOTHING * (self._current_for(load) - self.current)

    def _current_for(self, load: Load) -> float:
        return math.sqrt(2) * load.power / max(load.supply_rms, self._config.converter.supply_rms / 2)

    def _cause(self) -> str:
        return disturbance(np.concatenate(self._windows)[:, [I, V, VAC]], self._config, self._reference)

    def _stop(self, what: str) -> None:
        raise RunFault("; ".join(filter(None, [what, self._cause()])))
