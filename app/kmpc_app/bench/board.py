"""The firmware on a Cortex-M4F in QEMU, closed around a converter with ordinary imperfections."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from kmpc_app.bench.result import Result
from kmpc_core.control.mpc import Status
from kmpc_core.control.on_board.processor_load import MOST_LOAD, ProcessorLoad
from kmpc_core.errors import RunFault
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_core.session.run import Run
from kmpc_core.settings.config import Config
from kmpc_core.settings.nameplate import scaled_to_converter
from kmpc_core.settings.presets import rig_preset, scenario_preset
from kmpc_drivers import compare
from kmpc_drivers.board.compiled import REFERENCE_PACE, QemuBoard, build_example, memory_of, missing_arm_tools
from kmpc_drivers.studies.board_check import ORDINARY_LINK, difference_from_pc, most_work, run_around

_SETTLE = 0.5  # s


def _counts(board: QemuBoard, run: Run, what: str, most: float) -> list[Result]:
    """`most` is of instructions in an update period."""
    interrupts, load = np.array(board.work)[:, 0], ProcessorLoad.of(run.design)
    worst = most_work(board.work, load.period * run.config.converter.interrupt_frequency)
    cut_short = int(np.sum(run.steps["status"] == Status.CUT_SHORT))
    return [
        Result(
            f"Instructions in the worst interrupt, {what}",
            interrupts.max(),
            f"median {np.median(interrupts[interrupts > interrupts.max() / 2]):.0f} while switching",
            at_most=1500,
        ),
        Result(
            f"Instructions in the worst {1e3 * load.period:.3g} ms, {what}",
            worst,
            f"{worst / (REFERENCE_PACE * load.period):.0%} of 170 MHz, estimated {load.share:.0%}; "
            f"slowest answer {run.steps['solve_time'].max() * 1e6:.0f} us, {cut_short} steps cut short",
            at_most=most,
        ),
    ]


def _totem_poles() -> dict[str, Config]:
    """The second has the published values of TI's TIDM-02008, with the first's filter and sensors."""
    charger = rig_preset("on-board-charger")
    low_line = charger.changed(
        converter={
            "supply_rms": 120.0,
            "frequency": 60.0,
            "inductance": 478e-6,
            "capacitance": 880e-6,
            "switching_frequency": 100e3,
            "control_frequency": 25e3,
            "load_power": 1650.0,
        },
        objective={"voltage": 380.0},
    )
    low_line = scaled_to_converter(low_line.changed(scenario=scenario_preset("pulse", low_line)))
    return {"the charger at 32.5 kHz": charger, "TI's totem-pole at 25 kHz": low_line}


def _totem_pole_counts(image: Path, what: str, config: Config) -> list[Result]:
    config = config.changed(scenario={"settle": _SETTLE}, simulator={"as_board": True})
    design = compare(config, ["kmpc-fast"]).runs[0].design
    with contextlib.closing(QemuBoard(image, config)) as emulated:
        run = run_around(emulated, design, ORDINARY_LINK)
    if run.fault:
        raise RunFault(f"{what} stopped on the Cortex-M4F: {run.fault}")
    return _counts(emulated, run, what, MOST_LOAD * REFERENCE_PACE * ProcessorLoad.of(design).period)


def board() -> list[Result]:
    if missing := missing_arm_tools():
        return [Result("The firmware on a Cortex-M4F", detail=f"{', '.join(missing)} not installed")]
    config = rig_preset("usual-lab").changed(scenario={"settle": _SETTLE}, simulator={"as_board": True})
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
                *_counts(emulated, run, name, 140_000),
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
        for what, totem_pole in _totem_poles().items():
            results += _totem_pole_counts(image, what, totem_pole)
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
