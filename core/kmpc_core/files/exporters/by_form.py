"""A session's exports, by the name of their form."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from kmpc_core.arrays import Progress, no_progress
from kmpc_core.control.controllers.catalogue import MODEL_INPUTS
from kmpc_core.control.on_board.compiling import FOR_THE_BOARD
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.errors import InputError, expect
from kmpc_core.files.exporters.c import export_c
from kmpc_core.files.exporters.csv import export_csv, export_waveforms
from kmpc_core.files.exporters.firmware import alone, export_built_in
from kmpc_core.files.exporters.matlab import export_matlab
from kmpc_core.files.exporters.selection import (
    Exported,
    Selection,
    controller_in_use,
    select,
    select_named,
    suited,
    with_present_link,
)
from kmpc_core.files.outputs import FileKind, backed_up, check_output
from kmpc_core.modelling.compatibility import untyped_parts
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.signals.recording import Waveforms


def selection_for(session: Session, to: str, name: str | None = None) -> Selection | None:
    """Without a name, the K-MPC in use of those that the form can hold. None if there is none."""
    if name is not None:
        return select_named(session, name)
    among = [name for name in MODEL_INPUTS if to != "firmware" or name in FOR_THE_BOARD]
    controller = controller_in_use(session, among)
    return select(session, controller) if controller else None


def to_c(session: Session, selection: Selection, path: str | PathLike[str]) -> Exported:
    selection = suited(session, selection)
    return Exported(selection.summary, export_c(selection.design, path) + selection.notes(session))


def to_firmware(
    session: Session, selection: Selection, path: str | PathLike[str], *, example: bool = False
) -> Exported:
    """It starts with no PC to check it, so a model that does not suit the present settings is refused."""
    if selection.design.controller not in FOR_THE_BOARD:
        raise InputError(
            f"only {' and '.join(FOR_THE_BOARD)} can be built in, not {selection.design.controller}"
        )
    selection = with_present_link(session, selection)
    design, envelope = selection.design, alone(selection.design).config.envelope
    notes = export_built_in(design, path, example=example) + untyped_parts(design.config)
    if not any(
        r.delivery.on_board and r.controller == design.controller and not r.fault for r in session.runs
    ):
        notes.append(
            f"this session has no run of {design.controller} on the board without a fault: "
            "try it there under supervision first"
        )
    trips = f"trips at {envelope.trip_current:g} A and {envelope.trip_voltage:g} V"
    load = f"takes up to {ProcessorLoad.of(design).summary}"
    return Exported(f"{selection.summary}; it {load}, and {trips}", notes + selection.notes(session))


def to_matlab_folder(session: Session, selection: Selection | None, path: str | PathLike[str]) -> Exported:
    """The selection is the last of the designs."""
    design = selection.design if selection else None
    if not (selection and design and design.model) or design.model.own_observables:
        return Exported(contents(session), export_matlab(session, path))
    selection = suited(session, selection)
    return Exported(
        f"{contents(session)}; designs{{end}} is {selection.summary}",
        export_matlab(session, path, selection.design) + selection.notes(session),
    )


def to_csv_folder(session: Session, path: str | PathLike[str], progress: Progress = no_progress) -> Exported:
    measured = Session(recordings=session.recordings, runs=session.runs)
    return Exported(contents(measured), export_csv(session, path, progress))


def to_csv_file(entry: Waveforms, path: str | PathLike[str], progress: Progress = no_progress) -> Exported:
    kind = "run" if isinstance(entry, Run) else "recording"
    exported = Exported(f"{kind} {entry.name!r}")
    check_output(path, FileKind.CSV)
    with backed_up(path, exported):
        export_waveforms(entry, path, progress)
    return exported


def contents(session: Session) -> str:
    counts = {"recording": len(session.recordings), "model": len(session.models), "run": len(session.runs)}
    return ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items() if n) or "an empty session"


def report_summary(session: Session, qualifications: Sequence[Qualification]) -> str:
    objective = session.config.objective
    qualified = "".join(f", the qualification of {each.design.name}" for each in qualifications)
    return (
        f"a report of {contents(session)}{qualified}. Its settings are the present ones (set-point "
        f"{objective.voltage:g} V, limit {objective.current_limit:g} A), and each run lists where its own differ"
    )


def _waveforms(session: Session, name: str | None) -> Waveforms:
    entries: list[Waveforms] = [*session.recordings, *session.runs]
    matching = [e for e in entries if name in (None, e.name, getattr(e, "controller", None))]
    if not matching:
        raise InputError("the session holds no recording or run" + f" called {name!r}" * bool(name))
    return matching[-1]


def export(
    session: Session, to: str, path: str | PathLike[str], *, name: str | None = None, example: bool = False
) -> Exported:
    """As "matlab", "c", "firmware" or "csv": the K-MPC in use, under the session's present settings.

    `name` selects another controller or model, or a kept controller or a run as it was made. For a path that ends
    in .csv it selects the recording or run. Returns a list of notes, whose `summary` says what was exported.
    """
    expect(session, Session, "export takes a Session, such as Session(config).added(model)")
    if to == "csv" and Path(path).suffix.lower() == ".csv":
        return to_csv_file(_waveforms(session, name), path)
    if to == "csv":
        exported = to_csv_folder(session, path)
        exported += [f"the name {name!r} selects nothing here: give a path that ends in .csv"] * bool(name)
        return exported
    if to not in ("matlab", "c", "firmware"):
        raise InputError(
            f"cannot export to {to!r}: use 'matlab', 'c', 'firmware' or 'csv', or kmpc_app.export_pdf"
        )
    selection = selection_for(session, to, name)
    if to == "matlab":
        return to_matlab_folder(session, selection, path)
    if selection is None:
        raise InputError(
            "the session holds no K-MPC model or controller"
            if to == "c"
            else "the session holds no model for kmpc-fast: commission the converter, or name the controller 'energy'"
        )
    exported = (
        to_c(session, selection, path)
        if to == "c"
        else to_firmware(session, selection, path, example=example)
    )
    if name is None and (used := controller_in_use(session)) != selection.design.controller:
        exported.summary += f" ({used} was used last)"
    return exported
