"""The firmware with its converter and controller built in, on a board with no PC."""

import contextlib
import ctypes
import dataclasses
import re

import numpy as np
import pytest

from boards import Bench, LibraryBoard, SplitBoard, firmware_library, library_of
from kmpc_app.cli import main
from kmpc_core import InputError, Session, export, save_session
from kmpc_core.files.exporters.firmware import export_built_in
from kmpc_core.inner_loop.interface import Fault
from kmpc_drivers.board.protocol import State
from support import AWKWARD_NAME

STARTS, ALREADY_RUNS, NOTHING_BUILT_IN, DAMAGED, OTHER_CARRIER = range(5)
TRUE_V = -3


@pytest.fixture(scope="module")
def exported(lab_session, tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    save_session(lab_session, folder / "s.mat")
    assert main(["export", str(folder / "s.mat"), "--to", "firmware", "--out", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def library(exported):
    return library_of(exported)


def started(board):
    assert board.library.kmpc_start() == STARTS
    assert (board.library.kmpc_state(), board.library.kmpc_start()) == (State.STARTING, ALREADY_RUNS)
    while board.library.kmpc_state() == State.STARTING:
        board.wait(0.02)
    return board


def through_the_pulse(board):
    """The true bus voltage, averaged over half a period, from before a pulse of the load to after it."""
    board.wait(0.3)
    first, own = len(board.rows), board._own_load
    for load, seconds in ((own, 0.02), (100.0, 0.02), (own, 0.06)):
        board._own_load = load
        board.wait(seconds)
    return np.convolve(np.vstack(board.rows[first:])[:, TRUE_V], np.ones(50) / 50, "valid")


@pytest.mark.parametrize("make_board", [LibraryBoard, SplitBoard])
def test_it_starts_only_when_called_and_then_regulates_until_it_is_stopped(make_board, library, lab_session):
    board = make_board(lab_session.config, library=library)
    board.wait(1.0)
    assert (board.peak, library.kmpc_state()) == (0, State.IDLE)
    voltage = through_the_pulse(started(board))
    assert voltage[0] - voltage.min() == pytest.approx(lab_session.runs[0].metrics.dip, rel=0.35)
    assert np.abs(voltage[-150:] - lab_session.runs[0].v[-100:].mean()).max() < 0.3
    assert (library.kmpc_state(), board.peak <= 4.0) == (State.RUNNING, True)
    library.kmpc_stop()
    board.wait(50e-6)
    assert (board.gates_on, library.kmpc_state(), library.kmpc_fault()) == (False, State.STOPPED, Fault.NONE)


@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        (lambda board: board.break_sensor("i", 6.1), Fault.OVERCURRENT),
        (lambda board: board.break_sensor("v", 60.5), Fault.OVERVOLTAGE),
        (lambda board: board.break_sensor("i", 0.0), Fault.CURRENT_STUCK),
        (lambda board: board.set_supply(0.0), Fault.LOCK_LOST),
        (lambda board: setattr(board, "background_runs", lambda: False), Fault.CONTROLLER_STALLED),
    ],
)
def test_it_keeps_every_trip_and_stays_off(harm, fault, library, lab_session):
    board = started(SplitBoard(lab_session.config, library=library))
    board.wait(0.2)
    harm(board)
    board.wait(0.04)
    assert (library.kmpc_state(), library.kmpc_fault(), board.gates_on) == (State.STOPPED, fault, False)
    board.set_supply(lab_session.config.converter.supply_peak)
    board.peak = 0.0
    board.wait(0.7)
    assert (board.peak, library.kmpc_fault()) == (0, fault)


def test_a_start_does_not_wait_for_ever_for_a_supply_nor_outlast_a_stop(library, lab_session):
    board = SplitBoard(lab_session.config, library=library)
    for periods in (0, 1, 2, 400):  # of the carrier
        assert library.kmpc_start() == STARTS
        board.wait(periods * 50e-6)
        library.kmpc_stop()
        board.wait(0.6)
        assert (library.kmpc_state(), board.peak) == (State.STOPPED, 0)
    board.set_supply(0.0)
    board.wait(0.1)
    assert started(board).library.kmpc_fault() == Fault.LOCK_LOST


def test_a_pc_cannot_take_over_a_run_alone_but_can_follow_it(library, lab_session):
    config = lab_session.config
    with contextlib.closing(Bench(started(LibraryBoard(config, library=library)))) as bench:
        bench.server._may_speak = lambda sender: True  # as if this PC were the board's configured peer
        assert "is busy with another run" in bench.run(config, "energy").fault
        assert library.kmpc_state() == State.RUNNING
        library.kmpc_stop()
        assert bench.run(config, "energy").fault == ""
        assert started(bench.board).library.kmpc_state() == State.RUNNING


def test_it_refuses_to_start_on_what_it_cannot_trust(exported, library, lab_session, tmp_path):
    config = lab_session.config
    assert LibraryBoard(config).library is firmware_library(False)
    assert firmware_library(False).kmpc_start() == NOTHING_BUILT_IN
    slower = LibraryBoard(config.changed(mismatch={"switching_frequency": 16e3}), library=library)
    assert library.kmpc_start() == OTHER_CARRIER
    slower.wait(0.7)
    assert slower.peak == 0
    for path in exported.iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("6.00000000e+01f", "6.00000000e+02f"))
    assert LibraryBoard(config, library=library_of(tmp_path)).library.kmpc_start() == DAMAGED


def test_energy_is_built_in_too_and_its_name_stays_text(lab_session, tmp_path):
    export_built_in(dataclasses.replace(lab_session.runs[1].design, name=AWKWARD_NAME), tmp_path)
    library = library_of(tmp_path)
    name = ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(library, "kmpc_built_in_name")))
    assert name.decode() == AWKWARD_NAME
    voltage = through_the_pulse(started(LibraryBoard(lab_session.config, library=library)))
    assert voltage.min() < 46 and np.abs(voltage[-150:] - 48).max() < 0.3


def test_the_export_takes_the_sessions_present_trips_and_names_what_it_cannot_build_in(lab_session, tmp_path):
    notes = export(
        lab_session.with_config(lab_session.config.changed(link={"trip_current": 5.5})), "firmware", tmp_path
    )
    assert re.search(r"kmpc-fast .* trips at 5.5 A and 60 V", (tmp_path / "kmpc_built_in.c").read_text())
    assert "no run of kmpc-fast on the board" in notes[0]
    other = lab_session.with_config(lab_session.config.changed(converter={"capacitance": 1e-3}))
    for session, name, words in (
        (Session(), None, "no model for kmpc-fast"),
        (lab_session, "pi", "only kmpc-fast and energy"),
        (lab_session, "mine", "no controller or run called 'mine'"),
        (other, None, "another converter"),
    ):
        with pytest.raises(InputError, match=words):
            export(session, "firmware", tmp_path / "refused", name=name)
    assert not (tmp_path / "refused").exists()
