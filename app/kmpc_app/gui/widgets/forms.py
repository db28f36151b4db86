"""Forms that follow from how the settings are declared."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from PySide6.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QWidget

from kmpc_app.gui.quantities import field_text
from kmpc_app.gui.state.studio import Studio, setting_info
from kmpc_app.gui.text import tip
from kmpc_app.gui.widgets.parts import Choice, Slider, label, restyle, show_text
from kmpc_core.control.live_settings import Key
from kmpc_core.inner_loop.interface import Mode, scaled_gains
from kmpc_core.qualification.results import derived_limits
from kmpc_core.settings.config import Config
from kmpc_core.settings.declaration import SettingInfo

_STEPS_PER_DECADE, _DECADES = 10, 3
_WEIGHTS = ("q1", "q2", "q3", "q4", "r1", "r2")
ABSENT_IF_EMPTY = (
    "supply_damping",
    "word_length",
    "current_bandwidth",
    "voltage_bandwidth",
    "supply_bandwidth",
)


def derived_value(studio: Studio, key: Key) -> float | None:
    """What an empty field stands for. Infinity: that there is none."""
    (section, name), config = key, studio.config
    envelope = studio.live.envelope if studio.live else config.envelope
    if section in ("tuning", "fast_tuning") and name.endswith(("_min", "_max")):
        limits = config.derived_limits("duty" if section == "tuning" else "current")
        return float(getattr(limits, name[:2])[name.endswith("_max")])
    if section in ("pi", "pi_tuned"):
        return scaled_gains(config, Mode.PI if section == "pi" else Mode.PI_TUNED)[name]
    if section == "qualify":
        return derived_limits(config)[name]
    if section == "mismatch":
        design: float | None = getattr(config.converter, name)
        return derived_value(studio, ("converter", name)) if design is None else design
    if name in ABSENT_IF_EMPTY:
        return math.inf
    return {
        ("converter", "control_frequency"): config.converter.interrupt_frequency,
        ("converter", "saturation_current"): config.objective.current_limit,
        ("simulator", "initial_voltage"): config.objective.voltage,
        ("device", "samples_per_period"): config.samples_per_period,
        ("ida_pbc", "current"): config.operating_point.current,
        ("link", "latency"): config.link_latency,
        ("link", "trip_current"): envelope.trip_current,
        ("link", "trip_voltage"): envelope.trip_voltage,
    }.get(key)


def _allowed_range(key: Key) -> tuple[float, float]:
    bounds = Config.info(key[0]).kind.model_fields[key[1]].metadata
    return (
        max(getattr(bound, "ge", -math.inf) for bound in bounds),
        min(getattr(bound, "le", math.inf) for bound in bounds),
    )


def setting_tip(info: SettingInfo) -> str:
    return tip(f"{info.symbol or info.label}{f' ({info.unit})' if info.unit else ''}: {info.meaning}")


class _Fields(QWidget):
    """Fields that follow the settings, and show in place what was refused."""

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._grid = studio, QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._updates: list[tuple[Key, Callable[[Any], object]]] = []
        self._forced: dict[Key, Any] = {}
        studio.changed.connect(self._refresh)

    def _bound(self, key: Key) -> tuple[QWidget, QLabel]:
        """The field, and the label that says what is wrong with it."""
        (field, show), problem = self._field(key), label(name="problem", wrap=True)
        field.setObjectName(".".join(key))
        field.setAccessibleName(setting_info(key).label)
        field.setToolTip(setting_tip(setting_info(key)))

        def update(value: Any) -> None:
            typed, reason = self._studio.refused.get(key, (None, ""))
            show(typed if reason and isinstance(typed, str) else self._forced.get(key, value))
            field.setEnabled(self._studio.may_edit(key) and key not in self._forced)
            problem.setText(reason)
            problem.setVisible(bool(reason))
            restyle(field, "invalid", bool(reason))

        self._updates.append((key, update))
        return field, problem

    def _field(self, key: Key) -> tuple[QWidget, Callable[[Any], object]]:
        info, studio = setting_info(key), self._studio
        if info.kind is bool:
            box = QCheckBox()
            box.clicked.connect(lambda checked: studio.edit(key, checked))
            return box, box.setChecked
        if info.choices:
            options: dict[Any, str] = {None: "as designed"} if info.optional else {}
            options |= {value: str(value) for value in info.choices}
            choice = Choice(lambda value: studio.edit(key, value), options)
            return choice, choice.set_value
        edit = QLineEdit()

        def finish() -> None:  # never on each key: on the way to 50 V lies 5 V
            if edit.isModified():
                edit.setModified(False)
                studio.edit(key, edit.text())

        def show(value: Any) -> None:
            if info.optional:
                derived = derived_value(studio, key)
                edit.setPlaceholderText(
                    "auto"
                    if derived is None
                    else field_text(derived, info.unit, 4)
                    if math.isfinite(derived)
                    else "none"
                )
            text = (
                ""
                if value is None
                else field_text(value, info.unit)
                if isinstance(value, float)
                else str(value)
            )
            if not edit.isModified():
                show_text(edit, text)

        edit.editingFinished.connect(finish)
        return edit, show

    def force(self, key: Key, value: Any | None) -> None:
        """Show `value`, which holds whatever the setting says. None returns to the setting."""
        self._forced = {} if value is None else {key: value}
        self._refresh()

    def _refresh(self) -> None:
        for (section, name), update in self._updates:
            update(getattr(getattr(self._studio.shown_config, section), name))


class Form(_Fields):
    """Fields for the `names` of a section, or all of it. Those in `sliders` get a logarithmic slider too."""

    def __init__(
        self, studio: Studio, section: str, names: Sequence[str] = (), sliders: Collection[str] = ()
    ) -> None:
        super().__init__(studio)
        self._grid.setColumnStretch(1, 1)
        self._grid.setColumnMinimumWidth(0, self.fontMetrics().horizontalAdvance("Saturation current") + 4)
        self._grid.setColumnMinimumWidth(2, self.fontMetrics().horizontalAdvance("Hz"))
        for name in names or Config.info(section).kind.model_fields:
            self._add((section, name), name in sliders)
        self._refresh()

    def _add(self, key: Key, with_slider: bool) -> None:
        info, line = setting_info(key), self._grid.rowCount()
        title, (field, problem) = label(info.label), self._bound(key)
        title.setBuddy(field)
        title.setToolTip(setting_tip(info))
        self._grid.addWidget(title, line, 0)
        self._grid.addWidget(field, line, 1)
        self._grid.addWidget(label(info.unit, "quiet"), line, 2)
        if with_slider:
            self._grid.addWidget(self._slider(key), line + 1, 0, 1, 3)
        self._grid.addWidget(problem, line + 2, 0, 1, 3)

    def _slider(self, key: Key) -> Slider:
        info, studio, (lowest, highest) = setting_info(key), self._studio, _allowed_range(key)
        slider = Slider(
            lambda step: studio.edit(key, float(f"{10 ** (step / _STEPS_PER_DECADE):.2g}")), info.label
        )
        slider.setObjectName(".".join((*key, "slider")))
        slider.setToolTip(setting_tip(info))
        slider.sliderReleased.connect(self._refresh)  # it may have been dragged to a value that was refused

        def place(value: Any) -> None:
            usual = derived_value(studio, key) or info.default or 1.0
            reach = 10 ** (_DECADES if key[1] in _WEIGHTS else 1)
            values = (
                max(usual / reach, lowest),
                usual if value is None else value,
                min(usual * reach, highest),
            )
            slider.setEnabled(studio.may_edit(key))
            slider.place(*(round(_STEPS_PER_DECADE * math.log10(x or 1e-99)) for x in values))

        self._updates.append((key, place))
        return slider


class FormGrid(_Fields):
    """Like settings of several things, side by side. `lines` gives each line's title and its settings."""

    def __init__(
        self, studio: Studio, section: str, headings: Sequence[str], lines: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__(studio)
        self._grid.setHorizontalSpacing(3)
        for position, heading in enumerate(headings, 1):
            self._grid.addWidget(label(heading, "quiet"), 0, position)
        for title, names in lines.items():
            line, units = (
                self._grid.rowCount(),
                dict.fromkeys(setting_info((section, name)).unit for name in names),
            )
            self._grid.addWidget(label(title), line, 0)
            self._grid.addWidget(label(", ".join(units), "quiet"), line, len(names) + 1)
            for position, name in enumerate(names, 1):
                field, problem = self._bound((section, name))
                self._grid.addWidget(field, line, position)
                self._grid.addWidget(problem, line + position, 0, 1, len(names) + 2)
        self._refresh()
