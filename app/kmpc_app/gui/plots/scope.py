"""A plot with an oscilloscope's tools: two cursors, measurements between them, a held trace, and export."""

import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, QSignalBlocker
from PySide6.QtGui import QGuiApplication, QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QCheckBox, QLineEdit, QMenu, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from kmpc_app.gui import theme
from kmpc_app.gui.plots.canvas import Canvas
from kmpc_app.gui.plots.figures import Figure, Panel, Trace
from kmpc_app.gui.plots.measuring import HEADINGS, measure_between
from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import tip
from kmpc_app.gui.widgets.dialogs import ask_save_path
from kmpc_app.gui.widgets.parts import Table, label, row, show_text, tool_button
from kmpc_core.arrays import Array
from kmpc_core.disk import atomic_write
from kmpc_core.errors import InputError
from kmpc_core.files.exporters.csv import write_columns
from kmpc_core.files.outputs import FileKind, check_output
from kmpc_core.settings.si_prefixes import with_unit


class Scope(QWidget):
    def __init__(self, studio: Studio, *extras: QWidget) -> None:
        super().__init__()
        self._studio, self.canvas = studio, Canvas()
        self.cursors, self.whole_periods = QCheckBox("Cursors"), QCheckBox("Whole periods")
        self.cursors.setToolTip(tip("Measure between two cursors. Drag them, or type their times."))
        self.whole_periods.setToolTip(tip("Keep the cursors a whole number of supply periods apart."))
        self.whole_periods.setChecked(True)
        self.edges = (QLineEdit(), QLineEdit())
        for edge, name in zip(self.edges, ("First cursor (s)", "Second cursor (s)"), strict=True):
            edge.setAccessibleName(name)
            edge.setToolTip(name)
            edge.setFixedWidth(70)
            edge.editingFinished.connect(self._type_span)
        self.hold = QCheckBox("Hold")
        self.hold.setToolTip(tip("Keep the present traces, in grey, behind those that follow."))
        self.hold.toggled.connect(self._hold)
        self._figure, self._held = Figure(), dict[tuple[int, str], list[Trace]]()
        self._apart = label(name="quiet")
        self._cursor_tools = row(*self.edges, self._apart, self.whole_periods, None)
        readout = label(name="quiet")
        readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(3)
        self._layout.addWidget(self.canvas, 1)
        self._layout.addWidget(
            row(*extras, self.cursors, self.hold, readout, *self._buttons(), stretch=readout)
        )
        self._layout.addWidget(self._cursor_tools)
        self._cursor_tools.hide()
        self._regions: list[Any] = []
        self._span = (0.0, 0.0)
        self._results: QWidget | None = None
        self.canvas.pointed.connect(readout.setText)
        self.canvas.rebuilt.connect(self._place_cursors)
        self.cursors.toggled.connect(self._place_cursors)
        self.whole_periods.toggled.connect(lambda: self.set_span(*self._span))

    def _buttons(self) -> list[QToolButton]:
        buttons = [tool_button(text) for text in ("Reset view", "Show all", "Export")]
        buttons[0].clicked.connect(lambda: self.canvas.reset_view())
        buttons[1].clicked.connect(lambda: self.canvas.reset_view(everything=True))
        self.menu = QMenu(self)
        self.menu.addAction(
            "Copy as picture", lambda: QGuiApplication.clipboard().setPixmap(self.canvas.view.grab())
        )
        self.menu.addAction("Copy as CSV", lambda: self._studio.attempt(self._copy_data))
        for kind in ("PNG", "SVG", "CSV"):
            self.menu.addAction(f"Save as {kind}…", partial(self._ask_and_save, kind))
        buttons[2].setMenu(self.menu)
        buttons[2].setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        return buttons

    def _hold(self, holding: bool) -> None:
        self._held = {
            (index, panel.label): [
                replace(trace, name=f"held {trace.name}", colour="ink", style="faint")
                for trace in panel.traces
                if trace.style in ("line", "steps") and trace.colour != "vac"
            ]
            for index, panel in enumerate(self._figure.panels if holding else ())
        }
        self.draw(self._figure, keep_view=True)

    def draw(self, figure: Figure, *, keep_view: bool = False) -> None:
        self._figure = figure
        panels = [
            replace(panel, traces=[*self._held.get((index, panel.label), ()), *panel.traces])
            for index, panel in enumerate(figure.panels)
        ]
        self.cursors.setVisible(figure.against_time)
        self.whole_periods.setEnabled(bool(figure.frequency))
        self.canvas.draw(replace(figure, panels=panels), keep_view=keep_view)
        if self._regions:
            start, end = self.canvas.span
            if start <= self._span[0] < end:
                self._measure()
            else:
                self._place_cursors()

    def _place_cursors(self) -> None:
        for region in self._regions:
            if region.getViewBox() is not None and region.scene() is not None:
                region.getViewBox().removeItem(region)
        self._regions, shown = [], self.cursors.isChecked() and bool(self.canvas.plots)
        self._cursor_tools.setVisible(shown)
        if shown and self._results is None:
            self.table, self.spectrum = Table("Measurements between the cursors"), Canvas()
            self.table.currentCellChanged.connect(lambda *_: self._measure())
            self._results = row(self.table, self.spectrum, stretch=self.table)
            self.spectrum.setFixedWidth(230)
            self._results.setFixedHeight(145)
            self._layout.addWidget(self._results)
        if self._results is not None:
            self._results.setVisible(shown)
        if shown:
            for plot in self.canvas.plots:
                region = pg.LinearRegionItem(
                    brush=(128, 128, 128, 35), hoverBrush=(128, 128, 128, 55), pen=theme.colour("ink")
                )
                region.sigRegionChanged.connect(lambda moved: self.set_span(*moved.getRegion()))
                plot.vb.addItem(region, ignoreBounds=True)
                self._regions.append(region)
            start, end = self.canvas.span
            self.set_span(start + 0.1 * (end - start), start + 0.4 * (end - start))

    def _type_span(self) -> None:
        if any(edge.isModified() for edge in self.edges):
            self._studio.attempt(
                lambda: self.set_span(*sorted(parse_quantity(e.text(), "s") for e in self.edges))
            )

    def set_span(self, start: float, end: float) -> None:
        frequency = self.canvas.figure.frequency
        if not math.isfinite(end - start):
            raise InputError("the cursors need finite times")
        if self.whole_periods.isChecked() and frequency:
            length = max(round((end - start) * frequency), 1) / frequency
            start, end = (end - length, end) if end == self._span[1] else (start, start + length)
        self._span = (start, end)
        for region in self._regions:
            with QSignalBlocker(region):
                region.setRegion(self._span)
        for edge, value in zip(self.edges, self._span, strict=True):
            show_text(edge, field_text(value, "s", 5))
        self._apart.setText(f"s, {with_unit(end - start, 's')} apart")
        self._measure()

    def _measure(self) -> None:
        if not self._regions:
            return
        figure = self.canvas.figure
        traces = {
            _full_name(panel, trace): trace
            for panel in figure.panels
            for trace in panel.traces
            if trace.sampled
        } or {_full_name(panel, panel.traces[0]): panel.traces[0] for panel in figure.panels}
        if not traces:
            self.table.fill(HEADINGS, [])
            return
        results = [measure_between(trace, *self._span, figure.frequency) for trace in traces.values()]
        rows = [[name, *m.in_words(t.unit)] for (name, t), m in zip(traces.items(), results, strict=True)]
        with QSignalBlocker(self.table):
            self.table.fill(HEADINGS, rows)
        currents = [
            k
            for k, trace in enumerate(traces.values())
            if trace.supply is not None and trace.style != "faint"
        ]
        chosen = self.table.currentRow() if self.table.currentRow() >= 0 else [*currents, 0][0]
        name, trace = list(traces.items())[chosen]
        spectrum = results[chosen].spectrum
        amplitudes = np.zeros(0) if spectrum is None else spectrum[1:]
        orders = np.arange(1.0, len(amplitudes) + 1)
        panel = Panel(
            trace.unit or "amplitude",
            [Trace(f"spectrum of {name}", orders, amplitudes, trace.colour, "bars")],
        )
        self.spectrum.setVisible(bool(figure.frequency))
        self.spectrum.draw(Figure([panel], x_label="harmonic"))

    def visible_columns(self) -> dict[str, Array]:
        """The samples in view, with a time column wherever the time axis changes."""
        (start, end), columns, previous = self.canvas.span, dict[str, Array](), np.zeros(0)
        figure = self.canvas.figure
        axis = "t{} [s]" if figure.against_time else "f{} [Hz]" if figure.log_x else f"{figure.x_label}{{}}"
        for panel in figure.panels:
            for trace in panel.traces:
                inside = slice(*np.searchsorted(trace.x, [start, end + 1e-12]))
                if not np.array_equal(previous, trace.x[inside]):
                    previous = columns[axis.format(len(columns) + 1 if columns else "")] = trace.x[inside]
                name = _full_name(panel, trace) + (f" [{trace.unit}]" if trace.unit else "")
                columns[name if name not in columns else f"{len(columns) + 1}: {name}"] = trace.y[inside]
        if not columns:
            raise InputError("there are no samples in view")
        return columns

    def _copy_data(self) -> None:
        columns = self.visible_columns()
        if sum(map(len, columns.values())) > 2e6:
            raise InputError("too many samples for the clipboard: zoom in, or save them as CSV")
        with tempfile.TemporaryDirectory() as folder:
            write_columns(Path(folder) / "plot.csv", columns)
            QGuiApplication.clipboard().setText((Path(folder) / "plot.csv").read_text("utf-8-sig"))

    def _ask_and_save(self, kind: str) -> None:
        if path := ask_save_path(self, self._studio, f"Save the plot as {kind}", f"plot.{kind.lower()}"):
            self._studio.attempt(lambda: self.save(path))

    def save(self, path: Path) -> None:
        view = self.canvas.view
        if path.suffix == ".csv":
            check_output(path, FileKind.CSV)
            columns = self.visible_columns()
            self._studio.in_background(
                "Saving", lambda progress: write_columns(path, columns, progress), lambda _: None
            )
            return
        check_output(path, FileKind.TEXT if path.suffix == ".svg" else FileKind.BINARY)
        with atomic_write(path) as draft:
            if path.suffix == ".svg":
                picture = QSvgGenerator()
                picture.setFileName(str(draft))
                picture.setSize(view.size())
                picture.setViewBox(view.rect())
                picture.setResolution(view.logicalDpiX())
                with QPainter(picture) as painter:
                    painter.fillRect(view.rect(), theme.colour("paper"))
                    view.scene().render(painter, QRectF(view.rect()), QRectF(view.rect()))
            elif not view.grab().save(str(draft), "PNG"):
                raise InputError(f"cannot write {path}")


def _full_name(panel: Panel, trace: Trace) -> str:
    signal, name = panel.label.partition(" ")[0], trace.short_name
    is_plain = name.removeprefix("held ") in ("v", "i", "vac", "μ") or signal in ("", trace.unit)
    return f"{signal}: {name}" if trace.sampled and not is_plain else name
