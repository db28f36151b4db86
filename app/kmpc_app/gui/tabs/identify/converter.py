"""The converter that a recording came from, beside the one in the settings."""

from collections.abc import Sequence
from typing import NamedTuple

from PySide6.QtCore import Qt

from kmpc_app.gui.plots.figures import twin_figure
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.state.recordings import for_estimating
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.state.tasks import Answer
from kmpc_app.gui.tabs.shared.base import Page, Results
from kmpc_app.gui.text import one_line, sentence
from kmpc_app.gui.widgets.parts import Choice, Notice, Table, button, column, entry_options, label, row
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import InputError
from kmpc_core.estimation.estimator import Estimate, estimate, has_gain_error
from kmpc_core.estimation.twin import TwinResponse, twin_response
from kmpc_core.modelling.compatibility import better_measurement, recording_differences
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import PARTS, Converter
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Recording
from kmpc_drivers.studies.twin_design import first_design

_ESSENTIAL = {"inductance", "capacitance"}
_NAMEPLATE = ("supply_rms", "frequency", "voltage")
_TABLE_CHARACTERS, _MOST_ROWS = 62, 14


class Measured(NamedTuple):
    found: Estimate
    twin: TwinResponse | None
    better: Recording | None  # one that confirms the settings, and is far more precise


def _measure(recording: Recording, others: Sequence[Recording], config: Config) -> Measured:
    found = estimate(recording, config)
    twin = twin_response(found, recording, config) if found.converter.keys() >= _ESSENTIAL else None
    if found.is_of_another_converter(config):
        return Measured(found, twin, None)
    return Measured(found, twin, better_measurement(found, for_estimating(others), config))


def _rows(found: Estimate, typed: Converter) -> list[list[str]]:
    rows = []
    for key, value in typed:
        info = Converter.info(key)
        if key in found.converter:
            deviation = found.uncertainty.get(key)
            cells = [
                with_unit(found.converter[key], info.unit),
                f"± {with_unit(deviation, info.unit, 2)}" if deviation else "",
            ]
        elif key in _ESSENTIAL or (key in PARTS and value != info.default):
            cells = ["not shown", ""]
        else:
            continue
        rows.append([info.label, *cells, "auto" if value is None else with_unit(value, info.unit)])
    return rows


class ConverterPage(Page):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._answer: Answer[Measured] = Answer(studio.quiet_worker(), self._changed)
        self._chosen: Recording | None = None
        self._drawn: Recording | None = None
        self._found: Estimate | None = None
        self.recording = Choice(self._choose, meaning="The recording to measure the converter from")
        self.recording.setMinimumContentsLength(22)
        self.adopt = button(
            "Adopt these values",
            lambda: studio.attempt(self._adopt),
            "Put the measured values into the settings, but for rough ones that only confirm them. Undo takes it back.",
        )
        self.design = button(
            "Design on the digital twin",
            lambda: studio.attempt(self._design),
            "Adopt the values, then collect, identify and tune kmpc-fast on a simulation of them",
        )
        self.table, self.notice = (
            Table("Measured and typed values", snug=True, most_rows=_MOST_ROWS),
            Notice(),
        )
        self.untold, self.fit = label(name="quiet", wrap=True), label(name="quiet", wrap=True)
        self.untold.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.scope = Scope(studio)
        values = column(self.table, self.untold, None)
        values.setFixedWidth(self.fontMetrics().averageCharWidth() * _TABLE_CHARACTERS)
        response = column(self.scope, self.fit, stretch=self.scope)
        body = row(values, response, stretch=response)
        self.results = Results(column(self.notice, body, stretch=body))
        top = row(label("Measured from"), self.recording, None, self.design, self.adopt)
        self.fill(column(top, self.results, stretch=self.results))

    def _choose(self, recording: Recording) -> None:
        self._chosen = recording
        self.refresh()

    def refresh(self) -> None:
        config, recordings = self.studio.config, self.studio.session.recordings
        data = self._chosen if self._chosen in recordings else next(iter(for_estimating(recordings)), None)
        self.recording.offer(entry_options(recordings), data)
        self.design.setVisible(data is not None and data.origin is Origin.FILE)
        self._found = None
        for action in (self.adopt, self.design):
            action.setEnabled(False)
        if data is None:
            self.results.need(
                "The converter is measured from a recording with a duty, in which the gates are on.",
                "Import one…",
                self.studio.import_wanted.emit,
            )
            return
        question = (data, recordings, config.converter, config.objective)
        if measured := self._answer.to(question, lambda _: _measure(data, recordings, config)):
            self._show(data, measured)
        else:
            self.results.need(sentence(self._answer.failure) if self._answer.failure else "Measuring…")

    def _show(self, data: Recording, measured: Measured) -> None:
        found, twin, better = measured
        self._found = found
        self.results.ready()
        self.table.fill(["Measured", "Uncertainty", "Settings"], _rows(found, self.studio.config.converter))
        self.untold.setText("\n".join(["The uncertainty is one standard deviation.", *found.untold]))
        self.fit.setText(
            f"The digital twin fits {twin.fit[0]:.0f}% of i and {twin.fit[1]:.0f}% of v. "
            "It gets the recorded supply and duty, and starts each period from the recorded i and v."
            if twin
            else "Without both the inductance and the capacitance there is no digital twin."
        )
        self.scope.draw(twin_figure(data, twin), keep_view=data is self._drawn)
        self._drawn = data
        if better:
            self._yield_to(better, found)
        else:
            self._judge(data, found)

    def _yield_to(self, better: Recording, found: Estimate) -> None:
        name = one_line(better.name)
        kept = f"These values are not offered: “{name}” is more precise, and confirms the settings."
        if refuted := found.disagreements(self.studio.config):
            changed = (
                f"These data show {'; '.join(refuted)}. If the converter has changed, commission it again."
            )
            self.notice.say([kept, changed])
        else:
            self.notice.say(kept, "good")

    def _judge(self, data: Recording, found: Estimate) -> None:
        config, free = self.studio.config, self.studio.live is None
        if has_gain_error(found.terms):
            remedy = "These values share that error and cannot be adopted. Correct it in the data first."
            self.notice.say([*found.warnings, remedy])
            return
        try:
            adopted = found.applied_to(config)
        except InputError as error:
            refusal = f"These values do not suit the set-point or the other settings: {error}."
            self.notice.say(
                [*found.warnings, refusal, "Enter its nameplate first, with New converter on Collect."]
            )
            return
        other = [text for key, text in recording_differences(data, adopted).items() if key in _NAMEPLATE]
        self.adopt.setEnabled(free and adopted != config and bool(found.converter.keys() & _ESSENTIAL))
        self.design.setEnabled(free and not found.warnings and not other)
        warnings = list(found.warnings)
        if refuted := found.disagreements(config):
            warnings.append(f"The data disagree with the settings: they show {'; '.join(refuted)}.")
        if (objective := adopted.objective) != config.objective:
            warnings.append(
                "Adopting them replaces the settings with those of this converter: a set-point of "
                f"{objective.voltage:g} V, and a current limit of {objective.current_limit:g} A "
                "that is only a guess. Check it on Collect."
            )
        if other:
            warnings.append(f"The data have {'; '.join(other)}. Correct that on Collect.")
        if warnings:
            self.notice.say(warnings)
        elif adopted == config:
            self.notice.say("The settings hold these values, to within their uncertainty.", "good")
        else:
            self.notice.say("The data agree with the inductance and the capacitance in the settings.", "good")

    def _adopted(self) -> Config:
        assert self._found is not None
        self.studio.check_unlocked()
        return self._found.applied_to(self.studio.config)

    def _adopt(self) -> None:
        self.studio.adopt(self._adopted(), step="adopt the measured values")

    def _design(self) -> None:
        self.studio.check_fields()
        typed, config = self.studio.config, self._adopted()
        self.studio.in_background(
            "Designing on the digital twin",
            lambda progress: first_design(config, progress),
            lambda design: self.studio.attempt(lambda: self._take(design, typed)),
        )

    def _take(self, design: Design, typed: Config) -> None:
        studio = self.studio
        assert design.model is not None
        if studio.config != typed:
            raise InputError("the settings changed while the design was made: make it again")
        studio.adopt(design.config, design.model, design, step="design on the digital twin")
        studio.tab_wanted.emit("Tune")
        studio.told.emit(
            "This kmpc-fast was designed on the digital twin, and has not yet run on the converter. "
            "The settings now hold the measured values; Undo takes both back.",
            "info",
        )
