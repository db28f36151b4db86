"""A job's log on disk, written as it goes, so that a crash loses at most the last moment."""

import contextlib
import json
import os
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import InputError, RunFault
from kmpc_core.files.mat_struct import Struct
from kmpc_core.files.model_file import model_fields, read_model
from kmpc_core.session.run import STEP_COLUMNS
from kmpc_core.settings.config import Config, as_saved
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.driver import Block
from kmpc_drivers.running.job import Job, Measuring
from kmpc_drivers.running.loop import Step
from kmpc_drivers.running.outcome import ROW_COLUMNS, TRUE_I, TRUE_PEAK, Outcome, block_rows, step_rows

JOURNAL_VERSION = 2
INTERRUPTED = "it was interrupted, and recovered from the disk"
_WRITE_INTERVAL, _SYNC_INTERVAL = 0.02, 0.5  # s
_LATEST_EVENTS = 8
_JOB, _SAMPLES, _STEPS, _EDGES, _NOTES = "job.json", "samples.f64", "steps.f64", "edges.f64", "notes.jsonl"
_FAILURE, _FAILURE_BYTES = (
    "failure.txt",
    1024,
)  # made at the start, so that a full disk can still be named in it

Listener = Callable[[Array, Array], None]
"""Told the rows and the steps that were just written."""


def _job_fields(job: Job) -> dict[str, Any]:
    fields = {"version": JOURNAL_VERSION, "config": job.config.model_dump(), "inputs": job.inputs}
    fields |= {"until_stopped": job.until_stopped, "on_device": job.on_device, "measuring": job.measuring}
    fields |= {"on_board": job.on_board}
    if (design := job.design) is not None:
        fields |= {"name": design.name, "controller": design.controller}
        if (model := design.model) is not None:
            origin = {key: getattr(model, key) for key in ("name", "source", "created", "software")}
            fields |= {
                "model": model_fields(model),
                "model_origin": origin,
                "model_config": model.config.model_dump(),
            }
    return fields


def _as_if_from_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_if_from_matlab(item) for key, item in value.items()}
    is_text = isinstance(value, str) or (isinstance(value, list) and value and isinstance(value[0], str))
    return value if is_text else np.array(value, dtype=np.float64)


def _config(sections: dict[str, Any]) -> Config:
    return as_saved(Config.parse(sections), sections)


def _read_job(fields: dict[str, Any]) -> Job:
    if fields["version"] > JOURNAL_VERSION:
        raise InputError("it was written by a newer K-MPC Studio")
    config, design, model = _config(fields["config"]), None, None
    if fields["version"] == 1:
        config = config.changed(device={"limit_includes_ripple": False})
    if "model" in fields:
        item = Struct(_as_if_from_matlab(fields["model"]))
        origin: dict[str, Any] = {key: str(text) for key, text in dict(fields["model_origin"]).items()}
        model = read_model(item, config=_config(fields["model_config"]), **origin)
    if "controller" in fields:
        design = Design(name=str(fields["name"]), config=config, controller=fields["controller"], model=model)
    measuring = Measuring(fields["measuring"]) if fields.get("measuring") else None
    return Job(
        config,
        design,
        fields["inputs"],
        fields["until_stopped"],
        on_device=fields["on_device"],
        measuring=measuring,
        on_board=fields.get("on_board", False),
    )


class Journal:
    """A `Log` whose own thread does the writing, so that a slow disk never delays a control step."""

    def __init__(self, folder: Path, job: Job, listener: Listener | None = None) -> None:
        self._folder, self._listener = folder, listener
        self._queue: queue.SimpleQueue[tuple[Block, Step | None] | dict[str, Any]] = queue.SimpleQueue()
        self.latest_events: tuple[Event, ...] = ()
        self._closing, self._failure = threading.Event(), ""
        try:
            folder.mkdir(parents=True)
            (folder / _JOB).write_text(
                json.dumps(_job_fields(job), default=np.ndarray.tolist), encoding="utf-8"
            )
            (folder / _FAILURE).write_bytes(b" " * _FAILURE_BYTES)
        except OSError as error:
            raise RunFault(f"cannot record in {folder}: {error.strerror}") from None
        self._thread = threading.Thread(target=self._write_until_closed, name="journal", daemon=True)
        self._thread.start()

    def add(self, block: Block, step: Step | None) -> None:
        if self._failure:
            raise RunFault(self._failure)
        self._queue.put((block, step))

    def add_event(self, event: Event) -> None:
        self.latest_events = (*self.latest_events[-_LATEST_EVENTS:], event)
        self._queue.put({"event": event.model_dump()})

    def mark_retuned(self) -> None:
        self._queue.put({"retuned": True})

    def note_delivery(self, delivery: Delivery) -> None:
        self._queue.put({"delivery": delivery})

    def close(self, fault: str, edges: Array) -> str:
        """Returns `fault`, or else why the end of the data did not reach the disk."""
        self._queue.put({"fault": fault})
        self._closing.set()
        self._thread.join()
        with contextlib.suppress(OSError):
            edges.astype("<f8").tofile(self._folder / _EDGES)
        return fault or self._failure

    def _write_until_closed(self) -> None:
        try:
            with contextlib.ExitStack() as stack:
                files = [
                    stack.enter_context((self._folder / name).open("wb"))
                    for name in (_SAMPLES, _STEPS, _NOTES)
                ]
                closing, synced = False, time.monotonic()
                while not closing:
                    closing = self._closing.wait(_WRITE_INTERVAL)
                    sync = closing or time.monotonic() - synced > _SYNC_INTERVAL
                    for file, content in zip(files, self._take_waiting(), strict=True):
                        file.write(content)
                        file.flush()
                        if sync:
                            os.fsync(file.fileno())
                    synced = time.monotonic() if sync else synced
        except OSError as error:
            self._failure = f"cannot record in {self._folder}: {error.strerror}"
            with contextlib.suppress(OSError), (self._folder / _FAILURE).open("rb+") as record:
                record.write(self._failure.encode(errors="replace")[-_FAILURE_BYTES:])

    def _take_waiting(self) -> tuple[bytes, bytes, bytes]:
        items = [self._queue.get() for _ in range(self._queue.qsize())]
        windows = [item for item in items if isinstance(item, tuple)]
        rows = block_rows([block for block, _ in windows])
        steps = step_rows([step for _, step in windows if step is not None])
        if self._listener and len(rows):
            self._listener(rows, steps)
        notes = "".join(json.dumps(item) + "\n" for item in items if isinstance(item, dict))
        return rows.astype("<f8").tobytes(), steps.astype("<f8").tobytes(), notes.encode()


def _table(path: Path, columns: int) -> Array:
    values = np.fromfile(path, "<f8") if path.exists() else np.zeros(0)
    return values[: len(values) - len(values) % columns].reshape(-1, columns)


def _samples(folder: Path, version: int) -> Array:
    if version > 1:
        return _table(folder / _SAMPLES, ROW_COLUMNS)
    rows = _table(folder / _SAMPLES, TRUE_PEAK)
    return np.column_stack([rows, np.abs(rows[:, TRUE_I])])


def _delivery(values: list[Any]) -> Delivery:
    """Each value takes its field's type. An older journal has fewer."""
    kinds = zip(map(type, Delivery()), values, strict=False)
    return Delivery(*(kind(value if kind is str else float(value)) for kind, value in kinds))


def _add_notes(folder: Path, outcome: Outcome) -> None:
    """A damaged line must not cost the samples."""
    for line in (folder / _NOTES).read_bytes().split(b"\n")[:-1] if (folder / _NOTES).exists() else ():
        with contextlib.suppress(ValueError, TypeError, RecursionError, OverflowError):
            note = dict(json.loads(line))
            outcome.events += [Event.parse(note["event"])] if "event" in note else []
            outcome.retuned |= "retuned" in note
            outcome.delivery = _delivery(note.get("delivery", outcome.delivery))
            if isinstance(note.get("fault"), str):
                outcome.fault = note["fault"]


def read_journal(folder: Path, fault: str = INTERRUPTED) -> Outcome:
    """Whatever reached the disk. `fault` stands if the journal was never closed."""
    try:
        fields = json.loads((folder / _JOB).read_text(encoding="utf-8"))
        job, rows = _read_job(fields), _samples(folder, fields["version"])
        outcome = Outcome(job, rows, _table(folder / _STEPS, len(STEP_COLUMNS)))
        outcome.edges, outcome.fault = _table(folder / _EDGES, 3), fault
        _add_notes(folder, outcome)
        if (folder / _FAILURE).exists():
            outcome.fault = (folder / _FAILURE).read_bytes().decode(errors="replace").strip() or outcome.fault
    except (OSError, ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(f"cannot read the journal in {folder}: {error}") from None
    return outcome
