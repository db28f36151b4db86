"""Previews a file's channels, and asks which is which."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QDialog, QGridLayout, QLineEdit, QTabWidget, QVBoxLayout, QWidget

from kmpc_app.gui.plots.canvas import Canvas
from kmpc_app.gui.plots.figures import Figure, Panel, Trace, finding_marks
from kmpc_app.gui.plots.harmonics_view import HarmonicsView
from kmpc_app.gui.quantities import parse_quantity
from kmpc_app.gui.shell.capture_view import CaptureWindow
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import one_line, sentence
from kmpc_app.gui.widgets.parts import Choice, Notice, Table, button, label, row, show_text
from kmpc_core.arrays import Array, Progress
from kmpc_core.errors import InputError
from kmpc_core.files.importers.analysis import REVERSED_PROBE, Analysis, analyze, to_recording
from kmpc_core.files.importers.capture import Capture
from kmpc_core.files.importers.roles import ROLES, Probe, find_channel, guess_roles
from kmpc_core.modelling.compatibility import data_mismatches
from kmpc_core.signals.finding import MEND_HINT, Finding
from kmpc_core.signals.health.check import findings_of, is_faulty
from kmpc_core.signals.recording import Recording

_NO_HARMONICS = "Harmonics need the AC current and the supply voltage, over a whole period."
_FIGURES_ONLY = "Analysis only, since there is"
_PREVIEWED_CHANNELS = 6
_PREVIEWED_SAMPLES = 200_000


@dataclass
class RoleFields:
    channel: Choice
    factor: QLineEdit
    offset: QLineEdit
    reverse: QCheckBox


class _Verdict(NamedTuple):
    lines: list[str]
    recording: Recording | str  # or why there is none
    mismatches: list[str]
    quality: Analysis | None
    findings: tuple[Finding, ...]


def _with_peaks(values: Array) -> slice | NDArray[np.intp]:
    """Few enough samples to draw. Taking every n-th would hide the spikes."""
    if (size := 2 * len(values) // _PREVIEWED_SAMPLES) < 2:
        return slice(None)
    blocks = values[: len(values) // size * size].reshape(-1, size)
    extremes = np.sort([blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=0)
    return np.asarray((extremes + size * np.arange(len(blocks))).T.ravel())


class ImportDialog(QDialog):
    """It remembers the answers for each set of channel names."""

    def __init__(self, parent: QWidget, studio: Studio, capture: Capture) -> None:
        super().__init__(parent)
        self._studio, self._capture, self._worker = studio, capture, studio.quiet_worker()
        self._memory_key = "channels/" + json.dumps([c.name for c in capture.channels]).encode().hex()[:400]
        self._recording: Recording | None = None
        self._probes: dict[str, Probe] = {}
        self.setWindowTitle(f"Import {one_line(capture.name)}")
        self.resize(980, 600)
        self.fields: dict[str, RoleFields] = {}
        self.phase, self.verdict, self._canvas = QLineEdit(), Notice(), Canvas()
        self.phase.setAccessibleName("Supply phase at t = 0, in degrees")
        self.phase.editingFinished.connect(self._check)
        self._phase_row = row(label("With no supply channel, its phase at t = 0"), self.phase, label("°"))
        self.held_out = QCheckBox("Keep for validation")
        self.held_out.setChecked("test" in capture.name.lower() or "valid" in capture.name.lower())
        self.main = button("Import", self._import, name="main")
        self.fix_probe = button("Reverse the current", lambda: self.fields["i"].reverse.click())
        self.mend = QCheckBox("Mend")
        self.mend.setToolTip(
            "Remove offsets and delays, correct factors, and leave out what is clipped, empty or marked"
        )
        self.mend.clicked.connect(self._check)
        self.mend.hide()
        cancel = button("Cancel", self.reject)
        look = button(
            "Just look",
            lambda: CaptureWindow(self, studio, capture).open(),
            "Measure the channels as they are",
        )
        self.harmonics, self.views = HarmonicsView(studio), QTabWidget(documentMode=True)
        self.views.addTab(self._canvas, "Waveforms")
        self.views.addTab(self.harmonics, "Harmonics")
        for widget in (self.main, self.fix_probe, cancel, look):
            widget.setAutoDefault(False)
        left = QWidget()
        left.setFixedWidth(450)
        form = QVBoxLayout(left)
        form.setContentsMargins(0, 0, 0, 0)
        for part in (self._channel_table(), self._role_grid(), self._phase_row, self.verdict, self.fix_probe):
            form.addWidget(part)
        form.addStretch()
        layout = QVBoxLayout(self)
        layout.addWidget(row(left, self.views, stretch=self.views), 1)
        layout.addWidget(row(self.held_out, self.mend, None, look, self.main, cancel))
        self.finished.connect(self._worker.cancel)
        self._show(self._remembered() or guess_roles(capture))
        self._check()

    def _channel_table(self) -> Table:
        table = Table("Channels", snug=True)
        rows = [
            [c.name, c.unit, str(len(c.t)), *(f"{x:.4g}" for x in c.extremes)] for c in self._capture.channels
        ]
        table.fill(["Unit", "Samples", "Min", "Max"], rows)
        return table

    def _role_grid(self) -> QWidget:
        holder, names = (
            QWidget(),
            {"": "none"} | {c.name: one_line(c.name) for c in self._capture.channels},
        )
        grid = QGridLayout(holder)
        grid.setContentsMargins(0, 4, 0, 4)
        grid.setColumnStretch(1, 1)
        for position, title in enumerate(("Channel", "Factor", "Offset", "Reversed"), 1):
            grid.addWidget(label(title, "quiet"), 0, position)
        for line, (role, title) in enumerate(ROLES.items(), 1):
            fields = self.fields[role] = RoleFields(
                Choice(lambda _: self._check(), names, title), QLineEdit("1"), QLineEdit("0"), QCheckBox()
            )
            for edit, meaning in (
                (fields.factor, "probe factor"),
                (fields.offset, "offset, added after the factor"),
            ):
                edit.setFixedWidth(58)
                edit.setToolTip(f"{title}: {meaning}")
                edit.setAccessibleName(edit.toolTip())
                edit.editingFinished.connect(self._check)
            fields.reverse.setAccessibleName(f"{title}: reversed")
            fields.reverse.clicked.connect(self._check)
            for position, widget in enumerate((label(title), fields.channel, fields.factor, fields.offset)):
                grid.addWidget(widget, line, position)
            grid.addWidget(fields.reverse, line, 4, Qt.AlignmentFlag.AlignCenter)
        return holder

    def _remembered(self) -> dict[str, Probe]:
        try:
            stored = json.loads(str(self._studio.preferences.value(self._memory_key, "{}")))
            return {
                role: Probe(str(name), float(factor), float(offset))
                for role, (name, factor, offset) in stored.items()
                if role in ROLES
            }
        except (ValueError, TypeError, AttributeError, RecursionError, OverflowError):
            return {}

    def _show(self, probes: dict[str, Probe]) -> None:
        for role, probe in probes.items():
            fields = self.fields[role]
            fields.channel.set_value(probe.channel)
            show_text(fields.factor, f"{abs(probe.factor):.9g}")
            show_text(fields.offset, f"{probe.offset:.9g}")
            fields.reverse.setChecked(probe.factor < 0)

    def probes(self) -> dict[str, Probe]:
        return {
            role: Probe(
                f.channel.value,
                parse_quantity(f.factor.text()) * (-1 if f.reverse.isChecked() else 1),
                parse_quantity(f.offset.text() or "0"),
            )
            for role, f in self.fields.items()
            if f.channel.value
        }

    def _check(self) -> None:
        """Make the recording now, so that what is wrong shows before Import is pressed."""
        self._recording, capture, config = None, self._capture, self._studio.config
        self.main.setEnabled(False)
        self.fix_probe.hide()
        self._phase_row.setVisible(not self.fields["vac"].channel.value)
        try:
            probes = self.probes()
            phase = (
                parse_quantity(self.phase.text(), "°")
                if self.phase.text().strip() and "vac" not in probes
                else None
            )
        except InputError as error:
            self._worker.cancel()
            self.verdict.say(sentence(str(error)), "bad")
            return
        self._probes, mend = probes, self.mend.isChecked()
        self._preview()
        self.harmonics.show_harmonics(None, _NO_HARMONICS)
        self.verdict.say("Locking to the supply…", "info")

        def work(_: Progress) -> _Verdict:
            lines = [sentence(note) for note in capture.notes]
            quality = analyze(capture, probes, mend=mend) if {"vac", "i"} <= probes.keys() else None
            lines += [f"{name}: {text}" for name, text in quality.in_words().items()] if quality else []
            try:
                recording = to_recording(capture, probes, config, phase=phase, mend=mend)
            except InputError as error:
                reason = str(error).removeprefix(f"{capture.name}: ").partition("; there are: ")[0]
                if quality and reason.startswith("no channel"):
                    reason = f"{_FIGURES_ONLY} {reason}"
                return _Verdict(lines, reason, [], quality, quality.findings if quality else ())
            mismatches = [] if is_faulty(recording) else data_mismatches([recording], config)
            return _Verdict(lines, recording, mismatches, quality, findings_of(recording))

        self._worker.start(work, self._take, self._refuse)

    def _refuse(self, reason: str, *lines: str, tone: str = "bad") -> None:
        self.verdict.say([sentence(reason.replace(MEND_HINT, "tick Mend")), *lines], tone)
        if MEND_HINT in reason:
            self.mend.show()

    def _take(self, result: _Verdict) -> None:
        lines, recording, mismatches, quality, findings = result
        faults = [finding.text.replace(MEND_HINT, "tick Mend") for finding in findings]
        self.mend.setVisible(self.mend.isChecked() or any(finding.can_mend for finding in findings))
        if findings:
            self._preview(findings)
        self.harmonics.show_harmonics(quality.harmonics if quality else None, _NO_HARMONICS)
        if isinstance(recording, str):
            figures_only = recording.startswith(_FIGURES_ONLY)
            reversed_probe = figures_only and quality is not None and quality.reversed_probe
            faults += [sentence(REVERSED_PROBE)] * reversed_probe
            tone = "bad" if not figures_only else "warning" if faults else "info"
            self._refuse(recording, *faults, *lines, tone=tone)
            self.fix_probe.setVisible(reversed_probe or REVERSED_PROBE in recording)
        else:
            self._recording = recording
            ready = f"Ready: {recording.periods} whole periods, in step with the supply."
            self.verdict.say(
                [ready, *faults, *mismatches, *lines], "warning" if faults or mismatches else "good"
            )
            self.main.setEnabled(True)
            self.main.setDefault(True)

    def _preview(self, findings: Sequence[Finding] = ()) -> None:
        shown = list(self._probes.items()) or [
            ("ink", Probe(c.name)) for c in self._capture.channels[:_PREVIEWED_CHANNELS]
        ]
        panels = []
        for role, probe in shown:
            channel = find_channel(self._capture, probe.channel)
            drawn = _with_peaks(channel.values)
            values = channel.values[drawn] * probe.factor + probe.offset
            panels.append(
                Panel(
                    role if role in ROLES else channel.unit,
                    [Trace(channel.name, channel.t[drawn], values, role)],
                )
            )
        t, frequency = panels[0].traces[0].x, self._studio.config.converter.frequency
        marks = finding_marks(findings)
        edges = [edge for mark in marks[:1] for edge in (mark.start, mark.end) if edge > t[0]]
        start = max(t[0], edges[0] - 5 / frequency) if edges else t[0]  # the first fault is in view
        self._canvas.draw(
            Figure(
                panels, x_range=(start, min(t[-1], start + 10 / frequency)), frequency=frequency, marks=marks
            )
        )

    def _import(self) -> None:
        if (recording := self._recording) is None:
            return
        try:
            self._studio.session.check_room(len(recording.t))
        except InputError as error:
            self.verdict.say(sentence(str(error)), "bad")
            return
        self._studio.preferences.setValue(self._memory_key, json.dumps(self.probes()))
        self._studio.add(replace(recording, held_out=self.held_out.isChecked()), step="import")
        self.accept()
