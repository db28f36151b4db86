"""The example port on a Cortex-M4F in QEMU, closed around a converter with ordinary imperfections.

The counts are of instructions, which do not depend on this machine's speed.
"""

import contextlib
import dataclasses

import numpy as np
import pytest

from boards import Bench
from kmpc_core.control.mpc import Status
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.files.exporters.firmware import export_built_in
from kmpc_core.inner_loop.interface import Fault
from kmpc_core.settings.presets import rig_preset
from kmpc_drivers import compare
from kmpc_drivers.board.compiled import ARM_TOOLS, Button, QemuBoard, build_example, memory_of
from kmpc_drivers.board.protocol import State
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Retune
from kmpc_drivers.studies.board_check import ORDINARY_LINK, difference_from_pc, most_work, run_around
from support import need_tool

WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-Werror"]


def assert_estimated(instructions, design):
    """Within 10%, which is what a burst of delayed frames adds if it meets the longest QP."""
    assert ProcessorLoad.of(design).instructions == pytest.approx(instructions, rel=0.1)


@pytest.fixture(scope="module")
def image(lab_session, tmp_path_factory):
    for tool in ARM_TOOLS:
        need_tool(tool)
    folder = tmp_path_factory.mktemp("m4f")
    export_built_in(lab_session.runs[0].design, folder, example=True)
    return build_example(folder, WARNINGS)


def test_it_fits_the_part(image):
    flash, ram = memory_of(image)
    assert 40_000 < flash <= 256_000 and 60_000 < ram <= 96_000


def test_through_start_up_the_pulse_a_new_tuning_and_a_fault_in_real_time(image, lab_session):
    simulated = lab_session.runs[0]
    # The second pulse meets a tuning whose QP takes all the time that it is given.
    events = [
        *simulated.config.scenario.events,
        {"time": 0.6, "load_power": 100.0},
        {"time": 0.62, "load_power": 25.0},
    ]
    config = simulated.config.changed(scenario={"events": events, "duration": 0.8})
    hardest = Retune(config.changed(fast_tuning={"horizon": 14, "q2": 0.0, "r2": 1e-3}))
    with contextlib.closing(Bench(board := QemuBoard(image, config))) as bench:

        def break_the_sensor():
            if bench.loop.driver._next_sample > 5000:
                board.rig.break_sensor("i", 0.0)

        bench.server.impairment, bench.each_frame = ORDINARY_LINK, break_the_sensor
        job = Job.run(dataclasses.replace(simulated.design, config=config), on_device=True)
        run = bench.execute(job, {300: hardest}).run()
    assert (run.fault, board.gates_on) == (Fault.CURRENT_STUCK.message, False)
    assert 3.5 < board.peak <= 4.0

    first = dataclasses.replace(run, steps={name: values[:300] for name, values in run.steps.items()})
    assert difference_from_pc(first) < 0.001 * 4.0
    assert Status.CUT_SHORT not in first.steps["status"] and Status.CUT_SHORT in run.steps["status"]
    assert Status.LATE not in run.steps["status"]
    np.testing.assert_allclose(first.steps["z3"][100:], simulated.steps["z3"][100:300], atol=0.25)

    usual, hard = (
        most_work(board.work[:-8000], 40),
        most_work(board.work, 40),
    )  # before the second pulse, and in it
    assert 70_000 < usual < hard <= 140_000
    assert_estimated(usual, run.design)
    assert_estimated(hard, dataclasses.replace(run.design, config=hardest.config))
    assert 300 < board.shown.stack_bytes < 1500
    assert 500 < np.array(board.work)[:, 0].max() <= 1500


def test_the_charger_fits_at_half_its_carrier(image):
    config = rig_preset("on-board-charger").changed(
        scenario={"settle": 0.1, "duration": 0.1},
        excitation={"periods": 100, "test_periods": 0},
        simulator={"as_board": True},
    )
    design = compare(config, ["kmpc-fast"]).runs[0].design
    with contextlib.closing(QemuBoard(image, config)) as board:
        run = run_around(board, design, ORDINARY_LINK)
    assert run.fault == "" and Status.LATE not in run.steps["status"]
    assert most_work(board.work, 65) <= 0.7 * 170e6 / 1.5 * 2e-3
    assert_estimated(most_work(board.work, 65), design)


def test_a_processor_that_is_too_slow_misses_its_deadline_and_nothing_runs(image, lab_session):
    with contextlib.closing(QemuBoard(image, lab_session.config, pace=20e3 * 1000)) as board:
        board.advance()
        board.button = Button.START
        while board.shown.state not in (State.RUNNING, State.STOPPED):
            board._carrier_period()
        assert (board.shown.fault, board.gates_on) == (Fault.DEADLINE_MISSED, False)


def test_alone_it_starts_at_the_button_and_stops_at_the_other(image, lab_session):
    with contextlib.closing(QemuBoard(image, lab_session.config)) as board:
        board.advance()
        board.button = Button.START
        while board.shown.state not in (State.RUNNING, State.STOPPED):
            board.advance()
        for _ in range(120):
            board.advance()
        assert (board.shown.state, board.gates_on) == (State.RUNNING, True)
        assert np.vstack(board.rows[-100:])[:, -3].mean() == pytest.approx(48, abs=0.3)
        board.button = Button.STOP
        board.advance()
        assert (board.shown.state, board.shown.fault, board.gates_on) == (State.STOPPED, Fault.NONE, False)
    assert board.peak <= 4.0
