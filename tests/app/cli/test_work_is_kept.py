"""No command loses what was measured, or what it writes over."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import scipy.io
from PySide6.QtCore import QTimer

from kmpc_app.cli import main, output
from kmpc_core import load_session
from kmpc_drivers.running import journal
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.running.recovery import Workspace
from support import DATA, REFERENCE
from user import open_question

RUN = ("run", "--controller", "pi-tuned")


@pytest.fixture
def device(served_board):
    return ("--device", served_board.address, "--arm")


@pytest.fixture(params=["simulator", "device"])
def where(request):
    return request.getfixturevalue("device") if request.param == "device" else ()


def after_windows(monkeypatch, count, action):
    """The simulator adds many windows at once, so the list that this returns gets the true count."""
    add, counts = MemoryLog.add_windows, []

    def watched(log, block, steps):
        before = len(log.steps)
        add(log, block, steps)
        if before < count <= len(log.steps):
            counts.append(len(log.steps))
            action()

    monkeypatch.setattr(MemoryLog, "add_windows", watched)
    return counts


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


def disk_full(*_):
    raise OSError(28, "No space left on device")


def test_ctrl_c_during_the_run_and_again_at_each_later_step_keeps_the_data(kmpc, monkeypatch, where):
    windows = after_windows(monkeypatch, 60, ctrl_c)
    for owner, name in ((MemoryLog, "outcome"), (output, "write_session"), (Workspace, "discard")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, real=real: ctrl_c() or real(*arguments))
    kmpc(*RUN, *where, "--out", "s.mat", status=1)
    (run,) = load_session("s.mat").runs
    assert (len(run.t), run.fault) == (10 * windows[0], "it was interrupted")
    assert Workspace.abandoned() == []


def test_an_interrupted_collection_or_comparison_keeps_what_it_has(kmpc, monkeypatch):
    after_windows(monkeypatch, 60, ctrl_c)
    for command in (("run", "--controller", "kmpc-fast"), ("compare",), ("demo",)):
        kmpc(*command, "--out", f"{command[0]}.mat", status=1)
        assert f"interrupted. What was measured is in {command[0]}.mat" in kmpc.errors
        assert load_session(f"{command[0]}.mat").recordings[0].periods >= 6


def test_an_unsavable_run_names_the_cause_and_is_recovered(kmpc, monkeypatch, where):
    Path("c.toml").write_text("[scenario]\nsettle = 0.1\nduration = 0.2")
    Path("stick").mkdir()
    after_windows(monkeypatch, 60, Path("stick").rmdir)
    kmpc(*RUN, *where, "--config", "c.toml", "--out", "stick/s.mat", status=2)
    assert "No such file" in kmpc.errors and "kmpc recover" in kmpc.errors
    kmpc("recover", "--out", "s.mat")
    assert [len(run.t) for run in load_session("s.mat").runs] == [1500]


def test_a_full_disk_is_named_as_such_then_and_after_recovery(kmpc, monkeypatch, device):
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_SYNC_INTERVAL", 0.0)
        after_windows(patch, 60, lambda: patch.setattr(os, "fsync", disk_full))
        kmpc(*RUN, *device, "--out", "s.mat", status=2)
    assert "No space left" in kmpc.errors and "kmpc recover" in kmpc.errors
    kmpc("recover", "--out", "s.mat")
    assert "No space left" in load_session("s.mat").runs[0].fault


def test_a_long_run_shows_its_progress(kmpc, monkeypatch):
    monkeypatch.setattr(output, "_FIRST_REPORT", 0.0)
    assert kmpc(*RUN, "--out", "s.mat", "--json")["warnings"] == []
    assert "% done" in kmpc.errors


def test_a_rerun_keeps_one_backup_and_says_so(kmpc, tmp_path):
    for name in ("open-loop", "pi", "pi-tuned"):
        kmpc("run", "--controller", name, "--out", "s.mat")
    assert "kept as s.mat.bak" in kmpc.errors
    assert [load_session(path).runs[0].name for path in sorted(tmp_path.iterdir())] == ["pi-tuned", "pi"]


@pytest.mark.parametrize(
    ("command", "edited"),
    [
        (("export", DATA / "session-v1.mat", "--to", "matlab"), "kmpc_step.m"),
        (("export", DATA / "session-v1.mat", "--to", "c"), "kmpc_qp.c"),
        (("export", DATA / "session-v1.mat", "--to", "csv"), "index.csv"),
        (("firmware",), "kmpc_link.c"),
    ],
)
def test_an_edited_export_is_kept_and_a_read_only_one_stops_it_all(kmpc, command, edited):
    path = Path("out", edited)
    kmpc(*command, "--out", "out")
    path.write_text("mine")
    path.chmod(0o444)
    kmpc(*command, "--out", "out", status=2)
    assert "read-only" in kmpc.errors and not list(Path("out").glob("*.bak"))
    path.chmod(0o644)
    kmpc(*command, "--out", "out")
    assert f"kept as {edited}.bak" in kmpc.errors
    kmpc(*command, "--out", "out")
    assert Path("out", f"{edited}.bak").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((*RUN, "--config", "c.toml", "--out", "c.toml"), "being read"),
        ((*RUN, "--model", "s.mat", "--out", "./s.mat"), "being read"),
        (("identify", "w.csv", "--out", "w.csv"), "being read"),
        (("export", "s.mat", "--to", "pdf", "--out", "s.mat"), "being read"),
        ((*RUN, "--out", "locked.mat"), "read-only"),
        ((*RUN, "--out", "w.csv"), "is a CSV file"),
        ((*RUN, "--out", "scope.mat"), "no session"),
        (("simulate", "--input", 0.8, 0, "--out", "s.mat"), "is a session"),
        (("simulate", "--input", 0.8, 0, "--out", "c.toml"), "is a text file"),
        (("compare", "--report", "s.mat"), "is a session"),
        (("recover", "--out", "w.csv"), "is a CSV file"),
        ((*RUN, "--out", "x" * 300), "too long"),
        ((*RUN, "--config", "x" * 300, "--out", "s.mat"), "too long"),
        (("firmware", "--out", "x" * 300), "too long"),
        (("inspect", "x" * 300), "too long"),
        (("x" * 300,), "neither a command"),
    ],
)
def test_what_must_not_be_written_over_is_refused(kmpc, tmp_path, arguments, cause):
    for name in ("s.mat", "locked.mat"):
        shutil.copyfile(DATA / "session-v1.mat", name)
    Path("locked.mat").chmod(0o444)
    shutil.copyfile(REFERENCE / "open-loop-averaged.csv", "w.csv")
    scipy.io.savemat("scope.mat", {"t": [1.0, 2.0]})
    Path("c.toml").write_text("[converter]")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    kmpc(*arguments, status=2)
    assert cause in kmpc.errors and kmpc.errors.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_model_of_another_rig_is_warned_of_and_never_reaches_a_board(kmpc):
    kmpc("demo", "--out", "demo.mat")
    command = ("run", "--controller", "kmpc-paper", "--session", "demo.mat", "--rig", "rectifier-230v")
    assert "supply 28 V, not 230 V" in " ".join(kmpc(*command, "--out", "s.mat", "--json")["warnings"])
    kmpc(*command, "--device", "127.0.0.1:47800", "--arm", "--out", "d.mat", status=2)
    assert "nothing was energised" in kmpc.errors


@pytest.mark.skipif(os.name == "nt", reason="there the box is the system's, which a test cannot close")
@pytest.mark.parametrize(
    ("arguments", "cause"), [(["missing.mat"], "neither a command"), ([], "ModuleNotFoundError")]
)
def test_without_a_console_an_error_at_start_up_is_shown(qapp, monkeypatch, state_folder, arguments, cause):
    seen = []

    def read_and_close():
        seen.append(open_question().text())
        open_question().close()

    monkeypatch.setitem(sys.modules, "kmpc_app.gui.shell.application", None)
    monkeypatch.setattr(sys, "stderr", None)
    QTimer.singleShot(0, read_and_close)
    assert main(arguments) > 0
    assert cause in seen[0]
    assert (state_folder / "errors.log").exists()
