"""Finished runs: their metrics and their plots."""

from collections.abc import Callable, Sequence

from PySide6.QtWidgets import QVBoxLayout, QWidget

from kmpc_app.gui.plots import figures
from kmpc_app.gui.plots.figures import Figure
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import tip
from kmpc_app.gui.widgets.parts import Choice, Notice, Table
from kmpc_core.control.controllers.catalogue import TUNING_SECTIONS
from kmpc_core.session.comparison import metrics_table, run_warnings
from kmpc_core.session.run import Run

_HEADINGS = {
    "voltage_error": "Voltage\nerror",
    "power_factor": "Power\nfactor",
    "current_thd": "Current\nTHD",
    "peak_current": "Peak\ncurrent",
    "recovery_time": "Recovery",
    "dip": "Dip",
    "overshoot": "Over-\nshoot",
    "periods_over_current_limit": "Periods\nover limit",
    "final_error": "Final\nerror",
    "guard_time": "Limiter\nacted",
}
_MEANINGS = {
    "power_factor": "At the supply, before t = 0. Reverse: the power flows into the supply.",
    "reactive_power": "At the supply, before t = 0; positive when the current lags.",
    "peak_current": "The largest magnitude of the current after t = 0.",
    "recovery_time": "From the end of the last event until the mean of the bus stays within 1% of its final value.",
    "periods_over_current_limit": "Supply periods after t = 0 in which the current passed its limit.",
    "guard_time": "For how long the current limiter acted after t = 0.",
}


def run_sections(controller: str) -> list[str]:
    """The settings that a run depends on."""
    own = [TUNING_SECTIONS[controller]] if controller in TUNING_SECTIONS else []
    return ["converter", "objective", "simulator", "mismatch", "device", "scenario", *own]


class MetricsTable(Table):
    def __init__(self) -> None:
        super().__init__("Metrics", snug=True)

    def show_runs(self, runs: Sequence[Run], *, with_bound: bool = False) -> None:
        headings = _HEADINGS | (
            {"peak_current": "Peak with\nripple"} if all(map(figures.counts_ripple, runs)) else {}
        )
        if any(run.config.objective.reactive_power for run in runs):
            headings["reactive_power"] = "Reactive\npower"
        rows = metrics_table(runs, list(headings), with_bound=with_bound)[1]
        # The published figures are too wide for their columns in words.
        rows = [[name, *(cell.replace("about ", "≈ ") for cell in cells)] for name, *cells in rows]
        self.fill(list(headings.values()), rows)
        for position, name in enumerate(headings):
            if name in _MEANINGS and (heading := self.horizontalHeaderItem(position)):
                heading.setToolTip(tip(_MEANINGS[name]))


def _single(runs: Sequence[Run]) -> Figure:
    return figures.run_figure(runs[0], duty=False)


def _ripple(runs: Sequence[Run]) -> Figure:
    return figures.ripple_figure(runs[0])


class RunView(QWidget):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self.runs: list[Run] = []
        self.arrangement = Choice(lambda _: self.redraw(keep_view=False), meaning="What is drawn")
        self.arrangement.setMinimumContentsLength(13)
        self.table, self.notice, self.scope = MetricsTable(), Notice(), Scope(studio, self.arrangement)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for widget in (self.table, self.notice, self.scope):
            layout.addWidget(widget, int(widget is self.scope))

    def show_runs(self, runs: Sequence[Run], notes: Sequence[str] = (), *, keep_view: bool = False) -> None:
        self.runs, chosen = list(runs), self.arrangement.value
        options: dict[Callable[[Sequence[Run]], Figure], str] = (
            {_single: "Overview"} if len(runs) == 1 else {figures.overlay_figure: "Overlaid"}
        )
        options |= {figures.grid_figure: "v, i and duty", figures.control_figure: "z and u"}
        if len(runs) == 1 and len(runs[0].edges["t"]):
            options[_ripple] = "Switching ripple"
        self.arrangement.offer(options, chosen if chosen in options else next(iter(options)))
        self.table.show_runs(runs)
        self.notice.say(
            [*notes, *run_warnings(runs)],
            "bad" if any(r.fault for r in runs) else "warning",
        )
        self.redraw(keep_view=keep_view)

    def redraw(self, *, keep_view: bool = True) -> None:
        if self.runs:
            self.scope.draw(self.arrangement.value(self.runs), keep_view=keep_view)
