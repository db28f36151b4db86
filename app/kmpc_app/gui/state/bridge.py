"""The window's hold on the converter: what it drives, whether that is armed or live, and the job under way."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from PySide6.QtCore import QObject, Qt, QTimer, Signal

from kmpc_app.gui.state.stand_in import StandIn
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.state.unsaved_work import Keeper
from kmpc_app.gui.text import sentence
from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.live_settings import Acknowledgement, Key, stays_armed
from kmpc_core.control.on_board.compiling import placed
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import FLAGS, Flag
from kmpc_core.settings.config import Config
from kmpc_core.settings.envelope import Envelope
from kmpc_core.signals.entries import Entry
from kmpc_drivers.running.executor import UNCONFIRMED
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import read_journal
from kmpc_drivers.running.loop import Request, Retune, Stop
from kmpc_drivers.running.outcome import Outcome
from kmpc_drivers.running.process import (
    HEARTBEAT_TIMEOUT,
    OWNER_FROZE,
    PROCESS_DIED,
    Done,
    LoopProcess,
    Update,
)

Target = Literal["simulator", "stand-in", "device"]
TARGETS: dict[Target, str] = {"simulator": "Simulator", "stand-in": "Stand-in board", "device": "Board"}
EMERGENCY = "the emergency stop was pressed"
STOPPED = "it was stopped"
FRAME_INTERVAL_MS = 28
KEPT_PERIODS = 250
_STOP_PATIENCE_MS = 1500  # then a hung loop is killed; a board's watchdog has long stopped the gates
_WARNING_SHARE = 0.9  # of the room in the session


class Series(Protocol):
    """Jobs that follow from one another, under one arming."""

    def after(self, outcome: Outcome) -> Job | None:
        """The next job. It is called off the window's thread, and must not raise."""

    def conclude(self) -> list[Entry]:
        """Put what was made into the session, and return it."""


class Bridge(QObject):
    state_changed = Signal()
    live_changed = Signal()
    updated = Signal()
    finished = Signal(list)  # the entries that a job made

    def __init__(self, studio: Studio, keeper: Keeper) -> None:
        super().__init__(studio)
        self._studio, self._keeper = studio, keeper
        self.target: Target = "simulator"
        self._armed_with: Config | None = None
        self._unconfirmed: set[Target] = set()
        self.job: Job | None = None
        self.latest: Update | None = None
        self.process: LoopProcess | None = None
        self._updates: deque[Update] = deque()
        self.stand_in = StandIn()
        self.series: Series | None = None
        self._between_jobs = False
        self._series_journals: list[Path] = []
        self._journal, self._stop_reason = Path(), ""
        self._reader = studio.quiet_worker()
        self._timer = QTimer(self, interval=FRAME_INTERVAL_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll)
        self._deadline = QTimer(self, singleShot=True)
        self._deadline.timeout.connect(self._kill)
        self._retunes = 0  # sent to the job under way
        self._acknowledged: Acknowledgement | None = None
        studio.live_edited.connect(self._retune)
        studio.changed.connect(self._follow_settings)
        studio.measured.connect(self._keep_stand_in)

    @property
    def armed(self) -> bool:
        return self._armed_with is not None

    @property
    def envelope(self) -> Envelope | None:
        """That of the job under way, or else the one that is armed."""
        if self._studio.live is not None:
            return self._studio.live.envelope
        return self._armed_with.envelope if self._armed_with else None

    @property
    def unconfirmed(self) -> bool:
        """Whether the target may still be switching, for all that it has said."""
        return self.target in self._unconfirmed

    @property
    def on_device(self) -> bool:
        return self.target != "simulator"

    @property
    def live(self) -> bool:
        """Whether the bridge is switching, or about to."""
        return self._timer.isActive() or self._between_jobs

    @property
    def computing(self) -> bool:
        """Whether a series is working out what follows its last job."""
        return self.series is not None and not self._timer.isActive()

    @property
    def locked(self) -> bool | None:
        """None while no samples tell."""
        if not (self.live and self.latest):
            return None
        flags = self.latest.rows[:, FLAGS].astype(np.int64)
        return bool((flags & int(Flag.LOCKED | Flag.GAP)).all())

    def warm_up(self) -> None:
        """Have a process ready, so that Start does not wait for one."""
        if self.process is None:
            self.process = LoopProcess()

    def choose_target(self, target: Target) -> None:
        if self.job is None:
            self.target, self._armed_with = target, None
            if target == "stand-in":
                self.linked(self._studio.config)
            else:
                self.stand_in.close()
        self.state_changed.emit()

    def arm(self, armed: bool) -> None:
        """Arming freezes the envelope of the present settings."""

        def freeze() -> None:
            self._studio.check_fields()
            self._studio.config.envelope.check_can_arm()
            self._armed_with = self._studio.config

        if not armed:
            self._armed_with = None
            self.stop()
        elif self.on_device and self.job is None:
            self._studio.attempt(freeze)
        self.state_changed.emit()

    def _follow_settings(self) -> None:
        studio = self._studio
        if studio.live is None and self._armed_with and not stays_armed(self._armed_with, studio.config):
            self.arm(False)
            studio.told.emit("Disarmed: the settings that were armed have changed.", "warning")

    def _retune(self, key: Key) -> None:
        """Between the jobs of a series there is no loop to tell: the next job starts with the new envelope."""
        if self._timer.isActive():
            self._retunes += 1
            self.request(Retune(self._studio.shown_config, (key,)))

    def _follow_loop(self, answer: Acknowledgement) -> None:
        """Only once it has answered every request, or a field would jump back under the user's hand."""
        if answer.requests == self._retunes and answer != self._acknowledged:
            since, self._acknowledged = self._acknowledged.requests if self._acknowledged else 0, answer
            self._studio.follow_loop(answer, since)

    def note_gates(self, target: Target, gates_on: bool) -> None:
        """What a board said, or may be doing."""
        self._unconfirmed = self._unconfirmed | {target} if gates_on else self._unconfirmed - {target}
        self.state_changed.emit()

    def design(self) -> Design:
        """The chosen controller as it will run on the target: with a board's current limiter and link delay."""
        design = self._studio.design()
        return placed(design)[0] if self.on_device else design

    def linked(self, config: Config) -> Config:
        """`config`, pointed at the stand-in board if that is the target."""
        if self.target != "stand-in":
            return config
        return config.changed(link={"address": self.stand_in.address_for(config)})

    def _keep_stand_in(self, typed: Config, measured: Config) -> None:
        if self.target == "stand-in" and measured.objective == typed.objective:  # or it is another converter
            self.stand_in.note_measured(typed, measured)

    def start(self, job: Job, series: Series | None = None) -> None:
        """With a `series`, `job` is its first. The arming and the locks then last until its end."""
        studio = self._studio
        studio.check_fields()
        if self.job is not None:
            raise InputError("the converter is in use: stop the collection or the run first")
        if job.on_device and not self.armed:
            raise InputError("nothing is energised until you press Arm in the toolbar")
        studio.session.check_room(job.least_samples)
        job.make_controller()  # a design that cannot run is refused here, before anything is energised
        if self.process is not None and not self.process.process.is_alive():
            self.process = None
        self.warm_up()
        self.series, self._series_journals, self._stop_reason = series, [], ""
        job = self._launch(job)
        live = replace(job.live_settings, config=studio.config)
        # Each job of a series has its own set-point and tuning, so only the trips may change.
        studio.lock(replace(live, controller=None) if series else live, job.design)
        self.live_changed.emit()
        self.state_changed.emit()

    def _launch(self, job: Job) -> Job:
        assert self.process is not None
        self.job = replace(job, most_samples=self._studio.session.free_samples, armed=self.envelope)
        self.latest, self._journal = None, self._keeper.new_journal()
        self._updates.clear()
        self._retunes, self._acknowledged = 0, None
        self.process.start(
            self.job, self._journal, more_follow=self.series is not None, heartbeat_timeout=HEARTBEAT_TIMEOUT
        )
        self._timer.start()
        self._between_jobs = False
        return self.job

    def request(self, request: Request) -> None:
        if self._timer.isActive() and self.process is not None:
            self.process.request(request)

    def stop(self, reason: str = "") -> None:
        if self.series is not None:  # which would take a job that ends without a fault for a whole one
            reason = reason or STOPPED
        if self._between_jobs:
            self._stop_reason = reason
            self._release(0.0)
            self.state_changed.emit()
        elif self.live and not self._deadline.isActive():
            self._stop_reason = reason
            self.request(Stop(reason))
            self._deadline.start(_STOP_PATIENCE_MS)

    def emergency_stop(self) -> None:
        self._armed_with = None
        self.stop(EMERGENCY)
        self.state_changed.emit()

    def _kill(self) -> None:
        if self.live and self.process is not None:
            self._poll()  # the window itself may have been too busy to see it end
        if self.live and self.process is not None:
            self.process.process.kill()

    def recent(self) -> tuple[Array, Array]:
        """The latest rows and steps."""
        return np.concatenate([u.rows for u in self._updates]), np.concatenate(
            [u.steps for u in self._updates]
        )

    def _poll(self) -> None:
        assert self.process is not None and self.job is not None
        before, messages = self.latest, self.process.poll()
        for message in messages:
            if isinstance(message, Done):
                self._finish(message)
                return
            if self.latest and message.samples - len(message.rows) != self.latest.samples:
                self._updates.clear()  # the window was blocked for long, and missed some
            self._updates.append(message)
            self.latest = message
        if self.latest is None or not messages:
            return
        kept = (KEPT_PERIODS + 2) * self.job.config.samples_per_period
        while self.latest.samples - self._updates[0].samples > kept:
            self._updates.popleft()
        self._follow_loop(self.latest.settings)
        if (refusal := self.latest.load_refusal) and refusal != (before and before.load_refusal):
            self._studio.complain(f"the load was not changed: {refusal}")
        if (before.samples if before else 0) < _WARNING_SHARE * self.job.most_samples <= self.latest.samples:
            self._studio.told.emit(
                "The session is 90% full. The run will stop by itself when it is full.", "warning"
            )
        if before is None:
            self.state_changed.emit()
        self.updated.emit()

    def _release(self, patience: float) -> None:
        self._timer.stop()
        self._deadline.stop()
        self._between_jobs = False
        self.live_changed.emit()
        if self.process is not None:
            self.process.close(patience)
        self.process, self._armed_with = None, None

    def _finish(self, done: Done) -> None:
        if self.series is not None:
            self._finish_in_series(self.series, done)
            return
        self._release(0.0)
        self.note_gates(self.target, not done.bridge_off)
        journal, fault = self._journal, self._stop_reason or done.fault

        def failed(message: str) -> None:
            self._deliver([], "; ".join(filter(None, [fault, message])), readable=False)

        def read(_: object) -> tuple[list[Entry], str]:
            outcome = read_journal(journal, fault)
            return list(outcome.entries()), outcome.explained_fault if outcome.fault == fault else fault

        self._reader.start(read, lambda found: self._deliver(*found), failed)
        self.state_changed.emit()

    def _deliver(self, entries: list[Entry], fault: str, *, readable: bool = True) -> None:
        job, self.job = self.job, None
        what = "run" if job and job.design else "collection"
        self._studio.lock(None)
        if entries:
            self._studio.record(*entries)
        if readable:
            self._keeper.absorb(self._journal)
            kept = "Its data are kept." if entries else "Nothing was recorded."
        else:
            self._keeper.spare_journals()
            kept = "What reached the disk stays there, for `kmpc recover` after you quit."
        if fault:
            self._studio.told.emit(f"{sentence(f'the {what} stopped: {fault}')} {kept}", "bad")
        self.state_changed.emit()
        self.warm_up()
        self.finished.emit(entries)

    def _finish_in_series(self, series: Series, done: Done) -> None:
        assert self.job is not None
        if not self._stop_reason and (done.fault in (PROCESS_DIED, OWNER_FROZE) or not done.bridge_off):
            self._stop_reason = done.fault or UNCONFIRMED
        if self._stop_reason:
            self._release(0.0)
        else:
            self._between_jobs = True
            self._timer.stop()
        job, journal, fault, self.latest = self.job, self._journal, self._stop_reason or done.fault, None

        def take(outcome: Outcome) -> None:
            self._series_journals.append(journal)
            self._think(series, replace(outcome, fault=outcome.fault or done.fault))

        def failed(message: str) -> None:
            if journal.exists():
                self._keeper.spare_journals()
            self._think(series, Outcome.unstarted(job, fault or message))

        self._reader.start(lambda _: read_journal(journal, fault), take, failed)
        self.note_gates(self.target, not done.bridge_off)

    def _think(self, series: Series, outcome: Outcome) -> None:
        self._reader.start(
            lambda _: series.after(outcome), lambda job: self._go_on(series, job), self._studio.complain
        )

    def _go_on(self, series: Series, job: Job | None) -> None:
        if job is None:
            self._conclude(series)
        elif self._between_jobs:
            self._launch(job)
            self.state_changed.emit()
        else:
            self._think(series, Outcome.unstarted(job, self._stop_reason))

    def _conclude(self, series: Series) -> None:
        self._release(0.0)
        self.job = self.series = None
        self._studio.lock(None)
        entries = series.conclude()
        self._keeper.absorb(*self._series_journals)
        self.state_changed.emit()
        self.warm_up()
        self.finished.emit(entries)

    def close(self) -> None:
        self.request(Stop(STOPPED if self.series else ""))
        self._release(2.0 if self.live else 0.0)
        self.stand_in.close()
