"""A session as one MAT-file. docs/files.md describes the layout."""

import dataclasses
import math
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import InputError, expect
from kmpc_core.files.mat_file import can_write, holds_objects, plain, read_raw, to_matlab, write_mat
from kmpc_core.files.mat_struct import Struct
from kmpc_core.files.model_file import model_fields, read_inputs, read_model
from kmpc_core.files.outputs import FileKind, backed_up, file_kind
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.session.run import STEP_COLUMNS, Run
from kmpc_core.session.session import GROUPS, Session
from kmpc_core.settings.config import MAX_SAMPLES, Config, as_saved
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.alignment import align
from kmpc_core.signals.entries import Entry, Origin
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.metrics import Metrics
from kmpc_core.signals.recording import SIGNAL_UNITS, Delivery, Recording, Waveforms
from kmpc_core.version import __version__

FORMAT_VERSION = 2
_FINDING_TEXTS = ("kind", "role", "fault", "remedy")
_OWN_VARIABLES = ("format_version", "software", "config", *GROUPS.values())
_REQUIRED_SIGNALS = ("t", "i", "v", "vac", "mu")


def save_session(session: Session, path: str | PathLike[str]) -> None:
    """Write the session. A file that it replaces is kept as NAME.bak, and stays whole if the writing fails.

    Replacing a file that is not a session gives a `UserWarning`.
    """
    expect(
        session, Session, "save_session takes a Session, such as Session(config).added(run), and then a path"
    )
    notes: list[str] = []
    with backed_up(path, notes):
        replaced = file_kind(Path(path))
        write_session(session, path)
    if notes and replaced is not FileKind.SESSION:
        warnings.warn(f"{notes[0]}. It was {replaced}", stacklevel=2)


def write_session(session: Session, path: str | PathLike[str]) -> None:
    """Atomically, and with no backup."""
    if session.free_samples < 0:
        raise InputError(f"a session holds at most {MAX_SAMPLES} samples: delete a recording or a run")
    variables = {
        "format_version": FORMAT_VERSION,
        "software": __version__,
        "config": _config_fields(session.config),
        **{group: [_entry_fields(entry) for entry in session.group(kind)] for kind, group in GROUPS.items()},
    }
    write_mat(path, {**session.user_variables, **to_matlab(variables)})


def _config_fields(config: Config) -> dict[str, Any]:
    """A section with nothing set keeps one empty field, since not every reader takes a struct without any."""
    return {
        name: section.model_dump(exclude_none=True) or {next(iter(dict(section))): np.zeros((0, 0))}
        for name, section in config
    }


def _entry_fields(entry: Entry) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": entry.name}
    if isinstance(entry, Waveforms):
        fields |= {**entry.signals, "samples_per_period": entry.samples_per_period, "fault": entry.fault}
        fields |= {"inputs": entry.inputs, "origin": entry.origin.value, "delivery": entry.delivery._asdict()}
    if isinstance(entry, Recording):
        fields |= {
            "held_out": entry.held_out,
            "is_measurement": entry.is_measurement,
            "part_of": entry.part_of,
            "checked": entry.findings is not None,
            "findings": [_finding_fields(f) for f in entry.findings or ()],
        }
    if isinstance(entry, KoopmanModel):
        fields |= model_fields(entry)
    if isinstance(entry, Design | Run):
        fields |= {"controller": entry.controller, "model": entry.model and _entry_fields(entry.model)}
    if isinstance(entry, Run):
        fields |= {
            "metrics": dataclasses.asdict(entry.metrics),
            "steps": entry.steps,
            "edges": entry.edges,
            "events": [event.model_dump() for event in entry.events],
            "retuned": entry.retuned,
        }
    origin = {"source": entry.source, "created": entry.created, "software": entry.software}
    return fields | origin | {"seed": entry.config.simulator.seed, "config": _config_fields(entry.config)}


def _finding_fields(finding: Finding) -> dict[str, Any]:
    return {key: getattr(finding, key) for key in (*_FINDING_TEXTS, "spans", "mended")}


def _finding(item: Struct) -> Finding:
    kind, role, fault, remedy = (item.text(key, "") for key in _FINDING_TEXTS)
    spans = item.matrix("spans") if "spans" in item else np.zeros((0, 2))
    if spans.shape[1:] != (2,):
        raise InputError(f"{item.path}.spans must have two columns")
    return Finding(kind, role, fault, remedy, spans, bool(item.number("mended", 0)))


def load_session(path: str | PathLike[str]) -> Session:
    """Open a session, also one that MATLAB or Octave has edited. Only the documented fields are required.

    What seems to be missing from it, and what saving would not keep, is given as a `UserWarning`.
    """
    session, notes = read_session(path)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return session


def read_session(path: str | PathLike[str]) -> tuple[Session, list[str]]:
    """The session, and what its user should be told."""
    name, raw = Path(path).name, read_raw(path, convert=False)
    if "format_version" not in raw:
        raise InputError(
            f"{name} is not a K-MPC Studio session (it has no format_version); import it instead"
        )
    foreign = {key: value for key, value in raw.items() if key not in _OWN_VARIABLES}
    own = {key: plain(value) for key, value in raw.items() if key in _OWN_VARIABLES}
    if holds_objects(own):  # such as a name that MATLAB stored as a string
        own = plain(read_raw(path, own))
    file, kept = Struct(own), {key: value for key, value in foreign.items() if can_write(value)}
    try:
        _check_version(file.whole_number("format_version"))
        if "config" not in raw:
            raise InputError("config is missing: the file may be cut short")
        config = _config(file.struct("config"))
        session = Session(
            config=config,
            recordings=tuple(_recording(item, config) for item in file.structs("recordings")),
            models=tuple(_model(item, config) for item in file.structs("models")),
            controllers=tuple(Design(**_design_fields(item, config)) for item in file.structs("controllers")),
            runs=tuple(_run(item, config) for item in file.structs("runs")),
            user_variables=kept,
        )
    except InputError as error:
        raise InputError(f"cannot open {name}: {error}") from None
    notes = []
    if missing := [group for group in ("recordings", "models", "runs") if group not in raw]:
        notes.append(
            f"{name} has no variable {' or '.join(missing)}: it may be cut short, and have lost them"
        )
    if lost := [*sorted(foreign.keys() - kept.keys()), *_added_fields(file, session)]:
        listed = ", ".join(lost[:10]) + (f" and {len(lost) - 10} more" if len(lost) > 10 else "")
        notes.append(f"saving will not keep these from {name}: {listed}")
    return session, notes


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format {version}, from a newer K-MPC Studio; this one reads up to {FORMAT_VERSION}"
        )
    if version < 1:
        raise InputError(f"it has the unknown format_version {version}")


def _added_fields(file: Struct, session: Session) -> list[str]:
    return [
        f"{item.path}.{key}"
        for kind, group in GROUPS.items()
        for item, entry in zip(file.structs(group), session.group(kind), strict=True)
        for key in sorted(item.fields.keys() - _entry_fields(entry).keys())
    ]


def _config(item: Struct) -> Config:
    return as_saved(item.settings(Config), {name: item.struct(name) for name in item.fields})


def _provenance(item: Struct, config: Config) -> dict[str, Any]:
    return {
        "name": item.text("name"),
        "config": _config(item.struct("config")) if "config" in item else config,
        **{key: item.text(key, "") for key in ("source", "created", "software")},
    }


def _waveform_fields(item: Struct, config: Config) -> dict[str, Any]:
    signals = {key: item.vector(key) for key in SIGNAL_UNITS if key in item or key in _REQUIRED_SIGNALS}
    unknown, delivery = np.full(len(signals["t"]), math.nan), item.struct("delivery")
    return {
        **{"u1": unknown, "u2": unknown, "flags": np.zeros(len(unknown)), **signals},
        "samples_per_period": item.whole_number("samples_per_period", config.samples_per_period),
        "fault": item.text("fault", ""),
        "origin": _waveform_origin(item),
        "delivery": Delivery(
            delivery.whole_number("late", 0),
            delivery.whole_number("missed", 0),
            delivery.number("worst_delay", 0.0),
            bool(delivery.whole_number("ripple_unguarded", 0)),
            delivery.number("pulse_inductance", 0.0),
            bool(delivery.whole_number("pulses_refused", 0)),
            delivery.whole_number("program_room", 0),
            bool(delivery.whole_number("on_board", 0)),
            delivery.text("why_on_pc", ""),
            delivery.text("supply_warning", ""),
        ),
    }


def _waveform_origin(item: Struct) -> Origin:
    """Release 1.0 stated it only as the first word of `source`."""
    word = item.text("origin", item.text("source", "").partition(" ")[0])
    return next((origin for origin in Origin if origin == word), Origin.FILE)


def _recording(item: Struct, config: Config) -> Recording:
    origin = _provenance(item, config)
    recording = Recording(
        **origin,
        **_waveform_fields(item, origin["config"]),
        inputs=read_inputs(item),
        held_out=bool(item.number("held_out", 0)),
        is_measurement=bool(item.number("is_measurement", 0)),
        part_of=item.text("part_of", ""),
        findings=tuple(map(_finding, item.structs("findings"))) if item.number("checked", 0) else None,
    )
    if "u1" in item:
        return recording
    try:  # one that a user added holds plain signals, which start anywhere in a period
        signals = {key: (recording.t, recording.signals[key]) for key in _REQUIRED_SIGNALS[1:]}
        return dataclasses.replace(align(recording.name, signals, recording.config), **origin)
    except InputError as error:
        raise InputError(f"{item.path}: {error}") from None


def _model(item: Struct, config: Config) -> KoopmanModel:
    return read_model(item, **_provenance(item, config))


def _design_fields(item: Struct, config: Config) -> dict[str, Any]:
    model = _model(item.struct("model"), config) if "model" in item else None
    return {**_provenance(item, config), "controller": item.text("controller"), "model": model}


def _columns(item: Struct, names: tuple[str, ...]) -> dict[str, Any]:
    columns = {name: item.vector(name) if item.fields else np.zeros(0) for name in names}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"the fields of {item.path} differ in length")
    return columns


def _run(item: Struct, config: Config) -> Run:
    design, metrics = _design_fields(item, config), item.struct("metrics")
    if "limit_includes_ripple" not in item.struct("config").struct("device"):  # format 1 ran without it
        design["config"] = design["config"].changed(device={"limit_includes_ripple": False})
    return Run(
        **design,
        **_waveform_fields(item, design["config"]),
        inputs=design["model"].inputs if design["model"] else read_inputs(item),
        i_measured=item.vector("i_measured" if "i_measured" in item else "i"),
        v_measured=item.vector("v_measured" if "v_measured" in item else "v"),
        steps=_columns(item.struct("steps"), STEP_COLUMNS),
        edges=_columns(item.struct("edges"), ("t", "i", "v")),
        events=tuple(event.settings(Event) for event in item.structs("events")),
        metrics=Metrics(**{f.name: metrics.number(f.name, math.nan) for f in dataclasses.fields(Metrics)}),
        retuned=bool(item.number("retuned", 0)),
    )
