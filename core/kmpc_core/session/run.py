"""A finished run of a controller."""

import math
from dataclasses import dataclass

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import WITH_REACTIVE_POWER, Design
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import Fault, Flag
from kmpc_core.modelling.compatibility import model_mismatches, untyped_parts
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.reactive_power import rated_apparent_power
from kmpc_core.settings.scenario import Event
from kmpc_core.settings.scenario_checks import scenario_warnings
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.metrics import (
    FAR_FROM_SET_POINT,
    FINAL_PERIODS,
    Metrics,
    final_swing,
    set_points,
    steady_figures,
)
from kmpc_core.signals.recording import Waveforms

STEP_COLUMNS = ("t", "z1", "z2", "z3", "u1", "u2", "voltage", "status", "solve_time")
"""For each control step: when it ran, what it measured and answered, its set-point, `Status` and time (s)."""

_RESTLESS = 0.01  # of the set-point
_FEW_STEPS = 5
_REACTIVE_TOLERANCE = 0.02  # of the apparent power at the current limit
CLEARLY_OVER = 1.02  # of the limit. A board's peak is an estimate from noisy readings


def hurry_warning(statuses: Array) -> str:
    """Of a controller on the board. Under a large disturbance a rare step that is cut short does no harm."""
    cut_short, late = (int((statuses == status).sum()) for status in (Status.CUT_SHORT, Status.LATE))
    if not late and cut_short <= _FEW_STEPS:
        return ""
    return (
        f"The board was short of time: it cut {cut_short} steps short, and kept the last input in {late}. "
        "Shorten the horizon, or give its background more of the processor."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Waveforms):
    """The settling time has t < 0. On the simulator `i`, `v` and `vac` are the true signals."""

    controller: str
    model: KoopmanModel | None
    i_measured: Array  # what the controller was given
    v_measured: Array
    steps: dict[str, Array]
    edges: dict[str, Array]  # t, i and v at the switched model's edges around t = 0
    events: tuple[Event, ...]  # those that happened, by hand or by the scenario
    metrics: Metrics
    retuned: bool = False  # the tuning was changed during the run; `config` holds the first

    @property
    def design(self) -> Design:
        return Design(name=self.name, config=self.config, controller=self.controller, model=self.model)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the metrics should also know."""
        notes = [f"The run ended early: {explained_fault(self)}."] if self.fault else []
        if self.fault == Fault.BUS_COLLAPSED.message and math.isfinite(self.metrics.dip):
            notes.append("The recording ends at the trip, so the true dip was at least the one shown.")
        uncontrolled = self.t[
            self.flagged(Flag.BUS_LOW) & (self.t >= min([0.0, *(e.time for e in self.events)]))
        ]
        if len(uncontrolled):
            notes.append(
                f"The bus fell below the supply peak at t = {uncontrolled[0] * 1e3:.1f} ms. "
                "There the diodes conduct and no controller can limit the current."
            )
        real_plant = self.origin is Origin.DEVICE or self.config.plant != self.config.converter
        return [
            *notes,
            *self.overcurrent,
            *(untyped_parts(self.config) if real_plant else []),
            *(model_mismatches(self.model, self.config) if self.model else []),
            *scenario_warnings(self.config),
            *self.unrest,
            *self.reactive_power_missed,
            *filter(None, [hurry_warning(self.steps["status"])]),
            *super().warnings,
        ]

    @property
    def overcurrent(self) -> list[str]:
        """Where the current limiter could not hold the limit."""
        limit, notes = self.config.objective.current_limit, []
        started_up = self.config.simulator.as_board and len(self.t) > 0
        if started_up and self.peaks[0] > limit:
            notes.append(
                f"The start-up drew {self.peaks[0]:.3g} A once switching had begun. The current cannot be limited "
                "until the bus is above the supply peak: connect the load afterwards."
            )
        peak = float(np.nanmax(self.peaks[int(started_up) :], initial=0.0))
        if self.fault == Fault.OVERCURRENT.message and peak < self.config.envelope.trip_current:
            notes.append(
                "The trip came after the last sample, so the true peak was higher than the one shown."
            )
        elif peak > CLEARLY_OVER * limit and self.design.limiter_on:
            notes.append(
                f"The current reached {peak:.3g} A, {peak / limit:.2f} times its limit of {limit:g} A."
            )
        return notes

    @property
    def final_reactive_power(self) -> float:
        """At the supply (var), over the last periods."""
        figures = steady_figures(self, self.periods * self.samples_per_period, FINAL_PERIODS)
        return float(figures.get("reactive_power", math.nan))

    @property
    def reactive_power_missed(self) -> list[str]:
        """If the run ends away from a reactive set-point."""
        objective = self.config.objective
        changes = [event for event in self.events if event.reactive_power is not None]
        wanted = changes[-1].reactive_power if changes else objective.reactive_power
        if not wanted or self.fault:
            return []
        if self.controller not in WITH_REACTIVE_POWER:
            return [
                f"{self.controller} ignores the reactive set-point; {', '.join(WITH_REACTIVE_POWER)} follow it."
            ]
        last_event = max((event.end for event in self.events), default=-math.inf)
        if not len(self.t) or (self.t[-1] - last_event) * self.frequency < 2 * FINAL_PERIODS:
            return []
        found, rated = self.final_reactive_power, rated_apparent_power(self.config.converter, objective)
        if not abs(found - wanted) > _REACTIVE_TOLERANCE * rated:
            return []
        return [
            f"The reactive power ends at {found:.4g} var, not {wanted:g} var. It gives way to the bus at the "
            "current limit, and scales with a supply voltage that is off its design value."
            + " kmpc-paper also keeps the offset that its model leaves."
            * (self.controller == "kmpc-paper")
        ]

    @property
    def unrest(self) -> list[str]:
        """Why there is no recovery time, where the figures alone would not say."""
        error = self.metrics.final_error
        if not math.isfinite(error):
            return []
        set_point = set_points(self, self.events)[-1]
        last_event = max((event.end for event in self.events), default=-math.inf)
        quiet_periods = (self.t[-1] - last_event) * self.frequency
        if quiet_periods < FINAL_PERIODS:
            return [
                f"The run ends within {FINAL_PERIODS} periods of its last event, too soon to tell a recovery."
            ]
        if abs(error) > FAR_FROM_SET_POINT * set_point:
            side = "above" if error > 0 else "below"
            return [
                f"The run did not recover: it ends {abs(error):.3g} V {side} its set-point of {set_point:g} V."
            ]
        if quiet_periods > 3 * FINAL_PERIODS and (swing := final_swing(self)) > _RESTLESS * set_point:
            return [f"The run does not settle: at its end the mean of the bus still swings by {swing:.3g} V."]
        return []
