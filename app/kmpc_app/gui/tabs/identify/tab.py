"""Identify: fit a model to recordings, look inside it, and rank it against others."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem

from kmpc_app.gui.plots.canvas import Canvas
from kmpc_app.gui.plots.figures import pole_figure, residual_figure
from kmpc_app.gui.state.recordings import for_models
from kmpc_app.gui.state.studio import Studio, outdated
from kmpc_app.gui.tabs.identify.converter import ConverterPage
from kmpc_app.gui.tabs.shared.base import LazyTabs, Page, Results, Tab
from kmpc_app.gui.text import one_line
from kmpc_app.gui.widgets.forms import Form
from kmpc_app.gui.widgets.parts import Notice, Section, Table, button, column, label, row
from kmpc_core.arrays import Progress
from kmpc_core.control.controllers.catalogue import controller_for
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.identification import identify
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.ranking import RANKING_PERIODS, Score, fit_variations, rank_models
from kmpc_core.modelling.validation import Validation, held_out_for
from kmpc_core.settings.config import OBSERVABLE_SECTIONS, Config, InputKind
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.entries import Entry, Origin
from kmpc_core.signals.recording import Recording
from kmpc_drivers.studies.experiments import identification_settings


class ModelPage(Page):
    def __init__(self, studio: Studio, identify: Callable[[], object]) -> None:
        super().__init__(studio)
        self._identify = identify
        self.summary, self.warnings = label(wrap=True), Notice()
        self.a, self.b = Table("The matrix A", stretch=False), Table("The matrix B", stretch=False)
        self._poles, self.eigenvalues = Canvas(), Table("Eigenvalues of A")
        self._shown: KoopmanModel | None = None
        self._omitted = label(
            "The other rows only pass values down the delays, and keep the constant.", "quiet", wrap=True
        )
        matrices = column(
            label("A, in z[k+1] = A z[k] + B u[k], in physical units"),
            self.a,
            label("B"),
            self.b,
            self._omitted,
        )
        spectrum = column(self._poles, self.eigenvalues, stretch=self._poles)
        self.eigenvalues.setMaximumHeight(170)
        spectrum.setFixedWidth(330)
        body = row(matrices, spectrum, stretch=matrices)
        self.results = Results(column(self.summary, self.warnings, body, stretch=body))
        self.fill(self.results)

    def refresh(self) -> None:
        if (model := self.studio.current(KoopmanModel)) is None:
            self.results.need(
                "No model yet. Tick the recordings to identify from.", "Identify", self._identify
            )
            return
        self.results.ready()
        config, section = self.studio.config, OBSERVABLE_SECTIONS[model.inputs]
        current = config.on_hardware() if model.config.is_on_hardware else config
        stale = outdated(model.config, current, ["converter", section], "this model")
        self.warnings.say([*model.warnings, stale, *model_mismatches(model, config)])
        condition = (
            f" Condition of the scaled data: {model.condition:.3g}." if math.isfinite(model.condition) else ""
        )
        self.summary.setText(
            f"{model.name}, from {model.source or 'elsewhere'}, "
            f"for {controller_for(model)}: {len(model.A)} observables, "
            f"updated every {with_unit(model.Ts, 's', 3)}.{condition}"
        )
        self._poles.draw(pole_figure("eigenvalues", model.eigenvalues))
        if model is not self._shown:
            self._shown = model
            self._omitted.setVisible(len(model.A) > model.lifting.measured)
            for table, matrix, names in (
                (self.a, model.A, model.observables),
                (self.b, model.B, model.lifting.input_names),
            ):
                rows = [
                    [name, *(f"{x:z.5g}" for x in line)]
                    for name, line in zip(model.lifting.names, matrix, strict=False)
                ]
                table.fill(names, rows)
            values = [value for value in model.eigenvalues if abs(value) > 1e-2] or list(model.eigenvalues)
            rows = [
                [str(k), f"{x.real:z.4f} {x.imag:+z.4f}j", f"{abs(x):.4f}"] for k, x in enumerate(values, 1)
            ]
            self.eigenvalues.fill(["Eigenvalue", "Magnitude"], rows)


class RankingPage(Page):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._caption, self.table, self.residuals = (
            label(wrap=True),
            Table("Models, best first", snug=True),
            Canvas(),
        )
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.currentCellChanged.connect(lambda index, *_: studio.select(self.scores[index].model))
        self.scores: list[Score] = []
        self._ranked: tuple[object, ...] = ()
        self._worker = studio.quiet_worker()
        hint = label(
            "Correlation of the selected model's one-step errors. Within the dashed lines they are noise.",
            "quiet",
            wrap=True,
        )
        self.results = Results(
            column(self._caption, self.table, hint, self.residuals, stretch=self.residuals)
        )
        self.fill(self.results)

    def refresh(self) -> None:
        session, model = self.studio.session, self.studio.current(KoopmanModel)
        data = held_out_for(model, for_models(session.recordings)) if model else None
        if model is None:
            self.results.need("There is no model to rank yet.")
        elif data is not None and model.was_fitted_to(data) and model.can_measure:
            self.results.need(
                "Ranking needs data that the model was not fitted to. Import another recording, "
                f"or keep the end of {one_line(data.name)} for testing and fit the rest again.",
                "Split the recording",
                lambda: self._split(model, data),
            )
        elif data is None or model.has_seen(data):
            self.results.need(
                "Ranking needs a recording that the model was not fitted to.",
                "Import one…",
                self.studio.import_wanted.emit,
            )
        elif self._ranked != (data, *session.models):
            self._ranked, self.scores = (data, *session.models), []
            self.results.need("Ranking…")
            unbiased = [m for m in session.models if not m.has_seen(data)]
            self._worker.start(lambda _: rank_models(unbiased, data), self._take, self.results.need)
        elif self.scores:
            self._show(model, data)

    def _split(self, model: KoopmanModel, data: Recording) -> None:
        studio = self.studio
        others = [
            r for r in studio.session.recordings if model.was_fitted_to(r) and r.checksum != data.checksum
        ]

        def work(_: Progress) -> list[Entry]:
            training, test = data.split()
            return [training, test, identify([*others, training], model.config, observables=model.dictionary)]

        studio.in_background(
            "Identifying", work, lambda entries: studio.add(*entries, step="split a recording")
        )

    def _take(self, scores: list[Score]) -> None:
        self.scores = scores
        self.results.need("The recording is too short to rank these models on.")
        self.refresh()

    def _show(self, model: KoopmanModel, data: Recording) -> None:
        self.results.ready()
        self._caption.setText(
            f"Fit on {data.name}, as the mean over 1 to {RANKING_PERIODS} periods ahead. "
            "Choose a row to use that model."
        )
        rows = [
            [
                s.model.name,
                str(len(s.model.A)),
                *(f"{x:.1f} %" if x > -1e3 else "diverges" for x in s.fits),
                f"{s.error:.3g} %",
            ]
            for s in self.scores
        ]
        with QSignalBlocker(self.table):
            self.table.fill(["Observables", "Fit of z1", "Fit of z2", "Fit of z3", "Mean error"], rows)
            for index in np.flatnonzero([score.model is model for score in self.scores]):
                self.table.selectRow(int(index))
                self.residuals.draw(residual_figure(Validation(model, data)))


class IdentifyTab(Tab):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self.recordings = QListWidget()
        self.recordings.setAccessibleName("Recordings to fit")
        self.recordings.setFixedHeight(6 * self.fontMetrics().height())
        self.recordings.itemChanged.connect(self._show_form)
        self._listed: tuple[Recording, ...] = ()
        self._forms = {inputs: Form(studio, section) for inputs, section in OBSERVABLE_SECTIONS.items()}
        self.main = button("Identify", self._identify, "Fit a model to the ticked recordings", "main")
        self.variations = button(
            "Try variations",
            self._try_variations,
            "Fit the usual changes to these observables, and rank them",
        )
        self.pages = LazyTabs(
            {
                "Model": lambda: ModelPage(studio, self._identify),
                "Ranking": lambda: RankingPage(studio),
                "Converter": lambda: ConverterPage(studio),
            }
        )
        self.results = Results(self.pages)
        reset = button("Reset observables", lambda: studio.attempt(self._reset))
        settings = [
            Section("Recordings to fit", lambda: self.recordings),
            Section("Observables", lambda: column(*self._forms.values(), reset)),
        ]
        self.arrange(settings, [row(self.main, self.variations, stretch=self.main)], self.results)

    def ticked(self) -> list[Recording]:
        return [
            r
            for k, r in enumerate(self._listed)
            if self.recordings.item(k).checkState() is Qt.CheckState.Checked
        ]

    def _list_recordings(self) -> None:
        recordings, ticked = self.studio.session.recordings, self.ticked()
        fresh = [
            r
            for r in for_models(recordings)
            if not r.held_out and r.checksum not in {old.checksum for old in self._listed}
        ]
        kept = [r for r in recordings if r.checksum in {old.checksum for old in ticked}]
        # The first of several files is usually for training and the next for testing.
        files = [r for r in kept if r.origin is Origin.FILE]
        collected = [r for r in fresh if r.origin is not Origin.FILE]
        wanted = collected[-1:] or (fresh[:1] if fresh and not files else kept)
        if fresh and (model := self.studio.current(KoopmanModel)) and model.was_fitted_to(fresh[-1]):
            wanted = [r for r in recordings if model.was_fitted_to(r)]  # they came together
        with QSignalBlocker(self.recordings):
            self.recordings.clear()
            for recording in recordings:
                item = QListWidgetItem(
                    f"{one_line(recording.name)} ({recording.periods} periods)", self.recordings
                )
                item.setCheckState(Qt.CheckState.Checked if recording in wanted else Qt.CheckState.Unchecked)
        self._listed = recordings

    def _inputs(self) -> InputKind:
        return next((recording.inputs for recording in self.ticked()), "duty")

    def _show_form(self) -> None:
        for inputs, form in self._forms.items():
            form.setVisible(inputs == self._inputs())

    def _reset(self) -> None:
        section = OBSERVABLE_SECTIONS[self._inputs()]
        self.studio.configure(
            self.studio.config.changed(**{section: getattr(Config(), section)}), "reset the observables"
        )

    def _config(self) -> Config:
        return identification_settings(self.ticked(), self.studio.config)

    def _identify(self) -> None:
        recordings, config, studio = self.ticked(), self._config(), self.studio
        if studio.attempt(studio.check_fields):
            studio.in_background(
                "Identifying",
                lambda _: identify(recordings, config),
                lambda model: studio.add(model, step="identify"),
            )

    def _try_variations(self) -> None:
        recordings, config = self.ticked(), self._config()

        def done(models: list[KoopmanModel]) -> None:
            studio = self.studio
            before = studio.model_for(studio.controller)
            if new := [m for m in models if not any(map(m.same_dynamics, studio.session.models))]:
                studio.add_candidates(new, "try variations")
            if (model := studio.model_for(studio.controller)) is not None:
                verb = "still uses" if model is before else "now uses"
                studio.told.emit(
                    f"Tune {verb} “{one_line(model.name)}”. Choose a row of the ranking to use another model.",
                    "info",
                )
            self.pages.open("Ranking")

        if self.studio.attempt(self.studio.check_fields):
            self.studio.in_background(
                "Identifying", lambda progress: fit_variations(recordings, config, progress), done
            )

    def refresh(self) -> None:
        session = self.studio.session
        if session.recordings != self._listed:
            self._list_recordings()
        self._show_form()
        for widget in (self.main, self.variations):
            widget.setEnabled(bool(session.recordings))
        if session.models or session.recordings:
            self.results.ready()
        else:
            self.results.need(
                "A model is identified from recordings, and there are none yet.",
                "Go to Collect",
                lambda: self.studio.tab_wanted.emit("Collect"),
            )
