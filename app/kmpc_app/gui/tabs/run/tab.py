"""Run: drive the converter live, disturb it, and retune it while it runs."""

import dataclasses
import time
from functools import partial

from PySide6.QtWidgets import QFrame, QLabel, QStackedWidget, QVBoxLayout

from kmpc_app.gui.plots.live_view import read_outs
from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio, outdated
from kmpc_app.gui.tabs.run.live_scope import LiveScope
from kmpc_app.gui.tabs.shared.base import Results, Tab
from kmpc_app.gui.tabs.shared.run_view import RunView, run_sections
from kmpc_app.gui.tabs.shared.tuning_panel import TuningPanel, lacks_model
from kmpc_app.gui.widgets.parts import Choice, Notice, Section, button, column, label, row
from kmpc_core.control.controllers.catalogue import MODEL_INPUTS
from kmpc_core.control.on_board.compiling import FOR_THE_BOARD
from kmpc_core.inner_loop.interface import FLAGS, Flag
from kmpc_core.session.run import STEP_COLUMNS, Run, hurry_warning
from kmpc_core.settings.presets import dump_power, pulse_power, step_power
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.entries import Origin
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import SetLoad

_READ_OUTS = ("Mean voltage", "Power factor", "Peak current", "Solve time", "Solver", "Run time")
_WITH_A_PLACE = {*MODEL_INPUTS, *FOR_THE_BOARD}
_READ_OUT_INTERVAL = 0.16  # s; digits that change faster cannot be read
_BUS_LOW = (
    "The bus fell below the supply peak. There the diodes conduct, and no controller can limit the current."
)


def _tile(title: QLabel, value: QLabel) -> QFrame:
    font = value.font()
    font.setPointSizeF(font.pointSizeF() * 1.3)
    font.setBold(True)
    value.setFont(font)
    value.setMinimumWidth(1)
    frame = QFrame()
    frame.setProperty("tone", "info")
    layout = QVBoxLayout(frame)
    layout.setContentsMargins(8, 2, 4, 3)
    layout.setSpacing(0)
    for widget in (title, value):
        layout.addWidget(widget)
    frame.setMinimumWidth(90)
    frame.setSizePolicy(frame.sizePolicy().Policy.Ignored, frame.sizePolicy().Policy.Fixed)
    return frame


class RunTab(Tab):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge, self.frames = bridge, 0
        self._read_outs_due = 0.0
        self.panel = TuningPanel(studio, bridge)
        self.mode = Choice(
            lambda _: None, {True: "Until stopped", False: "The scenario from Tune"}, "What is run"
        )
        self.main = button(
            "Start", self._start_or_stop, "Lock to the supply, and run the controller in real time", "main"
        )
        self.loads = {
            name: button(name, partial(self._set_load, name))
            for name in ("Pulse", "Step up", "Dump", "Normal")
        }
        for load in self.loads.values():
            load.setMinimumWidth(40)
        self.read_outs = {title: label("–") for title in _READ_OUTS}
        self.scope, self.view, self.alarm = LiveScope(studio), RunView(studio), Notice()
        self.results, self._stack = Results(self.view), QStackedWidget()
        self.titles = {title: label(title, "quiet") for title in _READ_OUTS}
        tiles = row(*(_tile(self.titles[title], value) for title, value in self.read_outs.items()))
        self._stack.addWidget(self.results)
        self._stack.addWidget(column(tiles, self.alarm, self.scope, stretch=self.scope))
        actions = [Section("Constant-power load", lambda: row(*self.loads.values())), self.mode, self.main]
        self.arrange([self.panel], actions, self._stack)
        bridge.state_changed.connect(self._changed)
        bridge.updated.connect(self._show_live)

    @property
    def _running(self) -> bool:
        return self._bridge.job is not None and self._bridge.job.design is not None

    def _start_or_stop(self) -> None:
        if self._running:
            self._bridge.stop()
        else:
            self.start()

    def start(self) -> None:
        bridge = self._bridge

        def begin() -> None:
            design = dataclasses.replace(self.studio.design(), config=bridge.linked(self.studio.config))
            bridge.start(
                Job.run(design, until_stopped=self.mode.value, speed=1.0, on_device=bridge.on_device)
            )
            self.scope.restart()
            self.alarm.say("")

        self.studio.attempt(begin)

    def _load_requests(self) -> dict[str, SetLoad]:
        config = self.studio.config
        return {
            "Pulse": SetLoad(pulse_power(config), 1 / config.converter.frequency),
            "Step up": SetLoad(step_power(config)),
            "Dump": SetLoad(dump_power(config)),
            "Normal": SetLoad(config.converter.load_power),
        }

    def _set_load(self, name: str) -> None:
        self._bridge.request(self._load_requests()[name])

    def refresh(self) -> None:
        studio, bridge, running = self.studio, self._bridge, self._running
        usable = studio.controller not in MODEL_INPUTS or studio.model_for(studio.controller) is not None
        self.main.setText("Stop" if running else "Start")
        self.main.setEnabled(running or (usable and bridge.job is None))
        self.mode.setEnabled(not running)
        for name, request in self._load_requests().items():
            self.loads[name].setEnabled(running)
            self.loads[name].setToolTip(
                f"{with_unit(request.power, 'W')}{' for one period' * (name == 'Pulse')}, while running"
            )
        self._stack.setCurrentIndex(int(running and bridge.latest is not None))
        if running:
            self.results.need(
                "Locking to the supply, checking the polarity and raising the bus…"
                if bridge.on_device
                else "Locking to the supply…"
            )
        elif runs := studio.selection(Run):
            self.results.ready()
            known = runs == self.view.runs
            self.view.show_runs(runs, [self._difference(runs[-1])], keep_view=known)
            if not known and (span := self.scope.span_at_fault(runs[-1])):
                self.view.scope.canvas.show_span(*span)
        elif not lacks_model(studio, self.results):
            self.results.need(f"No run yet. {studio.controller} is ready.", "Start", self._start_or_stop)

    def _difference(self, run: Run) -> str:
        """How the run that is shown differs from what Start would run."""
        studio, model = self.studio, self.studio.model_for(self.studio.controller)
        if run.controller != studio.controller:
            return f"This is an earlier run, of {run.controller}. Start runs {studio.controller}."
        if model and run.model and not model.same_dynamics(run.model):
            return f"This is an earlier run, with the model “{run.model.name}”. Start uses “{model.name}”."
        if run.origin is Origin.SIMULATOR and self._bridge.on_device:
            return f"This run was simulated. Arm, then Start, runs {studio.controller} on the board."
        if run.config.plant == studio.config.converter != studio.config.plant:
            return "This run was simulated on the values in the settings. Start runs on the hidden plant."
        if run.retuned:
            return "The tuning was changed during this run."
        current = studio.config
        if run.origin is Origin.DEVICE:
            current = current.on_board() if run.delivery.on_board else current.on_hardware()
        sections = [name for name in run_sections(run.controller) if name != "scenario"]
        set_points = [event.voltage for event in run.events if event.voltage]
        if set_points and set_points[-1] == current.objective.voltage != run.config.objective.voltage:
            stale = outdated(run.config, current, sections, "this run", but=("objective", "voltage"))
            return stale or "The set-point was changed during this run."
        reactive = [event.reactive_power for event in run.events if event.reactive_power is not None]
        if (
            reactive
            and reactive[-1] == current.objective.reactive_power != run.config.objective.reactive_power
        ):
            stale = outdated(run.config, current, sections, "this run", but=("objective", "reactive_power"))
            return stale or "The reactive power was changed during this run."
        return outdated(run.config, current, sections, "this run")

    def _show_live(self) -> None:
        job, latest = self._bridge.job, self._bridge.latest
        if not (job and job.design and latest and self.isVisible()):
            return
        rows, steps = self._bridge.recent()
        if (now := time.monotonic()) >= self._read_outs_due:
            self._read_outs_due = now + _READ_OUT_INTERVAL
            seconds = latest.samples / (job.config.samples_per_period * job.config.converter.frequency)
            values = read_outs(rows, steps, job.config) | {"Run time": f"{seconds:.1f} s"}
            for title, text in values.items():
                self.read_outs[title].setText(text)
            with_ripple = job.config.device.limit_includes_ripple
            self.titles["Peak current"].setText("Peak with ripple" if with_ripple else "Peak current")
            where = " on the board" if latest.delivery.on_board else " on the PC" * job.on_device
            self.titles["Solver"].setText(f"Solver{where * (job.design.controller in _WITH_A_PLACE)}")
            bus_low = (rows[:, FLAGS].astype(int) & int(Flag.BUS_LOW)).any()
            hurried = hurry_warning(steps[:, STEP_COLUMNS.index("status")])
            self.alarm.say(
                [_BUS_LOW * bool(bus_low), latest.delivery.warning, hurried, *job.design.mismatches], "bad"
            )
        self.frames += 1
        self.scope.follow(rows, steps, latest, job)
