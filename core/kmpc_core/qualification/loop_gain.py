"""The voltage loop's gain and margins, from a run with an `Injection`.

A single-phase converter's power pulses, so a tone at f also comes back at f plus multiples of twice the supply
frequency, and goes round the loop there too. The gain is therefore a matrix, and the margins are those of its
eigenvalues: the generalised Nyquist criterion. One curve of output over input would overstate them.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from kmpc_core.arrays import Array, Phasors
from kmpc_core.control.injection import LEAD_IN_PERIODS, Injection, Stretch
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.session.run import Run

_BANDS = np.arange(-2, 3)  # multiples of the repeat frequency
_SHIFTS = np.arange(-4, 5)
_POINTS = 250  # within a band
_RESTLESS, _QUIET_PERIODS = 0.01, 10  # of the set-point, at the end of the lead-in
_MOST_LIMITED, _MOST_NOISE = 0.02, 0.1  # of the samples, and of a tone


@dataclass(frozen=True)
class Margins:
    """NaN where there is none: the loop has no gain to measure, is unstable, or never crosses 0 dB."""

    gain_margin_db: float = math.nan
    phase_margin_deg: float = math.nan
    crossover_hz: float = math.nan


@dataclass(frozen=True, eq=False)
class Response:
    frequency: Array = field(default_factory=lambda: np.zeros(0))  # Hz
    values: Phasors = field(default_factory=lambda: np.zeros(0, complex))
    warnings: tuple[str, ...] = ()

    @property
    def decibels(self) -> Array:
        return np.asarray(20 * np.log10(np.abs(self.values)))

    @property
    def degrees(self) -> Array:
        return np.asarray(np.rad2deg(np.unwrap(np.angle(self.values))))


@dataclass(frozen=True, eq=False)
class LoopGain(Response):
    margins: Margins = Margins()


def phasor(signal: Array, start: int, cycles_per_sample: Array | float) -> Phasors:
    """Of a signal that begins at sample `start` of its run. Samples that a link lost count as its mean."""
    turns = np.multiply.outer(cycles_per_sample, start + np.arange(len(signal)))
    total = np.exp(-2j * math.pi * turns) @ np.nan_to_num(signal - np.nanmean(signal))
    return np.asarray(total * 2 / len(signal))


def without_ripple(signal: Array, count: int) -> Array:
    """Less what repeats each supply period, so that a lost sample leaves no hole in it."""
    periods = signal.reshape(-1, count)
    return np.asarray((periods - np.nanmean(periods, axis=0)).ravel())


def unusable(run: Run, samples: int) -> str:
    """Why no response can be read from it; empty if one can."""
    if run.fault or len(run.t) < samples:
        return f"The measurement ended early: {run.fault or 'it was stopped'}."
    if run.retuned or any(event.voltage for event in run.events):
        return "The tuning or the set-point was changed during the measurement."
    count = run.samples_per_period
    quiet = run.v_measured[(LEAD_IN_PERIODS - _QUIET_PERIODS) * count : LEAD_IN_PERIODS * count]
    # A moving mean, since an oscillation at the supply frequency can have the same mean in every half period.
    means = np.nanmean(np.lib.stride_tricks.sliding_window_view(quiet, count // 2), axis=1)
    if np.nanmax(means) - np.nanmin(means) > _RESTLESS * run.config.objective.voltage:
        return "The loop does not settle, so it has no margins."
    return ""


def limiter_warning(run: Run, first: int) -> list[str]:
    share = run.flagged(Flag.LIMITING)[first:].mean()
    note = f"The current was at its limit for {share:.0%} of the measurement, so this is not a small-signal response."
    return [note] * bool(share > _MOST_LIMITED)


def _fed_back(run: Run) -> Array:
    """The voltage that the controller compares with its set-point."""
    if run.controller != "pi-tuned":
        return run.v_measured
    half, v = run.samples_per_period // 2, run.v_measured
    known = np.flatnonzero(np.isfinite(v))
    return np.convolve(np.interp(np.arange(len(v)), known, v[known]), np.full(half, 1 / half))[: len(v)]


def _closed_loop(run: Run, plan: Injection, fed_back: Array, stretch: Stretch) -> tuple[Phasors, float]:
    """What comes back at each shift over what was injected, with the sign of L/(1 + L); and its noise."""
    tone, start, end = stretch
    indices, rate = np.arange(start, end), tone.cycles / tone.samples
    hop = round(len(run.t) / len(run.steps["t"])) if plan.in_set_point else 1
    injected = phasor(tone.at(indices // hop * hop), start, rate)
    answer = without_ripple(fed_back[start:end], run.samples_per_period)
    beside = phasor(answer, start, rate + np.array([-2.0, -1.0, 1.0, 2.0]) / len(indices))
    noise = float(np.median(np.abs(beside)) / abs(injected))
    return -phasor(answer, start, rate + _SHIFTS / plan.repeat) / injected, noise


def _eigenloci(rates: Array, closed: Phasors) -> tuple[Array, Phasors]:
    """For each frequency of the lowest band: the frequency that each eigenvalue belongs to, and the eigenvalues.

    Frequencies are in units of the repeat frequency. A column follows one eigenvalue.
    """
    from scipy.interpolate import CubicSpline
    from scipy.optimize import linear_sum_assignment

    spline = CubicSpline(np.append(-rates[::-1], rates), np.vstack([closed[::-1, ::-1].conj(), closed]))
    # It goes a little past the band's edges, since a locus may cross the real axis just there.
    base = np.linspace(-0.5 / _POINTS, 0.5 + 0.5 / _POINTS, _POINTS)
    injected = base[:, None] + _BANDS
    shift = _BANDS[:, None] - _BANDS - _SHIFTS[0]
    matrices = spline(np.clip(injected, -rates[-1], rates[-1]))[:, np.arange(len(_BANDS)), shift]
    values, vectors = np.linalg.eig(matrices)
    owners = np.zeros(values.shape)
    for k in range(_POINTS):
        distance = np.abs(values[max(k - 1, 0)][:, None] - values[k])
        order = linear_sum_assignment(distance)[1]
        values[k] = values[k, order]
        owners[k] = injected[k, linear_sum_assignment(-np.abs(vectors[k][:, order].T))[1]]
    return owners, values / (1 - values)


def _crossings(of: Array, *others: Phasors | Array) -> list[Phasors]:
    """The others, wherever `of` passes zero down a column."""
    where = np.sign(of[:-1]) != np.sign(of[1:])
    share = of[:-1][where] / (of[:-1][where] - of[1:][where])
    return [other[:-1][where] * (1 - share) + other[1:][where] * share for other in others]


def _margins(hertz: Array, loci: Phasors) -> Margins:
    (on_axis,) = _crossings(loci.imag, loci)
    # No margin is claimed beyond what the highest tone shows.
    nearest = max([*-on_axis.real[(on_axis.real < 0) & (on_axis.real > -1)], abs(loci.flat[hertz.argmax()])])
    gain_margin = -20 * math.log10(nearest)
    on_circle, at = _crossings(np.abs(loci) - 1, loci, hertz)
    if not len(at):
        return Margins(gain_margin)
    angles = np.abs(np.angle(-on_circle, deg=True))
    return Margins(gain_margin, float(angles.min()), float(at[angles.argmin()].real))


def loop_gain(run: Run, plan: Injection) -> LoopGain:
    if why := unusable(run, plan.samples):
        return LoopGain(warnings=(why,))
    fed_back = _fed_back(run)
    closed, noise = zip(
        *(_closed_loop(run, plan, fed_back, stretch) for stretch in plan.stretches), strict=True
    )
    rates = np.array([tone.cycles / tone.samples * plan.repeat for tone, _, _ in plan.stretches])
    owners, loci = _eigenloci(rates, np.array(closed))
    hertz = np.abs(owners) * run.frequency * run.samples_per_period / plan.repeat
    warnings = limiter_warning(run, plan.stretches[0].start)
    if (typical := float(np.median(noise))) > _MOST_NOISE:
        warnings.append(f"The noise is {typical:.0%} of the injected signal, so the margins are rough.")
    drawn = (rates[0] <= np.abs(owners)) & (np.abs(owners) <= rates[-1])
    drawn[[0, -1]] = False
    order = np.argsort(hertz[drawn])
    values = np.where(owners < 0, loci.conj(), loci)[drawn][order]
    return LoopGain(hertz[drawn][order], values, tuple(warnings), _margins(hertz, loci))
