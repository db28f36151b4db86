"""A controller that a user writes: a class with one `step` method."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kmpc_core.arrays import Array, real_array
from kmpc_core.control.controllers.sliding_window import SlidingWindow
from kmpc_core.control.mpc import Status
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import VAC, Command, I, Mode, T, V, inner_loop_setup, windows_in
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.tuning import Observables

_LARGEST_INPUT = 1e9


class Measurement(NamedTuple):
    """What the sensors gave since the last step."""

    t: Array  # s
    i: Array
    v: Array
    vac: Array
    z: Array  # Im<i>1, Re<i>1 and <v>0, over the latest half period, or the period at one update in it
    set_point: float  # V


class OwnController(Protocol):
    """It may also have `name`, `inputs` ("current" or "duty") and `updates_per_period`."""

    def step(self, measurement: Measurement, /) -> ArrayLike:
        """Returns u1 and u2."""


def inputs_of(code: OwnController) -> InputKind:
    inputs = getattr(code, "inputs", "current")
    if inputs not in ("current", "duty"):
        raise InputError(f"a controller's inputs must be 'current' or 'duty' (got {inputs!r})")
    return "duty" if inputs == "duty" else "current"


class OwnLaw:
    """Runs a user's controller with the current limiter on. Across a gap in the samples, its last input stays."""

    status = Status.NO_QP
    finished = False

    def __init__(self, code: OwnController, config: Config) -> None:
        self._code, self._mode = code, Mode.DUTY if inputs_of(code) == "duty" else Mode.CURRENT
        updates, point = getattr(code, "updates_per_period", 10), config.operating_point
        averages = Observables.parse(
            {"updates_per_period": updates, "window": "period" if updates == 1 else "half-period"}
        )
        self._window = SlidingWindow(Lifting(averages, config.samples_per_period))
        self._lead = windows_in(config.simulator.latency, config, updates)
        self._u = (point.u1, point.u2) if self._mode is Mode.DUTY else (point.current, 0.0)
        self.setup = inner_loop_setup(config, self._mode, updates, guard=True)
        self.z = np.full(3, np.nan)
        self.retune(config)

    def retune(self, config: Config) -> None:
        self._set_point = config.objective.voltage

    def first_commands(self) -> list[Command]:
        return [Command(0, self._mode, *self._u, self._set_point)]

    def step(self, window: int, samples: Array) -> Command:
        self.z = self._window.measure(window, samples)[:3]
        if math.isfinite(self.z.sum()):
            t, i, v, vac = samples[:, [T, I, V, VAC]].T
            answer = self._code.step(Measurement(t, i, v, vac, self.z.copy(), self._set_point))
            u = real_array("the controller's answer", answer).ravel()
            if len(u) != 2:
                raise InputError(f"step must return two numbers, u1 and u2 (got {answer!r:.40})")
            if not np.abs(u).max() < _LARGEST_INPUT:
                raise RunFault(f"the controller answered with {u[0]:g} and {u[1]:g}")
            self._u = (float(u[0]), float(u[1]))
        return Command(window + 1 + self._lead, self._mode, *self._u, self._set_point)

    def horizon(self) -> Array:
        return np.zeros((0, 4))
