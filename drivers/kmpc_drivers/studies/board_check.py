"""Evidence that a controller on the board is the one that was designed."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, VAC, I, V
from kmpc_core.session.run import Run
from kmpc_drivers.board.server import Board, BoardServer, Impairment
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop
from kmpc_drivers.running.outcome import MemoryLog

ORDINARY_LINK = Impairment(1e-3, 10e-3, loss=0.02, duplication=0.02)


def run_around(board: Board, design: Design, impairment: Impairment) -> Run:
    """The design's scenario on a software board, over 127.0.0.1, at whatever pace that board keeps."""
    job, log = Job.run(design, on_device=True), MemoryLog()
    with contextlib.closing(BoardServer(board, impairment=impairment)) as server:
        return log.outcome(job, Loop(job, log, job.make_driver(server.connect)).run()).run()


def difference_from_pc(run: Run) -> float:
    """The most (A) by which the board's inputs differ from the PC's answers to the same samples.

    It is for a run that was not retuned, and compares up to the first sample or step that the link lost.
    """
    controller, config = run.design.build(), run.config
    hop, worst = controller.setup.samples_per_window, 0.0
    samples = np.zeros((len(run.t), SAMPLE_COLUMNS))
    samples[:, [I, V, VAC]] = np.column_stack([run.i_measured, run.v_measured, run.vac])
    answers = zip(*(run.steps[name] for name in ("t", "u1", "u2", "voltage")), strict=True)
    for window, (time, u1, u2, voltage) in enumerate(answers):
        block, times = samples[window * hop :][:hop], run.t[window * hop :][:hop]
        if np.isnan(block).any() or time > times[-1] + 1.5 * (run.t[1] - run.t[0]):
            break
        if voltage != config.objective.voltage:
            controller.retune(config := config.changed(objective={"voltage": voltage}))
        command = controller.step(window, block)
        worst = max(worst, abs(command.u1 - u1), abs(command.u2 - u2))
    return worst


def most_work(work: Sequence[tuple[float, float]], periods: float) -> float:
    """The most instructions in any so many control periods in a row. The last of them may be a part of one."""
    weights = np.minimum(periods - np.arange(math.ceil(periods)), 1)
    return float(np.convolve(np.sum(work, axis=1), weights).max())
