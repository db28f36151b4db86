"""What sets a real converter apart from the ideal one: its supply and parts, and its sensors."""

from collections.abc import Callable, Sequence

from PySide6.QtWidgets import QPushButton, QWidget

from kmpc_app.gui.state.studio import Studio, setting_info
from kmpc_app.gui.widgets.forms import Form, FormGrid
from kmpc_app.gui.widgets.parts import Section, button, column, label
from kmpc_core.control.live_settings import Key
from kmpc_core.settings.converter import PARTS

_HARMONICS = ("harmonic_3", "harmonic_5", "harmonic_7")
_SENSOR_ERRORS = {
    title: [f"{sensor}_{error}" for sensor in ("current", "voltage", "supply")]
    for title, error in (("Offset", "offset"), ("Gain error", "gain_error"), ("Bandwidth", "bandwidth"))
}


class Imperfections(Section):
    """Folded away, under a heading that counts the `keys` that are not ideal, or else says `ideal`."""

    def __init__(
        self, studio: Studio, title: str, ideal: str, keys: Sequence[Key], build: Callable[[], QWidget]
    ) -> None:
        super().__init__(title, lambda: column(build(), self._reset_button()), opened=False)
        self._studio, self._ideal, self._keys = studio, ideal, keys
        self._reset: QPushButton | None = None
        studio.changed.connect(self._refresh)
        self._refresh()

    def _reset_button(self) -> QPushButton:
        self._reset = button(f"Reset to {self._ideal}", lambda: self._studio.attempt(self._make_ideal))
        self._refresh()
        return self._reset

    def _make_ideal(self) -> None:
        config = self._studio.config
        for key in self._keys:
            config = config.changed(**{key[0]: {key[1]: setting_info(key).default}})
        self._studio.configure(config, f"reset the {self.heading.text().lower()}")

    def _refresh(self) -> None:
        config = self._studio.config
        count = sum(
            getattr(getattr(config, key[0]), key[1]) != setting_info(key).default for key in self._keys
        )
        self.summary.setText(f"{count} not ideal" if count else self._ideal)
        if self._reset is not None:
            self._reset.setEnabled(count > 0 and self._studio.live is None)


def parts_section(studio: Studio) -> Imperfections:
    keys = [*(("converter", name) for name in PARTS), *(("simulator", name) for name in _HARMONICS)]
    return Imperfections(
        studio,
        "Supply and parts",
        "ideal",
        keys,
        lambda: column(
            label("These are simulated. No controller is given their values.", "quiet", wrap=True),
            Form(studio, "converter", PARTS),
            Form(studio, "simulator", ["single_legs"]),
            Form(studio, "simulator", _HARMONICS),
        ),
    )


def sensors_section(studio: Studio) -> Imperfections:
    names = [*(name for line in _SENSOR_ERRORS.values() for name in line), "word_length"]
    return Imperfections(
        studio,
        "Simulated sensors",
        "noise only",
        [("simulator", name) for name in names],
        lambda: column(
            FormGrid(studio, "simulator", ("i", "v", "vac"), _SENSOR_ERRORS),
            Form(studio, "simulator", ["word_length", "current_noise", "voltage_noise"]),
        ),
    )
