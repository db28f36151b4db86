"""The bar that always shows what is driven and whether it is live, with Arm and the emergency stop."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QHBoxLayout, QPushButton, QSizePolicy, QWidget

from kmpc_app.gui.shell.stop_access import StopAccess
from kmpc_app.gui.state.bridge import TARGETS, Bridge
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import tip
from kmpc_app.gui.widgets.parts import Choice, button, label, restyle


class BridgeBar(QFrame):
    def __init__(self, studio: Studio, bridge: Bridge, open_connection: Callable[[], object]) -> None:
        super().__init__()
        self._studio, self._bridge = studio, bridge
        self.target = Choice(bridge.choose_target, dict(TARGETS), "What collections and runs drive")
        self.target.setMinimumContentsLength(12)
        self.state, self.envelope, self.arm = label(), label(), QPushButton("Arm")
        self.envelope.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        font = self.state.font()
        font.setBold(True)
        self.state.setFont(font)
        self.arm.setCheckable(True)
        self.arm.setToolTip(
            tip(
                "Allow the next commissioning, collection or run to energise the bridge. It lasts for that one, "
                "and freezes the range of the set-point, the current limit and the trips."
            )
        )
        self.arm.clicked.connect(bridge.arm)
        self.emergency = button(
            "EMERGENCY STOP  (Esc)",
            bridge.emergency_stop,
            "Switch the gates off at once. The data are kept.",
            "emergency",
        )
        StopAccess(self.emergency, bridge)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(6, 3, 6, 3)
        parts: tuple[QWidget, ...] = (
            self.target,
            button("Connection…", open_connection),
            self.arm,
            self.state,
            self.envelope,
            self.emergency,
        )
        for part in parts:
            layout.addWidget(part, int(part is self.envelope))
        self.state.setIndent(8)
        self.envelope.setIndent(8)
        bridge.state_changed.connect(self._refresh)
        bridge.updated.connect(self._refresh)
        studio.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        bridge = self._bridge
        config = bridge.job.config if bridge.job else self._studio.config
        what = (
            f"BOARD at {config.link.address}" if bridge.target == "device" else TARGETS[bridge.target].upper()
        )
        state, tone = ("armed, bridge off", "warning") if bridge.armed else ("bridge off", "info")
        if bridge.live:
            lock = {None: "starting", True: "PLL locked", False: "PLL NOT LOCKED"}[bridge.locked]
            lock = "between two steps" if bridge.computing else lock
            state, tone = f"BRIDGE LIVE  ·  {lock}", "bad" if bridge.on_device else "good"
        elif bridge.unconfirmed and bridge.on_device:
            state, tone = (
                "bridge not confirmed off: its watchdog should have stopped it. Test the link",
                "warning",
            )
        self.state.setText(f"{what}  ·  {state}")
        self.envelope.setText(str(bridge.envelope) if bridge.envelope and bridge.on_device else "")
        self.envelope.setToolTip(tip(self.envelope.text()))
        restyle(self, "tone", tone)
        self.target.set_value(bridge.target)
        self.target.setEnabled(bridge.job is None)
        self.arm.setVisible(bridge.on_device)
        self.arm.setChecked(bridge.armed)
        self.arm.setText("Disarm" if bridge.armed else "Arm")
