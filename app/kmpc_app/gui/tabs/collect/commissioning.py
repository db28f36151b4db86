"""The steps of commissioning as they go, and what came of them."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.commissioner import Commissioner
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.parts import Notice, button, label
from kmpc_drivers.studies.commissioning import STEPS

_UNDER_WAY = (
    "Measuring the supply and the sensors with the gates off…",
    "Applying test pulses of increasing size…",
    "Raising the bus voltage, and varying it slowly…",
    "Collecting, identifying, and tuning on the digital twin…",
)


class CommissioningPanel(QWidget):
    """Shown from the start of an attempt until it is dismissed, or no longer describes the session."""

    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__()
        self._studio, self._bridge = studio, bridge
        self.attempt: Commissioner | None = None
        self.marks = [label() for _ in STEPS]
        self.words = [label(wrap=True) for _ in STEPS]
        self.cancel = button("Cancel", bridge.stop, "Switch the gates off, and keep what was measured")
        self.go_on = button("Go to Run", lambda: studio.tab_wanted.emit("Run"))
        self.dismiss = button("Close", self._forget)
        self.summary, self.warnings = Notice(self.cancel, self.go_on, self.dismiss), Notice()
        grid = QGridLayout()
        grid.setContentsMargins(8, 2, 4, 2)
        grid.setHorizontalSpacing(10)
        grid.setVerticalSpacing(4)
        grid.setColumnStretch(2, 1)
        grid.setColumnMinimumWidth(0, self.fontMetrics().height())
        for line, title in enumerate(STEPS):
            heading = label(f"{line + 1}. {title}")
            font = heading.font()
            font.setBold(True)
            heading.setFont(font)
            for position, part in enumerate((self.marks[line], heading, self.words[line])):
                part.setAlignment(Qt.AlignmentFlag.AlignTop | Qt.AlignmentFlag.AlignLeft)
                grid.addWidget(part, line, position)
            self.words[line].setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        layout.addLayout(grid)
        layout.addWidget(self.summary)
        layout.addWidget(self.warnings)
        self.hide()

    def start(self) -> None:
        attempt = Commissioner(self._studio, self._bridge)
        attempt.start()
        self.attempt = attempt
        self._bridge.finished.connect(self._tell_elsewhere, Qt.ConnectionType.SingleShotConnection)
        self._studio.changed.emit()

    def _forget(self) -> None:
        self.attempt = None
        self._studio.changed.emit()

    def _tell_elsewhere(self) -> None:
        if self.attempt is not None and not self.isVisible():
            self._studio.told.emit(*self._verdict(self.attempt, with_reason=True))

    def _is_current(self, attempt: Commissioner) -> bool:
        studio, job = self._studio, self._bridge.job
        return not attempt.ended or (
            (job is None or job.design is not None)
            and studio.config.converter == attempt.converter
            and (not attempt.made or any(entry in studio.session.entries for entry in attempt.made))
        )

    def refresh(self) -> None:
        if self.attempt is not None and not self._is_current(self.attempt):
            self.attempt = None
        self.setVisible(self.attempt is not None)
        if (attempt := self.attempt) is None:
            return
        steps, under_way = list(attempt.study.steps), not attempt.ended
        for index, (mark, words) in enumerate(zip(self.marks, self.words, strict=True)):
            if index < len(steps):
                mark.setText("✓" if steps[index].passed else "✗")
                words.setText(sentence(steps[index].words))
            elif index == len(steps) and under_way and all(step.passed for step in steps):
                mark.setText("▸")
                words.setText(_UNDER_WAY[index])
            else:
                mark.setText("")
                words.setText("" if under_way else "Not reached.")
        self.cancel.setVisible(under_way)
        self.cancel.setEnabled(self._bridge.live)
        self.dismiss.setVisible(not under_way)
        self.go_on.setVisible(not under_way and attempt.study.passed and not attempt.study.before_running)
        self.warnings.say(list(attempt.study.warnings))
        if not under_way:
            self.summary.say(*self._verdict(attempt))
        elif self._bridge.live:
            self.summary.say("Commissioning, from the nameplate alone.", "info")
        else:
            self.summary.say("Stopped. Saving what was measured…", "info")

    def _verdict(self, attempt: Commissioner, *, with_reason: bool = False) -> tuple[str, str]:
        """Here the failed step shows its own reason."""
        study = attempt.study
        adopted = "The settings now hold the measured values; Undo brings back the typed ones."
        if study.passed and study.before_running:
            first = " and ".join(study.before_running)
            return f"Commissioned, but {first} before you run it. {adopted}", "warning"
        if study.passed:
            arm = ": press Arm, then Start" * study.on_device
            return f"Commissioned, and kmpc-fast is ready in Run{arm}. {adopted}", "good"
        kept = "The recordings are kept." if attempt.made else "Nothing was recorded."
        settings = adopted if attempt.adopted else "The settings are unchanged."
        reason = f"{sentence(study.failure)}\n" * with_reason
        return f"Commissioning ended early. {reason}{kept} {settings}", "bad"
