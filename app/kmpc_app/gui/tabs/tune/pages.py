"""The views of a design in Tune: its preview, its review, and a comparison with other controllers."""

import dataclasses
from collections.abc import Callable
from typing import Any

from PySide6.QtWidgets import QCheckBox, QScrollArea

from kmpc_app.gui.plots import figures
from kmpc_app.gui.plots.canvas import Canvas
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio, outdated
from kmpc_app.gui.tabs.shared.base import Page, Results
from kmpc_app.gui.tabs.shared.run_view import MetricsTable, RunView, run_sections
from kmpc_app.gui.tabs.shared.tuning_panel import lacks_model
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.parts import Choice, Notice, button, column, label, row
from kmpc_core.arrays import Progress
from kmpc_core.control.controllers.catalogue import CONTROLLERS, MODEL_INPUTS, TUNING_SECTIONS, Design
from kmpc_core.control.review import Review
from kmpc_core.errors import InputError, RunFault
from kmpc_core.session.comparison import bound_note, run_warnings
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.scenario_checks import power_warnings
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_drivers.running.executor import execute
from kmpc_drivers.running.job import Job
from kmpc_drivers.studies.design_review import review
from kmpc_drivers.studies.experiments import Experiment

_MOST_FINDINGS = 14
_MARKS = {"good": "✓", "warning": "⚠", "bad": "✗"}
_PREVIEW_GRACE = 1.0  # s
_PAPERS_THREE, _WITHIN_THE_LIMIT = ("kmpc-paper", "pi", "ida-pbc"), ("kmpc-fast", "energy", "pi-tuned")
_NOT_AS_BOARD = "These runs are on the plain simulator. Preview adds the board's start-up, trips and delay."


def _preview(design: Design, progress: Progress) -> Run:
    try:
        return execute(Job.run(design), progress).run()
    except RunFault as error:
        if not design.config.simulator.as_board:
            raise
        raise RunFault(f"the simulated board did not start: {error}") from None


def _board_note(run: Run) -> str:
    """The first sample holds the peak of the start-up."""
    if not run.config.simulator.as_board:
        return ""
    envelope, latency = run.config.envelope, run.config.simulator.latency
    delay = f"a delay of {with_unit(latency, 's')}" if latency else "no delay from the link"
    peak = (
        f" ({with_unit(run.i_peak[0], 'A', 3)} once switching; the diodes' current before that is not limited)"
        if run.i_peak is not None
        else ""
    )
    return (
        f"Simulated as a board: with its start-up{peak}, "
        f"its trips at {envelope.trip_current:g} A and {envelope.trip_voltage:g} V, and {delay}."
    )


class DesignPage(Page):
    """Works something out in the background whenever the design changes."""

    results: Results

    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge, self.worker = bridge, studio.quiet_worker()
        self._request: tuple[object, ...] = ()
        bridge.state_changed.connect(self._changed)

    def compute(self, work: Callable[[Design, Progress], Any], done: Callable[[Any], object]) -> None:
        if lacks_model(self.studio, self.results):
            self._request = ()
            self.worker.cancel()
            return
        design = self._bridge.design()
        if self._request != (request := (design.controller, design.model, design.config)):
            if not self._request:
                self.results.need("Simulating…")
            self._request = request
            self.worker.start(
                lambda progress: work(design, progress), done, lambda text: self.results.need(sentence(text))
            )


class PreviewPage(DesignPage):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio, bridge)
        self.view, self.worker.grace = RunView(studio), _PREVIEW_GRACE
        self.as_board = Notice()
        self.results = Results(column(self.as_board, self.view, stretch=self.view))
        self.fill(self.results)

    def refresh(self) -> None:
        self.compute(_preview, self._take)
        self.view.redraw()

    def _take(self, run: Run) -> None:
        before = self.view.runs
        self.results.ready()
        self.as_board.say(_board_note(run), "info")
        same_story = bool(before) and before[0].config.scenario == run.config.scenario
        self.view.show_runs([run], power_warnings(run.config), keep_view=same_story)


class ReviewPage(DesignPage):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio, bridge)
        self.findings, self._poles = [Notice() for _ in range(_MOST_FINDINGS)], Canvas()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setWidget(column(*self.findings, None))
        self._poles.setFixedSize(330, 330)
        self.results = Results(row(scroll, column(self._poles, None), stretch=scroll))
        self.fill(self.results)

    def refresh(self) -> None:
        self.compute(review, self._take)

    def _take(self, result: Review) -> None:
        self.results.ready()
        for notice in self.findings:
            notice.say("")
        for notice, finding in zip(self.findings, result.findings, strict=False):
            notice.say(f"{_MARKS[finding.verdict]}  {finding.topic}\n{finding.text}", finding.verdict)
        self._poles.setVisible(bool(len(result.poles)))
        self._poles.draw(figures.pole_figure("closed-loop poles", result.poles))


class ComparePage(Page):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge, self._ticks_are_users = bridge, False
        bridge.state_changed.connect(self._changed)
        self.boxes = {name: QCheckBox(name) for name in CONTROLLERS}
        for box in self.boxes.values():
            box.clicked.connect(self._keep_ticks)
        self._tick_peers()
        self.start = button(
            "Compare", self._compare, "Run the ticked controllers on the scenario, on the simulator"
        )
        layouts = {
            figures.overlay_figure: "Overlaid",
            figures.grid_figure: "Side by side",
            figures.control_figure: "z and u",
        }
        self.arrangement = Choice(lambda _: self._draw(), layouts, "How the runs are drawn")
        self.arrangement.setMinimumContentsLength(10)
        self.table, self.notice, self.scope = MetricsTable(), Notice(), Scope(studio, self.arrangement)
        self.runs: list[Run] = []
        self._warnings: list[str] = []
        self.bound = label(name="quiet", wrap=True)
        self.results = Results(column(self.table, self.bound, self.notice, self.scope, stretch=self.scope))
        self.fill(column(row(*self.boxes.values(), None, self.start), self.results, stretch=self.results))

    def _keep_ticks(self) -> None:
        self._ticks_are_users = True

    def _tick_peers(self) -> None:
        """The paper's three pass the limit so far that they would dwarf the others on a plot."""
        chosen = self.studio.controller
        peers = _PAPERS_THREE if chosen in _PAPERS_THREE else _WITHIN_THE_LIMIT
        for name, box in self.boxes.items():
            box.setChecked(name in (*peers, chosen))

    def _compare(self) -> None:
        self._keep_ticks()
        names, studio = [name for name, box in self.boxes.items() if box.isChecked()], self.studio
        chosen = tuple(model for name in MODEL_INPUTS if (model := studio.model_for(name)))
        experiment = Experiment(Session(studio.config, models=chosen))

        def check() -> None:
            if not names:
                raise InputError("tick at least one controller")
            studio.check_fields()
            studio.session.check_room(len(names) * studio.config.scenario_samples)

        def work(progress: Progress) -> tuple[Session, list[str]]:
            failures, session = experiment.try_each(names, progress), experiment.session
            bound_note(session.runs)  # worked out here, so that the window finds it cached
            return dataclasses.replace(session, models=session.models[len(chosen) :]), failures

        if studio.attempt(check):
            studio.in_background("Comparing", work, self._take)

    def _take(self, result: tuple[Session, list[str]]) -> None:
        (made, failures), studio = result, self.studio
        session = studio.session.absorbing(made)
        self.runs = list(session.runs[len(studio.session.runs) :])
        self._warnings = [
            *failures,
            *power_warnings(made.config),
            *run_warnings(self.runs),
        ]
        if made.runs:
            studio.commit(session, "compare")
            self._draw()
        else:
            studio.complain(" ".join(failures))

    def _draw(self, *, keep_view: bool = False) -> None:
        if self.runs:
            self.scope.draw(self.arrangement.value(self.runs), keep_view=keep_view)

    def refresh(self) -> None:
        if not self._ticks_are_users:
            self._tick_peers()
        self.runs = [run for run in self.runs if run in self.studio.session.runs]
        if not self.runs:
            text = (
                "Run several controllers on the same scenario. "
                "A K-MPC that has no model yet gets one from the simulator."
            )
            self.results.need(text, "Compare", self._compare)
            return
        self.results.ready()
        self.table.show_runs(self.runs, with_bound=True)
        self.bound.setText(bound_note(self.runs))
        self.bound.setVisible(bool(self.bound.text()))
        sections = [
            *run_sections("open-loop"),
            *(TUNING_SECTIONS[r.controller] for r in self.runs if r.controller in TUNING_SECTIONS),
        ]
        stale = outdated(self.runs[0].config, self.studio.config, sections, "this comparison")
        plain = self._bridge.on_device and not self.runs[0].config.simulator.as_board
        self.notice.say([stale, _NOT_AS_BOARD * plain, *self._warnings])
        self._draw(keep_view=True)
