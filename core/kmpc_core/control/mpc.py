"""The predictive control problem, condensed to a QP in the inputs alone."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.observer import Observer, design_observer
from kmpc_core.control.qp import QpSolver
from kmpc_core.errors import InputError
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config, InputKind

TARGETS = 9  # the reference for z1 to z4, the lower and the upper limits on u, and a 1
_SLACK_WEIGHT = 1e3  # a violated limit against the rest of the cost
_WORST_CONDITION = 1e13


class Status(IntEnum):
    """How one step's input came about."""

    SOLVED = 0
    SOFTENED = 1  # the limits on z could not be kept
    HELD = 2  # no solution: the last input stays
    NO_QP = 3  # a fixed input or a law in the inner loop
    FINDING = 4  # the stages of a collection
    GROWING = 5
    TRAINING = 6
    TESTING = 7
    CUT_SHORT = 8  # on a board: the QP ran out of time, and its plan so far was brought within the limits
    LATE = 9  # on a board: the next window came first, so the last input stayed


@dataclass(frozen=True)
class MpcProblem:
    """Minimise ½ Uᵀ H U + (F p)ᵀ U subject to G U ≤ W p, for U = [u[0]; ...; u[Np-1]].

    The parameters p are the lifted state, the observer's state, the `delay` + 1 latest inputs (oldest first)
    and the targets. The softened problem has one slack after U for each limited prediction.
    """

    H: Array
    F: Array
    G: Array
    W: Array
    soft_H: Array
    soft_G: Array
    prediction_from_parameters: Array  # z1 to z3 over the horizon, stacked
    prediction_from_inputs: Array
    observer: Observer
    delay: int  # updates between a measurement and the input that answers it

    def free_minimum(self) -> tuple[Array, Array]:
        """From the parameters to the U that no limit holds back, and to the room that it leaves under each."""
        free = -np.linalg.solve(self.H, self.F).astype(np.float64)
        return free, self.W - self.G @ free


def targets(config: Config, inputs: InputKind) -> Array:
    """The part of the parameters that follows from the set-points."""
    voltage, limits = config.objective.voltage, config.limits(inputs)
    reference = [-config.operating_point.current / 2, config.reactive_current / 2, voltage, 1 / voltage]
    return np.array([*reference, limits.u1[0], limits.u2[0], limits.u1[1], limits.u2[1], 1.0])


def weights(model: KoopmanModel, config: Config, delay: int) -> tuple[Array, Array]:
    """The diagonals of Q and R, in physical units."""
    tuning = config.tuning_for(model.inputs)
    q = np.array([tuning.q1, tuning.q2, tuning.q3, tuning.q4])
    r = np.array([tuning.r1, tuning.r2])
    if tuning.q4 and not model.dictionary.inverse_voltage:
        raise InputError(f"q4 must be 0: model {model.name!r} has no mean of 1/v")
    if model.inputs == "current":
        # The model's own set-point scales them, so that a new set-point leaves the Hessian as it is.
        rig, limit, voltage = config.converter, config.objective.current_limit, model.config.objective.voltage
        swing = (
            rig.supply_peak * limit / (2 * rig.omega * rig.capacitance * voltage)
        )  # V in a radian at the limit
        r[0] *= 1 + delay**2 / 2  # a prediction through the delay magnifies noise and model error
        return q / np.array([limit / 2, limit / 2, swing, swing / voltage**2]) ** 2, r / limit**2
    return q, r


def _predictions(
    model: KoopmanModel, observer: Observer, delay: int, horizon: int, update: int
) -> tuple[Array, Array]:
    """z1 to z4 at steps 1 to Np as (step × z × parameter) and (step × z × U)."""
    a, b = observer.joined_to(model)
    sent = len(a)
    free = np.eye(sent, sent + 2 * (delay + 1) + TARGETS)
    for pending in range(1, delay + 1):
        free = a @ free
        free[:, sent + 2 * pending : sent + 2 * pending + 2] += b @ model.lifting.input_map(update + pending)
    forced = np.zeros((sent, 2 * horizon))
    from_parameters, from_inputs = np.zeros((horizon, 4, free.shape[1])), np.zeros((horizon, 4, 2 * horizon))
    rows = min(model.lifting.measured, 4)
    for step in range(horizon):
        free, forced = a @ free, a @ forced
        forced[:, 2 * step : 2 * step + 2] += b @ model.lifting.input_map(update + delay + 1 + step)
        from_parameters[step, :rows], from_inputs[step, :rows] = free[:rows], forced[:rows]
    return from_parameters, from_inputs


def observer_for(model: KoopmanModel, config: Config) -> Observer:
    """The paper's controller has none."""
    if model.inputs == "duty":
        return Observer.none(model.lifting.measured)
    return design_observer(model, config.fast_tuning.observer_speed)


def condense(model: KoopmanModel, config: Config, delay: int = 0) -> list[MpcProblem]:
    """The QP to solve at the end of each update of the model's cycle: just one, unless its inputs go by phase.

    Raises `InputError` if the model and tuning give no unique optimum.
    """
    if model.dictionary.dictionary == "static":
        raise InputError(
            f"model {model.name!r} has a static dictionary: it holds no phasor or mean to regulate"
        )
    observer = observer_for(model, config)
    return [condense_update(model, config, observer, delay, k) for k in range(len(model.lifting.input_maps))]


def condense_update(
    model: KoopmanModel, config: Config, observer: Observer, delay: int, update: int
) -> MpcProblem:
    horizon, limits = config.tuning_for(model.inputs).horizon, config.limits(model.inputs)
    q, r = weights(model, config, delay)
    with np.errstate(over="ignore", invalid="ignore"):
        free, forced = _predictions(model, observer, delay, horizon, update)
        pick = np.eye(free.shape[2])
        previous, reference, lowest, highest, one = np.split(pick[-TARGETS - 2 :], [2, 6, 8, 10])
        moves = np.eye(2 * horizon) - np.eye(2 * horizon, k=-2)
        weighted = (forced * q[:, None]).reshape(4 * horizon, -1).T
        weighted_moves = moves.T * np.tile(r, horizon)
        hessian = weighted @ forced.reshape(4 * horizon, -1) + weighted_moves @ moves
        errors = free - reference
        if config.reactive_current and len(observer.F):
            # At the current limit the inner loop cuts the reactive current, which shows as a disturbance on z2.
            # Were that a cost, u1 would make up for it by swinging at twice the supply frequency.
            errors[:, 1, len(model.A) + 1] = 0.0
        gradient = weighted @ errors.reshape(4 * horizon, -1) - weighted_moves[:, :2] @ previous
    scale = _checked_scale(hessian, gradient)
    hessian = (hessian + hessian.T) / (2 * scale)

    g_rows = [np.eye(2 * horizon), -np.eye(2 * horizon)]
    w_rows = [np.tile(highest, (horizon, 1)), -np.tile(lowest, (horizon, 1))]
    slack_rows = [np.zeros((4 * horizon, 2 * horizon))]
    for row, (lower, upper) in enumerate((limits.z1, limits.z2)):
        norm = float(np.linalg.norm(forced[:, row], axis=1).max()) or 1.0
        for sign, limit in ((1.0, upper), (-1.0, lower)):
            if math.isfinite(limit):
                g_rows.append(sign * forced[:, row] / norm)
                w_rows.append(sign * (limit * one - free[:, row]) / norm)
                slack_rows.append(-np.eye(horizon, 2 * horizon, k=row * horizon))
    constraints, slacks = np.vstack(g_rows), np.vstack(slack_rows)
    slacks = slacks[:, slacks.any(axis=0)]
    soft_hessian = _SLACK_WEIGHT * np.eye(2 * horizon + slacks.shape[1])
    soft_hessian[: 2 * horizon, : 2 * horizon] = hessian
    return MpcProblem(
        H=hessian,
        F=gradient / scale,
        G=constraints,
        W=np.vstack(w_rows),
        soft_H=soft_hessian,
        soft_G=np.hstack([constraints, slacks]),
        prediction_from_parameters=free[:, :3].reshape(3 * horizon, -1),
        prediction_from_inputs=forced[:, :3].reshape(3 * horizon, -1),
        observer=observer,
        delay=delay,
    )


def _checked_scale(hessian: Array, gradient: Array) -> float:
    """The Hessian's largest entry, once it is known to be positive definite."""
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        raise InputError("the model's predictions overflow within the horizon: the model is far from stable")
    eigenvalues = np.linalg.eigvalsh(hessian)
    if not eigenvalues[0] > eigenvalues[-1] / _WORST_CONDITION:
        raise InputError(
            "the cost has no unique minimum (its Hessian is not positive definite): "
            "raise the weights r1 and r2, or shorten the horizon"
        )
    return float(hessian.diagonal().max())


class MpcSolver:
    """Solves one problem for any parameters: with hard limits if it can, else with softened limits on z."""

    def __init__(self, problem: MpcProblem, backend: str = "quadprog") -> None:
        self.problem = problem
        self._hard = QpSolver(problem.H, problem.G, backend)
        self._soft = QpSolver(problem.soft_H, problem.soft_G, backend)
        self._slack_gradient = np.zeros(len(problem.soft_H) - len(problem.H))
        self.free_and_room, self._inputs = np.vstack(problem.free_minimum()), len(problem.H)
        self.was_free = False
        """Whether no limit was active in the latest problem."""

    def solve(self, parameters: Array) -> tuple[Status, Array]:
        """The status and the planned inputs U, which mean nothing if the status is `HELD`."""
        both = self.free_and_room.dot(parameters)
        room = both[self._inputs :]
        self.was_free = bool(0 <= room[room.argmin()] < math.inf)
        if self.was_free:
            return Status.SOLVED, both[: self._inputs]
        gradient, bounds = self.problem.F.dot(parameters), self.problem.W.dot(parameters)
        solved, plan = self._hard.solve(gradient, bounds)
        if solved:
            return Status.SOLVED, plan
        solved, plan = self._soft.solve(np.concatenate([gradient, self._slack_gradient]), bounds)
        return Status.SOFTENED if solved else Status.HELD, plan[: len(gradient)]
