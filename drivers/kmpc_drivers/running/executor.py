"""Jobs that are done in the caller's thread, and return when they end."""

import numpy as np

from kmpc_core.arrays import Array, Progress
from kmpc_core.errors import RunFault
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.driver import Block, Driver
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import Journal
from kmpc_drivers.running.loop import Loop, Step
from kmpc_drivers.running.outcome import MemoryLog, Outcome
from kmpc_drivers.running.recovery import Workspace

STOPPED_BY_SIGNAL = "it was interrupted"
UNCONFIRMED = "the board did not confirm that its gates are off"
_SAMPLES_BETWEEN_REPORTS = 1000


def edges_of(driver: Driver) -> Array:
    """The switching edges, which only a simulator can show."""
    return getattr(driver, "edges", np.zeros((0, 3)))


class _JournalledLog(MemoryLog):
    """The disk serves after a crash, and memory when the disk is full."""

    def __init__(self, journal: Journal) -> None:
        super().__init__()
        self.journal = journal

    def add(self, block: Block, step: Step | None) -> None:
        super().add(block, step)
        self.journal.add(block, step)

    def add_event(self, event: Event) -> None:
        super().add_event(event)
        self.journal.add_event(event)

    def note_delivery(self, delivery: Delivery) -> None:
        super().note_delivery(delivery)
        self.journal.note_delivery(delivery)


class Executor:
    """With a `workspace`, each job also goes to a journal there."""

    def __init__(self, workspace: Workspace | None = None) -> None:
        self.workspace = workspace
        self.interrupted = False
        self.unconfirmed = False
        """A board did not say that its gates are off."""
        self._loop: Loop | None = None

    def _driver_for(self, job: Job) -> Driver:
        return job.make_driver()

    def interrupt(self) -> None:
        """End the job under way with its data, and start no other. A signal handler or any thread may call it."""
        self.interrupted = True
        if (loop := self._loop) is not None:
            loop.driver.abort(STOPPED_BY_SIGNAL)

    def execute(self, job: Job, progress: Progress | None = None) -> Outcome:
        """Raises `RunFault` only if the job could not even start."""
        log = _JournalledLog(Journal(self.workspace.new_journal(), job)) if self.workspace else MemoryLog()
        fault = "an error or Ctrl+C in the program stopped it"

        reported = 0

        def report() -> None:
            nonlocal reported
            if progress and log.samples - reported >= _SAMPLES_BETWEEN_REPORTS:
                reported = log.samples
                progress(job.fraction_done(log.samples))

        try:
            loop = self._loop = Loop(job, log, self._driver_for(job))
            log_windows = None if self.workspace else log.add_windows
            fault = STOPPED_BY_SIGNAL if self.interrupted else loop.run(report, log_windows)
        finally:
            self.unconfirmed |= self._loop is not None and self._loop.driver.gates_on
            self._loop = None
            if isinstance(log, _JournalledLog):
                log.journal.close(fault, np.zeros((0, 3)))
        outcome = log.outcome(job, fault, edges_of(loop.driver))
        if not len(outcome.rows):
            raise RunFault(outcome.explained_fault)
        return outcome


def execute(job: Job, progress: Progress | None = None) -> Outcome:
    return Executor().execute(job, progress)
