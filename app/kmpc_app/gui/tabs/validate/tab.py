"""Validate: how well a model predicts data that it has not seen."""

import numpy as np

from kmpc_app.gui.plots.figures import validation_figure
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.state.recordings import for_models
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.tabs.shared.base import Results, Tab
from kmpc_app.gui.widgets.parts import (
    Choice,
    Notice,
    Section,
    Slider,
    Table,
    button,
    column,
    entry_options,
    label,
)
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.validation import Validation, fit_table, held_out_for
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.recording import Recording

_LONGEST_PERIODS, _FIRST_PERIODS = 50, 5


class ValidateTab(Tab):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._data: Recording | None = None
        self._request: tuple[object, ...] = ()
        self.validation: Validation | None = None
        self._worker = studio.quiet_worker()
        self.model = Choice(studio.select, meaning="The model to validate")
        self.recording = Choice(self._choose_recording, meaning="The recording to validate on")
        self.start, self.horizon = (
            Slider(lambda _: self._draw(), "Start"),
            Slider(lambda _: self._draw(), "Horizon"),
        )
        self.start.setToolTip("Where in the recording the prediction starts")
        self.horizon.setToolTip("How far the model predicts, from the inputs alone")
        self._start_text, self._horizon_text = label(), label()
        self.fits, self.notice, self.scope = (
            Table("Fit of each observable", snug=True),
            Notice(),
            Scope(studio),
        )
        self.main = button("Tune with this model", self._go_on, name="main")
        self.results = Results(column(self.notice, self.scope, stretch=self.scope))
        explanation = label(
            "100 is perfect, and 0 is no better than the mean. It is the linear roll-out that the MPC uses.",
            "quiet",
            wrap=True,
        )
        settings = [
            Section("Model", lambda: self.model),
            Section("Test data", lambda: self.recording),
            Section(
                "Prediction", lambda: column(self._start_text, self.start, self._horizon_text, self.horizon)
            ),
            Section("Fit (%)", lambda: column(self.fits, explanation)),
        ]
        self.arrange(settings, [self.main], self.results)

    def _go_on(self) -> None:
        self.studio.select(self.model.value)
        self.studio.tab_wanted.emit("Tune")

    def _choose_recording(self, recording: Recording) -> None:
        self._data = recording
        self.refresh()

    def refresh(self) -> None:
        studio = self.studio
        model = studio.current(KoopmanModel)
        suitable = [r for r in studio.session.recordings if model and r.inputs == model.inputs]
        usual = held_out_for(model, for_models(suitable)) if model else None
        data = self._data if self._data in suitable else usual
        self.model.offer(entry_options(studio.session.models), model)
        self.recording.offer(entry_options(suitable), data)
        self.main.setEnabled(model is not None)
        if model is None or data is None:
            self.validation, self._request = None, ()
            self.fits.fill([], [])
            if model is None:
                self.results.need(
                    "There is no model to validate yet.",
                    "Go to Identify",
                    lambda: studio.tab_wanted.emit("Identify"),
                )
            else:
                self.results.need(
                    "No recording has this model's kind of input.", "Import one…", studio.import_wanted.emit
                )
            return
        horizon = studio.config.tuning_for(model.inputs).horizon
        if self._request != (model, data, horizon):
            self._request = (model, data, horizon)
            self._worker.start(
                lambda _: (v := Validation(model, data), fit_table(v, horizon)), self._take, self._fail
            )
        else:
            self._draw(keep_view=True)

    def _fail(self, message: str) -> None:
        self.validation = None
        self.fits.fill([], [])
        self.results.need(f"{message}.")

    def _take(self, result: tuple[Validation, tuple[list[str], list[list[str]]]]) -> None:
        if not self._request:
            return
        validation, table = self.validation, _ = result
        updates, starts = validation.model.lifting.updates, validation.starts
        self.fits.fill(*table)
        self.notice.say(validation.warnings)
        self.start.place(0, min(updates, len(starts) - 1), len(starts) - 1)
        self.horizon.place(1, _FIRST_PERIODS * updates, _LONGEST_PERIODS * updates)
        for slider in (self.start, self.horizon):
            slider.setPageStep(5 * updates)
        self._draw()

    def _draw(self, *, keep_view: bool = False) -> None:
        if (validation := self.validation) is None:
            return
        start, steps = (
            int(validation.starts[np.clip(self.start.value(), 0, len(validation.starts) - 1)]),
            self.horizon.value(),
        )
        self._start_text.setText(f"Start at t = {validation.lifted.t[start]:.4f} s")
        self._horizon_text.setText(
            f"Horizon {steps} steps ({with_unit(steps * validation.model.Ts, 's', 3)})"
        )
        self.results.ready()
        self.scope.draw(validation_figure(validation, start, steps), keep_view=keep_view)
