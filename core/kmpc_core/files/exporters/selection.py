"""The one rule by which every export selects its controller and settings, and the summary of what it took."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from kmpc_core.control.controllers.catalogue import (
    CONTROLLERS,
    MODEL_INPUTS,
    TUNING_SECTIONS,
    Design,
    controller_for,
)
from kmpc_core.errors import InputError
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config

_MOST_LISTED = 4


class Exported(list[str]):
    """The notes of an export, which are empty if all is well. `summary` says what was exported."""

    def __init__(self, summary: str, notes: Iterable[str] = ()) -> None:
        super().__init__(notes)
        self.summary = summary


@dataclass(frozen=True)
class Selection:
    design: Design
    entry: Design | Run | None = None
    """Where the settings come from, unless they are the session's present ones."""

    @property
    def summary(self) -> str:
        design = self.design
        model = f"model {design.model.name!r} and " if design.model else ""
        source = f"the settings of {_title(self.entry)}" if self.entry else "the present settings"
        return f"{design.controller} for {key_settings(design)}, from {model}{source}"

    def notes(self, session: Session) -> list[str]:
        """Where it differs from what else the user may have meant."""
        design, entry = self.design, self.entry
        if entry is not None:
            changes = _differences(design.controller, design.config, session.config)
            notes = [
                f"the present settings were not exported, and have changed since {_title(entry)}: {changes}"
            ] * bool(changes)
            retuned = isinstance(entry, Run) and entry.retuned
            return notes + [f"{_title(entry)} was retuned, and is exported as it started"] * retuned
        used = _used(session, [design.controller])
        changes_since = [_differences(design.controller, each.config, design.config) for each in used]
        if not (used and all(changes_since)):
            return []
        return [
            f"the present settings were exported, which have changed since {_title(used[-1])}: {changes_since[-1]}"
        ]


def key_settings(design: Design) -> str:
    """It holds none of the user's text, so it can stand in a comment of the exported code."""
    config = design.config
    rig, objective = config.converter, config.objective
    horizon = f", horizon {config.tuning_for(design.inputs).horizon}" if design.model else ""
    return (
        f"{rig.supply_rms:g} V at {rig.frequency:g} Hz, carrier {rig.switching_frequency / 1e3:g} kHz, "
        f"set-point {objective.voltage:g} V, limit {objective.current_limit:g} A{horizon}"
    )


def _title(entry: Design | Run) -> str:
    return f"{'run' if isinstance(entry, Run) else 'kept controller'} {entry.name!r}"


def _differences(controller: str, before: Config, after: Config) -> str:
    """The delay is left out, since a run on a board sets it from the link."""
    changes = [
        f"{section}.{key} from {_value(value)} to {_value(new)}"
        for section in filter(None, ["objective", TUNING_SECTIONS.get(controller), "converter"])
        for key, value in getattr(before, section)
        if value != (new := getattr(getattr(after, section), key)) and key != "delay"
    ]
    more = len(changes) - _MOST_LISTED
    return ", ".join(changes[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def _value(value: object) -> str:
    return "auto" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _used(session: Session, controllers: Collection[str]) -> list[Design | Run]:
    """The last ranks highest: a kept controller ranks above any run."""
    entries: list[Design | Run] = [*session.runs, *session.controllers]
    return [entry for entry in entries if entry.controller in controllers]


def _as_made(entry: Design | Run) -> Selection:
    return Selection(entry.design if isinstance(entry, Run) else entry, entry)


def controller_in_use(session: Session, among: Collection[str] = CONTROLLERS) -> str | None:
    """That of the newest kept controller, else of the newest run, else of the newest model."""
    names = [*map(controller_for, session.models), *(entry.controller for entry in _used(session, among))]
    return next((name for name in reversed(names) if name in among), None)


def model_in_use(session: Session, controller: str) -> KoopmanModel | None:
    """The newest that suits the settings and has been kept or run, else the newest."""
    if controller not in MODEL_INPUTS:
        return None
    tried = [entry.model for entry in _used(session, [controller]) if entry.model]
    for model in reversed(session.usable_models(MODEL_INPUTS[controller])):
        if any(map(model.same_dynamics, tried)) and not model_mismatches(model, session.config):
            return model
    return session.newest_model(MODEL_INPUTS[controller])


def select(session: Session, controller: str) -> Selection:
    """Under the present settings. A run or a kept controller stands in where the session has no model."""
    model = model_in_use(session, controller)
    if model is not None or controller not in MODEL_INPUTS:
        return Selection(Design.of(session.config, controller, model))
    if used := _used(session, [controller]):
        return _as_made(used[-1])
    raise InputError(
        f"the session holds no model for {controller}: commission the converter, or identify one"
    )


def select_named(session: Session, name: str) -> Selection:
    """A controller or a model under the present settings, or a kept controller or a run as it was made."""
    if name in CONTROLLERS:
        return select(session, name)
    entries: list[Design | Run] = [*session.controllers, *session.runs]
    if entry := next((entry for entry in entries if entry.name == name), None):
        return _as_made(entry)
    if model := next((model for model in session.models if model.name == name), None):
        return Selection(Design.of(session.config, controller_for(model), model))
    raise InputError(f"the session holds no controller or run called {name!r}, and no such model")


def suited(session: Session, selection: Selection) -> Selection:
    """A model that the present settings do not suit goes out as it was last kept or run, if it was."""
    design = selection.design
    if selection.entry is None and design.model and design.mismatches:
        for entry in reversed(_used(session, [design.controller])):
            if (
                entry.model
                and entry.model.same_dynamics(design.model)
                and not _as_made(entry).design.mismatches
            ):
                return _as_made(entry)
    return selection


def with_present_link(session: Session, selection: Selection) -> Selection:
    """The trips and the sensors' calibration belong to the board, whichever controller it gets."""
    config = selection.design.config.on_board().changed(link=session.config.link)
    return replace(selection, design=replace(selection.design, config=config))
