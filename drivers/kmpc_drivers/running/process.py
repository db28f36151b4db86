"""Jobs in a child process, where nothing that the window does can delay it."""

import contextlib
import gc
import multiprocessing
import os
import queue
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.live_settings import Acknowledgement
from kmpc_core.errors import InputError, RunFault
from kmpc_core.settings.config import Config
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.driver import Driver
from kmpc_drivers.running.executor import edges_of, execute
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import Journal
from kmpc_drivers.running.loop import Loop, Request, Stop

OWNER_GONE = "the program that started it went away"
PROCESS_DIED = "the control loop's process died"
HEARTBEAT_TIMEOUT = 4.0  # s
OWNER_FROZE = (
    f"the window did not respond for {HEARTBEAT_TIMEOUT:g} s, so its stop button could not have worked"
)
_HEARTBEAT_CHECK = 0.1  # s
_MOST_WAITING_UPDATES = 250  # a blocked window misses older ones; the journal has everything


@dataclass(frozen=True)
class Update:
    rows: Array  # in the columns of `kmpc_drivers.running.outcome`
    steps: Array
    horizon: Array  # rows of (updates ahead, z1, z2, z3)
    samples: int  # so far
    late_windows: int
    delivery: Delivery
    load_refusal: str  # why the latest change of the load was not made
    settings: Acknowledgement
    event_times: tuple[float, ...] = ()  # of the latest few


@dataclass(frozen=True)
class Done:
    fault: str
    bridge_off: bool  # False if a board did not confirm it


@dataclass(frozen=True)
class _Order:
    job: Job
    journal_folder: Path
    more_follow: bool
    heartbeat_timeout: float | None  # s


class _Inbox:
    """What the owner says. A stop is final: it also holds for a job that comes after it."""

    def __init__(self, pipe: Any, heartbeats: Any) -> None:
        self._heartbeats = heartbeats
        self.orders: queue.SimpleQueue[_Order | None] = queue.SimpleQueue()
        self.requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._pipe, self._lock = pipe, threading.Lock()
        self._stop: Stop | None = None
        self._driver: Driver | None = None
        threading.Thread(target=self._listen, daemon=True).start()

    def stops(self, driver: Driver) -> None:
        with self._lock:
            self._driver = driver
        if self._stop is not None:
            driver.abort(self._stop.reason)

    def _listen(self) -> None:
        while True:
            try:
                message = self._pipe.recv()
            except (EOFError, OSError):
                message = Stop(OWNER_GONE)
            if isinstance(message, Stop):
                break
            if isinstance(message, _Order):
                while not self.requests.empty():  # they came too late for the job before
                    self.requests.get()
                self.orders.put(message)
            else:
                self.requests.put(message)
        self._end(message)

    def _end(self, stop: Stop) -> None:
        with self._lock:
            if self._stop is not None:
                return
            self._stop, driver = stop, self._driver
        self.orders.put(None)
        if driver is not None:
            driver.abort(stop.reason)

    @contextlib.contextmanager
    def needing_heartbeats(self, timeout: float | None) -> Iterator[None]:
        """Within it, an owner that gives no heartbeat for `timeout` (s) counts as having asked for a stop."""
        over = threading.Event()

        def watch(timeout: float) -> None:
            # Checks are counted, not clock time: a pause of the whole PC is no fault of the owner.
            seen, missed = self._heartbeats.value, 0
            while not over.wait(_HEARTBEAT_CHECK):
                count = self._heartbeats.value
                seen, missed = count, missed + 1 if count == seen else 0
                if missed * _HEARTBEAT_CHECK >= timeout:
                    self._end(Stop(OWNER_FROZE))

        if timeout is not None:
            threading.Thread(target=watch, args=(timeout,), name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            over.set()


class _Child:
    """Runs one job. Threads do the talking, so that the loop waits for the converter alone."""

    def __init__(self, pipe: Any, inbox: _Inbox) -> None:
        self._pipe, self._inbox = pipe, inbox
        self._outbox: deque[Update | Done] = deque(maxlen=_MOST_WAITING_UPDATES)
        self._posted = threading.Event()
        self._loop: Loop | None = None
        self._journal: Journal | None = None
        self._horizon, self._samples, self._wants_horizon = np.zeros((0, 4)), 0, False

    def run(self, order: _Order) -> None:
        job, folder = order.job, order.journal_folder
        journal, fault = None, "an internal error stopped it"
        sender = threading.Thread(target=self._send_all, daemon=True)
        sender.start()
        try:
            journal = self._journal = Journal(folder, job, self._on_written)
            self._loop = Loop(job, journal)
            self._inbox.stops(self._loop.driver)
            gc.freeze()
            with self._inbox.needing_heartbeats(order.heartbeat_timeout):
                fault = self._loop.run(self._next_request)
        except (InputError, RunFault) as error:
            fault = str(error)
        except Exception:
            fault += ": " + traceback.format_exc(limit=-1).strip().splitlines()[-1]
        finally:
            driver = self._loop.driver if self._loop else None
            if journal:
                fault = journal.close(fault, edges_of(driver) if driver else np.zeros((0, 3)))
            self._post(Done(fault, not (driver and driver.gates_on)))
            sender.join()

    def _next_request(self) -> Request | None:
        if self._wants_horizon and self._loop:
            self._horizon, self._wants_horizon = self._loop.controller.horizon(), False
        return None if self._inbox.requests.empty() else self._inbox.requests.get()

    def _on_written(self, rows: Array, steps: Array) -> None:
        assert self._loop is not None and self._journal is not None
        self._samples, self._wants_horizon = self._samples + len(rows), True
        loop, late = self._loop, getattr(self._loop.driver, "late_windows", 0)
        times = tuple(event.time for event in self._journal.latest_events)
        self._post(
            Update(
                rows,
                steps,
                self._horizon,
                self._samples,
                late,
                loop.delivery,
                loop.load_refusal,
                loop.acknowledgement,
                times,
            )
        )

    def _post(self, message: Update | Done) -> None:
        self._outbox.append(message)
        self._posted.set()

    def _send_all(self) -> None:
        with contextlib.suppress(OSError):  # the listener deals with an owner that has gone
            while self._posted.wait():
                self._posted.clear()
                while self._outbox:
                    self._pipe.send(message := self._outbox.popleft())
                    if isinstance(message, Done):
                        return


def _child_main(pipe: Any, heartbeats: Any) -> None:
    for name in ("SIGINT", "SIGBREAK", "SIGHUP"):  # the owner decides what the console's signals mean
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    inbox = _Inbox(pipe, heartbeats)  # first, so that the owner never waits on a full pipe
    sys.setswitchinterval(2e-4)
    brief = Config().changed(scenario={"settle": 0.0, "duration": 0.02})
    execute(Job.run(Design.of(brief, "pi")))  # loads the kernels
    import qpsolvers  # noqa: F401
    import scipy.linalg  # noqa: F401

    while (order := inbox.orders.get()) is not None:
        _Child(pipe, inbox).run(order)
        if not order.more_follow:
            return


class LoopProcess:
    """One process serves one job, or one series of them. It warms up from the moment it is made."""

    def __init__(self) -> None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._heartbeats = context.RawValue("I", 0)  # not a message, which could wait on a full pipe
        self.process = context.Process(
            target=_child_main, args=(theirs, self._heartbeats), name="control loop", daemon=True
        )
        self.process.start()
        theirs.close()
        self._on_device = self._done = False

    def start(
        self,
        job: Job,
        journal_folder: Path,
        *,
        more_follow: bool = False,
        heartbeat_timeout: float | None = None,
    ) -> None:
        """With `more_follow`, it takes another job once this one is done, unless it was told to stop.

        With a `heartbeat_timeout` (s), the job stops if `poll` is not called for that long.
        """
        self._on_device, self._done = job.on_device, False
        self._send(_Order(job, journal_folder, more_follow, heartbeat_timeout))

    def request(self, request: Request) -> None:
        self._send(request)

    def _send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # `poll` reports a process that has died
            self._pipe.send(message)

    def poll(self, timeout: float = 0.0) -> list[Update | Done]:
        """What has arrived. `Done` comes once for a job, and last, however the process ends."""
        self._heartbeats.value += 1
        messages: list[Update | Done] = []
        while not self._done:
            try:
                if not self._pipe.poll(0.0 if messages else timeout):
                    break
                messages.append(self._pipe.recv())
            except (EOFError, OSError):
                messages.append(Done(PROCESS_DIED, bridge_off=not self._on_device))
            self._done = isinstance(messages[-1], Done)
        return messages

    def close(self, patience: float = 2.0) -> None:
        """End the job if it still runs. If the process does not answer, a board's watchdog stops the gates."""
        self._pipe.close()
        self.process.join(patience)
        self.process.kill()
        self.process.join()
