"""Opening, saving, importing and exporting, as the File menu offers them."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from kmpc_app.gui.plots.report_process import write_report_aside
from kmpc_app.gui.shell.report_dialog import Part, ReportDialog
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.dialogs import ask, ask_open_paths, ask_save_path
from kmpc_core.arrays import Progress
from kmpc_core.control.on_board.compiling import compile_program
from kmpc_core.disk import atomic_write
from kmpc_core.files.exporters import by_form
from kmpc_core.files.exporters.firmware import alone, export_firmware
from kmpc_core.files.exporters.selection import Exported, Selection
from kmpc_core.files.mat_file import mat_contents
from kmpc_core.files.model_file import load_model
from kmpc_core.files.outputs import FileKind, backed_up, check_output
from kmpc_core.files.session_file import read_session, save_session
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import load_config
from kmpc_core.signals.recording import Waveforms

_RECENT = 8


def _captures() -> str:
    from kmpc_core.files.importers.native.formats import SUFFIXES

    return f"Captures ({' '.join(f'*.{suffix} *.{suffix.upper()}' for suffix in SUFFIXES)})"


class FileActions(QObject):
    def __init__(self, window: QWidget, studio: Studio) -> None:
        super().__init__(window)
        self._window, self._studio = window, studio

    @property
    def recent(self) -> list[Path]:
        try:
            return [Path(name) for name in json.loads(str(self._studio.preferences.value("recent", "[]")))]
        except (ValueError, TypeError):
            return []

    def _remember(self, path: Path) -> None:
        paths = dict.fromkeys([path.resolve(), *self.recent])
        self._studio.preferences.setValue("recent", json.dumps([str(p) for p in paths][:_RECENT]))

    def after_saving(self, then: Callable[[], object]) -> None:
        """Do something that replaces the session, once the user has saved it or let it go."""
        if not self._studio.attempt(self._studio.check_unlocked):
            return
        answer = "Discard"
        if self._studio.unsaved:
            answer = ask(
                self._window,
                "Unsaved work",
                "The session has changes that are not saved.",
                ["Save", "Discard", "Cancel"],
            )
        if answer == "Save":
            self.save(then=then)
        elif answer == "Discard":
            then()

    def new(self) -> None:
        self.after_saving(lambda: self._studio.replace(Session(), None))

    def ask_and_open(self) -> None:
        for path in ask_open_paths(self._window, self._studio, "Open a session", "Sessions (*.mat)"):
            self.open(path)

    def open(self, path: Path) -> None:
        studio = self._studio

        def done(result: tuple[Session, list[str]]) -> None:
            session, notes = result
            if studio.attempt(lambda: studio.replace(session, path)):
                self._remember(path)
                studio.told.emit(" ".join(map(sentence, notes)), "warning")

        self.after_saving(lambda: studio.in_background("Opening", lambda _: read_session(path), done))

    def save(self, *, ask_name: bool = False, then: Callable[[], object] = lambda: None) -> None:
        studio, path = self._studio, self._studio.path
        if path is None or ask_name:
            path = ask_save_path(
                self._window, studio, "Save the session", path.name if path else "session.mat"
            )
        if path is None:
            return
        session, target = studio.session, path

        def done(_: None) -> None:
            studio.saved, studio.path = session, target
            self._remember(target)
            studio.changed.emit()
            then()

        def work(_: Progress) -> None:
            check_output(target, FileKind.SESSION)
            save_session(session, target)

        studio.in_background("Saving", work, done)

    def take(self, paths: Sequence[Path]) -> None:
        """Dropped files, by what they hold."""
        contents = mat_contents(paths[0]) if len(paths) == 1 else ""
        if contents == "session":
            self.open(paths[0])
        elif contents == "model":
            self._import_model(paths[0])
        elif paths[0].suffix.lower() == ".toml":
            self._load_settings(paths[0])
        else:
            from kmpc_app.gui.shell.importing import import_recordings

            import_recordings(self._window, self._studio, paths)

    def import_recordings(self) -> None:
        if paths := ask_open_paths(self._window, self._studio, "Import recordings", _captures(), many=True):
            self.take(paths)

    def look_at_capture(self) -> None:
        from kmpc_app.gui.shell.importing import look_at

        if paths := ask_open_paths(self._window, self._studio, "Look at a capture", _captures(), many=True):
            look_at(self._window, self._studio, paths)

    def import_model(self) -> None:
        for path in ask_open_paths(
            self._window, self._studio, "Import a model (A and B)", "MAT-files (*.mat)"
        ):
            self._import_model(path)

    def _import_model(self, path: Path) -> None:
        studio, config = self._studio, self._studio.config
        studio.tab_wanted.emit("Identify")
        studio.in_background(
            "Reading",
            lambda _: load_model(path, config),
            lambda model: studio.add(model, step="import a model"),
        )

    def load_settings(self) -> None:
        for path in ask_open_paths(self._window, self._studio, "Load settings", "TOML (*.toml)"):
            self._load_settings(path)

    def _load_settings(self, path: Path) -> None:
        self._studio.attempt(lambda: self._studio.configure(load_config(path), "load settings"))

    def _export(self, what: str, name: str, write: Callable[[Path, Progress], Exported]) -> None:
        if not (path := ask_save_path(self._window, self._studio, f"Export {what}", name)):
            return

        def done(exported: Exported) -> None:
            text = " ".join([f"Exported to {path}: {exported.summary}.", *map(sentence, exported)])
            self._studio.told.emit(text, "warning" if exported else "good")

        self._studio.in_background("Exporting", lambda progress: write(path, progress), done)

    def _export_file(
        self, summary: str, what: str, name: str, kind: FileKind, write: Callable[[Path, Progress], None]
    ) -> None:
        def replace(path: Path, progress: Progress) -> Exported:
            check_output(path, kind)
            with backed_up(path, exported := Exported(summary)):
                write(path, progress)
            return exported

        self._export(what, name, replace)

    def export_settings(self) -> None:
        text = self._studio.config.to_toml()

        def write(path: Path, _: Progress) -> None:
            with atomic_write(path) as draft:
                draft.write_text(text, encoding="utf-8")

        self._export_file("the present settings", "the settings", "settings.toml", FileKind.TEXT, write)

    def _selection(self) -> Selection:
        """The controller in use is the one that Tune shows."""
        self._studio.check_fields()
        return Selection(self._studio.design())

    def export_matlab(self) -> None:
        def export() -> None:
            studio, session = self._studio, self._studio.session
            is_predictive = studio.model_for(studio.controller) is not None
            selection = self._selection() if is_predictive else by_form.selection_for(session, "matlab")
            self._export(
                "a MATLAB folder",
                "kmpc_matlab",
                lambda path, _: by_form.to_matlab_folder(session, selection, path),
            )

        self._studio.attempt(export)

    def export_csv(self, chosen: Sequence[object]) -> None:
        """The one selected recording or run as a file, or else all of them as a folder."""
        if len(chosen) == 1 and isinstance(entry := chosen[0], Waveforms):
            self._export("CSV", "waveforms.csv", partial(by_form.to_csv_file, entry))
        else:
            self._export("a CSV folder", "kmpc_csv", partial(by_form.to_csv_folder, self._studio.session))

    def export_c(self) -> None:
        def export() -> None:
            session, selection = self._studio.session, self._selection()
            self._export(
                f"{selection.design.controller} as C",
                "kmpc_c",
                lambda path, _: by_form.to_c(session, selection, path),
            )

        self._studio.attempt(export)

    def export_firmware(self) -> None:
        self._export(
            "the firmware",
            "kmpc_firmware",
            lambda path, _: Exported(
                "the firmware, with no controller built in", export_firmware(path, example=True)
            ),
        )

    def export_alone(self) -> None:
        def export() -> None:
            session, selection = self._studio.session, self._selection()
            compile_program(alone(selection.design))  # refused before a folder is asked for
            self._export(
                "the firmware",
                "kmpc_firmware",
                lambda path, _: by_form.to_firmware(session, selection, path, example=True),
            )

        self._studio.attempt(export)

    def export_report(self, selected: Sequence[object] = ()) -> None:
        session = self._studio.session
        parts: list[Part] = [*self._studio.qualified(), *session.runs]
        if len(parts) > 1:
            dialog = ReportDialog(self._window, parts, selected)
            accepted, parts = dialog.exec(), dialog.chosen
            dialog.deleteLater()
            if not accepted:
                return
        runs = tuple(part for part in parts if isinstance(part, Run))
        qualifications = [part for part in parts if not isinstance(part, Run)]
        chosen = Session(session.config, recordings=session.recordings, models=session.models, runs=runs)
        self._export_file(
            by_form.report_summary(chosen, qualifications),
            "the report",
            "report.pdf",
            FileKind.PDF,
            lambda path, progress: write_report_aside(chosen, path, qualifications, progress),
        )
