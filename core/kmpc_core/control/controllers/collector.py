"""Excitation of the converter, to identify a model from."""

from dataclasses import replace

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.sliding_window import SlidingWindow
from kmpc_core.control.mpc import Status
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import Command, Mode, Option, inner_loop_setup, windows_in
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.tuning import Observables

_EXCITATION_STREAM = 100  # keeps the inputs independent of the sensor noise under one seed


class Collector:
    """The paper's recipe: uniform noise of a fixed amplitude around the nominal input."""

    def __init__(self, config: Config, inputs: InputKind = "duty", *, guard: bool = False) -> None:
        self._config = config
        self._mode = Mode.DUTY if inputs == "duty" else Mode.CURRENT
        self._updates = config.observables_for(inputs).updates_per_period
        setup = inner_loop_setup(config, self._mode, self._updates, guard=guard)
        # A model is fitted to the inputs as sent, so u2 must not give way.
        self.setup = replace(setup, options=setup.options & ~Option.ACTIVE_FIRST)
        averages = Observables(window="half-period", updates_per_period=self._updates)
        self._window = SlidingWindow(Lifting(averages, config.samples_per_period))
        # Inputs are sent early enough to start on time in spite of the latency.
        self._lead = windows_in(config.simulator.latency, config, self._updates)
        self._random = np.random.default_rng([config.simulator.seed, _EXCITATION_STREAM])
        self._centre = np.array([config.operating_point.u1, config.operating_point.u2])
        self._amplitude = np.full(2, config.excitation.amplitude)
        self._periods_in_stage = 0
        self.status, self.z, self.finished = Status.TRAINING, np.full(3, np.nan), False
        self._stage = self.status

    def first_commands(self) -> list[Command]:
        return [self._command(window) for window in range(self._lead + 1)]

    def step(self, window: int, samples: Array) -> Command:
        self.z, self.status = self._window.measure(window, samples)[:3], self._stage
        self._observe(samples)
        if (window + 1) % self._updates == 0:
            self._periods_in_stage += 1
            self._end_period()
        return self._command(window + 1 + self._lead)

    def _observe(self, samples: Array) -> None:
        """This recipe pays no heed to the measurements."""

    def _enter(self, stage: Status) -> None:
        self._stage, self._periods_in_stage = stage, 0

    def _end_period(self) -> None:
        excitation = self._config.excitation
        if self._stage is Status.TRAINING and self._periods_in_stage >= excitation.periods:
            self._enter(Status.TESTING)
        self.finished = self._stage is Status.TESTING and self._periods_in_stage >= excitation.test_periods

    def _command(self, window: int) -> Command:
        u1, u2 = self._centre + self._amplitude * self._random.uniform(-1, 1, 2)
        return Command(window, self._mode, u1, u2, self._config.objective.voltage)

    def retune(self, config: Config) -> None:
        raise InputError("settings cannot change during a collection")

    def horizon(self) -> Array:
        return np.zeros((0, 4))
