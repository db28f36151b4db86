"""Two independent measures of the bus capacitance: from its ripple, and from the movement of its mean.

The ripple is the more precise, but a load that pulses at twice the supply frequency, as an inverter does,
changes it as another capacitor would. The mean is blind to such a load.
"""

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.estimation.converter_equations import TOO_LITTLE, Known, Means, Signals
from kmpc_core.estimation.regression import SIGNIFICANCE, Figure

_UNKNOWN = Figure(0.0, math.inf)
_UNSEEN_LAG = 0.001  # of a period: between the bus sensor and the current sensor
_STRETCHES = 6
_OVERLAP = 4  # rows of the means that share a sample
_LEAST_ROWS = 3 * _OVERLAP
_MOST_LOAD_STEPS = 40
_MOST_RESISTIVE = 1.2  # of a stretch's mean power, which is below the load's while the bus falls
_GUESSES = (1 / 8, 1 / 2, 2)  # of the ripple's C, with each of which the load's steps are sought
_USUAL_LOSS_TANGENT = 0.1  # of an electrolytic capacitor, at the ripple's frequency
_MEANS_TOLERANCE = 0.02  # the losses change with the power, and not quite as modelled
_USEFUL_CHECK = 0.2  # the largest relative uncertainty of one


class Evidence(Enum):
    """What a capacitance rests on."""

    RIPPLE = auto()  # alone, so it assumes a smooth load
    BOTH = auto()
    MEANS = auto()  # alone, since the ripple is faint or the load pulses


class Capacitor(NamedTuple):
    capacitance: Figure  # F
    esr: Figure  # Ω
    evidence: Evidence


def capacitor(
    signals: Sequence[Signals], figures: Mapping[str, Figure], known: Known, *, cross_checked: bool
) -> Capacitor:
    """`figures` and `known` are of the inductor's equation, which tells the power that reaches the bus."""
    ripple, esr, by_dead_time = _from_ripple(signals, known, figures["dead_time"].deviation)
    means = _from_means([s.means(known) for s in signals], abs(ripple.value)) if cross_checked else _UNKNOWN
    current, supply = (np.nanstd(np.concatenate([getattr(s, x) for s in signals])) for x in ("i", "vac"))
    by_resistance = 2 * figures["resistance"].deviation * float(current / supply)
    means = means.widened(means.value * math.hypot(by_dead_time, by_resistance, _MEANS_TOLERANCE))
    omega, gap = 4 * math.pi * known["frequency"], abs(ripple.value - means.value)
    explained = math.hypot(ripple.deviation, means.deviation)
    usual_esr = _USUAL_LOSS_TANGENT / (omega * abs(ripple.value))
    out_of_phase = not -esr.deviation < esr.value / SIGNIFICANCE < math.hypot(usual_esr, esr.deviation)
    checked = means.deviation < _USEFUL_CHECK * means.value
    out_of_phase &= cross_checked and ripple.value > 0
    if out_of_phase or (checked and (gap > SIGNIFICANCE * explained or means.deviation < ripple.deviation)):
        size = means.value if checked else abs(ripple.value)
        capacitance = means if checked else Figure(size, size)
        return Capacitor(capacitance, Figure(0.0, _USUAL_LOSS_TANGENT / (omega * size)), Evidence.MEANS)
    if not checked:
        return Capacitor(ripple, esr, Evidence.RIPPLE)
    # A gap that the uncertainties do not explain may be an error of either measurement.
    return Capacitor(ripple.widened(math.sqrt(max(gap**2 - explained**2, 0.0)) / 2), esr, Evidence.BOTH)


def _from_ripple(
    signals: Sequence[Signals], known: Known, dead_time_deviation: float
) -> tuple[Figure, Figure, float]:
    """C (F) and its ESR (Ω) if the load is smooth, and the share of the power that the dead time leaves unsure."""
    table = np.hstack([s.ripple(known) for s in signals])
    charging, power, dead_time_power = table = table[:, np.isfinite(table).all(axis=0) & (table[1] != 0)]
    if table.shape[1] < 2:
        raise InputError(TOO_LITTLE)
    # The bus is by far the noisier signal. As the regressor, it would make C too small.
    ratios, weights = charging / power, np.abs(power) ** 2
    off = np.abs(ratios - np.median(ratios.real) - 1j * np.median(ratios.imag)) * np.abs(power)
    weights = weights * (off <= 4 * np.median(off))  # a step of the load spoils the period that it is in
    ratio = complex(np.average(ratios, weights=weights))
    # A load that is near twice the supply frequency beats with the ripple, and need not average out.
    parts = np.array_split(np.array([weights * (ratios - ratio), weights]), _STRETCHES, axis=1)
    errors, shares = np.array([part.sum(axis=1) for part in parts]).T
    beat = math.sqrt(np.sum(np.abs(errors) ** 2 / np.maximum(shares.real, 1e-300)) / weights.sum())
    by_dead_time = dead_time_deviation * float(abs(np.average(dead_time_power / power, weights=weights)))
    omega, lag = 4 * math.pi * known["frequency"], abs(known["lag"])
    capacitance = 1 / ratio.real
    share = math.hypot(beat * capacitance, by_dead_time, (omega * lag) ** 2 / 2)
    # The ESR advances the ripple. A lag of the bus sensor, anywhere up to that of the supply sensor, delays it.
    esr = ratio.imag / omega
    timing = math.hypot(lag / 2, _UNSEEN_LAG / known["frequency"]) / abs(capacitance)
    esr_figure = Figure(esr, math.hypot(beat / omega, timing))
    return Figure(capacitance, abs(capacitance) * share), esr_figure, by_dead_time


def without_resistor(esr: Figure, conductance: Figure, most_conductance: float, known: Known) -> Figure:
    """A resistive load advances the ripple as an ESR does."""
    anywhere = Figure(most_conductance / 2, most_conductance / math.sqrt(12))
    conductance = min(conductance, anywhere, key=lambda figure: figure.deviation)
    per_siemens = 2 / (4 * math.pi * known["frequency"] * known["capacitance"]) ** 2
    return Figure(esr.value - per_siemens * conductance.value, esr.deviation).widened(
        per_siemens * conductance.deviation
    )


def _scatters(sums: Array) -> Array:
    """Of a stretch about its mean, from the sums of products of (1, charging, relative change of v², power).

    The change of v² is scaled by the stretch's power, to what a resistor that took it all would add.
    """
    counts = np.maximum(sums[..., :1, :1], 1)
    scales = np.where([False, True, False], sums[..., :1, 3:] / counts, 1.0)
    about_mean = sums[..., 1:, 1:] - sums[..., 1:, :1] * sums[..., :1, 1:] / counts
    return np.asarray(about_mean * scales * np.swapaxes(scales, -1, -2))


def _balance(scatter: Array) -> tuple[Array, Array, Array]:
    """The sums of charging², charging × power and power², less the load's resistive share that fits best."""
    (cc, cs, cp), (_, ss, sp), (_, _, pp) = np.moveaxis(scatter, (-2, -1), (0, 1))
    share = np.clip((cc * sp - cs * cp) / np.maximum(cc * ss - cs**2, 1e-300), 0, _MOST_RESISTIVE)
    return np.maximum(cc, 1e-300), cp - share * cs, pp - 2 * share * sp + share**2 * ss


def _unexplained(scatter: Array) -> Array:
    cc, cp, pp = _balance(scatter)
    return np.asarray(np.maximum(pp - np.maximum(cp, 0) ** 2 / cc, 1e-9 * np.abs(pp) + 1e-300))


def _between_steps(table: Array, lengths: Sequence[int], guess: float) -> tuple[float, Array, int]:
    """The best information criterion, with its scatter and its count of rows, as more and more steps are assumed.

    Each step of the load splits a stretch, and takes out the rows that it reaches. `guess` is a rough C (F).
    """
    count, half = len(table), _OVERLAP // 2
    load = np.pad(table[:, 2] - guess * table[:, 0], (half + 1, half - 1), "edge")
    jumps = np.abs(np.append(load[_OVERLAP + 1 :], load[-1]) - load[:count])
    table = np.column_stack([np.ones(count), table / [1, table[:, 1].mean(), 1] - [0, 1, 0]])
    sums = np.cumsum(np.pad(table[:, :, None] * table[:, None, :], ((1, 0), (0, 0), (0, 0))), axis=0)
    ends = np.repeat(np.cumsum(lengths), lengths)  # of the stretch that each row is in
    starts = ends - np.repeat(lengths, lengths)
    used, scatter = count, _scatters(np.diff(sums[np.cumsum([0, *lengths])], axis=0)).sum(axis=0)
    tried = []
    for steps in range(min(count // (2 * _OVERLAP), _MOST_LOAD_STEPS) + 1):
        variance = float(_unexplained(scatter)) / used
        tried.append((count / _OVERLAP * math.log(variance) + 2 * steps * math.log(count), scatter, used))
        largest = int(np.argmax(np.where(starts < ends, jumps, -1.0)))
        first, last, near = starts[largest], ends[largest], largest + np.arange(-1, 2)
        cuts, resumptions = np.clip(near - half, first, last), np.clip(near + half, first, last)
        split = scatter - _scatters(sums[last] - sums[first])
        split = split + _scatters(sums[cuts] - sums[first]) + _scatters(sums[last] - sums[resumptions])
        at = int(np.argmin(_unexplained(split)))
        scatter, cut, resumed = split[at], cuts[at], resumptions[at]
        ends[first:cut], starts[resumed:last], used = cut, resumed, used - int(resumed - cut)
        starts[cut:resumed] = ends[cut:resumed] = cut
        jumps[max(cut - 1, 0) : resumed + 1] = 0.0
    return min(tried, key=itemgetter(0))


def _from_means(recordings: Sequence[Means], by_ripple: float) -> Figure:
    """C (F), from the stretches between the load's steps, in each of which the load is a constant and a resistor."""
    tables = [rows[np.isfinite(rows).all(axis=1)] for rows in map(np.column_stack, recordings)]
    table, lengths = np.vstack(tables), [len(rows) for rows in tables]
    if len(table) < _LEAST_ROWS:
        return _UNKNOWN
    segmentations = (_between_steps(table, lengths, by_ripple * share) for share in _GUESSES)
    _, scatter, used = min(segmentations, key=itemgetter(0))
    cc, cp, pp = map(float, _balance(scatter))
    if cp <= 0:
        return _UNKNOWN
    # Both signals are noisy, so the truth lies between the regression of each on the other.
    low, high = cp / cc, pp / cp
    (_, cs, _), (_, ss, _), _ = scatter
    variance = max(pp - cp * low, 0.0) * _OVERLAP / used
    # A resistor's share is either told by the data, or at worst anywhere between none and all of the load.
    by_fit = variance / max(cc - cs**2 / max(ss, 1e-300), 1e-300)
    by_bounds = variance / cc + (cs / cc) ** 2 / 3
    return Figure(math.sqrt(low * high), math.hypot((high - low) / 2, math.sqrt(min(by_fit, by_bounds))))
