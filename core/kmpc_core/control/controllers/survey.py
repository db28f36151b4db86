"""What runs while an unknown converter is measured."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.collection_monitor import CollectionMonitor
from kmpc_core.control.controllers.collector import Collector
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import FLAGS, Command, Flag, I, Mode, V, inner_loop_setup
from kmpc_core.settings.config import Config

LISTENING_PERIODS, SURVEY_PERIODS = 25, 200
_BOOSTED_PERIODS = 5
_FINDING_PERIODS = 10
_REACTIVE_CYCLE, _BUS_CYCLE = 27.0, 47.5  # periods
_BUS_SWING = 0.03  # of the set-point, and at most a quarter of the way down to the supply's crest
_ROOM = 0.92  # of the current limiter's level
_CROSSOVER = 0.05  # of the supply frequency, slow enough for a link's delay


class Probe(Collector):
    """Only watches: the gates stay off, or the board goes through its pulses and begins to lift the bus."""

    def __init__(self, config: Config, *, starting: bool) -> None:
        super().__init__(config, "duty", guard=True)
        self.setup, self._lead = inner_loop_setup(config, Mode.PI_TUNED), 0
        self.status = Status.FINDING
        self._periods_left = _BOOSTED_PERIODS if starting else LISTENING_PERIODS
        self._starting = starting

    def step(self, window: int, samples: Array) -> Command:
        switching = np.mean(samples[:, FLAGS].astype(np.int64) & int(Flag.GATES_ON)) > 0.5
        self._periods_left -= bool(switching or not self._starting)
        self.finished = self._periods_left <= 0
        return self._command(0)

    def _command(self, window: int) -> Command:
        return Command(window, Mode.PI_TUNED, 0.0, 0.0, self._config.objective.voltage)


class Survey(Collector):
    """Slowly swings the reactive current, which shows the inductances, and the bus, which shows the load."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, "current", guard=True)
        self.status = self._stage = Status.FINDING
        rig, voltage, count = config.converter, config.objective.voltage, config.samples_per_period
        self._swing = min(_BUS_SWING * voltage, (voltage - rig.supply_peak) / 4)
        self._per_rate = 2 * rig.capacitance * voltage / rig.supply_peak  # A for each V/s of the bus
        self._angles = 2 * math.pi * np.arange(count) / count
        self._active = self._reactive = 0.0
        self._period: list[Array] = []
        self._monitor = CollectionMonitor(config, self.setup.samples_per_window)
        self._monitor.hold()  # the estimate takes in the first periods too

    def _observe(self, samples: Array) -> None:
        needed = self._monitor.current
        self._monitor.observe(samples)
        if self._stage is not Status.FINDING:
            self._active += self._monitor.current - needed
        self._period.append(samples)

    def _end_period(self) -> None:
        samples, self._period = np.concatenate(self._period), []
        if self._stage is Status.FINDING:
            if np.isfinite(samples[:, [I, V]]).all():
                self._active += (2 * np.mean(samples[:, I] * np.sin(self._angles)) - self._active) / 2
            if self._periods_in_stage >= _FINDING_PERIODS:
                self._reactive = self._most_reactive()
                self._enter(Status.TRAINING)
        else:
            self.finished = self._periods_in_stage >= SURVEY_PERIODS - _FINDING_PERIODS

    def _most_reactive(self) -> float:
        """What fits under the current limiter beside the load's current, and under the bus beside the supply (A)."""
        config, rig = self._config, self._config.converter
        quarter = self._angles[: len(self._angles) // 4]
        levels = np.array([_ROOM * config.level_at(sine) for sine in np.sin(quarter)])
        active = abs(self._active) + self._per_rate * self._swing * rig.omega / _BUS_CYCLE
        by_current = np.min((levels - active * np.sin(quarter)) / np.cos(quarter))
        by_voltage = (config.objective.voltage - rig.supply_peak) / (3 * rig.omega * rig.inductance)
        return float(max(min(by_current, by_voltage), 0.1 * config.guard_level))

    def _command(self, window: int) -> Command:
        voltage, omega = self._config.objective.voltage, self._config.converter.omega
        if self._stage is Status.FINDING:
            return Command(window, Mode.PI_TUNED, 0.0, 0.0, voltage)
        turns = 2 * math.pi * (window / self._updates - _FINDING_PERIODS)
        error = float(np.nan_to_num(voltage + self._swing * math.sin(turns / _BUS_CYCLE) - self.z[2]))
        correction = self._per_rate * _CROSSOVER * omega * error
        self._active += correction * 2 * math.pi * _CROSSOVER / (4 * self._updates)
        charging = self._per_rate * self._swing * omega / _BUS_CYCLE * math.cos(turns / _BUS_CYCLE)
        reactive = self._reactive * math.sin(turns / _REACTIVE_CYCLE)
        return Command(window, Mode.CURRENT, self._active + correction + charging, reactive, voltage)
