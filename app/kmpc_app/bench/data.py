"""Fitting beside pykoop, and how memory and file work grow with the length of the data."""

import statistics
import tempfile
import time
import tracemalloc
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from kmpc_app.bench.result import Result, is_installed, seconds_of
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.files.importers.recordings import read_recording
from kmpc_core.files.session_file import load_session, write_session
from kmpc_core.modelling.identification import identify
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.signals.recording import Recording
from kmpc_drivers import collect
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import Journal, read_journal
from kmpc_drivers.running.loop import Loop

LINEAR = 13  # ten times the data, with room for caches and timing noise
SHORT_RUN, LONG_RUN = 6.0, 60.0  # s


def _numpy_and_pykoop(recording: Recording) -> object:
    import pykoop

    count = recording.samples_per_period
    i, v = recording.i.reshape(-1, count), recording.v.reshape(-1, count)
    phasor = i @ np.exp(-2j * np.pi * np.arange(count) / count) / count
    u = np.column_stack([recording.u1[::count], recording.u2[::count]])
    rows = np.column_stack(
        [phasor.imag, phasor.real, v.mean(axis=1), (1 / v).mean(axis=1), np.roll(u, -1, axis=0)]
    )
    return pykoop.Edmd().fit(rows, n_inputs=2, episode_feature=False)


def fit() -> list[Result]:
    work, recording = "Lifting and fitting over NumPy and pykoop", collect(Config())[0]
    if not is_installed("pykoop"):
        return [Result(work, detail="pykoop is not installed", at_most=1)]
    ours, theirs = seconds_of(
        partial(identify, [recording]), partial(_numpy_and_pykoop, recording), rounds=200
    )
    return [
        Result(
            work,
            ours / theirs,
            f"{ours * 1e3:.2f} and {theirs * 1e3:.2f} ms for {recording.periods} periods",
            at_most=1,
        )
    ]


def _peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _memory_of_run(seconds: float, folder: Path) -> float:
    """What a live run's loop and journal hold (MB) in its last second. It runs at ten times real time."""
    config = Config().changed(scenario={"settle": 0.0, "duration": seconds})
    job = Job.run(Design(name="run", config=config, controller="open-loop"), speed=10.0)
    held: deque[int] = deque(maxlen=round(config.converter.frequency))

    def run() -> None:
        journal = Journal(folder, job)
        fault = Loop(job, journal).run(lambda: held.append(tracemalloc.get_traced_memory()[0]))
        journal.close(fault, np.zeros((0, 3)))

    _peak_memory(run)
    return statistics.median(held) / 1e6  # the peak would show the disk's longest stall instead


def _growth(work: str, short: float, long: float, unit: str, most: float) -> Result:
    return Result(
        f"{work}, ten times longer", long / short, f"{short:.3g} and {long:.3g} {unit}", at_most=most
    )


def long_run() -> list[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _memory_of_run(0.1, folder / "warm")
        lengths = (SHORT_RUN, LONG_RUN)
        short, long = (_memory_of_run(seconds, folder / f"{seconds}") for seconds in lengths)
        sessions = [Session().added(read_journal(folder / f"{seconds}").run()) for seconds in lengths]
        paths = [folder / f"{seconds}.mat" for seconds in lengths]
        saving = seconds_of(
            *(partial(write_session, s, path) for s, path in zip(sessions, paths, strict=True)), rounds=3
        )
        opening = seconds_of(*(partial(load_session, path) for path in paths), rounds=3)
    return [
        _growth("Memory while running", short, long, "MB", 1.25),
        _growth("Saving", saving[0], saving[1], "s", LINEAR),
        _growth("Opening", opening[0], opening[1], "s", LINEAR),
    ]


def _write_capture(path: Path, rows: int) -> None:
    """Five columns at 1 MS/s. One period's text is repeated, with new times."""
    angle = 2 * np.pi * np.arange(20_000) / 20_000
    signals = np.column_stack(
        [2.4 * np.sin(angle), 48 - 0.35 * np.sin(2 * angle), 39.6 * np.sin(angle), 0.82 * np.sin(angle)]
    )
    tails = [",".join(f"{x:.5f}" for x in row) for row in signals]
    with path.open("w") as file:
        file.write("t,i,v,vac,mu\n")
        for start in range(0, rows, len(tails)):
            file.writelines(f"{(start + k) * 1e-6:.6f},{tail}\n" for k, tail in enumerate(tails))


def large_import() -> list[Result]:
    seconds, megabytes = [], []
    with tempfile.TemporaryDirectory() as name:
        for rows in (100_000, 1_000_000, 10_000_000):  # the first warms up
            _write_capture(path := Path(name) / "capture.csv", rows)
            started = time.perf_counter()
            read_recording(path)
            seconds.append(time.perf_counter() - started)
            megabytes.append(_peak_memory(partial(read_recording, path)) / 1e6)
    return [
        _growth("Time to import", seconds[1], seconds[2], "s", LINEAR),
        _growth("Memory to import", megabytes[1], megabytes[2], "MB", LINEAR),
    ]
