"""The dialog that sets up a converter from its nameplate."""

from collections.abc import Sequence

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QGridLayout, QLabel, QLineEdit, QVBoxLayout, QWidget

from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.forms import setting_tip
from kmpc_app.gui.widgets.parts import Choice, Notice, Section, button, label, restyle
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config
from kmpc_core.settings.declaration import SettingInfo
from kmpc_core.settings.link import Link
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate
from kmpc_core.settings.si_prefixes import with_unit

_CONTROL, _CLOCK = "control_frequency", "processor_clock"
_REQUIRED = [key for key, field in Nameplate.model_fields.items() if field.is_required()]
_PARTS = [key for key in Nameplate.model_fields if Nameplate.info(key).optional and key != _CONTROL]
_TOPOLOGIES = {
    "bipolar": "Full bridge, bipolar PWM",
    "unipolar": "Full bridge, unipolar PWM",
    "totem-pole": "Totem-pole",
}
_INTRODUCTION = (
    "The loads, noise, scenario and weights follow from the nameplate. "
    "It replaces every setting but the board's connection; Undo brings them back."
)
_MEASURES = {"supply_rms": " rms", "voltage": " DC", "current_limit": " peak"}
_WIDTH_CHARACTERS = 62


def _info(key: str) -> SettingInfo:
    return (Link if key == _CLOCK else Nameplate).info(key)


class NewConverterDialog(QDialog):
    """Nothing changes until Create, so the values may be typed in any order."""

    def __init__(self, parent: QWidget, studio: Studio) -> None:
        super().__init__(parent)
        self.setWindowTitle("New converter")
        self._studio = studio
        self.fields: dict[str, QLineEdit] = {}
        self.problems: dict[str, QLabel] = {}
        self.notice, self.summary = Notice(), label(name="quiet", wrap=True)
        self.topology = Choice(lambda _: self._preview(), _TOPOLOGIES, _info("topology").meaning)
        ratings, parts = self._form(["topology", *_REQUIRED, _CONTROL]), self._form([*_PARTS, _CLOCK])
        self.divide = button("", self._take_proposal, "Set the highest control frequency that fits.")
        self.divide.setAutoDefault(False)
        self.overload, self._proposal = Notice(self.divide), 0.0
        self.parts = Section("Parts and load", lambda: parts, opened=False)
        self.parts.summary.setText("optional")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.addButton("Create", QDialogButtonBox.ButtonRole.AcceptRole).setDefault(True)
        buttons.accepted.connect(self._create)
        buttons.rejected.connect(self.reject)
        introduction = label(_INTRODUCTION, wrap=True)
        introduction.setFixedWidth(self.fontMetrics().averageCharWidth() * _WIDTH_CHARACTERS)
        layout = QVBoxLayout(self)
        layout.setSizeConstraint(
            QVBoxLayout.SizeConstraint.SetFixedSize
        )  # it grows and shrinks with the fold
        for part in (introduction, ratings, self.parts, self.summary, self.overload, self.notice, buttons):
            layout.addWidget(part)
        present = dict(studio.config.converter) | dict(studio.config.objective) | dict(studio.config.link)
        for key in [*_REQUIRED, _CLOCK]:
            self.fields[key].setText(field_text(present[key], _info(key).unit))
        if present[_CONTROL]:
            self.fields[_CONTROL].setText(field_text(present[_CONTROL], "Hz"))
        self.topology.set_value(present["topology"])
        self.fields[_REQUIRED[0]].setFocus()
        self.fields[_REQUIRED[0]].selectAll()
        self._preview()

    def _form(self, keys: Sequence[str]) -> QWidget:
        form, width_of = QWidget(), self.fontMetrics().horizontalAdvance
        grid = QGridLayout(form)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, width_of("Control frequency") + 12)
        grid.setColumnMinimumWidth(2, width_of("A peak") + 4)
        for line, key in enumerate(keys):
            info = _info(key)
            title = label(info.label)
            grid.addWidget(title, 2 * line, 0)
            if info.choices:
                title.setBuddy(self.topology)
                grid.addWidget(self.topology, 2 * line, 1)
                continue
            field, problem = QLineEdit(), label(name="problem", wrap=True)
            title.setBuddy(field)
            field.setAccessibleName(info.label)
            field.setToolTip(setting_tip(info))
            field.textEdited.connect(self._preview)
            grid.addWidget(field, 2 * line, 1)
            grid.addWidget(label(info.unit + _MEASURES.get(key, ""), "quiet"), 2 * line, 2)
            grid.addWidget(problem, 2 * line + 1, 0, 1, 3)
            self.fields[key], self.problems[key] = field, problem
        return form

    def _config(self) -> Config:
        values: dict[str, object] = {"topology": list(_TOPOLOGIES)[self.topology.currentIndex()]}
        for key, field in self.fields.items():
            if field.text().strip():
                try:
                    values[key] = parse_quantity(field.text(), _info(key).unit)
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None
        base = self._studio.config
        link = base.link.changed(processor_clock=values.pop(_CLOCK, base.link.processor_clock))
        return config_from_nameplate(Nameplate.parse(values), base.changed(link=link))

    def _preview(self) -> None:
        """Show what follows. A refusal waits for Create, since the user may not have finished."""
        self._mark(None, "")
        try:
            config = self._config()
        except InputError:
            self.summary.setText(" ")
            self.overload.say("")
            for key in [*_PARTS, _CONTROL]:
                self.fields[key].setPlaceholderText("auto")
            return
        point, load = config.operating_point, ProcessorLoad.expected(config)
        power, current = with_unit(abs(point.power), "W", 3), with_unit(abs(point.current), "A", 3)
        flow = f"Its load of {power} draws" if point.power >= 0 else f"Its source of {power} returns"
        self.summary.setText(f"{flow} {current} at the crest." + f" {load.text}" * load.fits)
        self.overload.say("" if load.fits else load.text)
        slower = None if load.fits else load.with_smallest_divider()
        self._proposal = slower.config.converter.interrupt_frequency if slower else 0.0
        self.divide.setText(f"Use {with_unit(self._proposal, 'Hz')}")
        self.divide.setVisible(slower is not None)
        derived = dict(config.converter) | {
            "load_power": point.power,
            _CONTROL: config.converter.interrupt_frequency,
        }
        for key in [*_PARTS, _CONTROL]:
            self.fields[key].setPlaceholderText(field_text(derived[key], _info(key).unit, 3))

    def _take_proposal(self) -> None:
        self.fields[_CONTROL].setText(field_text(self._proposal, "Hz"))
        self.fields[_CONTROL].setFocus()
        self._preview()

    def _create(self) -> None:
        try:
            self._studio.configure(self._config(), "set up a new converter")
        except InputError as error:
            self._refuse(str(error))
        else:
            self.accept()

    def _refuse(self, message: str) -> None:
        key, _, reason = message.partition(": ")
        if key not in self.fields:
            self._mark(None, sentence(message.removeprefix("converter: ")))
            return
        self._mark(key, sentence(f"it {reason}" if reason.startswith(("is ", "must ")) else reason))
        if key in [*_PARTS, _CLOCK]:
            self.parts.heading.setChecked(True)
        self.fields[key].setFocus()

    def _mark(self, at_fault: str | None, reason: str) -> None:
        """Under the field `at_fault`, or under them all if it is None."""
        self.notice.say("" if at_fault else reason, "bad")
        for key, problem in self.problems.items():
            problem.setText(reason if key == at_fault else "")
            problem.setVisible(key == at_fault)
            restyle(self.fields[key], "invalid", key == at_fault)
