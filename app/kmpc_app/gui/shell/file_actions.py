"""Opening, saving, importing and exporting, as the File menu offers them."""

import contextlib
import json
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, QTimer
from PySide6.QtWidgets import QWidget

from kmpc_app.gui.plots.report_process import write_report_aside
from kmpc_app.gui.shell.report_dialog import Part, ReportDialog
from kmpc_app.gui.state.file_changes import FileChange, change_in, digest_of
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import one_line, sentence
from kmpc_app.gui.widgets.dialogs import ask, ask_open_paths, ask_save_path
from kmpc_core.arrays import Progress
from kmpc_core.control.on_board.compiling import compile_table
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.disk import atomic_write
from kmpc_core.files.exporters import by_form
from kmpc_core.files.exporters.firmware import alone, export_firmware
from kmpc_core.files.exporters.selection import Exported, Selection
from kmpc_core.files.mat_file import mat_contents
from kmpc_core.files.model_file import load_model
from kmpc_core.files.outputs import FileKind, backed_up, check_output
from kmpc_core.files.session_file import read_session, write_session
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import load_config
from kmpc_core.signals.recording import Waveforms

_RECENT, _MOST_NAMED = 8, 5
_IDLE_CHECK_MS = 100
_MOST_BYTES_WHILE_LIVE = 100e6


def _captures() -> str:
    from kmpc_core.files.importers.native.formats import SUFFIXES

    return f"Captures ({' '.join(f'*.{suffix} *.{suffix.upper()}' for suffix in SUFFIXES)})"


def _as_file(
    summary: str, kind: FileKind, write: Callable[[Path, Progress], None]
) -> Callable[[Path, Progress], Exported]:
    def export(path: Path, progress: Progress) -> Exported:
        check_output(path, kind)
        with backed_up(path, exported := Exported(summary)):
            write(path, progress)
        return exported

    return export


class FileActions(QObject):
    def __init__(self, window: QWidget, studio: Studio) -> None:
        super().__init__(window)
        self._window, self._studio = window, studio

    @property
    def recent(self) -> list[Path]:
        try:
            return [Path(name) for name in json.loads(str(self._studio.preferences.value("recent", "[]")))]
        except (ValueError, TypeError, RecursionError):
            return []

    def _remember(self, path: Path) -> None:
        paths = dict.fromkeys([path.resolve(), *self.recent])
        self._studio.preferences.setValue("recent", json.dumps([str(p) for p in paths][:_RECENT]))

    def after_saving(self, then: Callable[[], object]) -> None:
        """Do something that replaces the session, once the user has kept their work or let it go."""
        studio = self._studio
        if not studio.attempt(studio.check_unlocked):
            return
        losses = []
        if studio.unsaved:
            losses.append("The session has changes that are not saved.")
        if unreported := studio.unreported():
            names = " and ".join(each.design.name for each in unreported)
            losses.append(
                f"The qualification of {names} is not in a PDF report, and a session file does not hold it."
            )
        if studio.worker.busy:
            losses.append(f"{studio.worker.title} is still under way.")
        default = "Wait" if studio.worker.busy else "Save" if studio.unsaved else "Export PDF…"
        answers = [default, "Discard", "Cancel"]
        answer = ask(self._window, "Unsaved work", " ".join(losses), answers) if losses else "Discard"
        again = partial(self.after_saving, then)  # more may be left, or have been done meanwhile
        if answer == "Save":
            self.save(then=again)
        elif answer == "Export PDF…":
            self._write_report(studio.qualified(), studio.session.runs, again)
        elif answer == "Wait":
            self._when_idle(again)
        elif answer == "Discard":
            studio.worker.cancel()
            then()

    def _when_idle(self, then: Callable[[], object]) -> None:
        if self._studio.worker.busy:
            QTimer.singleShot(_IDLE_CHECK_MS, self, lambda: self._when_idle(then))
        else:
            then()

    def new(self) -> None:
        self.after_saving(lambda: self._studio.replace(Session(), None))

    def ask_and_open(self) -> None:
        for path in ask_open_paths(self._window, self._studio, "Open a session", "Sessions (*.mat)"):
            self.open(path)

    def open(self, path: Path) -> None:
        studio = self._studio

        def take(digest: str, session: Session, notes: list[str]) -> None:
            if studio.attempt(lambda: studio.replace(session, path, digest=digest)):
                self._remember(path)
                studio.told.emit(" ".join(map(sentence, notes)), "warning")

        def read() -> None:
            given_up = studio.session

            def done(found: tuple[str, Session, list[str]]) -> None:
                if studio.session is given_up:
                    take(*found)
                else:  # the user worked on while the file was read
                    self.after_saving(self._opener(path, lambda: take(*found)))

            studio.worker.start(
                lambda _: (digest_of(path), *read_session(path)), done, studio.complain, "Opening"
            )

        self.after_saving(read)

    def _opener(self, path: Path, take: Callable[[], None]) -> Callable[[], None]:
        """What was read is out of date if it is the file that the user may just have saved."""
        return lambda: self.open(path) if self._is_own(path) and not self._studio.unsaved else take()

    def _is_own(self, path: Path) -> bool:
        own = self._studio.path
        return own is not None and os.path.realpath(own) == os.path.realpath(path)

    def save(self, *, ask_name: bool = False, then: Callable[[], object] = lambda: None) -> None:
        studio, path = self._studio, self._studio.path
        if path is None or ask_name:
            path = ask_save_path(
                self._window, studio, "Save the session", path.name if path else "session.mat"
            )
        if path is not None:
            self._write(path, studio.digest if self._is_own(path) else None, then)

    def _write(
        self, path: Path, digest: str | None, then: Callable[[], object], *, merged: bool = False
    ) -> None:
        """`digest` is what the file should still hold; None replaces any session, and keeps a backup of it."""
        studio, session, saved, notes = self._studio, self._studio.session, self._studio.saved, list[str]()

        def work(_: Progress) -> FileChange | str:
            check_output(path, FileKind.SESSION)
            if digest is not None and (change := change_in(path, digest, saved, session)):
                return change
            with backed_up(path, notes) if merged or not digest else contextlib.nullcontext():
                write_session(session, path)
            return digest_of(path)

        def done(result: FileChange | str) -> None:
            if isinstance(result, FileChange):
                self._resolve(path, result, then)
                return
            studio.saved, studio.path, studio.digest = session, path, result
            self._remember(path)
            studio.changed.emit()
            studio.told.emit(" ".join(map(sentence, notes)), "info")
            then()

        studio.in_background("Saving", work, done)

    def _resolve(self, path: Path, change: FileChange, then: Callable[[], object]) -> None:
        studio, lines = self._studio, [f"{path.name} has changed on disk since it was opened or saved here."]
        if change.additions and change.additions.entries:
            names = [f"“{one_line(entry.name):.40}”" for entry in change.additions.entries]
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            lines.append(f"It has gained {', '.join(names[:_MOST_NAMED])}{more}.")
        if change.can_merge:
            lines.append("Merge adds what is new to this session, and keeps this window's settings.")
        lines.append("The changed file is kept as a backup if you replace it.")
        answers = [*["Merge"] * change.can_merge, "Save as…", "Replace", "Cancel"]
        answer = ask(self._window, "The file has changed", " ".join(lines), answers)
        if answer == "Merge":
            studio.commit(change.merged_into(studio.session), "merge the file's changes")
            self._write(path, change.digest, then, merged=True)
        elif answer == "Save as…":
            self.save(ask_name=True, then=then)
        elif answer == "Replace":
            self._write(path, None, then)

    def _may_read(self, paths: Sequence[Path]) -> bool:
        """Drawing a very large file holds the window up, and with it the stop button."""
        size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))  # noqa: PTH113, PTH202 - Path's fails on a long name
        if too_large := self._studio.live is not None and size > _MOST_BYTES_WHILE_LIVE:
            self._studio.complain(
                f"only files of up to {_MOST_BYTES_WHILE_LIVE / 1e6:g} MB are read during a collection or a run: "
                "stop it first"
            )
        return not too_large

    def take(self, paths: Sequence[Path]) -> None:
        """Dropped files, by what they hold."""
        if not self._may_read(paths):
            return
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

        paths = ask_open_paths(self._window, self._studio, "Look at a capture", _captures(), many=True)
        if paths and self._may_read(paths):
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

    def _export(
        self,
        what: str,
        name: str,
        write: Callable[[Path, Progress], Exported],
        then: Callable[[], object] = lambda: None,
    ) -> None:
        if not (path := ask_save_path(self._window, self._studio, f"Export {what}", name)):
            return

        def done(exported: Exported) -> None:
            text = " ".join([f"Exported to {path}: {exported.summary}.", *map(sentence, exported)])
            self._studio.told.emit(text, "warning" if exported else "good")
            then()

        self._studio.in_background("Exporting", partial(write, path), done)

    def export_settings(self) -> None:
        text = self._studio.config.to_toml()

        def write(path: Path, _: Progress) -> None:
            with atomic_write(path) as draft:
                draft.write_text(text, encoding="utf-8")

        self._export("the settings", "settings.toml", _as_file("the present settings", FileKind.TEXT, write))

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
        load = ProcessorLoad.expected(self._studio.config)
        self._export(
            "the firmware",
            "kmpc_firmware",
            lambda path, _: Exported(
                f"the firmware, with no controller built in; kmpc-fast would take up to {load.summary}",
                export_firmware(path, example=True) + load.warnings,
            ),
        )

    def export_alone(self) -> None:
        def export() -> None:
            session, selection = self._studio.session, self._selection()
            compile_table(alone(selection.design))  # refused before a folder is asked for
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
        runs = [part for part in parts if isinstance(part, Run)]
        self._write_report([part for part in parts if not isinstance(part, Run)], runs)

    def _write_report(
        self,
        qualifications: Sequence[Qualification],
        runs: Sequence[Run],
        then: Callable[[], object] = lambda: None,
    ) -> None:
        studio, session = self._studio, self._studio.session
        chosen = Session(
            session.config, recordings=session.recordings, models=session.models, runs=tuple(runs)
        )
        held = [studio.qualifications[each.design.controller] for each in qualifications]

        def write(path: Path, progress: Progress) -> None:
            write_report_aside(chosen, path, qualifications, progress)

        def done() -> None:
            studio.reported += held
            then()

        summary = by_form.report_summary(chosen, qualifications)
        self._export("the report", "report.pdf", _as_file(summary, FileKind.PDF, write), done)
