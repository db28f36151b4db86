"""Timed events, one to a line."""

from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QWidget

from kmpc_app.gui.quantities import field_text, parse_quantity
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.tabs.shared.base import Page
from kmpc_app.gui.text import sentence, tip
from kmpc_app.gui.widgets.forms import Form
from kmpc_app.gui.widgets.parts import Choice, button, column, label, restyle, show_text, tool_button
from kmpc_core.errors import InputError
from kmpc_core.settings.presets import ALL_SCENARIOS, RIDE_THROUGHS, scenario_preset
from kmpc_core.settings.scenario import Event, Scenario
from kmpc_core.settings.scenario_checks import scenario_warnings

_KINDS = {key: f"{Event.info(key).label} ({Event.info(key).unit})" for key in list(Event.model_fields)[1:]}
_DIGITS = 5

Change = tuple[float, str, float]  # time (s), what changes, and its new value


class EventLine(QWidget):
    def __init__(self, editor: "ScenarioEditor", index: int) -> None:
        super().__init__()
        self.time, self.value, self.remove = QLineEdit(), QLineEdit(), tool_button("✕")
        self.kind = Choice(lambda kind: editor.change_kind(index, kind), _KINDS, "What changes")
        for field, name in (
            (self.time, "Time of the event (s)"),
            (self.value, "The new value"),
            (self.remove, "Remove the event"),
        ):
            field.setAccessibleName(name)
            field.setToolTip(name)
        for field, widest in ((self.time, "88.888m"), (self.value, "88.88m")):
            field.setFixedWidth(self.fontMetrics().horizontalAdvance(widest) + 10)
            field.editingFinished.connect(lambda field=field: editor.change_number(index, field))
        self.remove.clicked.connect(lambda: editor.remove(index))
        self.remove.setAutoRaise(True)
        self.remove.setFixedWidth(self.fontMetrics().height() + 4)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for part in (self.time, self.kind, self.value, self.remove):
            layout.addWidget(part, int(part is self.kind))

    def show_change(self, change: Change) -> None:
        time, kind, value = change
        self.kind.set_value(kind)
        self.value.setToolTip(tip(f"{_KINDS[kind]}: {Event.info(kind).meaning}"))
        for field, text in (
            (self.time, field_text(time, "s", _DIGITS)),
            (self.value, field_text(value, Event.info(kind).unit, _DIGITS)),
        ):
            if not field.isModified():
                show_text(field, text)
                restyle(field, "invalid", False)


class ScenarioEditor(Page):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self.preset = Choice(self._load, dict(ALL_SCENARIOS), "A scenario preset, scaled to this rig")
        self.preset.setPlaceholderText("Your own scenario")
        self.lines: list[EventLine] = []
        self._list, self.problem = column(), label(name="problem", wrap=True)
        self.add = button("Add an event", self._add)
        self.fill(
            column(
                self.preset,
                label("Time (s), what changes, and its value", "quiet"),
                self._list,
                self.problem,
                self.add,
                Form(studio, "scenario", ["settle", "duration"]),
            ),
            0,
        )

    def _changes(self) -> list[Change]:
        return [
            (e.time, kind, value)
            for e in self.studio.config.scenario.events
            for kind, value in e.changes.items()
        ]

    def _set(self, changes: list[Change]) -> None:
        events = [Event.parse({"time": time, kind: value}) for time, kind, value in changes]
        config = self.studio.config.changed(scenario={"events": events})
        self.studio.configure(config, "edit the scenario", merge=True)

    def _first_value(self, kind: str) -> float:
        """What a new event starts with: the design value or, for a fault of the supply, the value in its preset."""
        config = self.studio.config
        values = dict(config.converter) | dict(config.objective)
        for name in RIDE_THROUGHS:
            values |= scenario_preset(name, config).events[0].changes
        return float(values[kind])

    def _load(self, name: str) -> None:
        config = self.studio.config
        self.studio.attempt(
            lambda: self.studio.configure(
                config.changed(scenario=scenario_preset(name, config)), "load a scenario"
            )
        )

    def _add(self) -> None:
        changes = self._changes()
        time = max([0.0, *(change[0] for change in changes)]) + 5 / self.studio.config.converter.frequency
        self.studio.attempt(
            lambda: self._set([*changes, (round(time, 9), "load_power", self._first_value("load_power"))])
        )

    def remove(self, index: int) -> None:
        self._set([change for k, change in enumerate(self._changes()) if k != index])

    def change_kind(self, index: int, kind: str) -> None:
        changes = self._changes()
        changes[index] = (changes[index][0], kind, self._first_value(kind))
        self._set(changes)

    def change_number(self, index: int, field: QLineEdit) -> None:
        if not field.isModified():
            return
        field.setModified(False)
        changes, line = self._changes(), self.lines[index]
        time, kind, value = changes[index]
        try:  # the other field shows a rounded number, and is left alone
            if field is line.time:
                changes[index] = (parse_quantity(field.text(), "s"), kind, value)
            else:
                changes[index] = (time, kind, parse_quantity(field.text(), Event.info(kind).unit))
            self._set(changes)
        except InputError as error:
            restyle(field, "invalid", True)
            self._complain(sentence(str(error).removeprefix("scenario: ")))

    def _complain(self, text: str) -> None:
        self.problem.setText(text)
        self.problem.setVisible(bool(text))

    def refresh(self) -> None:
        config, changes, layout = self.studio.config, self._changes(), self._list.layout()
        assert layout is not None
        while len(self.lines) < len(changes):
            self.lines.append(EventLine(self, len(self.lines)))
            layout.addWidget(self.lines[-1])
        for index, line in enumerate(self.lines):
            line.setVisible(index < len(changes))
            if index < len(changes):
                line.show_change(changes[index])
        self.preset.set_value(
            next((name for name in ALL_SCENARIOS if _preset_is(name, config.scenario, self.studio)), None)
        )
        self.setEnabled(self.studio.live is None)
        self._complain(" ".join(scenario_warnings(config)))


def _preset_is(name: str, scenario: Scenario, studio: Studio) -> bool:
    try:
        return scenario_preset(name, studio.config).events == scenario.events
    except InputError:  # this rig cannot have that scenario
        return False
