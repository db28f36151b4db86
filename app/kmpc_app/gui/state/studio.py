"""The state that all parts of the window share: the session, its history, and what is selected."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Signal

from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.tasks import Work, Worker
from kmpc_app.gui.text import sentence
from kmpc_core.control.controllers.catalogue import MODEL_INPUTS, Design, controller_for
from kmpc_core.control.live_settings import (
    LOCKED,
    SET_POINT,
    SET_POINTS,
    Acknowledgement,
    Key,
    LiveSettings,
    value_of,
    with_values,
)
from kmpc_core.errors import InputError
from kmpc_core.files.exporters.selection import controller_in_use, model_in_use
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.session import AnyEntry, Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.declaration import SettingInfo
from kmpc_core.signals.entries import Entry
from kmpc_drivers.running.recovery import state_folder

_HISTORY = 50
History = list[tuple[str, Session]]


def setting_info(key: Key) -> SettingInfo:
    info: SettingInfo = Config.info(key[0]).kind.info(key[1])
    return info


class Studio(QObject):
    changed = Signal()
    told = Signal(str, str)  # a message for the user, and its tone
    tab_wanted = Signal(str)
    import_wanted = Signal()
    run_wanted = Signal()
    report_wanted = Signal()
    live_edited = Signal(object)  # the key of a setting that the job under way must now take
    measured = Signal(object, object)  # the settings, and those that measuring the same converter gave

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.session = self.saved = Session()
        self.path: Path | None = None
        self.digest = ""
        """Of that file, when it was opened or saved."""
        self.controller = "kmpc-fast"
        self.refused: dict[Key, tuple[Any, str]] = {}
        """What was typed but not accepted, and why."""
        self.live: LiveSettings | None = None
        """While a job is under way: the few settings that may change. The rest, and the history, are locked."""
        self.running: Design | None = None
        self.qualifications: dict[str, Qualification] = {}
        """The latest of each controller. The session's file does not hold them."""
        self.reported: list[Qualification] = []
        """Those that a report holds."""
        self.undo_steps: History = []
        self.redo_steps: History = []
        self.worker = Worker(self)
        self.workers = [self.worker]
        self.preferences = QSettings(str(state_folder() / "preferences.ini"), QSettings.Format.IniFormat)
        self._selected: dict[type[Entry], list[str]] = {}

    @property
    def config(self) -> Config:
        return self.session.config

    @property
    def shown_config(self) -> Config:
        """What the fields show. During a run it has the set-point in force, which the scenario may have set."""
        return self.live.config if self.live else self.config

    @property
    def unsaved(self) -> bool:
        return self.session is not self.saved

    def replace(self, session: Session, path: Path | None, *, saved: bool = True, digest: str = "") -> None:
        self.check_unlocked()
        self.session, self.path, self.saved = session, path, session if saved else Session()
        self.refused, self.undo_steps, self.redo_steps, self._selected = {}, [], [], {}
        self.qualifications, self.reported, self.digest = {}, [], digest
        self.controller = controller_in_use(session) or self.controller
        if model := model_in_use(session, self.controller):
            self._selected[KoopmanModel] = [model.name]
        self.changed.emit()

    def commit(self, session: Session, step: str, *, merge: bool = False) -> None:
        """Make a change that can be undone. With `merge`, a run of like changes is one step."""
        if not (merge and self.undo_steps and self.undo_steps[-1][0] == step):
            self.undo_steps = [*self.undo_steps[1 - _HISTORY :], (step, self.session)]
        self.session, self.redo_steps = session, []
        self.changed.emit()

    def lock(self, live: LiveSettings | None, running: Design | None = None) -> None:
        self.live, self.running, self.refused = live, running, {}
        self.changed.emit()

    def check_unlocked(self) -> None:
        if self.live is not None:
            raise InputError(LOCKED)

    def may_edit(self, key: Key) -> bool:
        return self.live is None or key in self.live.keys

    def undo(self) -> None:
        self._travel(self.undo_steps, self.redo_steps, "Undo", "Redo (Ctrl+Y)")

    def redo(self) -> None:
        self._travel(self.redo_steps, self.undo_steps, "Redo", "Undo (Ctrl+Z)")

    def _travel(self, source: History, target: History, action: str, reverse: str) -> None:
        if not (source and self.attempt(self.check_unlocked)):
            return
        step, session = source.pop()
        target.append((step, self.session))
        gone = len(self.session.entries) - len(session.entries)
        self.session, self.refused = session, {}
        self.changed.emit()
        if gone > 0:
            what = f"{gone} entries" if gone > 1 else "an entry"
            self.told.emit(f"{action} of “{step}” removed {what}. {reverse} brings that back.", "info")

    def record(self, *entries: Entry) -> None:
        """Append what was measured. It joins every step of the history, so that Undo never takes it away."""
        earlier, later = (
            [(step, session.added(*entries)) for step, session in steps]
            for steps in (self.undo_steps, self.redo_steps)
        )
        self.undo_steps, self.redo_steps, self.session = earlier, later, self._selecting(entries)
        self.changed.emit()

    def add(self, *entries: Entry, step: str) -> None:
        self.commit(self._selecting(entries), step)

    def add_candidates(self, models: Sequence[KoopmanModel], step: str) -> None:
        """Add models to choose from, and leave the choice alone. They go before the newest, which stays that."""
        session, count = self.session.added(*models), len(self.session.models)
        newest = self.session.newest_model(models[0].inputs) or session.models[count]
        old, new = session.models[:count], [m for m in session.models[count:] if m is not newest]
        at = old.index(newest) if newest in old else count
        ordered = (*old[:at], *new, *(old[at:] or [newest]))
        shown = self.current(KoopmanModel)
        if shown is None or shown.inputs != newest.inputs:
            shown = model_in_use(self.session, controller_for(newest)) or newest
        self._selected[KoopmanModel] = [shown.name]
        self.commit(dataclasses.replace(session, models=ordered), step)

    def _selecting(self, entries: Sequence[Entry]) -> Session:
        """The session with the entries appended. The first of each kind is selected."""
        session = self.session.added(*entries)
        for entry in reversed(entries):
            self._note_selection([session.group(type(entry))[len(self.session.group(type(entry)))]])
        return session

    def configure(self, config: Config, step: str, *, merge: bool = False) -> None:
        self.check_unlocked()
        self.refused = {}
        self.commit(self.session.with_config(config), step, merge=merge)

    def adopt(self, measured: Config, *entries: Entry, step: str) -> None:
        """Take settings that were measured, and what was made with them, as one step."""
        self.check_unlocked()
        self.refused = {}
        self.measured.emit(self.config, measured)
        self.commit(self._selecting(entries).with_config(measured), step)

    def edit(self, key: Key, value: Any) -> None:
        """Set one setting from a field. Refused values are tried again, since they may only have come too early."""
        if self.live is not None:
            self._edit_live(self.live, key, value)
            return
        waiting = {other: typed for other, (typed, _) in self.refused.items() if other != key}
        config, self.refused = self.config, {}
        try:
            config = _with_typed(config, {key: value, **waiting})
        except InputError:
            for other, typed in {key: value, **waiting}.items():
                try:
                    config = _with_typed(config, {other: typed})
                except InputError as error:
                    self.refused[other] = (typed, sentence(_reason(other, str(error))))
        self._set(config, key)

    def _set(self, config: Config, key: Key) -> None:
        if config == self.config:
            self.changed.emit()
        else:
            self.commit(self.session.with_config(config), f"change {setting_info(key).label}", merge=True)

    def _edit_live(self, live: LiveSettings, key: Key, typed: Any) -> None:
        """A refused value is dropped: it must neither stay in its field, nor act later by itself."""
        config, self.refused = self.config, {}
        try:
            edited = _with_typed(config, {key: typed})
            self.live, config = live.changed({key: value_of(edited, key)}), edited
        except InputError as error:
            self._drop(key, typed, str(error))
        else:
            self.live_edited.emit(key)
        self._set(config, key)

    def _drop(self, key: Key, typed: Any, why: str) -> None:
        shown = field_text(typed, setting_info(key).unit) if isinstance(typed, float) else str(typed).strip()
        self.refused[key] = (None, sentence(f"“{shown:.20}” was not applied: {_reason(key, why)}"))

    def follow_loop(self, answer: Acknowledgement, since: int) -> None:
        """Show what the loop has in force, and take back what it refused after request number `since`."""
        if self.live is None:
            return
        refused = {key: why for key, (number, why) in answer.refusals.items() if number > since}
        in_force = {key: answer.values[key] for key in self.live.keys & {*refused, *SET_POINTS}}
        for key in refused:
            self._drop(key, self.live.value(key), refused[key])
        live = dataclasses.replace(
            self.live, config=with_values(self.live.config, in_force), envelope=answer.envelope
        )
        if refused or live != self.live:
            self.live = live
            config = with_values(self.config, {key: in_force[key] for key in refused})
            self._set(config, next(iter(refused), SET_POINT))

    def check_fields(self) -> None:
        """During a run the fields hold no refused value."""
        for key, (_, reason) in self.refused.items() if self.live is None else ():
            raise InputError(f"first correct the setting “{setting_info(key).label}”. {reason}")

    def _note_selection(self, entries: Sequence[Entry]) -> None:
        last = entries[-1]
        self._selected[type(last)] = [entry.name for entry in entries if type(entry) is type(last)]
        if isinstance(last, KoopmanModel) and self.running is None:
            self.controller = controller_for(last)

    def select(self, *entries: Entry) -> None:
        self._note_selection(entries)
        self.changed.emit()

    def selection(self, kind: type[AnyEntry]) -> list[AnyEntry]:
        """The selected entries of a kind, or else the newest."""
        group = self.session.group(kind)
        return [entry for entry in group if entry.name in self._selected.get(kind, ())] or list(group[-1:])

    def current(self, kind: type[AnyEntry]) -> AnyEntry | None:
        return next(reversed(self.selection(kind)), None)

    def choose_controller(self, name: str) -> None:
        self.controller = self.running.controller if self.running else name
        self.changed.emit()

    def model_for(self, controller: str) -> KoopmanModel | None:
        if controller not in MODEL_INPUTS:
            return None
        usable = self.session.usable_models(MODEL_INPUTS[controller])
        if self.running and (in_use := self.running.model) and self.running.controller == controller:
            return next((model for model in usable if model.same_dynamics(in_use)), in_use)
        model = self.current(KoopmanModel)
        return model if model in usable else model_in_use(self.session, controller)

    def design(self) -> Design:
        return Design.of(self.config, self.controller, self.model_for(self.controller))

    def qualified(self) -> list[Qualification]:
        """Held to the present limits."""
        return [each.held_to(self.config.qualify) for each in self.qualifications.values()]

    def unreported(self) -> list[Qualification]:
        return [q for q in self.qualifications.values() if not any(q is known for known in self.reported)]

    def complain(self, message: str) -> None:
        self.told.emit(sentence(message), "bad")

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do it, or tell the user why not."""
        try:
            self.told.emit("", "info")
            action()
        except InputError as error:
            self.complain(str(error))
            return False
        return True

    def in_background(self, title: str, work: Work, done: Callable[[Any], object]) -> None:
        """With progress and Cancel in the status bar."""
        if self.worker.busy:
            self.complain(
                f"{self.worker.title} is still under way: wait for it, or cancel it in the status bar"
            )
        else:
            self.told.emit("", "info")
            self.worker.start(work, done, self.complain, title)

    def quiet_worker(self) -> Worker:
        """For work that the user did not ask for by name, such as a preview."""
        self.workers.append(Worker(self))
        return self.workers[-1]


def _with_typed(config: Config, typed: dict[Key, Any]) -> Config:
    values: dict[Key, Any] = {}
    for key, value in typed.items():
        info = setting_info(key)
        if isinstance(value, str) and info.kind is not str:
            value = None if info.optional and not value.strip() else parse_quantity(value, info.unit)
        values[key] = value
    return with_values(config, values)


def _reason(key: Key, message: str) -> str:
    """Without the setting's key, since it stands under the field."""
    return message.removeprefix(".".join(key) + ": ").removeprefix(f"{key[0]}: ")


def outdated(
    made_with: Config, config: Config, sections: Sequence[str], what: str, but: Key | None = None
) -> str:
    """A line for a result whose settings, other than `but`, have since changed; empty if they have not."""
    names = [
        setting_info((section, key)).label
        for section in sections
        for key, value in getattr(config, section)
        if value != getattr(getattr(made_with, section), key) and (section, key) != but
    ]
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    return f"Out of date: {what} was made before you changed {listed}." if names else ""
