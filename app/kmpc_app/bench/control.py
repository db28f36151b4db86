"""The speed of a control step, of the closed loop, and of the exported C."""

import functools
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kmpc_app.bench.result import Result, is_installed, seconds_of
from kmpc_core.arrays import Array
from kmpc_core.control.controllers.koopman import KoopmanMpc
from kmpc_core.control.mpc import condense, targets
from kmpc_core.files.exporters.c import export_c
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, I, V
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_drivers import compare, qualify, run_scenario


@functools.cache
def _run_of(controller: str) -> Run:
    return compare(Session(), [controller]).runs[-1]


def _do_mpc_step(run: Run, z: Array, previous: Array) -> Callable[[], Array]:
    """The paper's problem in do-mpc, with its default solver."""
    import casadi
    import do_mpc

    assert run.model is not None
    tuning, limits, reference = run.config.tuning, run.config.limits(), targets(run.config, "duty")[:4]
    model = do_mpc.model.Model("discrete")
    state, u = model.set_variable("_x", "z", shape=(4, 1)), model.set_variable("_u", "u", shape=(2, 1))
    model.set_rhs("z", casadi.DM(run.model.A.copy()) @ state + casadi.DM(run.model.B.copy()) @ u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=tuning.horizon, t_step=run.model.Ts)
    mpc.settings.supress_ipopt_output()
    cost = tuning.q2 * (state[1] - reference[1]) ** 2 + tuning.q3 * (state[2] - reference[2]) ** 2
    mpc.set_objective(mterm=cost, lterm=cost)
    mpc.set_rterm(u=tuning.r1)
    for side, index, far in (("lower", 0, -np.inf), ("upper", 1, np.inf)):
        mpc.bounds[side, "_u", "u"] = np.array([limits.u1[index], limits.u2[index]])
        mpc.bounds[side, "_x", "z"] = mpc.terminal_bounds[side, "z"] = np.array(
            [limits.z1[index], limits.z2[index], far, far]
        )
    mpc.setup()
    mpc.x0, mpc.u0 = z.copy(), previous.copy()
    mpc.set_initial_guess()

    def step() -> Array:
        mpc.u0 = previous.copy()
        mpc.reset_history()
        return np.asarray(mpc.make_step(z.copy())).ravel()

    return step


def _step_results(run: Run, sag: float) -> list[Result]:
    from qpsolvers import solve_qp

    assert run.model is not None
    window = len(run.steps["t"]) - 1
    count, problem = run.samples_per_period, condense(run.model, run.config)[0]
    samples = np.zeros((count, SAMPLE_COLUMNS))
    samples[:, I], samples[:, V] = (
        signal[window * count :][:count] for signal in (run.i_measured, run.v_measured)
    )
    samples[:, V] -= sag
    controller = KoopmanMpc(run.model, run.config)
    for _ in range(50):  # the same samples each time, so the input settles and the QP stays the same
        u = np.array(controller.step(window, samples)[2:4])
    z = run.model.lifting.measure_all(samples[:, I], samples[:, V])[0]
    parameters = np.concatenate([z, u, targets(run.config, "duty")])
    gradient, bounds = problem.F @ parameters, problem.W @ parameters
    ours, bare = seconds_of(
        lambda: controller.step(window, samples),
        lambda: solve_qp(problem.H, gradient, problem.G, bounds, solver="quadprog"),
        rounds=2000,
    )
    plan = solve_qp(problem.H, gradient, problem.G, bounds, solver="quadprog")
    case = f"{np.sum(bounds - problem.G @ plan < 1e-9)} limits active"
    results = [
        Result(
            f"Paper's step over solve_qp, {case}",
            ours / bare,
            f"{ours * 1e6:.1f} and {bare * 1e6:.1f} us",
            at_most=3,
        )
    ]
    work = f"do-mpc over the paper's step, {case}"
    if not is_installed("do_mpc"):
        return [*results, Result(work, detail="do-mpc is not installed", at_least=50)]
    peer = _do_mpc_step(run, z, u)
    theirs = seconds_of(peer, rounds=40)[0]
    detail = f"{theirs * 1e3:.2f} ms; the inputs differ by {np.abs(peer() - u).max():.0e}"
    return [*results, Result(work, theirs / ours, detail, at_least=50)]


def step() -> list[Result]:
    run = _run_of("kmpc-paper")
    with warnings.catch_warnings(action="ignore"):  # do-mpc's own
        return _step_results(run, 0.0) + _step_results(run, 6.0)


def closed_loop() -> list[Result]:
    results = []
    for name in ("kmpc-paper", "kmpc-fast", "pi-tuned"):
        run = _run_of(name)
        taken = seconds_of(functools.partial(run_scenario, run.config, name, run.model), rounds=9)[0]
        simulated = run.t[-1] - run.t[0]
        results.append(
            Result(
                f"Closed loop over real time, {name}",
                simulated / taken,
                f"{simulated:.1f} s in {taken * 1e3:.0f} ms",
                50,
            )
        )
    return results


def qualification() -> list[Result]:
    run, started = _run_of("kmpc-fast"), time.perf_counter()
    found = qualify(run.config, run.controller, run.model)
    taken = time.perf_counter() - started
    one = seconds_of(functools.partial(run_scenario, run.config, run.controller, run.model), rounds=9)[0]
    detail = f"{len(found.checks)} checks in {taken:.0f} s on {os.cpu_count()} cores"
    return [Result("A qualification over one run of the scenario, kmpc-fast", taken / one, detail)]


def c_export() -> list[Result]:
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        return [Result("Exported C", detail="no C compiler is installed")]
    results = []
    for name in ("kmpc-paper", "kmpc-fast"):
        run = _run_of(name)
        set_points = np.repeat(run.steps["voltage"], len(run.t) // len(run.steps["t"]))
        lines = "".join(
            f"{i!r} {v!r} {s!r}\n"
            for i, v, s in np.column_stack([run.i_measured, run.v_measured, set_points]).tolist()
        )
        for precision, flags in (("double", []), ("single", ["-DKMPC_SINGLE"])):
            with tempfile.TemporaryDirectory() as folder:
                export_c(run.design, folder)
                build = [compiler, "-std=c99", "-O2", *flags]
                subprocess.run([*build, "-c", "kmpc_controller.c", "kmpc_qp.c"], cwd=folder, check=True)
                subprocess.run(
                    [*build, "replay.c", "kmpc_controller.o", "kmpc_qp.o", "-lm", "-o", "replay"],
                    cwd=folder,
                    check=True,
                )
                output = subprocess.run(
                    [Path(folder) / "replay"], input=lines, text=True, capture_output=True, check=True
                )
                memory = _memory(folder)
            steps = np.loadtxt(output.stdout.splitlines())
            error = np.abs(steps[:, :2] - np.column_stack([run.steps["u1"], run.steps["u2"]])).max()
            detail = (
                f"worst step {steps[:, 4].max() * 1e6:.0f} us, {steps[:, 3].max():.0f} iterations{memory}"
            )
            results.append(
                Result(
                    f"Error of u in C, {name}, {precision}",
                    float(error),
                    detail,
                    at_most=None if flags else 1e-6,
                )
            )
    return results


def _memory(folder: str) -> str:
    if not shutil.which("size"):
        return ""
    done = subprocess.run(["size", "replay"], cwd=folder, text=True, capture_output=True, check=True)
    code, data, zeroed = map(int, done.stdout.splitlines()[1].split()[:3])
    return (
        f"; the firmware has {code / 1e3:.0f} kB of code and tables, {(data + zeroed) / 1e3:.1f} kB of data"
    )
