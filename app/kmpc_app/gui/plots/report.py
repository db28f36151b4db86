"""A session as a PDF report: settings, qualifications, models, validation, plots and metrics."""

import contextlib
import html
import os
from collections.abc import Sequence
from functools import partial
from os import PathLike

from PySide6.QtCore import QMarginsF, QRectF, QSizeF, Qt, QUrl
from PySide6.QtGui import QFont, QImage, QPageLayout, QPageSize, QPainter, QPdfWriter, QTextDocument
from PySide6.QtWidgets import QApplication

from kmpc_app.gui.plots import figures
from kmpc_app.gui.plots.canvas import Canvas
from kmpc_app.gui.plots.figures import Figure
from kmpc_app.gui.plots.qualification_figures import bode_figure, comparable_with, harmonics_figure
from kmpc_app.gui.state.recordings import for_models
from kmpc_app.gui.theme import SERIES
from kmpc_core.arrays import Progress, no_progress
from kmpc_core.disk import atomic_write
from kmpc_core.errors import InputError, RunFault
from kmpc_core.files.outputs import FileKind, check_output
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.validation import Validation, fit_table, held_out_for
from kmpc_core.qualification.results import CHECK_HEADINGS, FIGURES, Qualification
from kmpc_core.session.comparison import bound_note, by_rig, metrics_table, run_warnings
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Event
from kmpc_core.settings.scenario_checks import power_warnings
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Waveforms
from kmpc_core.version import __version__
from kmpc_drivers.running.executor import execute
from kmpc_drivers.running.job import Job

_PLOT_WIDTH, _PAGE_WIDTH, _SHARPNESS = 900, 650, 2  # pixels
_MATRIX_COLUMNS, _MOST_COMPARED = 6, len(SERIES)
_MOST_EVENTS = 12
_CLOSEST = 3  # disturbances that are drawn
_PAPERS_THREE = ("kmpc-paper", "ida-pbc", "pi")


def _text(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    head = "".join(f'<th bgcolor="#e8edf2">{_text(cell)}</th>' for cell in headings)
    body = "".join("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in cells) + "</tr>" for cells in rows)
    style = "border-collapse:collapse; border-color:#b8c0c8; margin:6px 0; font-size:7pt"
    return f'<table border="1" cellpadding="3" style="{style}"><thead><tr>{head}</tr></thead>{body}</table>'


def _setting_text(value: object, unit: str) -> str:
    if isinstance(value, tuple):
        return "; ".join(_event_text(event) for event in value) or "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return with_unit(value, unit, 6) if isinstance(value, float) else str(value)


def _event_text(event: Event) -> str:
    changes = ", ".join(
        f"{key} {with_unit(value, Event.info(key).unit)}" for key, value in event.changes.items()
    )
    return f"{changes} at {with_unit(event.time, 's')}"


def _settings(config: Config, unlike: Config | None = None) -> list[list[str]]:
    """All that are set or, given `unlike`, those that differ from it."""
    rows = []
    for name, section in config:
        shown = [
            (k, v)
            for k, v in section
            if (v != getattr(getattr(unlike, name), k) if unlike else v is not None)
        ]
        if shown:
            rows.append(
                [
                    name,
                    ",   ".join(
                        f"{k} = {_setting_text('auto' if v is None else v, section.info(k).unit)}"
                        for k, v in shown
                    ),
                ]
            )
    return rows


def _source(entry: Waveforms) -> str:
    """From its origin and its link, since earlier releases labelled the stand-in as real hardware."""
    link = entry.config.link
    if entry.origin is Origin.DEVICE:
        return link.board + " (a simulated converter)" * link.is_stand_in
    return entry.source or "unknown converter"


def _comparable(runs: Sequence[Run]) -> list[list[Run]]:
    """In groups that met the same events on the same converter, and so can share a plot and a table."""
    groups: dict[tuple[int, tuple[Event, ...]], list[Run]] = {}
    for rig, on_it in enumerate(by_rig(runs)):
        for run in on_it:
            events, planned = run.events, tuple(run.config.scenario.timeline)
            if run.fault and events and events == planned[: len(events)]:
                events = planned  # it failed in the test that the others passed
            groups.setdefault((rig, events), []).append(run)
    return list(groups.values())


def _all_warnings(run: Run) -> list[str]:
    return list(dict.fromkeys([*run.warnings, *power_warnings(run.config)]))


def _events(run: Run) -> str:
    if not run.events:
        return "Events: none."
    more = len(run.events) - _MOST_EVENTS
    return (
        f"Events: {'; '.join(map(_event_text, run.events[:_MOST_EVENTS]))}{f' and {more} more' * (more > 0)}."
    )


class _Report:
    def __init__(self, session: Session, qualifications: Sequence[Qualification], progress: Progress) -> None:
        self.document, self._session, self._pictures = QTextDocument(), session, 0
        self._parts = [f"<h1>K-MPC Studio report</h1><p>Written by version {__version__}.</p>"]
        self._parts += [f"<p><b>{_text(each.summary)}</b></p>" for each in qualifications]
        if session.runs:
            rows = [[r.name, _source(r), "\n".join(_all_warnings(r)) or "None"] for r in session.runs]
            self._parts += ["<h2>Runs</h2>", _table(["Name", "Run on", "Warnings"], rows)]
        self._parts += ["<h2>Present settings</h2>", _table(["Section", "Values"], _settings(session.config))]
        if session.recordings:
            rows = [
                [
                    r.name,
                    _source(r),
                    str(r.periods),
                    with_unit(r.peak_current, "A", 3),
                    "\n".join(filter(None, [explained_fault(r), *r.warnings])),
                ]
                for r in session.recordings
            ]
            self._parts += [
                "<h2>Recordings</h2>",
                _table(["Name", "Source", "Periods", "Peak current", "Faults and warnings"], rows),
            ]
        chapters = [
            *(partial(self._qualification, each, qualifications) for each in qualifications),
            *(partial(self._model, model) for model in session.models),
            *(partial(self._comparison, runs) for runs in _comparable(session.runs) if len(runs) > 1),
            *(partial(self._run, run) for run in session.runs),
        ]
        for done, write in enumerate(chapters):
            progress(done / len(chapters))
            write()
        self.document.setDefaultFont(QFont(QApplication.font().family(), 9))
        self.document.setHtml('<body style="color:black">' + "".join(self._parts) + "</body>")

    def _page(self, title: str, *notes: str) -> None:
        self._parts.append(f'<h2 style="page-break-before:always">{_text(title)}</h2>')
        self._parts += [f"<p>{_text(note)}</p>" for note in notes if note]

    def _warnings(self, warnings: Sequence[str]) -> None:
        self._parts += [f'<p><b style="color:#a34700">Warning:</b> {_text(text)}</p>' for text in warnings]

    def _plot(self, figure: Figure, height: int) -> None:
        canvas = Canvas(dark=False, line_width=_SHARPNESS)
        canvas.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
        canvas.resize(_PLOT_WIDTH, height)
        canvas.show()
        canvas.draw(figure)
        for _ in range(2):  # the first drawing settles the layout and the ranges
            canvas.view.ci.layout.activate()
            canvas.view.grab()
        picture = QImage(_PLOT_WIDTH * _SHARPNESS, height * _SHARPNESS, QImage.Format.Format_RGB32)
        picture.setDevicePixelRatio(_SHARPNESS)
        picture.fill("white")
        with QPainter(picture) as painter:
            canvas.view.render(painter, QRectF(0, 0, _PLOT_WIDTH, height))
        picture.setDevicePixelRatio(1)
        canvas.close()
        canvas.deleteLater()
        self._pictures += 1
        self.document.addResource(
            QTextDocument.ResourceType.ImageResource, QUrl(f"plot{self._pictures}"), picture
        )
        size = f'width="{_PAGE_WIDTH}" height="{height * _PAGE_WIDTH // _PLOT_WIDTH}"'
        self._parts.append(f'<p><img src="plot{self._pictures}" {size}></p>')

    def _differences(self, config: Config) -> None:
        if differences := _settings(config, unlike=self._session.config):
            self._parts.append(
                _table(["Section", "Where its settings differ from the present ones"], differences)
            )

    def _qualification(self, found: Qualification, everyone: Sequence[Qualification]) -> None:
        name, model = found.design.name, found.design.model
        simulated = (
            "Harmonics and disturbances are simulated. Each cell is the worst of six phases, and its margin."
        )
        self._page(
            f"Qualification: {name}", found.summary, f"Model: {model.name}" if model else "", *found.warnings
        )
        self._differences(found.design.config)
        self._parts.append(
            _table(CHECK_HEADINGS, [c.in_words() for c in (*found.margin_checks, *found.supply_checks)])
        )
        grid = [
            [each.case.name, *(found.check_of(each, f).brief for f in FIGURES)] for each in found.disturbances
        ]
        limits = [
            [title, *(c.text(c.limit) for c in (found.check_of(each, f) for f in FIGURES))]
            for title, each in {
                "Limits, " + ("supply" if d.case.of_supply else "load"): d for d in found.disturbances
            }.items()
        ]
        self._parts += [
            f"<p>{simulated}</p>",
            _table(["Disturbance", *map(str.capitalize, FIGURES)], limits + grid),
        ]
        self._page(f"Frequency response and harmonics: {name}", found.loop_words)
        self._plot(bode_figure(comparable_with(found, everyone)), 500)
        headings, rows = found.load_table()
        self._parts.append(_table(["Load", *headings], rows))
        if harmonics := found.loads[-1].harmonics:
            self._parts.append(f"<p>{_text(' '.join(['At full load:', *harmonics.notes]))}</p>")
            self._plot(harmonics_figure(harmonics), 420)
        self._page(f"The closest disturbances: {name}")
        for disturbance, figure in found.closest(_CLOSEST):
            design, check = found.worst_design(disturbance, figure), found.check_of(disturbance, figure)
            self._parts.append(
                f"<p>{_text(f'{design.name}. {figure.capitalize()}: ' + ', '.join(check.in_words()[1:]))}</p>"
            )
            with contextlib.suppress(InputError, RunFault):  # the check has said why it cannot run
                self._plot(figures.v_and_i_figure(execute(Job.run(design)).run()), 370)

    def _model(self, model: KoopmanModel) -> None:
        summary = (
            f"From {model.source or 'elsewhere'}. z[k+1] = A z[k] + B u[k], every {with_unit(model.Ts, 's')}."
        )
        self._page(
            f"Model: {model.name}", summary, *model.warnings, *model_mismatches(model, self._session.config)
        )
        measured = model.observables[: model.lifting.measured]  # the other rows only shift delays along
        for title, matrix, names in (
            ("A", model.A, model.observables),
            ("B", model.B, model.lifting.input_names),
        ):
            for first in range(0, len(names), _MATRIX_COLUMNS):
                part = slice(first, first + _MATRIX_COLUMNS)
                rows = [[name, *(f"{x:z.5g}" for x in matrix[k, part])] for k, name in enumerate(measured)]
                self._parts.append(_table([title, *names[part]], rows))
        largest = ", ".join(f"{abs(x):.4f}" for x in model.eigenvalues[:4])
        self._parts.append(f"<p>Largest eigenvalues, by magnitude: {largest}</p>")
        if (data := held_out_for(model, for_models(self._session.recordings))) is None:
            return
        try:
            validation = Validation(model, data)
        except InputError as error:
            self._parts.append(f"<p>Not validated: {_text(str(error))}.</p>")
            return
        headings, rows = fit_table(validation, self._session.config.tuning_for(model.inputs).horizon)
        seen = " (its own training data)" * (model.has_seen(data))
        self._parts += [
            f"<h3>Validation on {_text(data.name)}{seen}</h3>",
            _table(["Fit (%)", *headings], rows),
        ]
        self._plot(
            figures.validation_figure(validation, int(validation.starts[0]), 5 * model.lifting.updates), 560
        )

    def _metrics(self, runs: Sequence[Run]) -> None:
        headings, rows = metrics_table(runs, with_bound=True)
        half = (len(headings) + 1) // 2  # one table would be too wide for the page
        for part in (slice(1, half), slice(half, None)):
            filled = [[row[0], *row[part]] for row in rows if any(row[part])]
            self._parts.append(_table(["Run", *headings[part]], filled))
        ripple = "Peak currents include the switching ripple. " * all(map(figures.counts_ripple, runs))
        self._parts.append(f"<p>{_text(ripple + bound_note(runs))}</p>")

    def _comparison(self, runs: Sequence[Run]) -> None:
        rig = runs[-1].config
        title = f"Runs compared: {with_unit(rig.converter.supply_rms, 'V')} to {with_unit(rig.objective.voltage, 'V')}"
        places = {_source(run): [each.name for each in runs if _source(each) == _source(run)] for run in runs}
        self._page(
            title,
            _events(max(runs, key=lambda run: len(run.events))),
            *(f"On the {place}: {', '.join(names)}." for place, names in places.items()),
        )
        self._warnings(list(dict.fromkeys([*power_warnings(rig), *run_warnings(runs)])))
        self._metrics(runs)
        if len(runs) > _MOST_COMPARED:
            self._parts.append(f"<p>The plot shows the last {_MOST_COMPARED} runs.</p>")
        self._plot(figures.overlay_figure(runs[-_MOST_COMPARED:]), 520)
        newest = {run.controller: run for run in runs}
        if all(name in newest for name in _PAPERS_THREE):
            self._page("The paper's three controllers")
            self._plot(figures.grid_figure([newest[name] for name in _PAPERS_THREE]), 600)
            self._plot(figures.control_figure([newest["kmpc-paper"]]), 560)

    def _run(self, run: Run) -> None:
        model = f", with model {run.model.name}" if run.model else ""
        self._page(
            f"Run: {run.name}",
            f"{run.controller} on the {_source(run)}{model}. "
            f"The current limiter was {'on' if run.design.limiter_on else 'off'}. {run.created}",
            _events(run),
            "The tuning was changed during the run. The settings below are those at its start." * run.retuned,
        )
        self._warnings(_all_warnings(run))
        self._metrics([run])
        self._plot(figures.run_figure(run), 680 if run.model else 600)
        self._differences(run.config)


def write_report(
    session: Session,
    path: str | PathLike[str],
    qualifications: Sequence[Qualification] = (),
    progress: Progress = no_progress,
) -> None:
    check_output(path, FileKind.PDF)
    document = _Report(session, qualifications, progress).document
    with atomic_write(path) as draft:
        draft.touch()  # Qt would not say why it cannot write
        writer = QPdfWriter(str(draft))
        writer.setTitle("K-MPC Studio report")
        writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
        writer.setPageMargins(QMarginsF(16, 16, 16, 16), QPageLayout.Unit.Millimeter)
        writer.setResolution(96)
        document.setPageSize(QSizeF(writer.width(), writer.height()))
        document.print_(writer)
        del writer
        if not draft.read_bytes().rstrip().endswith(b"%%EOF"):
            raise InputError(f"cannot write {path}: the disk may be full")


def write_report_without_window(
    session: Session,
    path: str | PathLike[str],
    qualifications: Sequence[Qualification] = (),
    progress: Progress = no_progress,
) -> None:
    # Windows always has a desktop, and its offscreen platform has no fonts.
    platform = [] if os.name == "nt" else ["-platform", "offscreen"]
    application = QApplication.instance() or QApplication(["kmpc", *platform])
    write_report(session, path, qualifications, progress)
    application.processEvents()
