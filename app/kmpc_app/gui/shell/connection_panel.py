"""The link to a board: its settings, and a test that energises nothing."""

from PySide6.QtWidgets import QDialog, QVBoxLayout, QWidget

from kmpc_app.gui.state.bridge import TARGETS, Bridge
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.forms import Form
from kmpc_app.gui.widgets.parts import Choice, Notice, Section, button, column, label, row
from kmpc_core.settings.link import Link
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_drivers.board.connection import LinkReport, check_link

_SAFETY = "The link has no authentication: use a dedicated cable. Fit protection that does not depend on this software."
_LOCKED = "The bridge is live. The trips can be lowered, which acts at once. The rest is locked."


class ConnectionPanel(QDialog):
    def __init__(self, parent: QWidget, studio: Studio, bridge: Bridge) -> None:
        super().__init__(parent)
        self._studio, self._bridge, self._worker = studio, bridge, studio.quiet_worker()
        self.setWindowTitle("Connection")
        self.target = Choice(bridge.choose_target, dict(TARGETS), "What collections and runs drive")
        self.test, self.report = (
            button("Test the link", self._test, "Listen to the board for a second. Nothing is energised."),
            Notice(),
        )
        self._address = Form(studio, "link", ["address", "local_port", "any_reply_port"])
        sensors = [key for key in Link.model_fields if key.endswith(("_gain", "_offset"))]
        left = column(
            Section(
                "Link",
                lambda: column(
                    self.target,
                    self._address,
                    Form(studio, "link", ["byte_order", "controller", "latency", "processor_clock"]),
                ),
            ),
            Section(
                "Bridge",
                lambda: column(
                    Form(studio, "device", ["bridge_polarity"]),
                    Form(studio, "link", ["trip_current", "trip_voltage"]),
                ),
            ),
            None,
        )
        right = column(Section("Sensors", lambda: Form(studio, "link", sensors)), None)
        close = button("Close", self.close)
        for widget in (self.test, close):
            widget.setAutoDefault(False)
        layout = QVBoxLayout(self)
        right.setContentsMargins(14, 0, 0, 0)
        for part in (
            row(left, right),
            label(_SAFETY, "quiet", wrap=True),
            self.report,
            row(self.test, None, close),
        ):
            layout.addWidget(part)
        layout.insertStretch(3)
        self.resize(640, 400)
        self._tested = (bridge.target, studio.config.link.address)
        bridge.state_changed.connect(self._refresh)
        studio.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        bridge = self._bridge
        self.target.set_value(bridge.target)
        self.target.setEnabled(bridge.job is None)
        self._address.setEnabled(bridge.target == "device")
        self.test.setEnabled(bridge.on_device and bridge.job is None)
        # A report is of one link at one moment.
        if (
            self._tested != (link := (bridge.target, self._studio.config.link.address))
            or bridge.job is not None
        ):
            self._tested = link
            self._worker.cancel()
            self.report.say(_LOCKED if bridge.job and bridge.on_device else "", "info")
        elif self.report.text == _LOCKED:
            self.report.say("")

    def _test(self) -> None:
        config = self._bridge.linked(self._studio.config)
        self.report.say("Listening…", "info")
        self._worker.start(
            lambda _: check_link(config), self._take, lambda text: self.report.say(sentence(text), "bad")
        )

    def _take(self, report: LinkReport) -> None:
        config, problems = self._studio.config, []
        self._bridge.note_gates(self._tested[0], report.gates_on)
        if not report.locked:
            problems.append("The PLL is not locked: check the supply, its sensor and the design frequency.")
        if report.latency > config.link_latency:
            problems.append("The link is slower than the allowed latency: raise that.")
        if abs(report.supply_rms / config.converter.supply_rms - 1) > 0.15:
            problems.append("The supply is far from its design value: check it, and its sensor's gain.")
        if not report.holds_controller:
            problems.append(
                "This firmware holds no controller, so kmpc-fast and energy run on the PC. Flash the new sources."
            )
        lines = [
            f"Round trip {with_unit(report.latency, 's', 2)}, "
            f"at worst {with_unit(report.worst_latency, 's', 2)}. {report.loss:.1%} of frames lost.",
            f"Supply {with_unit(report.supply_rms, 'V', 3)} rms at "
            f"{report.frequency:.2f} Hz{', PLL locked' * report.locked}. "
            f"Bus {with_unit(report.bus_voltage, 'V', 3)}, current {with_unit(report.current_rms, 'A', 3)} rms. "
            f"Gates {'ON' if report.gates_on else 'off'}.",
        ]
        self.report.say(lines + problems, "warning" if problems else "good")
