"""The firmware on a Cortex-M4F in QEMU, closed around a converter with ordinary imperfections."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from kmpc_app.bench.result import Result
from kmpc_core.control.mpc import Status
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_core.session.run import Run
from kmpc_core.settings.presets import rig_preset
from kmpc_drivers import compare
from kmpc_drivers.board.compiled import QemuBoard, build_example, memory_of, missing_arm_tools
from kmpc_drivers.studies.board_check import ORDINARY_LINK, difference_from_pc, most_work, run_around


def _counts(board: QemuBoard, run: Run, what: str) -> list[Result]:
    interrupts = np.array(board.work)[:, 0]
    periods = round(2e-3 * run.config.converter.switching_frequency)
    cut_short = int(np.sum(run.steps["status"] == Status.CUT_SHORT))
    return [
        Result(
            f"Instructions in the worst interrupt, {what}",
            interrupts.max(),
            f"median {np.median(interrupts[interrupts > interrupts.max() / 2]):.0f} while switching",
            at_most=1500,
        ),
        Result(
            f"Instructions in the worst 2 ms, {what}",
            most_work(board.work, periods),
            f"slowest answer {run.steps['solve_time'].max() * 1e6:.0f} us, {cut_short} steps cut short",
            at_most=140_000,
        ),
    ]


def board() -> list[Result]:
    if missing := missing_arm_tools():
        return [Result("The firmware on a Cortex-M4F", detail=f"{', '.join(missing)} not installed")]
    config = rig_preset("usual-lab").changed(scenario={"settle": 0.5}, simulator={"as_board": True})
    results, runs = [], compare(config, ["kmpc-fast", "energy"]).runs
    with tempfile.TemporaryDirectory() as folder:
        export_firmware(folder, example=True)
        flash, ram = memory_of(image := build_example(Path(folder)))
        for simulated in runs:
            name = simulated.controller
            with contextlib.closing(QemuBoard(image, config)) as emulated:
                run = run_around(emulated, simulated.design, ORDINARY_LINK)
            recoveries = [1e3 * each.metrics.recovery_time for each in (run, simulated)]
            results += [
                *_counts(emulated, run, name),
                Result(
                    f"Error of u on the board (% of the limit), {name}",
                    100 * difference_from_pc(run) / config.objective.current_limit,
                    "against quadprog" if run.model else "against the PC's law",
                    at_most=0.1,
                ),
                Result(
                    f"Recovery on the board less the simulator's (ms), {name}",
                    recoveries[0] - recoveries[1],
                    "{:.1f} and {:.1f} ms; 1 to 10 ms each way, 2% loss".format(*recoveries),
                    at_most=1,
                ),
            ]
        with contextlib.closing(
            QemuBoard(build_example(Path(folder), ["-DEXAMPLE_WITHOUT_MAIN_LOOP"]), config)
        ) as one:
            run_around(one, runs[0].design, ORDINARY_LINK)
    return [
        *results,
        Result(
            "Instructions in the worst call of kmpc_carrier",
            most_work(one.work, 1),
            "for a port with no main loop",
        ),
        Result(
            "RAM (kB)",
            ram / 1e3,
            f"with 2 kB of stack, of which {emulated.shown.stack_bytes} B used",
            at_most=96,
        ),
        Result("Flash (kB)", flash / 1e3, at_most=256),
    ]
