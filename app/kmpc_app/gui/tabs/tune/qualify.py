"""Qualify: the margins, the harmonics and the disturbance tests of a design, against the user's limits."""

from PySide6.QtWidgets import QTabWidget

from kmpc_app.gui.plots.qualification_figures import comparable_with
from kmpc_app.gui.state.board_measurement import BoardMeasurement
from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio, outdated
from kmpc_app.gui.tabs.shared.base import Page, Results
from kmpc_app.gui.tabs.shared.run_view import run_sections
from kmpc_app.gui.tabs.shared.tuning_panel import lacks_model
from kmpc_app.gui.tabs.tune.qualify_views import DisturbanceView, LoadView, ResponseView
from kmpc_app.gui.widgets.dialogs import ask
from kmpc_app.gui.widgets.parts import Choice, Notice, button, column, row
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.injection import WITHOUT_VOLTAGE_LOOP
from kmpc_core.qualification.results import Qualification
from kmpc_drivers.studies.qualifying import qualify

_RIVALS = {name: f"Beside {name}" for name in ("pi-tuned", "energy")} | {"": "Alone"}
_INVITATION = (
    "Measure this design's loop margins and harmonics, and try it on dips, dropouts, load steps and part "
    "tolerances. The limits are on the left."
)


class QualifyPage(Page):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge = bridge
        bridge.state_changed.connect(self._changed)
        self.rival = Choice(lambda _: None, _RIVALS, "The baseline that is qualified too, for the Bode plots")
        self.rival.setMinimumContentsLength(13)
        self.again = button("Qualify again", self.start)
        self.on_board = button(
            "Measure on the board",
            lambda: studio.attempt(self._measure_on_board),
            "Inject small signals into the armed board's loop, and vary its load. It takes about 2,000 supply periods.",
        )
        self.report = button(
            "PDF…", studio.report_wanted.emit, "One report of this, and of the runs that you choose"
        )
        self.verdict, self.notice, self.views = Notice(), Notice(), QTabWidget(documentMode=True)
        self.disturbances, self.responses, self.loads = (
            DisturbanceView(studio),
            ResponseView(studio),
            LoadView(studio),
        )
        for view in (self.disturbances, self.responses, self.loads):
            self.views.addTab(view, view.title)
        self.results = Results(column(self.notice, self.views, stretch=self.views))
        room = column(self.verdict)
        tools = row(room, self.rival, self.again, self.on_board, self.report, stretch=room)
        self.fill(column(tools, self.results, stretch=self.results))

    def start(self) -> None:
        design, rival = self._bridge.design(), self.rival.value
        designs = [design, Design.of(design.config, rival)] if rival else [design]
        if self.studio.attempt(self.studio.check_fields) and self._may_replace(designs):
            self.studio.in_background("Qualifying", lambda progress: qualify(designs, progress), self._take)

    def _may_replace(self, designs: list[Design]) -> bool:
        """A simulated qualification can be repeated at the press of a button. One from a board cannot."""
        replaced = {design.controller for design in designs}
        names = [
            q.design.name
            for q in self.studio.unreported()
            if q.from_board and q.design.controller in replaced
        ]
        text = (
            f"The responses of {' and '.join(names)} that were measured on the board are not in a PDF report."
        )
        return not names or ask(self, "Qualify again", text, ["Replace them", "Cancel"]) != "Cancel"

    def _take(self, found: list[Qualification]) -> None:
        self.studio.qualifications |= {each.design.controller: each for each in found}
        self.studio.changed.emit()

    def _measure_on_board(self) -> None:
        BoardMeasurement(
            self.studio, self._bridge, self.studio.qualifications[self.studio.controller]
        ).start()

    def _staleness(self, found: Qualification) -> str:
        made, now = found.design, self._bridge.design()
        if made.model and now.model and not made.model.same_dynamics(now.model):
            return f"Out of date: this qualification is of the model “{made.model.name}”."
        if made.config.qualify.full_load != now.config.qualify.full_load:
            return "Out of date: this qualification was made before you changed Full load."
        return outdated(made.config, now.config, run_sections(made.controller), "this qualification")

    def refresh(self) -> None:
        studio, bridge, everyone = self.studio, self._bridge, self.studio.qualified()
        rivals = {name: text for name, text in _RIVALS.items() if name != studio.controller}
        self.rival.offer(rivals, self.rival.value if self.rival.value in rivals else next(iter(rivals)))
        found = next((each for each in everyone if each.design.controller == studio.controller), None)
        if lacks_model(studio, self.results):
            found = None
        elif found is None:
            self.results.need(_INVITATION, "Qualify", self.start)
        for widget in (self.again, self.report, self.verdict):
            widget.setVisible(found is not None)
        self.on_board.setVisible(
            bool(found) and bridge.on_device and studio.controller not in WITHOUT_VOLTAGE_LOOP
        )
        if found is None:
            return
        self.results.ready()
        stale = self._staleness(found)
        self.on_board.setEnabled(bridge.job is None and not stale)
        self.verdict.say(found.summary, "good" if found.passed else "bad")
        measuring = "Measuring on the board. Run shows it live." * isinstance(bridge.series, BoardMeasurement)
        self.notice.say([measuring, stale, *found.warnings])
        self.disturbances.show_found(found)
        self.responses.show_found(found, comparable_with(found, everyone))
        self.loads.show_found(found)
        for index, (view, checks) in enumerate(
            (
                (self.disturbances, found.disturbance_checks),
                (self.responses, found.margin_checks),
                (self.loads, found.supply_checks),
            )
        ):
            failed = sum(not check.passed for check in checks)
            self.views.setTabText(index, view.title + f" ({failed} failed)" * bool(failed))
