"""Runs whose controller is on the board: the stand-in, and the firmware through either kind of port."""

import contextlib
import dataclasses
import itertools

import numpy as np
import pytest

import conditions
from boards import Bench, LibraryBoard, SoftBoard, SplitBoard, firmware_library
from kmpc_core import Config, Session, load_session, save_session
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import Fault
from kmpc_drivers.board.protocol import State
from kmpc_drivers.board.server import BoardServer, Impairment
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import Journal, read_journal
from kmpc_drivers.running.loop import Loop, Retune, Stop
from kmpc_drivers.studies.board_check import ORDINARY_LINK, difference_from_pc, run_around

BOARDS = {"stand-in": SoftBoard, "one call": LibraryBoard, "split": SplitBoard}


@pytest.fixture(params=BOARDS)
def make_board(request):
    return BOARDS[request.param]


@pytest.fixture
def design(lab_session):
    return lab_session.runs[0].design


def changed(design, **changes):
    return dataclasses.replace(design, config=design.config.changed(**changes))


def run_on(board, design, requests=None, impairment=ORDINARY_LINK, each_frame=None):
    with contextlib.closing(Bench(board)) as bench:
        bench.server.impairment = impairment
        bench.each_frame = (lambda: each_frame(bench)) if each_frame else bench.each_frame
        outcome = bench.execute(Job.run(design, on_device=True), requests)
    assert not board.gates_on
    return outcome.run() if len(outcome.rows) else outcome


@pytest.mark.parametrize("which", [0, 1], ids=["kmpc-fast", "energy"])
def test_over_a_poor_link_it_recovers_as_on_the_simulator_with_the_pcs_inputs(make_board, lab_session, which):
    simulated = lab_session.runs[which]
    run = run_on(board := make_board(simulated.config), simulated.design)
    assert (run.warnings, run.delivery.on_board, len(run.steps["t"])) == ([], True, len(simulated.steps["t"]))
    assert run.metrics.recovery_time == pytest.approx(simulated.metrics.recovery_time, abs=1e-3)
    assert difference_from_pc(run) < 1e-4
    assert run.steps["u1"].max() == pytest.approx(1.26 * 3.9)  # a limit was active
    assert set(run.steps["status"]) == {Status.NO_QP, Status.NO_QP if which else Status.SOLVED}
    assert 3.5 < board.peak <= 4.0


def test_the_comparison_with_the_pc_notices_another_tuning(design):
    run = run_on(SoftBoard(design.config), design)
    assert (
        difference_from_pc(dataclasses.replace(run, config=run.config.changed(fast_tuning={"r1": 2.1})))
        > 0.004
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"fast_observables": {"inverse_voltage": True, "delays": 1}, "fast_tuning": {"q4": 1.0}},
        {"fast_observables": {"delays": 1}, "fast_tuning": {"delay": 0.004}},
        {"fast_observables": {"products": True, "highest_harmonic": 3, "updates_per_period": 2}},
        {"fast_observables": {"highest_harmonic": 3, "dc_current": True, "updates_per_period": 4}},
        {"fast_observables": {"window": "period", "updates_per_period": 1, "input_delays": 0}},
        {"fast_observables": {"products": True, "input_delays": 1}, "fast_tuning": {"horizon": 6}},
        {"scenario": {"events": [{"time": 0.03, "voltage": 53.0}]}},
        {"device": {"samples_per_period": 400}, "link": {"byte_order": "big"}},
    ],
)
def test_the_firmware_runs_other_dictionaries_and_samplings(changes):
    config = Config(scenario={"settle": 0.2, "duration": 0.15}, excitation={"periods": 100}).changed(
        **changes
    )
    run = run_around(SoftBoard(config), conditions.tried(config, "kmpc-fast").runs[0].design, Impairment())
    assert (run.fault, run.delivery.on_board) == ("", True)
    assert difference_from_pc(run) < 4e-4


def test_the_firmware_runs_the_energy_law_with_its_longest_load_window():
    config = Config(scenario={"settle": 0.2, "duration": 0.15}, energy={"load_window": 2.0})
    run = run_around(SoftBoard(config), Design.of(config, "energy"), Impairment())
    assert (run.fault, run.delivery.on_board) == ("", True)
    assert np.ptp(run.steps["u1"]) > 1.5 and difference_from_pc(run) < 2e-4


def test_a_scenarios_set_point_acts_in_the_same_update_as_on_the_simulator(make_board, design):
    design = changed(
        design, scenario={"events": [{"time": 0.031, "voltage": 52.0}, {"time": 0.04, "voltage": 50.0}]}
    )
    run = run_on(make_board(design.config), design)
    changes = np.flatnonzero(np.diff(run.steps["voltage"])) + 1
    assert run.steps["t"][changes] == pytest.approx([0.032, 0.04], abs=1e-4)
    assert run.steps["voltage"][changes].tolist() == [52.0, 50.0]


def test_a_new_tuning_takes_over_without_a_bump(make_board, design):
    """The slow tuning keeps whatever noise the last input held, so the bus sensor is a quiet one."""
    design = changed(design, scenario={"settle": 0.9}, simulator={"voltage_noise": 0.01})
    calm = design.config.changed(fast_tuning={"r1": 200.0, "horizon": 6})
    run = run_on(make_board(design.config), design, {150: Retune(calm)})
    moves = np.abs(np.diff(run.steps["u1"]))
    assert (run.fault, run.retuned) == ("", True)
    assert moves[150:440].max() <= 1.5 * moves[50:150].max()
    assert moves[350:440].std() < moves[50:150].std() / 2  # the new one is in force
    assert np.ptp(run.steps["z3"][100:440]) < 0.1


def test_a_tuning_that_the_board_has_no_room_for_is_refused_and_the_run_goes_on(design):
    with contextlib.closing(Bench(SoftBoard(design.config))) as bench:
        longer = Retune(design.config.changed(fast_tuning={"horizon": 30}))
        run = bench.execute(Job.run(design, on_device=True), {50: longer}).run()
    assert (run.fault, run.retuned) == ("", False)
    assert "a horizon of 14 at most" in bench.loop.refusal


def test_a_set_point_by_hand_reaches_it_and_stop_ends_it(make_board, design):
    higher = Retune(design.config.changed(objective={"voltage": 51.0}))
    run = run_on(
        make_board(design.config), changed(design, scenario={"events": ()}), {20: higher, 150: Stop()}
    )
    assert (run.fault, len(run.steps["t"])) == ("", 150)
    assert run.steps["z3"][-1] == pytest.approx(51.0, abs=0.1)


def test_a_pc_that_falls_silent_still_trips_the_watchdog(make_board, design):
    board = make_board(design.config)

    def cut(bench):
        if bench.loop.driver._next_sample > 500:
            board.receive = lambda data: False

    run = run_on(board, design, each_frame=cut)
    assert run.fault == Fault.WATCHDOG.message
    assert 800 < len(run.t) < 1050


def test_a_background_that_is_held_up_leaves_the_last_input_and_one_that_hangs_trips(design):
    board, running = SplitBoard(design.config), itertools.count()

    def gets_its_turn():
        tick = next(running) if board.library.kmpc_state() == State.RUNNING else 0
        return not (2000 < tick < 2130 or tick > 3000)  # until the run has stopped

    board.background_runs = gets_its_turn
    run = run_on(board, design, impairment=Impairment())
    late = np.flatnonzero(run.steps["status"][:70] == Status.LATE)
    assert len(late) == 2 and (run.steps["u1"][late] == run.steps["u1"][late[0] - 1]).all()
    assert run.fault == Fault.CONTROLLER_STALLED.message
    assert len(run.t) <= 3000 / 4 + 52
    assert any("short of time" in warning for warning in run.warnings)
    assert board.peak <= 4.0


def test_a_qp_that_is_cut_short_leaves_a_safe_input(design):
    board = LibraryBoard(design.config, library=firmware_library(False, "-DKMPC_MOST_QP_WORK=0"))
    run = run_on(board, design)
    assert np.sum(run.steps["status"] == Status.CUT_SHORT) > 10
    assert run.fault == "" and board.peak <= 4.0 and run.metrics.recovery_time < 0.025
    assert np.abs(run.steps["u1"]).max() <= 1.26 * 3.9 + 1e-6 and np.abs(run.steps["u2"]).max() <= 0.2 + 1e-6


@pytest.mark.parametrize(
    ("firmware", "reason"),
    [
        (lambda: {"released": True}, "holds no controller"),
        (
            lambda: {"library": firmware_library(False, "-DKMPC_PROGRAM_CHUNKS=2")},
            "has room for 384",
        ),
    ],
    ids=["released", "small"],
)
def test_a_board_that_cannot_hold_it_gets_its_inputs_from_the_pc(design, firmware, reason, tmp_path):
    options, job = firmware(), Job.run(design, on_device=True)
    with contextlib.closing(Bench(LibraryBoard(design.config, **options))) as bench:
        journal = Journal(tmp_path / "journal", job)
        journal.close(Loop(job, journal, job.make_driver(bench.connect)).run(), np.zeros((0, 3)))
    save_session(Session(runs=(read_journal(tmp_path / "journal").run(),)), tmp_path / "run.mat")
    (run,) = load_session(tmp_path / "run.mat").runs
    assert (run.fault, run.delivery.on_board, run.config.fast_tuning.delay) == ("", False, 0.02)
    assert any("runs on the PC" in warning and reason in warning for warning in run.warnings)
    assert difference_from_pc(run) < 1e-9

    board = LibraryBoard(design.config, **options)
    assert reason in run_on(board, changed(design, link={"controller": "board"})).fault
    assert board.peak == 0


def test_a_link_that_keeps_damaging_the_upload_energises_nothing(make_board, design):
    board = make_board(design.config)
    receive = board.receive
    board.receive = lambda data: receive(data[:800] + bytes([data[800] ^ 1]) + data[801:])
    assert "damaged" in run_on(board, design).fault
    assert board.peak == 0


def test_a_board_that_has_only_just_locked_nulls_its_current_sensor_first(design):
    config = design.config.changed(simulator={"current_offset": 0.3})
    run_on(board := LibraryBoard(config), dataclasses.replace(design, config=config))
    assert abs(np.vstack(board.rows)[-1200:-200, -4].mean()) < 0.04


@pytest.mark.parametrize("allowed", [True, False])
def test_a_board_may_answer_from_another_port_when_so_configured(allowed):
    config = Config(link={"any_reply_port": allowed}, scenario={"settle": 0.1, "duration": 0.1})
    with contextlib.closing(Bench(SoftBoard(config))) as bench:
        bench.server.close()
        bench.server = BoardServer(bench.board, from_another_port=True)
        fault = bench.run(config, "energy").fault
    assert fault == "" if allowed else "set link.any_reply_port" in fault
