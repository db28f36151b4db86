"""From a design to a table. All that is linear in the controller is multiplied out here, in double precision."""

import math
from dataclasses import replace

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers import energy
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.controllers.koopman import check_model_fits, delay_in_updates
from kmpc_core.control.mpc import MpcProblem, condense, observer_for
from kmpc_core.control.on_board.parameter_table import (
    HEADER_WORDS,
    LARGEST_WORD,
    MOST_PARAMETERS,
    MOST_PLANNED,
    MOST_SAMPLES,
    USUAL_ROOM,
    Header,
    Kind,
    ParameterTable,
    as_words,
    design_words,
)
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import InnerLoopSetup, Mode, inner_loop_setup
from kmpc_core.modelling.lifting import PRODUCT_PAIRS, harmonics_of
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config
from kmpc_core.settings.tuning import Observables

FOR_THE_BOARD = ("kmpc-fast", "energy")
_WORST_CONDITION = 2e5  # of the scaled Hessian; beyond it, single precision is off by over 0.1% of the limit


class _UnfitError(Exception):
    """Why the board cannot run a design that the PC can."""


def _observables(design: Design) -> Observables:
    return design.model.dictionary if design.model else energy.OBSERVABLES


def setup_for(design: Design) -> InnerLoopSetup:
    return inner_loop_setup(design.config, Mode.CURRENT, _observables(design).updates_per_period)


def _header(design: Design) -> Header:
    config, model, chosen = design.config, design.model, _observables(design)
    rig = config.converter
    header = Header(
        Kind.PREDICTIVE if model else Kind.ENERGY,
        *design_words(setup_for(design)),
        conductance=rig.conductance,
        load_power=rig.load_power,
        base_voltage=model.config.objective.voltage if model else rig.supply_peak,
        span=config.samples_per_period // (1 if chosen.window == "period" else 2),
        averages=len(harmonics_of(chosen)),
    )
    if model is None:
        numbers = energy.EnergyNumbers.of(config)._asdict()
        most = numbers.pop("most_current")
        reactive = numbers.pop(
            "reactive_current"
        )  # the law answers u2 = 0, which these limits move to the target
        return header._replace(u1_min=-most, u1_max=most, u2_min=reactive, u2_max=reactive, **numbers)
    limits = config.limits("current")
    return header._replace(
        products=chosen.products,
        delays=chosen.delays,
        input_delays=chosen.input_delays,
        delay=delay_in_updates(model, config),
        disturbances=len(observer_for(model, config).F),
        cycle=len(model.lifting.input_maps),
        planned=2 * config.fast_tuning.horizon,
        u1_min=limits.u1[0],
        u2_min=limits.u2[0],
        u1_max=limits.u1[1],
        u2_max=limits.u2[1],
    )


def _has_room(header: Header) -> bool:
    return (
        header.planned <= MOST_PLANNED
        and sum(header.sizes) <= MOST_PARAMETERS
        and header.length <= USUAL_ROOM
    )


def _why_not_predictive(model: KoopmanModel, config: Config) -> str:
    limits, measured = config.limits("current"), model.lifting.measured
    shifts = zip((model.A, model.B), model.lifting.shift_matrices(), strict=True)
    reasons = {
        "its observables are written in Python": bool(model.own_observables),
        "its dictionary is static": model.dictionary.dictionary == "static",
        "it adapts online": config.fast_tuning.adapt,
        "it has limits on z": any(map(math.isfinite, (*limits.z1, *limits.z2))),
        "its model's rows for the delays were edited": any(
            not np.allclose(ours[measured:], plain[measured:], rtol=0, atol=1e-9) for ours, plain in shifts
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _why_not(design: Design) -> str:
    """Empty if the firmware, as it is shipped, has all that it takes."""
    if design.controller not in FOR_THE_BOARD:
        return f"only {' and '.join(FOR_THE_BOARD)} are made for that"
    if design.model and (reason := _why_not_predictive(design.model, design.config)):
        return reason
    header = _header(design)
    if header.load_samples > MOST_SAMPLES:
        return f"its load window spans over {MOST_SAMPLES} samples"
    if _has_room(header):
        return ""
    longest = max((n for n in range(1, MOST_PLANNED) if _has_room(header._replace(planned=2 * n))), default=0)
    return f"the board has room for a horizon of {longest} at most" if longest else "its model is too large"


class _Picks:
    """Matrices that take each of the model's quantities from the board's memory: the new z, then the parameters."""

    def __init__(self, model: KoopmanModel, header: Header, reactive_current: float) -> None:
        self._model, self._header = model, header
        sizes = [header.measured, *header.sizes]
        new, targets, past, inputs, self.disturbances = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        current, voltage, inverse, self._one = targets
        base = header.base_voltage
        self._offsets = np.array(
            [
                0.0 if order else (0.0, base, 1 / base)[signal]
                for signal, order, _ in harmonics_of(model.dictionary)
            ]
        )
        self.new_z = self._true_z(new)
        self._past_z = [self._true_z(rows) for rows in np.split(past, header.delays + 1)]
        self.inputs = np.split(inputs, len(inputs) // 2)  # newest first
        self.targets = np.zeros((9, sum(sizes)))  # the limits among them do not move the free minimum
        self.targets[[0, 2, 3]] = -current / 2, voltage + base * self._one, inverse + self._one / base
        self.targets[1], self.targets[-1] = reactive_current / 2 * self._one, self._one

    def _true_z(self, rows: Array) -> Array:
        """The board takes the base voltage off the averages, before it forms their products."""
        offsets = self._offsets[:, None]
        averages, products = np.split(rows, [len(offsets)])
        if self._header.products:
            a, b = PRODUCT_PAIRS
            products = (
                products + offsets[a] * averages[b] + offsets[b] * (averages[a] + offsets[a] * self._one)
            )
        return np.vstack([averages + offsets * self._one, products])

    def state(self, update: int, newest_input: int) -> Array:
        """The state of the model and of the observer, at the end of `update`."""
        inputs = [
            self._model.lifting.input_map(update - lag) @ self.inputs[newest_input + lag]
            for lag in range(self._header.input_delays)
        ]
        return np.vstack(
            [*self._past_z, *inputs, *[self._one] * self._model.dictionary.constant, self.disturbances]
        )


def _tables(model: KoopmanModel, header: Header, picks: _Picks, update: int, problem: MpcProblem) -> Array:
    delay, (a, b) = header.delay, problem.observer.joined_to(model)
    predicted = (
        a @ picks.state(update - 1, delay + 1) + b @ model.lifting.input_map(update) @ picks.inputs[delay]
    )
    observer = predicted[len(model.A) :] + problem.observer.K @ (picks.new_z - predicted[: header.measured])
    parameters = np.vstack([picks.state(update, delay), *picks.inputs[delay::-1], picks.targets])
    free = problem.free_minimum()[0] @ parameters[:, header.measured :]
    return np.concatenate(
        [observer.ravel(), free.ravel(), np.linalg.inv(problem.H)[np.tril_indices(len(free))]]
    )


def _is_too_fine(hessian: Array) -> bool:
    scale = np.sqrt(hessian.diagonal())
    return bool(np.linalg.cond(hessian / np.outer(scale, scale)) > _WORST_CONDITION)


def _compiled(design: Design) -> ParameterTable:
    if reason := _why_not(design):
        raise _UnfitError(reason)
    header, model, count = _header(design), design.model, design.config.samples_per_period
    parts = [
        np.pad(header, (0, HEADER_WORDS - len(header))),
        np.ravel(harmonics_of(_observables(design))),
        np.sin(2 * math.pi * np.arange(count) / count),
    ]
    if model is not None:
        check_model_fits(model, design.config)
        picks = _Picks(model, header, design.config.reactive_current)
        problems = condense(model, design.config, header.delay)
        if any(_is_too_fine(problem.H) for problem in problems):
            raise _UnfitError("r1 or r2 is too small beside the other weights for single precision")
        parts += [_tables(model, header, picks, update, problem) for update, problem in enumerate(problems)]
    values = np.concatenate(parts)
    if not np.abs(values).max() < LARGEST_WORD:
        raise _UnfitError("its numbers are too large for single precision")
    return ParameterTable(as_words(values), header)


def compile_table(design: Design) -> ParameterTable:
    """It does not depend on the voltage set-point. Raises `InputError` for a design that the board cannot run."""
    try:
        return _compiled(design)
    except _UnfitError as reason:
        raise InputError(f"{design.controller} cannot run on the board: {reason}") from None


def placed(design: Design) -> tuple[Design, bool, str]:
    """The design for hardware; whether its controller runs on the board; and why not, if that is unexpected."""
    config = design.config
    on_pc, on_board = replace(design, config=config.on_hardware()), replace(design, config=config.on_board())
    if design.controller not in FOR_THE_BOARD or config.link.controller == "pc":
        return on_pc, False, ""
    try:
        (compile_table if config.link.controller == "board" else _compiled)(on_board)
    except _UnfitError as reason:
        return on_pc, False, str(reason)
    return on_board, True, ""
