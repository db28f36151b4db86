"""What the commands print."""

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kmpc_app.cli.alert import say as say
from kmpc_core.errors import InputError
from kmpc_core.estimation.estimator import Estimate
from kmpc_core.files.outputs import backed_up, backup_path
from kmpc_core.files.session_file import read_session, write_session
from kmpc_core.qualification.results import CHECK_HEADINGS, Qualification
from kmpc_core.session.comparison import bound_note, metrics_table
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.signals.harmonics import CLASSES, Harmonics

_FIRST_REPORT, _REPORT_INTERVAL = 2.0, 5.0  # s


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"note: {message}")


class ProgressLine:
    """Reports on standard error, once the work has proved to be long."""

    def __init__(self, hint: str = "Ctrl+C stops, and keeps the data so far") -> None:
        self._hint = hint
        self._due: float | None = None

    def __call__(self, fraction: float) -> None:
        now = time.monotonic()
        if self._due is None:
            self._due = now + _FIRST_REPORT
        elif now >= self._due:
            self._due = now + _REPORT_INTERVAL
            say(f"{fraction:.0%} done; {self._hint}")


@contextlib.contextmanager
def replacing(path: str) -> Iterator[None]:
    """Keep a backup of what is written over in here, and say so."""
    notes: list[str] = []
    with backed_up(path, notes):
        yield
    warn(notes)


def _is_failed_commissioning(session: Session) -> bool:
    entries = session.recordings
    return (
        bool(entries)
        and all(r.is_measurement for r in entries)
        and not (session.models or session.runs or session.controllers)
    )


def _only_a_retry_is_lost(session: Session, path: str) -> bool:
    """Commissioning may fail again and again while the wiring is mended. That must not push out the backup."""
    if not (_is_failed_commissioning(session) and backup_path(path).is_file()):
        return False
    try:
        earlier = read_session(path)[0]
    except InputError:
        return False
    return _is_failed_commissioning(earlier) and not earlier.user_variables


def save(session: Session, path: str) -> None:
    if _only_a_retry_is_lost(session, path):
        write_session(session, path)
        warn(
            [
                f"{path} held another failed attempt, and was replaced; {backup_path(path).name} stays as it was"
            ]
        )
        return
    with replacing(path):
        write_session(session, path)


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_without_nan(result), indent=2))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_metrics(run: Run) -> None:
    headings, rows = metrics_table([run])
    print_table(list(zip(headings, *rows, strict=True)))


def print_comparison(runs: Sequence[Run]) -> None:
    headings, rows = metrics_table(runs, with_bound=True)
    print_table([headings, *rows])
    if note := bound_note(runs):
        print(f"\n{note}")


def run_result(run: Run) -> dict[str, Any]:
    metrics = dataclasses.asdict(run.metrics)
    return {
        "controller": run.controller,
        "metrics": metrics,
        "fault": run.fault or None,
        "warnings": run.warnings,
    }


def estimate_result(found: Estimate | None) -> dict[str, Any]:
    if found is None:
        return {"converter": {}, "uncertainty": {}, "warnings": [], "untold": []}
    return {key: getattr(found, key) for key in ("converter", "uncertainty", "warnings", "untold")}


def print_estimate(found: Estimate, typed: Config | None = None) -> None:
    rows = [["", "Unit", "Measured", "±", *["Typed"] * bool(typed)]]
    for key, value in found.converter.items():
        deviation = f"{found.uncertainty[key]:.2g}" if key in found.uncertainty else ""
        was = [f"{getattr(typed.converter, key):.4g}"] if typed else []
        rows.append([key, Converter.info(key).unit, f"{value:.4g}", deviation, *was])
    print_table(rows)


def harmonics_result(found: Harmonics) -> dict[str, Any]:
    """Currents and limits are in A rms, for orders 1 to 40."""
    classes = {
        f"class_{kind.lower()}": {
            "applies": not found.why_no_limits(kind),
            "passed": None if found.why_no_limits(kind) else found.worst(kind)[1] <= 1,
            "limits": found.limits(kind).tolist(),
        }
        for kind in CLASSES
    }
    return {"currents": found.currents, **classes, "notes": found.notes}


def print_harmonics(found: Harmonics) -> None:
    print_table(found.table())
    print("", *found.notes, sep="\n")


def qualification_result(found: Qualification) -> dict[str, Any]:
    loop, impedance = found.loop, found.impedance
    return {
        "passed": found.passed,
        "checks": [
            {
                "name": c.name,
                "value": c.value,
                "limit": c.limit,
                "passed": c.passed,
                "margin": c.margin,
                "why": c.why or None,
            }
            for c in found.checks
        ],
        "voltage_loop": dataclasses.asdict(found.voltage_loop),
        "responses_from": found.responses_from,
        "loop_gain": {
            "hz": loop.frequency.tolist(),
            "db": loop.decibels.tolist(),
            "deg": loop.degrees.tolist(),
        },
        "output_impedance": {
            "hz": impedance.frequency.tolist(),
            "ohm": abs(impedance.values).tolist(),
            "deg": impedance.degrees.tolist(),
        },
        "loads": [
            {
                "share": point.share,
                "power_factor": point.power_factor,
                "current_thd": point.thd,
                "harmonics": point.harmonics and harmonics_result(point.harmonics),
            }
            for point in found.loads
        ],
    }


def print_qualification(found: Qualification) -> None:
    print_table([CHECK_HEADINGS, *(check.in_words() for check in found.checks)])
    headings, rows = found.load_table()
    print()
    print_table([["Load", *headings], *rows])
    full = found.loads[-1].harmonics
    print("", *(full.notes if full else []), *filter(None, [found.loop_words]), "", found.summary, sep="\n")
