"""From signals on any time axis to a `Recording` in step with the supply."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.settings.config import MAX_SAMPLES, Config
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.phase import bin_means, supply_phase
from kmpc_core.signals.recording import Recording

Signal = tuple[Array, Array]
"""Times (s), never decreasing, and the values at them."""

LEAST_PERIODS = 3
_ON_GRID = 0.05  # samples this close to the wanted phases (in sample steps) are kept as they are
_OVERSAMPLING = 8
_SATURATED = 0.999
_LONGEST_STEP = 0.126  # supply periods
_GATE_BINS = 256  # a period
_LEAST_EDGES = 24
_LEAST_JUMP = 0.3
_ON_LEVEL = 0.15
_RESTING = 0.8  # the share that a gate spends on its levels
STEPWISE = ("u1", "u2")  # NaN where no input was in force


@dataclass(frozen=True)
class PhaseGrid:
    """The instants of equally spaced supply phases, over the whole periods that the signals share."""

    knots: Array  # s
    turns: Array  # phase at the knots, with 0 at the first sample
    periods: int
    samples_per_period: int

    @classmethod
    def covering(
        cls, knots: Array, turns: Array, start: float, end: float, samples_per_period: int
    ) -> "PhaseGrid":
        first, last = np.interp([start, end], knots, turns)
        slack = _ON_GRID / samples_per_period
        origin = math.ceil(first - slack)
        periods = math.floor(last - origin + 1 / samples_per_period + slack)
        if periods * samples_per_period > MAX_SAMPLES:
            raise InputError(f"too long: {periods} periods; a session holds at most {MAX_SAMPLES} samples")
        return cls(knots, turns - origin, max(periods, 0), samples_per_period)

    @property
    def frequency(self) -> float:
        """Mean supply frequency (Hz)."""
        return float((self.turns[-1] - self.turns[0]) / (self.knots[-1] - self.knots[0]))

    @property
    def t(self) -> Array:
        return self.times(np.arange(self.periods * self.samples_per_period) / self.samples_per_period)

    def times(self, turns: Array) -> Array:
        beyond = turns - np.clip(turns, self.turns[0], self.turns[-1])
        return np.asarray(np.interp(turns, self.turns, self.knots) + beyond / self.frequency)

    def own_samples(self, t: Array) -> slice | None:
        """Where the grid lies within `t`, if the signal was already sampled on it."""
        wanted, tolerance = self.t, _ON_GRID / (self.frequency * self.samples_per_period)
        first = int(np.searchsorted(t, wanted[0] - tolerance))
        own = slice(first, first + len(wanted))
        return own if len(t[own]) == len(wanted) and np.max(np.abs(t[own] - wanted)) <= tolerance else None

    def resample(self, signal: Signal) -> Array:
        """The signal on the grid. What lies above the grid's Nyquist frequency is filtered out first."""
        from scipy.interpolate import CubicSpline
        from scipy.signal import resample_poly

        t, y = signal
        if (own := self.own_samples(t)) is not None:
            return y[own].copy()
        count = self.periods * self.samples_per_period
        if len(t) / ((t[-1] - t[0]) * self.frequency) < 1.2 * self.samples_per_period:
            distinct = np.concatenate([[True], np.diff(t) > 0])
            return np.asarray(CubicSpline(t[distinct], y[distinct])(np.clip(self.t, t[0], t[-1])))
        # Means over fine bins take any step and rate; a sharp filter then does the last factor.
        margin = 12 * _OVERSAMPLING
        positions = np.arange(-margin, count * _OVERSAMPLING + margin + 1) - 0.5
        edges = self.times(positions / (self.samples_per_period * _OVERSAMPLING))
        inside = np.flatnonzero((edges >= t[0]) & (edges <= t[-1]))
        fine = bin_means(t, y, edges[inside])
        fine = _extend_periodically(fine, inside[0], len(edges) - 1 - inside[-1], self.samples_per_period)
        skipped = margin // _OVERSAMPLING
        return np.asarray(
            resample_poly(fine, 1, _OVERSAMPLING, window=("kaiser", 8.0))[skipped : skipped + count]
        )

    def inputs_from_duty(self, duty: Signal) -> Array:
        """(u1, u2) of each period, by least squares on the duty's own samples."""
        t, mu = duty
        weights = np.gradient(t)  # uneven samples count by the time that they stand for
        if len(switching_edges(mu)) or _has_slow_edges(mu, weights, self.periods):
            return self._inputs_from_gate(duty)
        if (own := self.own_samples(t)) is not None:
            mu, turns = mu[own], (np.arange(own.stop - own.start) + 1e-9) / self.samples_per_period
            usable, weights = np.ones(len(mu), dtype=bool), np.ones(len(mu))
        else:
            turns = np.interp(t, self.knots, self.turns)
            # A sample at a period's edge may belong to either input.
            usable = (turns > 0) & (turns < self.periods) & (np.abs(turns % 1 - 0.5) < 0.49)
        usable &= np.abs(mu) < _SATURATED
        weights = weights[usable] / np.mean(weights)
        period, angle, mu = turns[usable].astype(np.intp), 2 * math.pi * turns[usable], mu[usable]
        s, c = np.sin(angle), np.cos(angle)
        ss, sc, cc, sm, cm = (
            np.bincount(period, weights * x, self.periods) for x in (s * s, s * c, c * c, s * mu, c * mu)
        )
        determinant = ss * cc - sc * sc
        if np.any(determinant < 1e-3):
            when = self.times(np.flatnonzero(determinant < 1e-3)[:1].astype(float))[0]
            raise InputError(
                f"mu is saturated or missing in the period at t = {when:.6g} s, so u cannot be found"
            )
        return np.asarray(np.column_stack([sm * cc - cm * sc, cm * ss - sm * sc]) / determinant[:, None])

    def _inputs_from_gate(self, gate: Signal) -> Array:
        """The switching signal's fundamental equals that of the duty."""
        edges = self.times(np.arange(self.periods * _GATE_BINS + 1) / _GATE_BINS)
        means = np.nan_to_num(bin_means(*gate, edges)).reshape(-1, _GATE_BINS)
        angle = 2 * math.pi * (np.arange(_GATE_BINS) + 0.5) / _GATE_BINS
        return np.asarray(means @ np.column_stack([np.sin(angle), np.cos(angle)]) * 2 / _GATE_BINS)


def switching_edges(mu: Array) -> NDArray[np.intp]:
    """The samples after which a gate signal of two or three levels switches. A duty has none."""
    levels = np.clip(np.rint(mu), -1, 1)
    edges = np.flatnonzero(np.diff(levels))
    if len(edges) < _LEAST_EDGES or np.mean(np.abs(mu - levels) < _ON_LEVEL) < _RESTING:
        return edges[:0]
    # A small or a saturated duty also rests on the levels, but it passes between them slowly.
    return edges if np.median(np.abs(mu[edges + 1] - mu[edges])) > _LEAST_JUMP else edges[:0]


def _has_slow_edges(mu: Array, weights: Array, periods: int) -> bool:
    """Whether it is a gate whose edges take many samples: it rests on its levels, and changes them often."""
    levels = np.clip(np.rint(mu), -1, 1)
    resting = np.average(np.abs(mu - levels) < _ON_LEVEL, weights=weights)
    return bool(resting > _RESTING and np.count_nonzero(np.diff(levels)) > _LEAST_EDGES * periods)


def as_steps(duty: Signal) -> Signal:
    """A gate signal that has one row for each edge holds its value until the next, rather than sloping to it."""
    t, mu = duty
    steps = np.diff(t)
    if len(switching_edges(mu)) < 0.9 * len(steps) or np.ptp(steps) < 0.1 * np.median(steps):
        return duty
    return np.repeat(t, 2)[1:], np.repeat(mu, 2)[:-1]


def _extend_periodically(fine: Array, before: int, after: int, samples_per_period: int) -> Array:
    """Give the filter something to run into at both ends: the neighbouring period's values."""
    period = min(samples_per_period * _OVERSAMPLING, len(fine))
    head, tail = fine[:period], fine[-period:]
    return np.concatenate([head[np.arange(-before, 0) % period], fine, tail[np.arange(after) % period]])


def check_finite(signals: Mapping[str, Signal]) -> None:
    for name, (t, values) in signals.items():
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad) and name not in STEPWISE:
            what = "NaN or an empty cell" if np.isnan(values[bad[0]]) else "an infinite value"
            raise InputError(f"{name} holds {what} at sample {bad[0] + 1} (t = {t[bad[0]]:.6g} s)")


def shared_span(signals: Mapping[str, Signal]) -> tuple[float, float]:
    """First and last time (s) that all the signals cover."""
    start, end = max(t[0] for t, _ in signals.values()), min(t[-1] for t, _ in signals.values())
    if start >= end:
        raise InputError("the signals share no span of time: they are too short, or from different captures")
    return float(start), float(end)


def phase_grid(
    signals: Mapping[str, Signal], samples_per_period: int, frequency: float, phase: float | None
) -> PhaseGrid:
    """Lock to `vac`, or else take the supply as sin(2π `frequency` t + `phase`), in Hz and degrees."""
    check_finite(signals)
    start, end = shared_span(signals)
    if "vac" in signals:
        knots, turns = supply_phase(*signals["vac"])
    elif phase is None:
        raise InputError("there is no supply channel (vac): give the supply's phase at t = 0, in degrees")
    else:
        knots = np.array([start, end])
        turns = knots * frequency + phase / 360
    grid = PhaseGrid.covering(knots, turns, start, end, samples_per_period)
    for name, (t, _) in signals.items():
        steps = np.diff(t)
        if name not in STEPWISE and steps.max() * grid.frequency > _LONGEST_STEP:
            if (usual := float(np.median(steps)) * grid.frequency) > _LONGEST_STEP:
                raise InputError(
                    f"{name} is sampled too slowly: {1 / usual:.2g} times a supply period, where 8 are needed. "
                    "Record it faster, or check the time unit"
                )
            raise InputError(
                f"{name} has no samples for {with_unit(steps.max(), 's', 3)} after t = {t[np.argmax(steps)]:.6g} s, "
                "over an eighth of a supply period: check the time unit, or split the file there"
            )
    return grid


def align(
    name: str, signals: Mapping[str, Signal], config: Config, *, phase: float | None = None
) -> Recording:
    """The whole periods of `i`, `v`, `vac` and either `mu` or `u1` and `u2`, as a recording.

    Without `vac`, `phase` (degrees at t = 0) and the design frequency fix the supply.
    """
    missing = [role for role in ("i", "v") if role not in signals]
    if "mu" not in signals and not {"u1", "u2"} <= signals.keys():
        missing.append("mu (or u1 and u2)")
    if missing:
        raise InputError(f"no channel for {', '.join(missing)}")
    count = config.samples_per_period
    grid = phase_grid(signals, count, config.converter.frequency, phase)
    if grid.periods < LEAST_PERIODS:
        raise InputError(
            f"too short: {grid.periods} whole supply periods; at least {LEAST_PERIODS} are needed"
        )
    times = signals["i"][0]
    own = grid.own_samples(times)
    t = grid.t if own is None else times[own].copy()
    angle = 2 * math.pi * np.arange(len(t)) / count
    if {"u1", "u2"} <= signals.keys():
        u1, u2 = (_held(signals[role], t) for role in ("u1", "u2"))
    else:
        if (peak := np.max(np.abs(signals["mu"][1]))) > 1.5:
            raise InputError(f"mu reaches {peak:.4g}, but a duty ratio lies within ±1: check its factor")
        u1, u2 = np.repeat(grid.inputs_from_duty(signals["mu"]), count, axis=0).T
    recorded = signals["v"][1][slice(*np.searchsorted(signals["v"][0], t[[0, -1]] + np.array([0, 1e-12])))]
    v = grid.resample(signals["v"])
    if np.min(v) <= 0:
        if (least := np.min(recorded)) <= 0:
            raise InputError(
                f"v falls to {least:.4g} V, but the DC voltage must be positive: check its channel"
            )
        v = np.maximum(v, least)  # the filter's ringing
    return Recording(
        name=name,
        config=config,
        samples_per_period=count,
        t=t,
        i=grid.resample(signals["i"]),
        v=v,
        vac=grid.resample(signals["vac"])
        if "vac" in signals
        else config.converter.supply_peak * np.sin(angle),
        mu=grid.resample(signals["mu"])
        if "mu" in signals
        else np.clip(u1 * np.sin(angle) + u2 * np.cos(angle), -1, 1),
        u1=u1,
        u2=u2,
        flags=np.zeros(len(t)),
    )


def _held(signal: Signal, t: Array) -> Array:
    """A stepwise signal at the times `t`, each taken from the middle of its sample step."""
    times, values = signal
    half_step = (t[1] - t[0]) / 2
    return np.asarray(values.take(np.searchsorted(times, t + half_step, side="right") - 1, mode="clip"))
