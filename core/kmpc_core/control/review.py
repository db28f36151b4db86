"""A review of a predictive controller's design, in plain words."""

import math
import timeit
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.koopman import check_model_fits, delay_in_updates, nominal_input
from kmpc_core.control.mpc import TARGETS, MpcProblem, MpcSolver, Status, condense, targets
from kmpc_core.errors import InputError
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config

Verdict = Literal["good", "warning", "bad"]
_SETTLING_PERIODS = 60
_CONSTANT_MODE = 2e-3
_FIRST_SAG = 0.03  # of the set-point; enough to bring the limits into play


@dataclass(frozen=True)
class Finding:
    topic: str
    verdict: Verdict
    text: str


@dataclass(frozen=True)
class Review:
    findings: list[Finding]
    poles: NDArray[np.complex128]  # of the unconstrained closed loop, for each update


def review_design(model: KoopmanModel, config: Config) -> Review:
    try:
        check_model_fits(model, config)
        problems = condense(model, config, delay_in_updates(model, config))
    except InputError as error:
        return Review(
            [Finding("Problem", "bad", f"The QP cannot be set up: {error}.")], np.zeros(0, np.complex128)
        )
    poles = closed_loop_poles(model, problems)
    reach, solve_time = _trial(model, config, problems)
    fit = [Finding("Model", "bad", text) for text in model_mismatches(model, config)]
    fit = fit or [Finding("Model", "good", "The model is compatible with these settings.")]
    return Review(
        [*fit, _hessian(problems), _stability(poles, model.Ts), reach, *_limits(model, config), solve_time],
        poles,
    )


def _hessian(problems: list[MpcProblem]) -> Finding:
    condition = max(np.linalg.cond(problem.H) for problem in problems)
    if condition > 1e9:
        text = f"Nearly singular (condition {condition:.1e}), so the inputs will be noisy. Raise r1 and r2."
        return Finding("Hessian", "warning", text)
    return Finding(
        "Hessian", "good", f"Positive definite (condition {condition:.3g}): each step has one best answer."
    )


def _transition(model: KoopmanModel, problem: MpcProblem, update: int) -> tuple[Array, Array]:
    """How the parameters move on from the end of `update`: by themselves, and with the new input."""
    size, count = len(model.A), problem.F.shape[1]
    sent = size + len(problem.observer.F)
    free, forced = np.zeros((count, count)), np.zeros((count, 2))
    free[-TARGETS:, -TARGETS:] = np.eye(TARGETS)
    free[sent : -TARGETS - 2, sent + 2 : -TARGETS] = np.eye(2 * problem.delay)
    forced[-TARGETS - 2 : -TARGETS] = np.eye(2)
    gain = model.B @ model.lifting.input_map(update + 1)
    free[:size], forced[:size] = gain @ free[sent : sent + 2], gain @ forced[sent : sent + 2]
    free[:size, :size] = model.A
    return free, forced


def closed_loop_poles(model: KoopmanModel, problems: list[MpcProblem]) -> NDArray[np.complex128]:
    """With no limit active and the model as the plant; largest first."""
    cycle = np.eye(problems[0].F.shape[1])
    for update, problem in enumerate(problems):
        free, forced = _transition(model, problem, update)
        cycle = (free + forced @ problem.free_minimum()[0][:2]) @ cycle
    moving = np.delete(np.arange(len(cycle) - TARGETS), [len(model.A) - 1] * model.dictionary.constant)
    poles = np.linalg.eigvals(cycle[np.ix_(moving, moving)]).astype(np.complex128) ** (1 / len(problems))
    nearest = np.argmin(np.abs(poles - 1))
    if not model.dictionary.constant and abs(poles[nearest] - 1) < _CONSTANT_MODE:
        # Without a constant, the fit builds one from <v>0 and <1/v>0. It is no motion of the converter.
        poles = np.delete(poles, nearest)
    return np.asarray(poles[np.argsort(-np.abs(poles))])


def _stability(poles: NDArray[np.complex128], step: float) -> Finding:
    radius = float(abs(poles[0]))
    if radius >= 1:
        text = (
            f"Unstable: an eigenvalue has magnitude {radius:.3f}. Lengthen the horizon or change the weights."
        )
        return Finding("Closed-loop poles", "bad", text)
    constant = -step / math.log(max(radius, 1e-12))
    text = f"Stable. The slowest eigenvalue, at {radius:.3f}, has a time constant of {constant * 1e3:.3g} ms."
    return Finding("Closed-loop poles", "warning" if radius > 0.98 else "good", text)


def _solve_time(solvers: list[MpcSolver], parameters: Array) -> float:
    """The longest (s) for set-points far enough away to press on the limits, which is when a QP is slow."""
    seconds = []
    for solver, factor in product(solvers, (0.5, 1.0, 2.0)):
        pressed = parameters.copy()
        pressed[-TARGETS + 2] *= factor
        # The slower repeats may include the scheduler.
        seconds.append(min(timeit.repeat(partial(solver.solve, pressed), repeat=3, number=1)))
    return max(seconds)


def _trial(model: KoopmanModel, config: Config, problems: list[MpcProblem]) -> tuple[Finding, Finding]:
    """Close the real QP around the model, from a sagging bus."""
    voltage, goal, u = config.objective.voltage, targets(config, model.inputs), nominal_input(model, config)
    z = np.zeros(model.lifting.measured)
    z[:3] = goal[0], goal[1], voltage * (1 - _FIRST_SAG)
    if model.dictionary.inverse_voltage:
        z[3] = 1 / z[2]
    observer, sent = np.zeros(len(problems[0].observer.F)), np.tile(u, problems[0].delay + 1)
    parameters = np.concatenate([model.lifting.steady_state(z, u, 0), observer, sent, goal])
    solvers = [MpcSolver(problem, config.tuning_for(model.inputs).solver) for problem in problems]
    transitions = [_transition(model, problem, update) for update, problem in enumerate(problems)]
    slowest, status = _solve_time(solvers, parameters), Status.SOLVED
    for update in range(_SETTLING_PERIODS * model.lifting.updates):
        status, plan = solvers[update % len(solvers)].solve(parameters)
        u = u if status is Status.HELD else plan[:2]
        free, forced = transitions[update % len(solvers)]
        parameters = np.clip(free @ parameters + forced @ u, -1e12, 1e12)
    error = parameters[2] - voltage
    reach = Finding(
        "Reference", "good", f"Reachable: the model settles {abs(error):.3f} V from the set-point."
    )
    if status is not Status.SOLVED:
        reach = Finding(
            "Reference", "bad", "No input within its limits keeps z within its limits. Widen one of them."
        )
    elif not abs(error) < 0.01 * voltage:
        text = (
            f"Not reached: within the limits the model settles at {parameters[2]:.4g} V, not {voltage:g} V."
        )
        reach = Finding("Reference", "bad", text)
    share = f"{100 * slowest / model.Ts:.2g}% of the {model.Ts * 1e3:.3g} ms update"
    text = f"{slowest * 1e6:.0f} µs on this PC with limits active, {share}."
    return reach, Finding("Solve time", "good" if slowest < 0.5 * model.Ts else "warning", text)


def _limits(model: KoopmanModel, config: Config) -> list[Finding]:
    limits, point, limit = config.limits(model.inputs), config.operating_point, config.objective.current_limit
    u1, u2 = (point.u1, point.u2) if model.inputs == "duty" else (point.current, config.reactive_current)
    steady = {"u1": u1, "u2": u2, "z1": -point.current / 2, "z2": config.reactive_current / 2}
    conflicts = [
        f"The operating point needs {name} = {steady[name]:.4g}, outside its limits of {lower:.4g} to {upper:.4g}."
        for name, (lower, upper) in limits._asdict().items()
        if not lower <= steady[name] <= upper
    ]
    if abs(point.current) > limit:
        conflicts.append(f"The design load needs {abs(point.current):.3g} A, over the limit of {limit:g} A.")
    findings = [Finding("Limits", "bad", text) for text in conflicts]
    findings = findings or [
        Finding("Limits", "good", "No conflict: the operating point lies within all of them.")
    ]
    if model.inputs == "duty" and not config.device.guard:
        text = "The limits on z bind only period averages. To limit the current itself, switch the current limiter on."
        findings.append(Finding("Current limiter", "warning", text))
    return findings
