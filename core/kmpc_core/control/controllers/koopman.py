"""Koopman model predictive control: lift, solve, send u."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.adaptation import Adapter
from kmpc_core.control.controllers.base import LinearLaw
from kmpc_core.control.controllers.sliding_window import SlidingWindow
from kmpc_core.control.mpc import TARGETS, MpcSolver, Status, condense, condense_update, targets
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import FLAGS, Command, Flag, Mode, inner_loop_setup, windows_in
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config

MOST_FAILURES = 5  # steps in a row without a solution


def nominal_input(model: KoopmanModel, config: Config) -> Array:
    """The design's steady input, brought within the input limits."""
    point, limits = config.operating_point, config.limits(model.inputs)
    nominal = (point.u1, point.u2) if model.inputs == "duty" else (point.current, config.reactive_current)
    return np.asarray(np.clip(nominal, *np.transpose([limits.u1, limits.u2])))


def delay_in_updates(model: KoopmanModel, config: Config) -> int:
    """The stated delay. Unless one is given, kmpc-fast allows for the latency and kmpc-paper for none."""
    delay = config.tuning_for(model.inputs).delay
    if delay is None:
        delay = config.simulator.latency if model.inputs == "current" else 0.0
    return windows_in(delay, config, model.lifting.updates)


def check_model_fits(model: KoopmanModel, config: Config) -> None:
    if abs(model.frequency / config.converter.frequency - 1) > 0.05:
        raise InputError(
            f"model {model.name!r} is for a {model.frequency:.4g} Hz supply, "
            f"but the converter's supply is {config.converter.frequency:.4g} Hz"
        )
    if model.samples_per_period != config.samples_per_period:
        raise InputError(
            f"model {model.name!r} uses {model.samples_per_period} samples a period, "
            f"but the inner loop takes {config.samples_per_period}"
        )


class KoopmanMpc:
    """kmpc-paper on a model of the duty, and kmpc-fast on a model of the current reference."""

    finished = False

    def __init__(self, model: KoopmanModel, config: Config) -> None:
        check_model_fits(model, config)
        self.model = model
        self._mode = Mode.DUTY if model.inputs == "duty" else Mode.CURRENT
        self._window = SlidingWindow(model.lifting)
        self._measured = model.lifting.measured
        self._delay = delay_in_updates(model, config)
        self.adapter: Adapter | None = None
        self._design(model, config)
        size, extra = len(model.A), len(self._observer.F)
        self._parameters = np.zeros(size + extra + 2 * (self._delay + 1) + TARGETS)
        # Views, so that updating the controller's memory fills in the QP's parameters.
        self._memory, self._sent, self._targets = np.split(self._parameters, [size + extra, -TARGETS])
        self._state, self._memory_and_input = self._memory[:size], self._parameters[: size + extra + 2]
        self._targets[:] = targets(config, model.inputs)
        self._sent[:] = np.tile(nominal_input(model, config), self._delay + 1)
        self._started, self._failures = False, 0
        self._plan = np.zeros(0)
        self._planned_from = self._parameters.copy()
        self.status, self.z = Status.NO_QP, np.full(3, np.nan)

    def _design(self, model: KoopmanModel, config: Config) -> None:
        tuning = config.tuning_for(model.inputs)
        adapter = (self.adapter or Adapter(model, tuning.memory)) if tuning.adapt else None
        self._solvers = [
            MpcSolver(problem, tuning.solver) for problem in condense(model, config, self._delay)
        ]
        self.adapter = adapter
        if adapter:
            adapter.memory = tuning.memory
        self._solver = self._solvers[0]
        self._observer = self._solver.problem.observer
        self._correction = np.vstack([np.eye(len(model.A), self._measured), self._observer.K])
        self._config = config
        self._linear: LinearLaw | None = None
        self._predict_with(model)
        self._solved_for = [model] * len(self._solvers)
        self.setup = inner_loop_setup(config, self._mode, model.lifting.updates)

    def retune(self, config: Config) -> None:
        if delay_in_updates(self.model, config) != self._delay:
            raise InputError("the stated delay cannot change during a run")
        self._design(self._in_use if config.tuning_for(self.model.inputs).adapt else self.model, config)
        self._targets[:] = targets(config, self.model.inputs)
        self._plan = np.zeros(0)

    def first_commands(self) -> list[Command]:
        return [self._command(0)]

    def _command(self, window: int) -> Command:
        u1, u2 = self._sent[-2:].tolist()
        return Command(window, self._mode, u1, u2, self._config.objective.voltage)

    def step(self, window: int, samples: Array) -> Command:
        z = self._window.measure(window, samples)
        self.z = z[:3]
        whole = math.isfinite(sum(z.tolist()))
        if self._started:
            self._update_state(window, z if whole else None, samples)
        elif whole:
            self._state[:] = self.model.lifting.steady_state(z, self._sent[:2], window)
            self._started = True
        if self._started:
            self._solve(window)
        return self._command(window + 1 + self._delay)

    def _update_state(self, window: int, z: Array | None, samples: Array) -> None:
        """Across a gap (`z` is None) the state follows the model."""
        predicted = self._predictors[window % len(self._predictors)].dot(self._memory_and_input)
        if z is not None:
            error = z - predicted[: self._measured]
            predicted += self._correction.dot(error)
            if self.adapter:
                self._adapt(self.adapter, window, error, samples)
        self._memory[:] = predicted

    def _adapt(self, adapter: Adapter, window: int, error: Array, samples: Array) -> None:
        if (samples[:, FLAGS].astype(np.int64) & int(Flag.LIMITING)).any():
            adapter.skip()
        else:
            inputs = self.model.lifting.input_map(window) @ self._sent[:2]
            adapter.update(np.concatenate([self._state, inputs]), error)
        self._use(adapter.model)

    def _use(self, model: KoopmanModel) -> None:
        if model is not self._in_use:
            self._predict_with(model)

    def _predict_with(self, model: KoopmanModel) -> None:
        a, b = self._observer.joined_to(model)
        self._in_use = model
        self._predictors = [np.hstack([a, b @ inputs]) for inputs in self.model.lifting.input_maps]

    def _solver_for(self, slot: int) -> MpcSolver:
        """After adaptation each update of the cycle renews its own QP, which spreads the work."""
        if self.adapter and self._solved_for[slot] is not self._in_use:
            try:
                problem = condense_update(self._in_use, self._config, self._observer, self._delay, slot)
            except InputError:
                self._use(self.adapter.fall_back())
            else:
                self._solvers[slot] = MpcSolver(problem, self._config.tuning_for(self.model.inputs).solver)
                self._solved_for[slot] = self._in_use
        return self._solvers[slot]

    def _solve(self, window: int) -> None:
        self._solver = self._solver_for(window % len(self._solvers))
        self.status, plan = self._solver.solve(self._parameters)
        self._planned_from[:] = self._parameters
        self._sent[:-2] = self._sent[2:]
        if self.status is Status.HELD:
            self._plan, self._failures = np.zeros(0), self._failures + 1
            if self.adapter:
                self._use(self.adapter.fall_back())
            if self._failures >= MOST_FAILURES:
                raise RunFault(f"the QP had no solution {MOST_FAILURES} steps in a row")
        else:
            self._plan, self._failures = plan, 0
            self._sent[-2:] = plan[:2]

    def linear_law(self) -> LinearLaw | None:
        if self.adapter or not (self._solver.was_free and (form := self._window.linear_form)):
            return None
        if self._linear is None:
            maps = np.array([self._linear_step(slot).T for slot in range(len(self._solvers))])
            input_at = len(self._parameters) - TARGETS - 2
            self._linear = LinearLaw(*form, self._parameters, maps, input_at, self._command(1 + self._delay))
        return self._linear

    def _linear_step(self, slot: int) -> Array:
        """`_update_state` and `_solve` as one matrix."""
        z, parameters = np.split(np.eye(self._measured + len(self._parameters)), [self._measured])
        _, sent, wanted = np.split(parameters, [len(self._memory), -TARGETS])
        predicted = self._predictors[slot] @ parameters[: len(self._memory_and_input)]
        memory = predicted + self._correction @ (z - predicted[: self._measured])
        solver = self._solvers[slot]
        plan, room = np.split(
            solver.free_and_room @ np.vstack([memory, sent, wanted]), [len(solver.problem.H)]
        )
        return np.vstack([memory, sent[2:], plan[:2], wanted, room])

    def horizon(self) -> Array:
        if not len(self._plan):
            return np.zeros((0, 4))
        problem = self._solver.problem
        z = (
            problem.prediction_from_parameters @ self._planned_from
            + problem.prediction_from_inputs @ self._plan
        )
        return np.column_stack([self._delay + 1 + np.arange(len(z) // 3), z.reshape(-1, 3)])
