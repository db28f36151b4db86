"""Controllers with nothing to solve: the open loop, and the laws that run on the device."""

from typing import Final

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.base import LinearLaw
from kmpc_core.control.controllers.sliding_window import SlidingWindow
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import Command, Mode, inner_loop_setup, windows_in, with_flat_top
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.settings.config import Config
from kmpc_core.settings.tuning import Observables

# Short windows let a new set-point reach these laws as promptly as it reaches kmpc-fast.
_UPDATES_PER_PERIOD: Final = 10


class FixedLaw:
    """Keeps the device in one mode, at the nominal input and the present set-point."""

    status = Status.NO_QP
    finished = False

    def __init__(self, config: Config, mode: Mode) -> None:
        self._mode = mode
        observables = Observables(updates_per_period=1 if mode is Mode.DUTY else _UPDATES_PER_PERIOD)
        self._updates = observables.updates_per_period
        self._window = SlidingWindow(Lifting(observables, config.samples_per_period))
        # Sent early enough to act on time in spite of the latency.
        self._lead = windows_in(config.simulator.latency, config, self._updates)
        self.z = np.full(3, np.nan)
        self.retune(config)

    def retune(self, config: Config) -> None:
        point = config.operating_point
        u2 = config.reactive_current if self._mode is Mode.PI_TUNED else point.u2
        self._input = (point.u1, u2, config.objective.voltage)
        self.setup = inner_loop_setup(config, self._mode, self._updates)
        if self._mode is Mode.PI_TUNED and config.pi_tuned.flat_top:
            self.setup = with_flat_top(self.setup, config)

    def first_commands(self) -> list[Command]:
        return [Command(0, self._mode, *self._input)]

    def step(self, window: int, samples: Array) -> Command:
        self.z = self._window.measure(window, samples)[:3]
        return Command(window + 1 + self._lead, self._mode, *self._input)

    def linear_law(self) -> LinearLaw | None:
        if not (form := self._window.linear_form):
            return None
        measured, command = form[1].shape[2], Command(1 + self._lead, self._mode, *self._input)
        return LinearLaw(
            *form, np.array(self._input[:2]), np.eye(measured + 2, 2, -measured)[None], 0, command
        )

    def horizon(self) -> Array:
        return np.zeros((0, 4))
