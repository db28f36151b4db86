"""The dialog that sets up a converter from its nameplate."""

from collections.abc import Sequence

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QGridLayout, QLabel, QLineEdit, QVBoxLayout, QWidget

from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_app.gui.widgets.forms import setting_tip
from kmpc_app.gui.widgets.parts import Notice, Section, label, restyle
from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate
from kmpc_core.settings.si_prefixes import with_unit

_OPTIONAL = [key for key in Nameplate.model_fields if Nameplate.info(key).optional]
_REQUIRED = [key for key in Nameplate.model_fields if key not in _OPTIONAL]
_INTRODUCTION = (
    "The loads, noise, scenario and weights follow from the nameplate. "
    "It replaces every setting but the board's connection; Undo brings them back."
)
_MEASURES = {"supply_rms": " rms", "voltage": " DC", "current_limit": " peak"}
_WIDTH_CHARACTERS = 62


class NewConverterDialog(QDialog):
    """Nothing changes until Create, so the values may be typed in any order."""

    def __init__(self, parent: QWidget, studio: Studio) -> None:
        super().__init__(parent)
        self.setWindowTitle("New converter")
        self._studio = studio
        self.fields: dict[str, QLineEdit] = {}
        self.problems: dict[str, QLabel] = {}
        self.notice, self.summary = Notice(), label(name="quiet", wrap=True)
        ratings, parts = self._form(_REQUIRED), self._form(_OPTIONAL)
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
        for part in (introduction, ratings, self.parts, self.summary, self.notice, buttons):
            layout.addWidget(part)
        present = dict(studio.config.converter) | dict(studio.config.objective)
        for key in _REQUIRED:
            self.fields[key].setText(field_text(present[key], Nameplate.info(key).unit))
        self.fields[_REQUIRED[0]].setFocus()
        self.fields[_REQUIRED[0]].selectAll()
        self._preview()

    def _form(self, keys: Sequence[str]) -> QWidget:
        form, width_of = QWidget(), self.fontMetrics().horizontalAdvance
        grid = QGridLayout(form)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, width_of("Current limit") + 12)
        grid.setColumnMinimumWidth(2, width_of("A peak") + 4)
        for line, key in enumerate(keys):
            info, field, problem = Nameplate.info(key), QLineEdit(), label(name="problem", wrap=True)
            title = label(info.label)
            title.setBuddy(field)
            field.setAccessibleName(info.label)
            field.setToolTip(setting_tip(info))
            field.textEdited.connect(self._preview)
            grid.addWidget(title, 2 * line, 0)
            grid.addWidget(field, 2 * line, 1)
            grid.addWidget(label(info.unit + _MEASURES.get(key, ""), "quiet"), 2 * line, 2)
            grid.addWidget(problem, 2 * line + 1, 0, 1, 3)
            self.fields[key], self.problems[key] = field, problem
        return form

    def _config(self) -> Config:
        values = {}
        for key, field in self.fields.items():
            if field.text().strip():
                try:
                    values[key] = parse_quantity(field.text(), Nameplate.info(key).unit)
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None
        return config_from_nameplate(Nameplate.parse(values), self._studio.config)

    def _preview(self) -> None:
        """Show what follows. A refusal waits for Create, since the user may not have finished."""
        self._mark(None, "")
        try:
            config = self._config()
        except InputError:
            self.summary.setText(" ")
            for key in _OPTIONAL:
                self.fields[key].setPlaceholderText("auto")
            return
        point = config.operating_point
        self.summary.setText(
            f"Its load of {with_unit(point.power, 'W', 3)} draws {with_unit(point.current, 'A', 3)} at the crest."
        )
        derived = dict(config.converter) | {"load_power": point.power}
        for key in _OPTIONAL:
            self.fields[key].setPlaceholderText(field_text(derived[key], Nameplate.info(key).unit, 3))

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
        if key in _OPTIONAL:
            self.parts.heading.setChecked(True)
        self.fields[key].setFocus()

    def _mark(self, at_fault: str | None, reason: str) -> None:
        """Under the field `at_fault`, or under them all if it is None."""
        self.notice.say("" if at_fault else reason, "bad")
        for key, problem in self.problems.items():
            problem.setText(reason if key == at_fault else "")
            problem.setVisible(key == at_fault)
            restyle(self.fields[key], "invalid", key == at_fault)
