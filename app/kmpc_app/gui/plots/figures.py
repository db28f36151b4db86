"""What each plot shows, apart from how it is drawn. The window and the report share these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from kmpc_app.gui.theme import SERIES
from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import MODEL_INPUTS
from kmpc_core.estimation.twin import TwinResponse
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.modelling.validation import Validation
from kmpc_core.session.run import Run
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.scenario import Event
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.check import findings_of
from kmpc_core.signals.recording import Recording, Waveforms

Style = Literal["line", "faint", "dashed", "bold", "steps", "dots", "crosses", "bars"]
_MOST_MARKS = 100  # more would slow every redraw, and hide the waveforms


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    x: Array
    y: Array
    colour: str
    style: Style = "line"
    unit: str = ""
    scale: float = 1.0  # it is drawn this much larger, to share an axis
    sampled: bool = False  # a waveform that the scope tools can measure
    supply: Array | None = None  # for a current: the vac that its power factor is taken with

    @property
    def short_name(self) -> str:
        """Without the scale or the formula that the legend adds."""
        return self.name.partition(" ÷ ")[0].partition(" = ")[0]


@dataclass(frozen=True, eq=False)
class Panel:
    label: str
    traces: Sequence[Trace]
    limits: Sequence[float] = ()
    references: Sequence[float] = ()
    y_range: tuple[float, float] | None = None
    limits_name: str = "limits"
    references_name: str = "set-point"


@dataclass(frozen=True)
class Mark:
    """An event, drawn across every panel: a line or, if it lasts, a band."""

    name: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Figure:
    panels: Sequence[Panel] = field(default_factory=list)  # row by row
    columns: int = 1
    x_label: str = "t (s)"
    x_range: tuple[float, float] | None = None
    frequency: float = 0.0  # Hz, of the supply
    square: bool = False  # equal scales on both axes
    live: bool = False  # drawn with hairlines, which alone are fast enough for every frame
    marks: Sequence[Mark] = ()
    log_x: bool = False

    @property
    def against_time(self) -> bool:
        return self.x_label.endswith("(s)")


def counts_ripple(entry: Waveforms) -> bool:
    """Whether its peak has the ripple in it. That of an imported file is not known."""
    return entry.config.device.limit_includes_ripple and entry.i_peak is not None


def voltage_panel(t: Array, v: Array, set_point: float) -> Panel:
    return Panel("v (V)", [Trace("v", t, v, "v", unit="V", sampled=True)], references=[set_point])


def current_panel(t: Array, i: Array, vac: Array, flags: Array, config: Config, peaks: Array | None) -> Panel:
    """`peaks` are those of |i| with its ripple. They are drawn if the limit applies to them."""
    limit = config.objective.current_limit
    divisor = float(f"{config.converter.supply_peak / limit:.1g}")
    limited = flags.astype(np.int64) & int(Flag.LIMITING) != 0
    limited[:-1] |= limited[1:]  # a flag covers the step before its sample
    traces = [
        Trace(f"vac ÷ {divisor:g}", t, vac, "vac", unit="V", scale=1 / divisor, sampled=True),
        Trace("i", t, i, "i", unit="A", sampled=True, supply=vac),
    ]
    name = "limits"
    if peaks is not None and config.device.limit_includes_ripple:
        traces.insert(1, Trace("i with ripple", t, np.copysign(peaks, i), "i", "faint", "A"))
        name = "limits, ripple included"
    traces += (
        [Trace("limiter acts", t, np.where(limited, i, np.nan), "limiter", "bold", "A")]
        if limited.any()
        else []
    )
    return Panel("i (A)", traces, limits=[-limit, limit], limits_name=name)


def duty_panel(t: Array, mu: Array) -> Panel:
    return Panel("duty", [Trace("μ", t, mu, "mu", sampled=True)])


def input_panel(t: Array, u1: Array, u2: Array, inputs: InputKind, limits: Sequence[float] = ()) -> Panel:
    unit = "A" if inputs == "current" else ""
    traces = [Trace(name, t, values, name, unit=unit) for name, values in (("u1", u1), ("u2", u2))]
    return Panel("u (A)" if unit else "u", traces, limits)


def phasor_panel(t: Array, z1: Array, z2: Array, limits: Sequence[float]) -> Panel:
    traces = [
        Trace("z1 = Im⟨i⟩₁", t, z1, "z1", "steps", "A"),
        Trace("z2 = Re⟨i⟩₁", t, z2, "z2", "steps", "A"),
    ]
    return Panel("z (A)", traces, limits)


def mpc_limits(config: Config, controller: str) -> tuple[list[float], list[float]]:
    """Those on z and on u, for a controller that has any."""
    if controller not in MODEL_INPUTS:
        return [], []
    limits = config.limits(MODEL_INPUTS[controller])
    return [x for x in (*limits.z1, *limits.z2) if math.isfinite(x)], [*limits.u1, *limits.u2]


def finding_marks(findings: Sequence[Finding]) -> list[Mark]:
    most = _MOST_MARKS // max(len(findings), 1)
    return [
        Mark(f"{f.role} {f.kind}", float(start), float(end))
        for f in findings
        for start, end in f.spans[:most]
    ]


def recording_figure(recording: Recording) -> Figure:
    r = recording
    panels = [
        voltage_panel(r.t, r.v, r.config.objective.voltage),
        current_panel(r.t, r.i, r.vac, r.flags, r.config, r.i_peak),
        input_panel(r.t, r.u1, r.u2, r.inputs) if np.isfinite(r.u1).any() else duty_panel(r.t, r.mu),
    ]
    return Figure(panels, frequency=r.frequency, marks=finding_marks(findings_of(r)))


def twin_figure(recording: Recording, twin: TwinResponse | None) -> Figure:
    r, panels = recording, []
    for name, unit in (("v", "V"), ("i", "A")):
        traces = [Trace(name, r.t, getattr(r, name), name, unit=unit, sampled=True)]
        if twin is not None:
            traces.append(
                Trace(f"{name}, digital twin", twin.t, getattr(twin, name), "predicted", "dashed", unit)
            )
        panels.append(Panel(f"{name} ({unit})", traces))
    middle = r.t[len(r.t) // 2]
    return Figure(panels, x_range=(middle, min(middle + 4 / r.frequency, r.t[-1])), frequency=r.frequency)


def _around_events(run: Run) -> tuple[float, float] | None:
    if not len(run.t):
        return None
    period, times = 1 / run.frequency, [time for event in run.events for time in (event.time, event.end)]
    start, end = (min(times) - 2.7 * period, max(times) + 6.3 * period) if times else (0.0, run.t[-1])
    end = run.t[-1] if run.fault else min(end, run.t[-1])
    return max(min(start, end - 8 * period), run.t[0]), end


def _mark(event: Event) -> Mark:
    changes = [(Event.info(key), value) for key, value in event.changes.items()]
    name = ", ".join(f"{info.label.lower()} {with_unit(value, info.unit)}" for info, value in changes)
    return Mark(name, event.time, event.end)


def _figure_of(runs: Sequence[Run], panels: Sequence[Panel], columns: int = 1) -> Figure:
    """Zoomed in on the first run's events. Those that every run met are marked."""
    first = runs[0]
    marks = [_mark(event) for event in first.events[:_MOST_MARKS] if all(event in run.events for run in runs)]
    return Figure(panels, columns, x_range=_around_events(first), frequency=first.frequency, marks=marks)


def _with_set_point(panel: Panel, entry: Waveforms) -> Panel:
    """As a level, or as a trace if it changed during the run."""
    changes = [(e.time, e.voltage) for e in entry.events if e.voltage] if isinstance(entry, Run) else []
    first = entry.config.objective.voltage
    if not changes or not len(entry.t):
        return replace(panel, references=[first])
    times, levels = zip(*changes, strict=True)
    x, y = np.repeat([entry.t[0], *times, entry.t[-1]], 2)[1:-1], np.repeat([first, *levels], 2)
    return replace(
        panel, traces=[*panel.traces, Trace("set-point", x, y, "reference", "dashed", "V")], references=()
    )


def control_panels(run: Run) -> list[Panel]:
    """The paper's plot of z and u."""
    steps, (z_limits, u_limits) = run.steps, mpc_limits(run.config, run.controller)
    mean = Panel("z3 (V)", [Trace("z3 = ⟨v⟩₀", steps["t"], steps["z3"], "z3", "steps", "V")])
    inputs = input_panel(run.t, run.u1, run.u2, run.inputs, u_limits)
    return [phasor_panel(steps["t"], steps["z1"], steps["z2"], z_limits), _with_set_point(mean, run), inputs]


def waveform_panels(run: Run) -> list[Panel]:
    voltage = _with_set_point(voltage_panel(run.t, run.v, 0.0), run)
    return [
        voltage,
        current_panel(run.t, run.i, run.vac, run.flags, run.config, run.i_peak),
        duty_panel(run.t, run.mu),
    ]


def run_figure(run: Run, *, duty: bool = True) -> Figure:
    panels = waveform_panels(run)
    if run.model is not None:
        phasor, _, inputs = control_panels(run)
        panels = [*panels[: 2 + duty], phasor, inputs]
    return _figure_of([run], panels)


def v_and_i_figure(run: Run) -> Figure:
    return _figure_of([run], waveform_panels(run)[:2])


def control_figure(runs: Sequence[Run]) -> Figure:
    return _side_by_side([run for run in runs if run.model is not None] or runs[:1], control=True)


def grid_figure(runs: Sequence[Run]) -> Figure:
    """The paper's layout: a column for each controller."""
    return _side_by_side(runs, control=False)


def _as_of(run: Run, trace: Trace) -> Trace:
    if trace.style == "faint":
        return replace(trace, name="ripple", colour=run.controller)
    return replace(trace, name=run.name, colour=run.controller) if trace.name in ("v", "i", "μ") else trace


def _side_by_side(runs: Sequence[Run], *, control: bool) -> Figure:
    columns = []
    for run in runs:
        panels = control_panels(run) if control else waveform_panels(run)
        if not control:
            for index, panel in enumerate(panels):
                panels[index] = replace(panel, traces=[_as_of(run, trace) for trace in panel.traces])
        elif len(runs) > 1:
            mean, *others = panels[1].traces
            panels[1] = replace(panels[1], traces=[replace(mean, name=f"{mean.name}, {run.name}"), *others])
        columns.append(panels)
    panels = [panel for line in zip(*columns, strict=True) for panel in line]
    return _figure_of(runs, panels, len(runs))


def overlay_figure(entries: Sequence[Waveforms]) -> Figure:
    first, own = entries[0], [getattr(entry, "controller", "") for entry in entries]
    colours = (
        own if len(set(own)) == len(own) and all(own) else [SERIES[k % len(SERIES)] for k in range(len(own))]
    )
    limit = first.config.objective.current_limit

    def traces(signal: str, unit: str) -> list[Trace]:
        return [
            Trace(
                e.name,
                e.t,
                e.signals[signal],
                c,
                unit=unit,
                sampled=True,
                supply=e.vac if signal == "i" else None,
            )
            for e, c in zip(entries, colours, strict=True)
        ]

    name = "limits, on i plus its ripple" if counts_ripple(first) else "limits"
    panels = [
        _with_set_point(Panel("v (V)", traces("v", "V")), first),
        Panel("i (A)", traces("i", "A"), limits=[-limit, limit], limits_name=name),
    ]
    runs = [entry for entry in entries if isinstance(entry, Run)]
    return _figure_of(runs, panels) if runs else Figure(panels, frequency=first.frequency)


def ripple_figure(run: Run) -> Figure:
    """Every switching edge of the switched model, zoomed in on a crest."""
    t, period = run.edges["t"], 1 / run.frequency
    near = (run.t >= t[0]) & (run.t <= t[-1])
    panels = [
        Panel(
            f"{name} ({unit})",
            [
                Trace(f"{name} at each edge", t, run.edges[name], name, unit=unit),
                Trace("samples", run.t[near], run.signals[name][near], "predicted", "dots", unit),
            ],
        )
        for name, unit in (("v", "V"), ("i", "A"))
    ]
    half_width = 20 / run.config.plant.switching_frequency
    return Figure(panels, x_range=(period / 4 - half_width, period / 4 + half_width), frequency=1 / period)


def validation_figure(validation: Validation, start: int, steps: int) -> Figure:
    """The paper's three rows, with the prediction that starts at update `start`."""
    recording, hop = validation.recording, validation.model.lifting.hop
    predicted, ends = validation.roll_out(start, steps), validation.lifted.t
    times = ends[start + 1 : start + 1 + len(predicted)]
    samples = np.arange((start + 1) * hop, (start + 1 + len(predicted)) * hop)
    angle, held = 2 * math.pi * samples / recording.samples_per_period, np.repeat(predicted, hop, axis=0)
    waveform = 2 * (held[:, 1] * np.cos(angle) - held[:, 0] * np.sin(angle))
    t, measured = recording.t, validation.measured
    inputs = input_panel(t, recording.u1, recording.u2, recording.inputs)
    current = [
        Trace("i", t, recording.i, "i", unit="A", sampled=True, supply=recording.vac),
        Trace("predicted i", t[samples], waveform, "predicted", "dashed", "A"),
        Trace("predicted Im⟨i⟩₁", times, predicted[:, 0], "z1", "crosses", "A"),
        Trace("predicted Re⟨i⟩₁", times, predicted[:, 1], "z2", "crosses", "A"),
    ]
    voltage = [
        Trace("v", t, recording.v, "v", unit="V", sampled=True),
        Trace("measured ⟨v⟩₀", ends, measured[:, 2], "z3", "steps", "V"),
        Trace("predicted ⟨v⟩₀", times, predicted[:, 2], "predicted", "crosses", "V"),
    ]
    inputs = Panel(f"{inputs.label}, duty", [*duty_panel(t, recording.mu).traces, *inputs.traces])
    period = 1 / recording.frequency
    span = (max(ends[start] - period, t[0]), times[-1] + period / 2)
    return Figure(
        [inputs, Panel("i (A)", current), Panel("v (V)", voltage)], x_range=span, frequency=1 / period
    )


def residual_figure(validation: Validation) -> Figure:
    found, names = validation.correlations(), ("z1", "z2", "z3")
    colours, bounds = ("z1", "z2", "v"), [-found.bound, found.bound]
    series = {"own past": found.with_self, "u1": found.with_inputs[:, :, 0], "u2": found.with_inputs[:, :, 1]}
    panels = []
    for title, values in series.items():
        lags = slice(title == "own past", None)
        traces = [
            Trace(name, found.lags[lags], values[lags, k], colours[k], "dots") for k, name in enumerate(names)
        ]
        panels.append(Panel(f"error with {title}", traces, limits=bounds))
    return Figure(panels, columns=3, x_label="lag (updates)")


def pole_figure(name: str, poles: np.ndarray[tuple[int, ...], np.dtype[np.complex128]]) -> Figure:
    angle = np.linspace(0, 2 * math.pi, 181)
    traces = [
        Trace("unit circle", np.cos(angle), np.sin(angle), "reference"),
        Trace(name, poles.real.copy(), poles.imag.copy(), "v", "crosses"),
    ]
    return Figure([Panel("imaginary part", traces)], x_label="real part", square=True)
