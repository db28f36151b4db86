"""Collect: describe the converter, and record data from it."""

from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtWidgets import QProgressBar

from kmpc_app.gui.plots.figures import counts_ripple, overlay_figure, recording_figure
from kmpc_app.gui.plots.live_view import RollingFigure, peaks_of, status_of
from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.recordings import for_estimating
from kmpc_app.gui.state.studio import Studio, outdated
from kmpc_app.gui.state.tasks import Answer
from kmpc_app.gui.tabs.collect.circuit import Circuit
from kmpc_app.gui.tabs.collect.commissioning import CommissioningPanel
from kmpc_app.gui.tabs.collect.imperfections import parts_section, sensors_section
from kmpc_app.gui.tabs.collect.new_converter import NewConverterDialog
from kmpc_app.gui.tabs.shared.base import Results, Tab
from kmpc_app.gui.text import one_line
from kmpc_app.gui.widgets.forms import Form
from kmpc_app.gui.widgets.parts import Choice, Notice, Section, button, column, label, row
from kmpc_core.modelling.compatibility import data_mismatches
from kmpc_core.session.comparison import overlay_warnings
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.converter import PARTS, Converter, power_at_current
from kmpc_core.settings.presets import RIGS, rig_preset
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.health.check import findings_of
from kmpc_core.signals.recording import Recording
from kmpc_drivers.running.job import Job, Measuring

if TYPE_CHECKING:
    from kmpc_app.gui.plots.scope import Scope

_COMPENSATORS = [
    "inductance_estimation",
    "dead_time_compensation",
    "current_sensor_compensation",
    "voltage_sensor_compensation",
]
_RECIPES: dict[tuple[str, InputKind], str] = {
    ("safe", "current"): "Safe, for kmpc-fast",
    ("safe", "duty"): "Safe, for kmpc-paper",
    ("paper", "duty"): "The paper's recipe, for kmpc-paper",
}
_PAPER_WARNING = (
    "This recipe ignores the current limit, and can draw ten times as much. It is for the simulator only."
)
_MEASURING: dict[Measuring | None, str] = {
    Measuring.LISTENING: "Measuring with the gates off",
    Measuring.STARTING: "Pulses and soft start",
    Measuring.SURVEYING: "Surveying",
}
_SIMULATOR_SPEED = 5.0  # times real time
_SHOWN_PERIODS = 25


def _operating_point_text(config: Config) -> str:
    point, rig, objective = config.operating_point, config.converter, config.objective
    most = power_at_current(rig, config.largest_sinusoid)
    ripple = rig.modulation.largest_half_ripple(objective.voltage, rig.inductance)
    return (
        f"Operating point\nCurrent amplitude Id = {with_unit(point.current, 'A')}\n"
        f"Current ripple up to ±{with_unit(ripple, 'A', 2)}\n"
        f"Nominal u = ({point.u1:.4f}, {point.u2:.4f})\nBus ripple ±{with_unit(point.ripple, 'V', 3)}\n"
        f"Load {with_unit(point.power, 'W', 3)} of {with_unit(most, 'W', 3)} at the limit"
    )


class CollectTab(Tab):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge, self._rolling, self._peak = bridge, RollingFigure(), 0.0
        self._shown: list[Recording] = []
        self._presets = {name: rig_preset(name) for name in RIGS}
        self.rig = Choice(
            self._load_rig, meaning="A rig preset replaces every setting. Undo brings them back."
        )
        self.rig.setPlaceholderText("Your own rig")
        self.new_converter = button(
            "New converter…", self.ask_for_nameplate, "Set up your own converter from its nameplate"
        )
        self.recipe = Choice(
            lambda _: self.refresh(), _RECIPES, "How the converter is excited, and for which controller"
        )
        self.recipe_warning, self.verdict, self.stale = Notice(), Notice(), Notice()
        self._inner_loop = Form(
            studio, "device", ["samples_per_period", "guard", "guard_margin", "limit_includes_ripple"]
        )
        self.parts, self.sensors = parts_section(studio), sensors_section(studio)
        self._amplitude = Form(studio, "excitation", ["amplitude"])
        self.main = button("Collect", self._start_or_stop, "Excite the converter and record it", "main")
        self.commission = button(
            "Commission",
            self._commission,
            "Measure the converter, trusting only its nameplate, and end with a controller that is ready to run",
        )
        self.commissioning = CommissioningPanel(studio, bridge)
        self._mismatches: Answer[list[str]] = Answer(studio.quiet_worker(), self._changed)
        self.progress = QProgressBar()
        self.circuit, self.operating_point = Circuit(), label()
        self.scope: Scope | None = None
        self._plot_holder = column()
        self.results = Results(self._plot_holder)
        lengths = Form(studio, "excitation", ["periods", "test_periods"])
        design_values = [name for name in Converter.model_fields if name not in PARTS]
        simulator = ["model", "as_board", "initial_voltage", "seed"]
        settings = [
            self.rig,
            self.new_converter,
            Section("Converter", lambda: Form(studio, "converter", design_values)),
            self.parts,
            self.sensors,
            Section("Objective", lambda: Form(studio, "objective", ["voltage", "current_limit"])),
            Section("Excitation", lambda: column(self.recipe, self.recipe_warning, self._amplitude, lengths)),
            Section("Simulator", lambda: Form(studio, "simulator", simulator), opened=False),
            Section("Sampling and current limiter", lambda: self._inner_loop, opened=False),
            Section("Compensators", lambda: Form(studio, "device", _COMPENSATORS), opened=False),
        ]
        importing = button(
            "Import…",
            studio.import_wanted.emit,
            "Read a recording from an oscilloscope, a simulator or MATLAB",
        )
        self._design = row(self.circuit, self.operating_point, stretch=self.circuit)
        notes = (self.commissioning, self.progress, self.verdict, self.stale)
        results = column(self._design, *notes, self.results, stretch=self.results)
        self.arrange(settings, [row(self.main, self.commission, importing, stretch=self.main)], results)
        bridge.state_changed.connect(self._changed)
        bridge.updated.connect(self._show_live)

    @property
    def _collecting(self) -> bool:
        return self._bridge.job is not None and self._bridge.job.design is None

    def _scope(self) -> "Scope":
        from kmpc_app.gui.plots.scope import Scope  # the window opens without waiting for pyqtgraph

        if self.scope is None:
            self.scope, layout = Scope(self.studio), self._plot_holder.layout()
            assert layout is not None
            layout.addWidget(self.scope)
        self.results.ready()
        return self.scope

    def _load_rig(self, name: str) -> None:
        # Trips that were typed for one rig would be wrong for another.
        link = self.studio.config.link.changed(trip_current=None, trip_voltage=None)
        config = self._presets[name].changed(link=link)
        if not self.studio.attempt(lambda: self.studio.configure(config, "load a rig preset")):
            self.refresh()

    def ask_for_nameplate(self) -> None:
        dialog = NewConverterDialog(self, self.studio)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _commission(self) -> None:
        self._rolling = RollingFigure()
        self.studio.attempt(self.commissioning.start)

    def _start_or_stop(self) -> None:
        if self._collecting:
            self._bridge.stop()
            return
        (recipe, inputs), bridge = self.recipe.value, self._bridge
        self._rolling, self._peak = RollingFigure(), 0.0

        def start() -> None:
            config = bridge.linked(self.studio.config).changed(excitation={"recipe": recipe})
            bridge.start(Job.collection(config, inputs, _SIMULATOR_SPEED, on_device=bridge.on_device))

        self.studio.attempt(start)

    def refresh(self) -> None:
        config, bridge = self.studio.config, self._bridge
        matching = [name for name, preset in self._presets.items() if preset.converter == config.converter]
        self.rig.offer(dict(RIGS), next(iter(matching), None))
        recipes = {key: text for key, text in _RECIPES.items() if key[0] == "safe" or not bridge.on_device}
        self.recipe.offer(recipes, self.recipe.value if self.recipe.value in recipes else ("safe", "duty"))
        is_papers = self.recipe.value[0] == "paper"
        self.recipe_warning.say(_PAPER_WARNING if is_papers else "")
        self._amplitude.setVisible(is_papers)
        self._inner_loop.force(
            ("device", "guard"), None if is_papers and not config.simulator.as_board else True
        )
        for control in (self.rig, self.new_converter, self.recipe, self.commission):
            control.setEnabled(bridge.job is None)
        self.commissioning.refresh()
        self._design.setVisible(self.commissioning.attempt is None)
        self.circuit.show_config(config)
        self.operating_point.setText(_operating_point_text(config))
        self.main.setText("Stop" if self._collecting else "Collect")
        self.main.setEnabled(bridge.job is None or self._collecting)
        self.progress.setVisible(self._collecting)
        if not self._collecting:
            self._show_recordings()
        elif bridge.computing:
            self.progress.setValue(100)
            self.progress.setFormat("Working out what follows")
        elif bridge.latest is None:
            self.progress.setValue(0)
            self.progress.setFormat("Locking to the supply")
            self.stale.say("")
            if bridge.series is not None:
                self.verdict.say("")
                if self.results.currentIndex():
                    self.results.need("Waiting for the first samples…")

    def _judge(self, peak: float, limit: float, with_ripple: bool, before: str = "", fault: str = "") -> None:
        side = "within" if peak <= limit else f"{peak / limit:.1f} times"
        size = with_unit(peak, "A", 3) + " with its ripple" * with_ripple
        text = f"{before}Peak current {size}, {side} the limit of {with_unit(limit, 'A')}."
        self.verdict.say(
            [text, fault and f"It ended early: {fault}."], "good" if peak <= limit and not fault else "bad"
        )

    def _show_recordings(self) -> None:
        chosen, config = self.studio.selection(Recording), self.studio.config
        if not chosen:
            self.verdict.say("")
            self.stale.say("")
            self.results.need(
                "No data yet. Commission measures the converter and makes its controller. "
                "To take the steps yourself, press Collect, or drop a recording here.",
                "Commission",
                self._commission,
            )
            return
        last, scope = chosen[-1], self._scope()
        scope.draw(
            recording_figure(last) if len(chosen) == 1 else overlay_figure(chosen),
            keep_view=chosen == self._shown,
        )
        self._shown = chosen
        self._judge(
            last.peak_current,
            last.config.objective.current_limit,
            counts_ripple(last),
            f"{one_line(last.name)}: {last.periods} periods from {last.source or 'elsewhere'}. ",
            explained_fault(last),
        )
        sections = ["converter", "objective", *["simulator"] * (last.origin is Origin.SIMULATOR)]
        stale, mismatches = "", None
        if not last.is_measurement:  # its settings are the guesses that it was made to replace
            stale = outdated(last.config, config, sections, "this recording")
            if not stale:
                others = for_estimating(self.studio.session.recordings)
                mismatches = self._mismatches.to(
                    (last, config), lambda _: data_mismatches([last], config, others)
                )
        faults = [finding.text for finding in findings_of(last)]
        self.stale.say([stale, *faults, *(mismatches or []), *overlay_warnings(chosen), *last.warnings])

    def _show_live(self) -> None:
        job, latest = self._bridge.job, self._bridge.latest
        if not (self._collecting and job and latest):
            return
        rows, steps = self._bridge.recent()
        self._peak, self._shown = float(np.nanmax(peaks_of(rows, job.config), initial=self._peak)), []
        if self.isVisible():
            self.progress.setValue(round(100 * job.fraction_done(latest.samples)))
            self.progress.setFormat(f"{_MEASURING.get(job.measuring) or status_of(steps)}: %p%")
            if job.measuring is None:
                self._judge(
                    self._peak, job.config.objective.current_limit, job.config.device.limit_includes_ripple
                )
            self.stale.say(latest.delivery.warning)
            self._scope().draw(
                self._rolling.figure(rows, steps, latest.horizon, latest.samples, job, _SHOWN_PERIODS)
            )
