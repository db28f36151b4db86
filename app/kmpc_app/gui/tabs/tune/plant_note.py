"""Says which plant Tune simulates, and warns if the data are of another."""

from kmpc_app.gui.state.recordings import for_estimating, for_models, measured_from
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.state.tasks import Answer
from kmpc_app.gui.tabs.shared.base import Page
from kmpc_app.gui.text import one_line
from kmpc_app.gui.widgets.parts import Notice, column, label
from kmpc_core.modelling.compatibility import data_mismatches
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.recording import Recording

_MOST_LISTED = 3
_NOTABLE = 0.02  # of a value


def _mismatch_in_words(config: Config) -> str:
    real, design = (
        dict(rig) | {"control_frequency": rig.interrupt_frequency} for rig in (config.plant, config.converter)
    )
    if config.plant.carriers_per_interrupt == config.converter.carriers_per_interrupt:
        del real["control_frequency"]  # it differs only as the carrier does
    topology = real.pop("topology")
    apart = {
        key: abs(value - design[key]) / max(abs(value), abs(design[key]))
        for key, value in real.items()
        if value != design[key] and value is not None and design[key] is not None
    }
    notable = sorted((key for key in apart if apart[key] > _NOTABLE), key=lambda key: -apart[key])
    listed = [f"{topology}, not {design['topology']}"] if topology != design["topology"] else []
    for key in notable[:_MOST_LISTED]:
        info = Converter.info(key)
        name = info.label if info.label.isupper() else info.label.lower()
        listed.append(
            f"{name} {with_unit(real[key], info.unit, 3)}, not {with_unit(design[key], info.unit, 3)}"
        )
    if len(notable) > _MOST_LISTED:
        listed.append(f"and {len(notable) - _MOST_LISTED} more")
    return f" ({'; '.join(listed)})" if listed else ""


class PlantNote(Page):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self.plant, self.mismatches = label(wrap=True), Notice()
        self._source: Answer[list[Recording]] = Answer(studio.quiet_worker(), self._changed)
        self._mismatches: Answer[list[str]] = Answer(studio.quiet_worker(), self._changed)
        self.fill(column(self.plant, self.mismatches), margin=0)

    def _data(self) -> list[Recording]:
        """What the model was fitted to, or else the newest recording."""
        recordings, model = self.studio.session.recordings, self.studio.model_for(self.studio.controller)
        fitted = [r for r in recordings if model and model.was_fitted_to(r)]
        return fitted or [r for r in for_models(recordings) if not r.held_out][-1:]

    def refresh(self) -> None:
        config, recordings, data = self.studio.config, self.studio.session.recordings, self._data()
        source = self._source.to(
            (recordings, config.converter),
            lambda progress: [r for r in [measured_from(recordings, config, progress)] if r],
        )
        if source is None:
            values = "the values in the settings"
        elif source:
            values = f"the digital twin, with the values measured from “{one_line(source[0].name)}”"
        else:
            values = "the typed values"
        self.plant.setText(
            f"Simulated plant: {values}."
            if config.plant == config.converter
            else f"Simulated plant: the hidden one under Plant mismatch{_mismatch_in_words(config)}. "
            f"The controller is designed for {values}."
        )
        mismatches = self._mismatches.to(
            (data, recordings, config.converter, config.objective),
            lambda _: data_mismatches(data, config, for_estimating(recordings)),
        )
        if mismatches is not None:
            self.mismatches.say(mismatches)
