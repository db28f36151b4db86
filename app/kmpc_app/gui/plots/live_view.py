"""The rolling plots and the read-outs of a job under way."""

import math
from dataclasses import replace

import numpy as np

from kmpc_app.gui.plots import figures
from kmpc_app.gui.plots.figures import Figure, Mark, Panel, Trace
from kmpc_app.gui.plots.trigger import BEFORE
from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import MODEL_INPUTS
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop import interface
from kmpc_core.session.run import STEP_COLUMNS
from kmpc_core.settings.config import Config
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.metrics import power_factor, power_factor_in_words, supply_current
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.outcome import TRUE_I, TRUE_PEAK, TRUE_V, TRUE_VAC

STATUS_WORDS = {
    Status.SOLVED: "solved",
    Status.SOFTENED: "limits softened",
    Status.HELD: "input held",
    Status.NO_QP: "no QP",
    Status.FINDING: "Finding the operating point",
    Status.GROWING: "Growing the excitation",
    Status.TRAINING: "Recording training data",
    Status.TESTING: "Recording test data",
    Status.CUT_SHORT: "cut short",
    Status.LATE: "too late",
}
_READ_OUT_PERIODS, _PEAK_PERIODS = 5, 100
_STEP = {name: index for index, name in enumerate(STEP_COLUMNS)}


def status_of(steps: Array) -> str:
    return STATUS_WORDS[Status(int(steps[-1, _STEP["status"]]))] if len(steps) else ""


def peaks_of(rows: Array, config: Config) -> Array:
    """What the current limit applies to (A), at each sample."""
    return rows[:, TRUE_PEAK] if config.device.limit_includes_ripple else np.abs(rows[:, TRUE_I])


def read_outs(rows: Array, steps: Array, config: Config) -> dict[str, str]:
    """Over the latest few periods. A peak is held for longer, so that it can be read."""
    samples_per_period = config.samples_per_period
    count = min(len(rows) // samples_per_period, _READ_OUT_PERIODS) * samples_per_period or len(rows)
    latest = rows[-count:][np.isfinite(rows[-count:, TRUE_I])]
    if not len(latest) or not len(steps):
        return {}
    recent = (
        steps[steps[:, 0] >= rows[-count, interface.T]]
        if steps[-1, 0] >= rows[-count, interface.T]
        else steps[-1:]
    )
    vac, i = latest[:, TRUE_VAC], latest[:, TRUE_I]
    if len(latest) % samples_per_period == 0:
        vac = vac.reshape(-1, samples_per_period)
        i = supply_current(vac, i.reshape(vac.shape), config.converter)
    factor = power_factor(vac, i)
    return {
        "Mean voltage": f"{latest[:, TRUE_V].mean():.2f} V",
        "Power factor": power_factor_in_words(factor, factor),
        "Peak current": f"{np.nanmax(peaks_of(rows[-_PEAK_PERIODS * samples_per_period :], config)):.2f} A",
        "Solve time": with_unit(float(np.median(recent[:, _STEP["solve_time"]])), "s", 2),
        "Solver": status_of(steps),
    }


class RollingFigure:
    """The view ends on a whole period, like a triggered scope, so that a steady wave stands still.

    Its axes change only when they must, because that is what a redraw spends most time on.
    """

    def __init__(self) -> None:
        self._ranges: dict[str, tuple[float, float]] = {}

    def figure(
        self,
        rows: Array,
        steps: Array,
        horizon: Array,
        samples: int,
        job: Job,
        periods: int,
        trigger: float | None = None,
    ) -> Figure:
        """Given the time of a `trigger`, the view stands around that."""
        config, controller = job.config, job.design.controller if job.design else ""
        count = config.samples_per_period
        if trigger is None:
            rows = rows[-(periods * count + samples % count) :]
        else:
            first = int(np.searchsorted(rows[:, interface.T], trigger)) - round(BEFORE * periods * count)
            rows, horizon = rows[max(first, 0) : first + periods * count + 1], horizon[:0]
            steps = steps[steps[:, 0] <= rows[-1, interface.T]]
        step = (rows[-1, interface.T] - rows[0, interface.T]) / (len(rows) - 1) if len(rows) > 1 else 1e-4
        origin = rows[-1, interface.T] - (samples - 1) % count * step if trigger is None else trigger
        t, steps = rows[:, interface.T] - origin, steps[steps[:, 0] > rows[0, interface.T]]
        set_point = steps[-1, _STEP["voltage"]] if len(steps) else config.objective.voltage
        z_limits, u_limits = figures.mpc_limits(config, controller)
        panels = [
            figures.voltage_panel(t, rows[:, TRUE_V], set_point),
            figures.current_panel(
                t, rows[:, TRUE_I], rows[:, TRUE_VAC], rows[:, interface.FLAGS], config, rows[:, TRUE_PEAK]
            ),
            figures.duty_panel(t, rows[:, interface.MU]),
            figures.phasor_panel(steps[:, 0] - origin, steps[:, 1], steps[:, 2], z_limits),
            figures.input_panel(t, rows[:, interface.U1], rows[:, interface.U2], job.inputs, u_limits),
        ]
        ahead = 1.0
        if controller in MODEL_INPUTS and len(steps) > 1 and len(horizon):
            update = steps[-1, 0] - steps[-2, 0]
            times = steps[-1, 0] - origin + horizon[:, 0] * update
            ahead += math.ceil(horizon[:, 0].max(initial=0) * update / (count * step) - 1e-6)
            predicted = [
                Trace(f"predicted z{k}", times, horizon[:, k], f"z{k}", "dots", "AAV"[k - 1])
                for k in (1, 2, 3)
            ]
            panels[0] = replace(panels[0], traces=[*panels[0].traces, predicted[2]])
            panels[3] = replace(panels[3], traces=[*panels[3].traces, *predicted[:2]])
        has_input = np.isfinite(rows[:, interface.U1]).any()
        shown = (0, 1, 4) if job.design is None else range(5 if has_input else 4)
        period = float(f"{count * step:.3g}")
        figure = Figure(
            [self._steadied(panels[k]) for k in shown],
            x_label="time from the latest zero crossing (s)",
            x_range=(-periods * period, ahead * period),
            live=True,
            frequency=1 / (count * step),
        )
        if trigger is None:
            return figure
        span = (-BEFORE * periods * period, (1 - BEFORE) * periods * period)
        return replace(
            figure, x_label="time from the trigger (s)", x_range=span, marks=[Mark("trigger", 0.0, 0.0)]
        )

    def _steadied(self, panel: Panel) -> Panel:
        values = np.concatenate([panel.limits, panel.references, *(t.y * t.scale for t in panel.traces)])
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (-1.0, 1.0)
        shown, spread = self._ranges.get(panel.label), max(high - low, 1e-3)
        if shown is None or low < shown[0] or high > shown[1] or shown[1] - shown[0] > 3 * spread:
            shown = self._ranges[panel.label] = (low - 0.15 * spread, high + 0.15 * spread)
        return replace(panel, y_range=shown)
