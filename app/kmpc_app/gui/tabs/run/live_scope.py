"""The plots of the run under way: rolling, frozen, or standing at a trigger."""

from PySide6.QtWidgets import QCheckBox, QLineEdit

from kmpc_app.gui.plots.live_view import RollingFigure
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.plots.trigger import BEFORE, Source, Trigger
from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.bridge import KEPT_PERIODS
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.widgets.parts import Choice, label, row, show_text
from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import T
from kmpc_core.session.run import Run
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.process import Update


class LiveScope(Scope):
    def __init__(self, studio: Studio) -> None:
        freeze, level, unit = QCheckBox("Freeze"), QLineEdit(), label(name="quiet")
        span = Choice(
            lambda _: None, {n: f"{n} periods" for n in (5, 15, 50, KEPT_PERIODS)}, "How much is shown"
        )
        source = Choice(
            lambda chosen: self._choose(chosen),
            {each: each.value for each in Source},
            "Stand still at each trigger, with a quarter of the span before it",
        )
        level_row = row(level, unit)
        super().__init__(studio, freeze, span, source, level_row)
        self.freeze, self.span, self.source, self.level = freeze, span, source, level
        self._unit, self._level_row = unit, level_row
        freeze.setToolTip("Hold the plots, to zoom and measure. Recording goes on.")
        span.set_value(15)
        span.setMinimumContentsLength(9)
        source.setMinimumContentsLength(10)
        level.setFixedWidth(50)
        level.setAccessibleName("Trigger level")
        level.editingFinished.connect(lambda: studio.attempt(self._type_level))
        level_row.hide()
        self.trigger, self._rolling = Trigger(), RollingFigure()
        self._complete: tuple[float | None, int] | None = None

    def restart(self) -> None:
        self.trigger, self._rolling = Trigger(self.trigger.source, self.trigger.level), RollingFigure()
        self._complete = None
        self.freeze.setChecked(False)

    def _choose(self, source: Source) -> None:
        self.trigger = Trigger(source, source.usual_level(self._studio.config))
        self._level_row.setVisible(bool(source.unit))
        self._unit.setText(source.unit)
        show_text(self.level, field_text(self.trigger.level, source.unit, 4))

    def _type_level(self) -> None:
        if self.level.isModified():
            self.level.setModified(False)
            self.trigger = Trigger(self.trigger.source, parse_quantity(self.level.text(), self._unit.text()))

    def span_at_fault(self, run: Run) -> tuple[float, float] | None:
        """A fault ends the run, so its trigger shows in the finished run."""
        if self.trigger.source is not Source.FAULT or not (run.fault and len(run.t)):
            return None
        return run.t[-1] - self.span.value / run.frequency, run.t[-1]

    def follow(self, rows: Array, steps: Array, latest: Update, job: Job) -> None:
        periods, trigger = self.span.value, self.trigger
        span = periods / job.config.converter.frequency
        trigger.follow(rows, latest.event_times, span)
        if self.freeze.isChecked() or self._complete == (trigger.time, periods):
            return
        if trigger.time is not None and trigger.time <= rows[0, T]:  # its samples have gone
            return
        self.draw(
            self._rolling.figure(rows, steps, latest.horizon, latest.samples, job, periods, trigger.time)
        )
        whole = trigger.time is not None and rows[-1, T] > trigger.time + (1 - BEFORE) * span
        self._complete = (trigger.time, periods) if whole else None
