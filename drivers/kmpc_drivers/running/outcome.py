"""What a job logged, and the recordings or the run that it makes."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop import interface
from kmpc_core.session.run import STEP_COLUMNS, Run
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.diagnosis import explained_failure_to_start, explained_fault
from kmpc_core.signals.metrics import Metrics, measure
from kmpc_core.signals.recording import Delivery, Recording
from kmpc_drivers.driver import Block
from kmpc_drivers.running.job import Job, Measuring
from kmpc_drivers.running.loop import Step

ROW_COLUMNS = interface.SAMPLE_COLUMNS + 4
TRUE_I, TRUE_V, TRUE_VAC, TRUE_PEAK = range(interface.SAMPLE_COLUMNS, ROW_COLUMNS)
_NAMES: dict[Measuring | None, str] = {
    Measuring.LISTENING: "Gates off",
    Measuring.STARTING: "Start-up",
    Measuring.SURVEYING: "Survey",
}
_STATUS = STEP_COLUMNS.index("status")


def block_rows(blocks: list[Block]) -> Array:
    """The inner loop's columns, then the true ones."""
    if not blocks:
        return np.zeros((0, ROW_COLUMNS))
    return np.hstack([np.concatenate([b.samples for b in blocks]), np.concatenate([b.truth for b in blocks])])


def step_rows(steps: list[Step]) -> Array:
    return np.array(steps, dtype=np.float64).reshape(-1, len(STEP_COLUMNS))


@dataclass
class Outcome:
    job: Job
    rows: Array
    steps: Array
    events: list[Event] = field(default_factory=list)
    edges: Array = field(default_factory=lambda: np.zeros((0, 3)))
    fault: str = ""
    retuned: bool = False
    delivery: Delivery = Delivery()  # noqa: RUF009 - it is immutable

    @classmethod
    def unstarted(cls, job: Job, fault: str) -> "Outcome":
        return cls(job, block_rows([]), step_rows([]), fault=fault)

    def entries(self) -> list[Recording] | list[Run]:
        """Nothing, if not even one sample was taken."""
        if not len(self.rows):
            return []
        return self.recordings() if self.job.design is None else [self.run()]

    @property
    def explained_fault(self) -> str:
        """`fault`, with its cause if the samples show one."""
        if not self.fault:
            return ""
        if entries := self.entries():
            return explained_fault(entries[-1])
        return explained_failure_to_start(self.fault, self.job.config)

    def _common(self, rows: Array) -> dict[str, Any]:
        columns = {
            "t": interface.T,
            "mu": interface.MU,
            "u1": interface.U1,
            "u2": interface.U2,
            "flags": interface.FLAGS,
        }
        return {
            "config": self.job.config,
            "source": self.job.source,
            "origin": self.job.origin,
            "inputs": design.model.inputs
            if (design := self.job.design) and design.model
            else self.job.inputs,
            "samples_per_period": self.job.config.samples_per_period,
            "i_peak": rows[:, TRUE_PEAK].copy(),
            **{name: rows[:, column].copy() for name, column in columns.items()},
        }

    def run(self) -> Run:
        if self.job.on_board and self.delivery.why_on_pc:
            return dataclasses.replace(self, job=self.job.over_link(self.delivery.why_on_pc)).run()
        design, rows = self.job.design, self.rows
        assert design is not None
        run = Run(
            name=design.name,
            controller=design.controller,
            model=design.model,
            i=rows[:, TRUE_I].copy(),
            v=rows[:, TRUE_V].copy(),
            vac=rows[:, TRUE_VAC].copy(),
            i_measured=rows[:, interface.I].copy(),
            v_measured=rows[:, interface.V].copy(),
            steps=dict(zip(STEP_COLUMNS, self.steps.T.copy(), strict=True)),
            edges=dict(zip("tiv", self.edges.T.copy(), strict=True)),
            events=tuple(self.events),
            metrics=Metrics(),
            fault=self.fault,
            retuned=self.retuned,
            delivery=self.delivery,
            **self._common(rows),
        )
        return dataclasses.replace(run, metrics=measure(run, run.events))

    def _first_crossing(self) -> int:
        """A probe's samples begin at any phase of the supply."""
        count = self.job.config.samples_per_period
        if not self.job.probing or len(self.rows) < 2 * count:
            return 0
        vac = self.rows[: len(self.rows) // count * count, interface.VAC]
        phasor = 1j * np.nansum(vac * np.exp(-2j * np.pi * np.arange(len(vac)) / count))
        return round(-np.angle(phasor) * count / (2 * np.pi)) % count

    def recordings(self) -> list[Recording]:
        """The training and the test data. The search for the operating point excites nothing, so its
        inputs are NaN and it is never fitted."""
        config, stages = self.job.config, self.steps[:, _STATUS]
        hop = config.samples_per_period // config.observables_for(self.job.inputs).updates_per_period
        split = int(np.sum(stages != Status.TESTING)) * hop if Status.TESTING in stages else len(self.rows)
        recordings, first = [], _NAMES.get(self.job.measuring, "Training")
        for name, rows in ((first, self.rows[self._first_crossing() : split]), ("Test", self.rows[split:])):
            if len(rows):
                held_out = name == "Test"
                recordings.append(
                    Recording(
                        name=name,
                        i=rows[:, interface.I].copy(),
                        v=rows[:, interface.V].copy(),
                        vac=rows[:, interface.VAC].copy(),
                        held_out=held_out,
                        is_measurement=self.job.measuring in _NAMES,
                        delivery=Delivery() if held_out else self.delivery,
                        fault=self.fault if held_out or split == len(self.rows) else "",
                        **self._common(rows),
                    )
                )
        return recordings


class MemoryLog:
    """Keeps a job's log in memory."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.steps: list[Step] = []
        self.events: list[Event] = []
        self.retuned, self.delivery, self.samples = False, Delivery(), 0

    def add(self, block: Block, step: Step | None) -> None:
        self.add_windows(block, [] if step is None else [step])

    def add_windows(self, block: Block, steps: list[Step]) -> None:
        self.blocks.append(block)
        self.steps += steps
        self.samples += len(block.samples)

    def add_event(self, event: Event) -> None:
        self.events.append(event)

    def mark_retuned(self) -> None:
        self.retuned = True

    def note_delivery(self, delivery: Delivery) -> None:
        self.delivery = delivery

    def outcome(self, job: Job, fault: str, edges: Array | None = None) -> Outcome:
        edges = np.zeros((0, 3)) if edges is None else edges
        return Outcome(
            job,
            block_rows(self.blocks),
            step_rows(self.steps),
            self.events,
            edges,
            fault,
            self.retuned,
            self.delivery,
        )
