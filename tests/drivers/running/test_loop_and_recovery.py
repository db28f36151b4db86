"""The loop's ways out, its process, and what is left on disk."""

import dataclasses
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from kmpc_core import Config, Session
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.mpc import Status
from kmpc_drivers import run_scenario
from kmpc_drivers.board.protocol import Action, decode_board
from kmpc_drivers.board.stand_in import StandInBoard
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import INTERRUPTED, Journal, read_journal
from kmpc_drivers.running.loop import Loop, Retune, SetLoad, Stop
from kmpc_drivers.running.outcome import ROW_COLUMNS, MemoryLog
from kmpc_drivers.running.process import OWNER_GONE, PROCESS_DIED, Done, LoopProcess
from kmpc_drivers.running.recovery import Workspace
from patient_server import PatientServer
from support import ROUNDING, assert_same

BRIEF = Config().changed(scenario={"settle": 0.6, "duration": 0.3})


def job_for(name, model=None, config=BRIEF, **options):
    return Job.run(Design(name=name, config=config, controller=name, model=model), **options)


def run_with(job, requests):
    """`requests` maps the count of windows so far to what is asked then."""
    log = MemoryLog()
    loop = Loop(job, log)
    return loop, log.outcome(job, loop.run(lambda: requests.pop(len(log.blocks), None))).run()


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_any_exception_leaves_the_bridge_off(error):
    loop = Loop(job_for("pi"), MemoryLog())

    def fail():
        assert loop.driver.gates_on
        raise error

    with pytest.raises(error):
        loop.run(fail)
    assert not loop.driver.gates_on


def test_a_stop_from_another_thread_in_the_middle_of_a_window_ends_the_run():
    log = MemoryLog()
    loop = Loop(job_for("pi"), log)

    def stop_in_the_next_window():
        advance = loop.driver.rig.advance
        loop.driver.rig.advance = lambda count: loop.driver.abort("stopped") or advance(count)

    assert (loop.run(stop_in_the_next_window), len(log.blocks)) == ("stopped", 1)
    assert not loop.driver.gates_on


def test_a_full_session_ends_the_run():
    _, run = run_with(dataclasses.replace(job_for("pi", until_stopped=True), most_samples=1234), {})
    assert (run.fault, len(run.t)) == ("the session is full", 1230)


@pytest.mark.parametrize(
    ("name", "section", "window"), [("kmpc-paper", "tuning", 60), ("kmpc-fast", "fast_tuning", 600)]
)
def test_retuning_while_running_causes_no_bump(full_session, name, section, window):
    model = full_session.models[name == "kmpc-fast"]
    job = job_for(name, model, until_stopped=True)
    retuned = job.config.changed(**{section: {"r1": 4 * getattr(job.config, section).r1, "horizon": 6}})
    _, run = run_with(job, {window: Retune(retuned), 2 * window: Stop()})
    jumps = np.abs(np.diff(run.steps["u1"][window // 2 :]))
    assert run.retuned
    assert jumps[window // 2 - 2 : window // 2 + 3].max() <= 1.5 * jumps[: window // 2 - 2].max()
    assert np.ptp(run.steps["z3"][window // 2 :]) < 0.1


def test_set_point_and_load_change_by_hand_and_a_bad_tuning_is_refused(fast_model):
    job = job_for("kmpc-fast", fast_model, until_stopped=True)
    higher = job.config.changed(objective={"voltage": 50.0})
    singular = higher.changed(fast_tuning={"q2": 0, "r1": 0, "r2": 0})
    loop, run = run_with(
        job, {400: Retune(higher), 500: SetLoad(100.0, 0.02), 600: Retune(singular), 800: Stop()}
    )
    assert [event.changes for event in run.events] == [
        {"voltage": 50},
        {"load_power": 100},
        {"load_power": 25},
    ]
    assert run.events[2].time - run.events[1].time == pytest.approx(0.02, abs=1e-4)
    assert run.v[-500:].mean() == pytest.approx(50, abs=0.02)
    assert run.metrics.peak_current <= 4
    assert "not positive definite" in loop.refusal
    assert (run.steps["status"][-100:] == Status.SOLVED).all()


def until_done(process, on_update=lambda update: None):
    while True:
        for message in process.poll(60):
            if isinstance(message, Done):
                process.close()
                return message
            on_update(message)


def test_a_live_run_in_its_process_is_the_unpaced_run(tmp_path, fast_model):
    process, horizons = LoopProcess(), []
    process.start(job_for("kmpc-fast", fast_model, speed=3.0), tmp_path / "j")
    assert until_done(process, lambda update: horizons.append(update.horizon)) == Done("", True)
    live, unpaced = read_journal(tmp_path / "j").run(), run_scenario(BRIEF, "kmpc-fast", fast_model)
    assert_same(
        [live.signals, live.metrics, live.events, live.model],
        [unpaced.signals, unpaced.metrics, unpaced.events, fast_model],
        within=ROUNDING,
    )
    assert horizons[-1].shape == (10, 4)


def test_a_torn_journal_gives_what_is_whole(tmp_path):
    job = job_for("pi")
    journal = Journal(tmp_path / "j", job)
    journal.close(Loop(job, journal).run(), np.zeros((0, 3)))
    for name, size in (("samples.f64", 8 * ROW_COLUMNS * 4000 + 13), ("notes.jsonl", 10)):
        os.truncate(tmp_path / "j" / name, size)
    run = read_journal(tmp_path / "j").run()
    assert (len(run.t), run.fault) == (4000, INTERRUPTED)


def test_only_an_abandoned_workspace_is_offered_back(full_session):
    workspace = Workspace()
    workspace.keep(Session(models=full_session.models), [])
    assert Workspace.abandoned() == []
    workspace.release()
    (found,) = Workspace.abandoned()
    assert_same(found.recover(), (Session(models=full_session.models), []))
    found.discard()
    assert Workspace.abandoned() == []


OWNER = """
import sys
from kmpc_core import Config
from kmpc_core.control.controllers.catalogue import Design
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.process import LoopProcess
from kmpc_drivers.running.recovery import Workspace

config = Config().changed(link={"address": sys.argv[1]})
process, workspace = LoopProcess(), Workspace()
job = Job.run(Design(name="pi", config=config, controller="pi"), until_stopped=True, on_device=True)
process.start(job, workspace.new_journal())
print(process.process.pid, flush=True)
while not (done := [message for message in process.poll(1) if hasattr(message, "fault")]):
    pass
print(done[0].fault, done[0].bridge_off, flush=True)
"""


class WatchedBoard(StandInBoard):
    def receive(self, data):
        self.last_action = Action(np.frombuffer(data, "<f4")[5])
        super().receive(data)

    def advance(self):
        frame, seconds = super().advance()
        self._next_sample = decode_board(frame, "little").next_sample
        return frame, seconds


@pytest.mark.skipif(os.name == "nt", reason="it uses POSIX signals")
@pytest.mark.parametrize("victim", ["owner", "loop", "hung loop"])
def test_killing_either_process_stops_the_gates_and_loses_under_a_second(victim):
    board = WatchedBoard(Config())
    server = PatientServer(board)
    with subprocess.Popen(
        [sys.executable, "-c", OWNER, server.address], stdout=subprocess.PIPE, text=True
    ) as owner:
        loop_pid = int(owner.stdout.readline())
        server.serve(lambda: board._next_sample < 7000 and owner.poll() is None)
        os.kill(
            owner.pid if victim == "owner" else loop_pid,
            signal.SIGSTOP if victim == "hung loop" else signal.SIGKILL,
        )
        killed_at, measured = server.now, board._next_sample
        server.serve(lambda: board.gates_on and server.now - killed_at < 0.2)
        assert server.now - killed_at <= 0.1
        if victim == "hung loop":
            os.kill(loop_pid, signal.SIGKILL)
        assert owner.stdout.read().strip() == ("" if victim == "owner" else f"{PROCESS_DIED} False")
    server.close()
    assert (board.last_action is Action.STOP) == (victim == "owner")
    (workspace,) = Workspace.abandoned()
    (run,) = workspace.recover()[0].runs
    assert run.fault == (OWNER_GONE if victim == "owner" else INTERRUPTED)
    assert measured - len(run.t) < 5000


def test_a_damaged_note_does_not_cost_the_samples(tmp_path):
    job = Job.run(Design.of(Config().changed(scenario={"settle": 0.1, "duration": 0.1}), "pi"))
    journal = Journal(tmp_path / "journal", job)
    journal.close(Loop(job, journal).run(), np.zeros((0, 3)))
    whole = read_journal(tmp_path / "journal")
    notes = next((tmp_path / "journal").glob("*.jsonl"))
    notes.write_bytes(b'\n{"eve\xff\n[]\n' + notes.read_bytes())
    damaged = read_journal(tmp_path / "journal")
    assert len(damaged.entries()[0].t) == len(whole.entries()[0].t) > 900
    assert damaged.fault == ""
