"""Runs on Windows' Python, for check_windows.py: a run on a stand-in board, and runs that their console ends."""

import contextlib
import ctypes
import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from ctypes import c_void_p
from pathlib import Path

from kmpc_core import Config, load_session
from kmpc_drivers.board.server import BoardServer
from kmpc_drivers.board.stand_in import StandInBoard

assert sys.platform == "win32"

KMPC = (sys.executable, "-m", "kmpc_app")
EVENTS = {"Ctrl+C": 0, "Ctrl+Break": 1, "A closed console": 2}
_PATIENCE = 300.0  # s
_GRACE = 5.0  # s that Windows gives a program whose console was closed
_SLOW_MOTION = 0.25  # so that a busy PC does not trip the board's watchdog first
_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel32.OpenProcess.restype = _kernel32.CreateRemoteThread.restype = c_void_p


def require(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {what}")


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        require(time.monotonic() < deadline, what)
        time.sleep(0.05)


@contextlib.contextmanager
def started(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """`kmpc` with a console of its own. What it prints goes to a file named after the command."""
    with Path(f"{arguments[0]}.txt").open("wb") as output:
        process = subprocess.Popen(
            [*KMPC, *arguments], stdout=output, stderr=output, creationflags=subprocess.CREATE_NEW_CONSOLE
        )
    try:
        yield process
    finally:
        process.kill()


def send(process: subprocess.Popen[bytes], event: str) -> None:
    """As Windows' console does, on a new thread in the process. Wine 8's console sends only Ctrl+C itself."""
    handle = c_void_p(_kernel32.OpenProcess(0x1FFFFF, False, process.pid))
    routine = ctypes.WinDLL("kernelbase").CtrlRoutine
    thread = _kernel32.CreateRemoteThread(handle, None, None, routine, c_void_p(EVENTS[event]), 0, None)
    require(thread, f"{event} could not be sent: error {ctypes.get_last_error()}")
    if event == "A closed console":  # the program is ended once it answers, or when its time is up
        _kernel32.WaitForSingleObject(c_void_p(thread), round(_GRACE * 1000))
        process.kill()
    process.wait(_PATIENCE)


def run_on_stand_in() -> None:
    with started("emulate", "--port", "0") as board:
        wait_for(lambda: "ends it" in Path("emulate.txt").read_text(), "the stand-in board did not start")
        address = Path("emulate.txt").read_text().split()[3].rstrip(".")
        options = ["--session", "fast.mat", "--device", address, "--arm", "--out", "board.mat", "--json"]
        printed = subprocess.check_output([*KMPC, "run", "--controller", "kmpc-fast", *options])
        send(board, "Ctrl+Break")
    metrics = json.loads(printed)["metrics"]
    print("Stand-in run:", metrics)
    require(metrics["power_factor"] > 0.97, "the run on the stand-in board did not regulate")
    require(board.returncode == 0, "the stand-in board did not end on Ctrl+Break")


@contextlib.contextmanager
def served(board: StandInBoard) -> Iterator[BoardServer]:
    with contextlib.closing(BoardServer(board)) as server:
        done = threading.Event()
        thread = threading.Thread(target=server.serve, args=(lambda: not done.is_set(), _SLOW_MOTION))
        thread.start()
        try:
            yield server
        finally:
            done.set()
            thread.join()


def end_a_run(event: str) -> None:
    board, out = StandInBoard(Config()), Path(f"ended-{EVENTS[event]}.mat")
    Path("long.toml").write_text("[scenario]\nduration = 60\n")
    options = ["--controller", "pi-tuned", "--config", "long.toml", "--arm", "--out", str(out)]
    with served(board) as server, started("run", "--device", server.address, *options) as run:
        wait_for(lambda: board.gates_on or run.poll() is not None, "the bridge was never energised")
        armed_at = server.now
        wait_for(lambda: server.now > armed_at + 1.5, "the board stood still")
        require(board.gates_on, f"the run ended by itself: {Path('run.txt').read_text()}")
        sent_at = time.monotonic()
        send(run, event)
        taken = time.monotonic() - sent_at
        require(not board.gates_on, f"{event} left the bridge on")
    require(out.exists(), f"{event} lost the data: {Path('run.txt').read_text()}")
    (saved,) = load_session(out).runs
    require(saved.fault == "it was interrupted", f"{event} ended the run with: {saved.fault}")
    require("did not confirm" not in Path("run.txt").read_text(), f"{event} left it to the board's watchdog")
    print(f"{event}: the bridge is off and {len(saved.t)} samples are saved, within {taken:.1f} s.")


if __name__ == "__main__":
    run_on_stand_in()
    for name in EVENTS:
        end_a_run(name)
