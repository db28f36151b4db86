"""Every way in which a console ends a command is as safe as Ctrl+C. Windows' calls are played by a fake."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import Mock

import pytest

from kmpc_app.cli import console_events
from kmpc_core import load_session
from kmpc_drivers.running.outcome import MemoryLog

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it stands in for Windows with POSIX signals")
CTRL_C_EVENT, CTRL_BREAK_EVENT = 0, 1


@pytest.fixture
def windows(monkeypatch):
    system = Mock()
    system.DefWindowProcW.return_value = system.GetMessageW.return_value = 0
    system.CreateWindowExW.return_value = 1
    monkeypatch.setattr(console_events, "_library", lambda name: system)
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    return system


def send(windows, event):
    if event == "end of session":
        windows.SetWindowLongPtrW.call_args.args[2](1, console_events.WM_ENDSESSION, 1, 0)
    else:
        windows.SetConsoleCtrlHandler.call_args.args[0](event)


@pytest.mark.parametrize("event", ["Ctrl+Break", 2, 5, 6, "end of session"])
def test_the_bridge_is_off_and_the_data_saved_before_windows_gets_its_answer(
    kmpc, monkeypatch, windows, served_board, event
):
    at_the_answer, add = [], MemoryLog.add

    def from_windows():
        send(windows, event)
        at_the_answer.append((served_board.board.gates_on, Path("s.mat").exists()))

    thread = threading.Thread(target=from_windows)

    def add_and_end(log, block, step):
        add(log, block, step)
        if len(log.blocks) == 20:
            signal.raise_signal(signal.SIGBREAK) if event == "Ctrl+Break" else thread.start()

    monkeypatch.setattr(MemoryLog, "add", add_and_end)
    kmpc(
        "run",
        "--controller",
        "pi-tuned",
        "--device",
        served_board.address,
        "--arm",
        "--out",
        "s.mat",
        status=1,
    )
    if event != "Ctrl+Break":
        thread.join()
        assert at_the_answer == [(False, True)]
    (run,) = load_session("s.mat").runs
    assert (run.fault, len(run.t) >= 200, served_board.board.gates_on) == ("it was interrupted", True, False)


def test_ctrl_c_and_ctrl_break_are_left_to_become_signals_and_the_handler_is_withdrawn(windows):
    with console_events.console_events_calling(pytest.fail):
        handler = windows.SetConsoleCtrlHandler.call_args.args[0]
        assert (handler(CTRL_C_EVENT), handler(CTRL_BREAK_EVENT)) == (0, 0)
    assert windows.SetConsoleCtrlHandler.call_args.args == (handler, False)


def test_emulate_ends_on_ctrl_break():
    code = (
        "import signal, sys; signal.SIGBREAK = signal.SIGUSR1; from kmpc_app.cli import main; "
        "sys.exit(main(['emulate', '--port', '0']))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as board:
        board.stdout.readline()
        board.send_signal(signal.SIGUSR1)
    assert board.returncode == 0
