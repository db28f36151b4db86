"""From chosen or dropped files to entries of the session, asking what has to be asked."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QInputDialog, QWidget

from kmpc_app.gui.quantities import parse_quantity
from kmpc_app.gui.shell.capture_view import CaptureWindow
from kmpc_app.gui.shell.import_dialog import ImportDialog
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence, tip
from kmpc_core.arrays import Progress, part_of
from kmpc_core.files.importers.capture import AmbiguousFile, Capture, ReadOptions
from kmpc_core.files.importers.reading import merged, read_capture
from kmpc_core.files.importers.recordings import complement_each_other
from kmpc_core.files.importers.tidying import episodes

_QUESTIONS = {
    "time_column": "Which one is time?",
    "time_unit": "In what unit is its time?",
    "sample_interval": "What is the time between samples, in seconds (such as 200u)?",
}


Take = Callable[[list[Capture]], object]


def import_recordings(parent: QWidget, studio: Studio, paths: Sequence[Path]) -> None:
    """Files of one or two channels each are taken as parts of one recording."""

    def offer(captures: list[Capture]) -> None:
        are_parts = complement_each_other(captures) or all(len(c.channels) <= 2 for c in captures)
        wholes = [merged(captures)] if are_parts else captures
        studio.attempt(lambda: _offer(parent, studio, [part for whole in wholes for part in episodes(whole)]))

    _read(parent, studio, paths, ReadOptions(), offer)


def look_at(parent: QWidget, studio: Studio, paths: Sequence[Path]) -> None:
    def show(captures: list[Capture]) -> None:
        whole = merged(captures)
        channels = merged(episodes(whole)).channels
        CaptureWindow(parent, studio, replace(whole, channels=channels)).open()

    _read(parent, studio, paths, ReadOptions(), lambda captures: studio.attempt(lambda: show(captures)))


def _read(parent: QWidget, studio: Studio, paths: Sequence[Path], answers: ReadOptions, take: Take) -> None:
    def work(progress: Progress) -> list[Capture] | AmbiguousFile:
        try:
            captures = [
                read_capture(path, answers, progress=part_of(progress, k, len(paths)))
                for k, path in enumerate(paths)
            ]
        except AmbiguousFile as question:
            return question
        for path, capture in zip(paths, captures, strict=True):
            if any(channel.interval_assumed for channel in capture.channels):  # the window can ask
                return AmbiguousFile(f"{path.name}: its time counts 0, 1, 2 with no unit", "sample_interval")
        return captures

    def done(result: list[Capture] | AmbiguousFile) -> None:
        if isinstance(result, AmbiguousFile):
            _ask(parent, studio, paths, answers, result, take)
        else:
            take(result)

    studio.in_background("Reading", work, done)


def _ask(
    parent: QWidget,
    studio: Studio,
    paths: Sequence[Path],
    answers: ReadOptions,
    question: AmbiguousFile,
    take: Take,
) -> None:
    dialog = QInputDialog(parent)
    dialog.setWindowTitle("Import")
    dialog.setLabelText(tip(f"{sentence(str(question))} {_QUESTIONS[question.option]}"))
    if question.choices:
        dialog.setComboBoxItems(list(question.choices))

    def answer(text: str) -> None:
        value: Any = parse_quantity(text, "s") if question.option == "sample_interval" else text
        _read(parent, studio, paths, replace(answers, **{question.option: value}), take)

    dialog.textValueSelected.connect(lambda text: studio.attempt(lambda: answer(text)))
    dialog.finished.connect(dialog.deleteLater)
    dialog.open()


def _offer(parent: QWidget, studio: Studio, captures: list[Capture]) -> None:
    if captures:
        dialog = ImportDialog(parent, studio, captures[0])
        dialog.accepted.connect(lambda: studio.tab_wanted.emit("Collect"))
        dialog.finished.connect(lambda: _offer(parent, studio, captures[1:]))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()
