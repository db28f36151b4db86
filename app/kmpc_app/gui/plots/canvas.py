"""Draws a `Figure`, keeping its plot items from one drawing to the next so that live plots stay fast."""

import html
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QVBoxLayout, QWidget

from kmpc_app.gui import theme
from kmpc_app.gui.plots.figures import Figure, Mark, Panel, Trace
from kmpc_app.gui.text import one_line
from kmpc_core.settings.si_prefixes import with_unit

_AXIS_WIDTH, _BAR_WIDTH = 54, 4
_LEGEND_MARKS = {"dashed": "╌", "dots": "●", "crosses": "✕", "bars": "▮"}
_LONG_TRACE = 3000
_MOST_NAMED_MARKS = 2


class _DecadeAxis(pg.AxisItem):  # type: ignore[misc]
    """Ticks at 1, 2 and 5, in plain digits."""

    def tickValues(self, lowest: float, highest: float, size: float) -> list[tuple[float, list[float]]]:
        decades = range(max(math.floor(lowest), -6), min(math.ceil(highest), 9))
        return [(1.0, [decade + math.log10(digit) for decade in decades for digit in (1, 2, 5)])]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10**value:.6g}" for value in values]


class Canvas(QWidget):
    """Dragging and the wheel move the shared x axis, as do the arrows, + and −. Home returns."""

    rebuilt = Signal()
    pointed = Signal(str)

    def __init__(self, dark: bool | None = None, line_width: int | None = None) -> None:
        super().__init__()
        self._line_width = line_width or int(self.devicePixelRatioF() + 0.25)  # pens count device pixels
        self.figure, self.plots = Figure(), list[Any]()
        self.view = pg.GraphicsLayoutWidget()
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view.ci.setContentsMargins(2, 2, 8, 2)
        self.view.ci.setSpacing(0)
        self.view.ci.layout.setHorizontalSpacing(12)
        self.view.scene().sigMouseMoved.connect(self._point)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAccessibleName("Plot")
        self.setMinimumSize(160, 140)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.view)
        self._dark, self._shape = dark, tuple[Any, ...]()
        self._curves: list[dict[int, Any]] = []
        self._looks: list[Any] = []
        self._lines: list[list[Any]] = []

    def _colour(self, name: str) -> str:
        return theme.colour(name, self._dark)

    def draw(self, figure: Figure, *, keep_view: bool = False) -> None:
        shape = (
            [panel.label for panel in figure.panels],
            figure.columns,
            figure.x_label,
            figure.live,
            figure.log_x,
            self._colour("ink"),
        )
        self.figure, rebuild = figure, shape != self._shape
        if rebuild:
            self._shape = shape
            self._build()
        for index, panel in enumerate(figure.panels):
            self._fill(index, panel)
        if rebuild or not keep_view:
            self.reset_view()
        if rebuild:
            self.rebuilt.emit()

    def _build(self) -> None:
        for plot in self.plots:
            plot.setXLink(None)
            plot.clear()
        self.view.clear()
        self.view.setBackground(self._colour("paper"))
        figure, ink, self.plots = self.figure, self._colour("ink"), []
        for index, panel in enumerate(figure.panels):
            line, position = divmod(index, figure.columns)
            axes = {"bottom": _DecadeAxis("bottom")} if figure.log_x else None
            plot = self.view.addPlot(line, position, enableMenu=False, axisItems=axes)
            plot.setLogMode(x=figure.log_x)
            plot.hideButtons()
            plot.showGrid(x=True, y=True, alpha=0.13)
            plot.setMouseEnabled(x=True, y=figure.square)
            plot.setAspectLocked(figure.square)
            for axis in (plot.getAxis("left"), plot.getAxis("bottom")):
                axis.setPen(self._colour("reference"))
                axis.setTextPen(ink)
                axis.enableAutoSIPrefix(False)
                axis.setStyle(maxTickLevel=1, maxTextLevel=1)
            plot.setLabel("left", html.escape(panel.label), color=ink)
            plot.getAxis("left").setWidth(_AXIS_WIDTH)
            is_lowest = index >= len(figure.panels) - figure.columns
            plot.getAxis("bottom").setStyle(showValues=is_lowest)
            if is_lowest:
                plot.setLabel("bottom", figure.x_label, color=ink)
            self.view.ci.layout.setRowStretchFactor(line, 6 if is_lowest else 5)
            if self.plots:
                plot.sigXRangeChanged.connect(self._share_range)
                self.plots[0].sigXRangeChanged.connect(lambda _, span, plot=plot: _set_span(plot, span))
            self.plots.append(plot)
        self._curves = [{} for _ in self.plots]
        self._looks, self._lines = [None] * len(self.plots), [[] for _ in self.plots]

    def _share_range(self, _: Any, span: list[float]) -> None:
        _set_span(self.plots[0], span)

    def _fill(self, index: int, panel: Panel) -> None:
        plot, curves = self.plots[index], self._curves[index]
        look = (
            [(t.name, t.colour, t.style) for t in panel.traces],
            list(panel.limits),
            list(panel.references),
            panel.limits_name,
            list(self.figure.marks),
        )
        if look != self._looks[index]:
            self._looks[index] = look
            for item in (*curves.values(), *self._lines[index]):
                plot.removeItem(item)
            curves.clear()
            self._lines[index] = self._add_lines(plot, panel)
            self._lines[index] += [self._add_mark(plot, mark) for mark in self.figure.marks]
            curves.update({k: self._add_curve(plot, trace) for k, trace in enumerate(panel.traces)})
            self._write_legend(plot, panel)
        for k, trace in enumerate(panel.traces):
            x, y = trace.x, trace.y * trace.scale if trace.scale != 1 else trace.y
            if trace.style == "steps" and len(x) > 1:  # each value stands over the window that it averages
                x, y = np.repeat(np.append(2 * x[0] - x[1], x), 2)[1:-1], np.repeat(y, 2)
            if trace.style == "bars":
                x, y = np.repeat(x, 3), np.column_stack([0 * y, y, np.nan * y]).ravel()
            is_long = len(x) > _LONG_TRACE and trace.style != "bold"
            if curves[k].opts["autoDownsample"] != is_long:
                curves[k].setDownsampling(ds=1, auto=is_long, method="peak")
            curves[k].setClipToView(len(x) > _LONG_TRACE)
            curves[k].setData(x, y, connect="finite")

    def _trace_colour(self, trace: Trace) -> str:
        return (theme.faded if trace.style == "faint" else theme.colour)(trace.colour, self._dark)

    def _add_curve(self, plot: Any, trace: Trace) -> Any:
        colour = self._trace_colour(trace)
        if trace.style in ("dots", "crosses"):
            symbol, size = ("o", 5) if trace.style == "dots" else ("x", 9)
            return plot.plot(pen=None, symbol=symbol, symbolSize=size, symbolPen=None, symbolBrush=colour)
        style = Qt.PenStyle.DashLine if trace.style == "dashed" else Qt.PenStyle.SolidLine
        width = (1 if self.figure.live else self._line_width) + 2 * (trace.style == "bold")
        pen = pg.mkPen(colour, width=width * (_BAR_WIDTH if trace.style == "bars" else 1), style=style)
        if trace.style == "bars":
            pen.setCapStyle(Qt.PenCapStyle.FlatCap)
        return plot.plot(pen=pen)

    def _add_lines(self, plot: Any, panel: Panel) -> list[Any]:
        lines = []
        for kind, values in (("limit", panel.limits), ("reference", panel.references)):
            pen = pg.mkPen(self._colour(kind), width=self._line_width, style=Qt.PenStyle.DashLine)
            lines += [pg.InfiniteLine(value, angle=0, pen=pen) for value in values]
        for line in lines:
            plot.addItem(line)
        return lines

    def _add_mark(self, plot: Any, mark: Mark) -> Any:
        pen = pg.mkPen(self._colour("reference"), width=self._line_width, style=Qt.PenStyle.DotLine)
        item = (
            pg.LinearRegionItem((mark.start, mark.end), movable=False, pen=pen, brush=(128, 128, 128, 45))
            if mark.end > mark.start
            else pg.InfiniteLine(mark.start, pen=pen)
        )
        item.setZValue(-1)
        plot.addItem(item, ignoreBounds=True)
        return item

    def _legend_keys(self, panel: Panel) -> list[tuple[str, str, str]]:
        """Each one's sign, colour and name. Only a single column has room for more than the traces."""
        keys = [
            (_LEGEND_MARKS.get(t.style, "━"), self._trace_colour(t), one_line(t.name)[:32])
            for t in panel.traces
        ]
        if self.figure.columns > 1:
            return keys
        grey, marks = self._colour("reference"), self.figure.marks if panel is self.figure.panels[0] else ()
        keys += [("╌", self._colour("limit"), panel.limits_name)] * bool(panel.limits)
        keys += [("╌", grey, panel.references_name)] * bool(panel.references)
        signs = {mark.name: "▒" if mark.end > mark.start else "┊" for mark in marks}
        if len(signs) > _MOST_NAMED_MARKS:
            return [*keys, ("┊", grey, "events")]
        return keys + [(sign, grey, name) for name, sign in signs.items()]

    def _write_legend(self, plot: Any, panel: Panel) -> None:
        """Above the plot, where it can hide no data."""
        parts = [
            f'<span style="color:{colour}">{sign}</span>&nbsp;{html.escape(name)}'
            for sign, colour, name in self._legend_keys(panel)
        ]
        plot.setTitle("&nbsp;&nbsp; ".join(parts), color=self._colour("ink"), size="8pt", justify="left")
        height = plot.titleLabel.itemRect().height() - 4
        plot.titleLabel.setMaximumHeight(height)
        plot.layout.setRowFixedHeight(0, height)
        # A long legend is cut off, rather than let it widen the plot beyond the window.
        plot.titleLabel.setFlag(plot.titleLabel.GraphicsItemFlag.ItemClipsChildrenToShape)
        plot.titleLabel._sizeHint[Qt.SizeHint.MinimumSize] = plot.titleLabel._sizeHint[
            Qt.SizeHint.PreferredSize
        ] = (10, height)
        plot.titleLabel.setMinimumSize(10, height)

    def reset_view(self, *, everything: bool = False) -> None:
        figure = self.figure
        ends = [t.x[[0, -1]] for panel in figure.panels for t in panel.traces if len(t.x)]
        span = (
            figure.x_range
            if figure.x_range and not everything
            else (np.min(ends), np.max(ends))
            if ends
            else (0, 1)
        )
        for plot, panel in zip(self.plots, figure.panels, strict=True):
            if figure.square:
                plot.enableAutoRange()
            elif panel.y_range:
                plot.setYRange(*panel.y_range, padding=0)
            else:
                plot.setAutoVisible(y=True)
                plot.enableAutoRange(axis="y")
        if self.plots and not figure.square:
            self.show_span(span[0], span[1], 0.03 * (not figure.against_time))

    def show_span(self, start: float, end: float, padding: float = 0.0) -> None:
        ends = np.log10([start or 1.0, end]) if self.figure.log_x else (start, end)
        self.plots[0].setXRange(*ends, padding=padding)

    @property
    def span(self) -> tuple[float, float]:
        start, end = self.plots[0].viewRange()[0]
        return (10**start, 10**end) if self.figure.log_x else (start, end)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        moves = {Qt.Key.Key_Left: (-0.2, -0.2), Qt.Key.Key_Right: (0.2, 0.2), Qt.Key.Key_Minus: (-0.5, 0.5)}
        moves |= dict.fromkeys((Qt.Key.Key_Plus, Qt.Key.Key_Equal), (0.25, -0.25))
        move = next((move for key, move in moves.items() if key == event.key()), None)
        if event.key() == Qt.Key.Key_Home:
            self.reset_view()
        elif move and self.plots:
            start, end = self.plots[0].viewRange()[0]
            self.plots[0].setXRange(start + move[0] * (end - start), end + move[1] * (end - start), padding=0)
        else:
            super().keyPressEvent(event)

    def _point(self, position: QPointF) -> None:
        for plot, panel in zip(self.plots, self.figure.panels, strict=True):
            if plot.vb.sceneBoundingRect().contains(position):
                point = plot.vb.mapSceneToView(position)
                if not self.figure.against_time:
                    x = 10 ** point.x() if self.figure.log_x else point.x()
                    self.pointed.emit(f"{x:.4g}, {point.y():.4g}")
                    return
                shown = [
                    t
                    for t in panel.traces
                    if len(t.x) and t.x[0] <= point.x() <= t.x[-1] and t.style != "bold"
                ]
                values = [
                    f"{t.short_name} {with_unit(t.y[np.searchsorted(t.x, point.x())], t.unit)}" for t in shown
                ]
                self.pointed.emit("   ".join([f"t {with_unit(point.x(), 's', 5)}", *values]))


def _set_span(plot: Any, span: list[float]) -> None:
    """pyqtgraph's own link aligns plots by their place on screen, which suits one column only."""
    if not np.allclose(plot.viewRange()[0], span, rtol=1e-12, atol=0):
        plot.setXRange(*span, padding=0)
