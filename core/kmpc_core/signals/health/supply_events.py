"""Interruptions, dips, swells and phase jumps, found by comparing each supply period with the one before."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import Signal
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.cycles import (
    Mask,
    bin_edges,
    cut,
    longest,
    runs_of,
    stretches_between,
    usual_period,
    usual_range,
)
from kmpc_core.signals.phase import bin_means

DISTURBANCE = "disturbance"  # an event that changes neither the level nor the phase
_BINS = 64  # a period
_MARGIN = 4  # bins; an event that starts at a zero crossing shows late
_LEAST_PERIODS = 2.5
_PERIOD_ERROR = 0.002  # a share
_LEAST_CHANGE = 0.07  # of the rms, over half a period: that much of a dip, or a jump of 4°
_OVER_USUAL = 3.0  # times the change that the periods nearby also have, from noise or a drifting frequency
_MOST_USUAL = 0.25  # of the rms: what a frequency 4% away makes
_EDGE = 0.4  # of the rms, in one bin; a sine moves by 0.14
_NEARBY = 6  # periods
_OTHER_SOURCE = 0.15  # of the rms, by which the supply may differ for good after a transfer
_LOST = 0.25  # of the rms; below it the phase cannot be followed
_OWN_JUMP = 0.25  # rad; on a weak grid, a step of the converter's own current makes up to this
_ABSENT = 0.05  # of the crest
_LONGEST_COHERENT = 25  # periods; over longer, the frequency's own wander hides a jump
_MOST_NAMED = 3


class SupplyEvent(NamedTuple):
    kind: str
    words: str
    start: float  # s
    end: float
    loses_phase: bool


def _moving_rms(values: Array, bins: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(np.sqrt(np.maximum(uniform_filter1d(values**2, bins), 0.0)))


def _phasors(wave: Array, first: int = 0) -> NDArray[np.complex128]:
    """The fundamental (V rms) of each whole period from that bin on."""
    periods = wave[first : len(wave) - (len(wave) - first) % _BINS].reshape(-1, _BINS)
    return np.asarray(
        periods @ np.exp(-2j * np.pi * (first + np.arange(_BINS)) / _BINS) * math.sqrt(2) / _BINS
    )


def _usual_change(wave: Array, change: Array) -> Array:
    """At each bin, how much the periods nearby differ from their predecessors with no event."""
    from scipy.ndimage import median_filter

    by_period = np.maximum.reduceat(change, np.arange(0, len(change) - _BINS // 2, _BINS))
    padded = np.pad(by_period, _NEARBY, constant_values=by_period.min())
    least = np.lib.stride_tricks.sliding_window_view(padded, _NEARBY).min(axis=1)
    by_noise = np.maximum(least[: len(by_period)], least[_NEARBY + 1 :])
    phasors, period = _phasors(wave), np.arange(len(change)) // _BINS
    turning = np.angle(phasors[1:] * phasors[:-1].conjugate()) * np.abs(phasors[1:])
    by_frequency = np.abs(median_filter(np.pad(turning, _NEARBY, "median", stat_length=_NEARBY), _NEARBY + 1))
    return np.asarray(np.maximum(by_noise.take(period, mode="clip"), by_frequency[period + _NEARBY]))


def _repeating(wave: Array) -> Mask:
    """For each bin from the second period on, whether the supply is there, and as it was a period before."""
    from scipy.ndimage import maximum_filter1d

    level, difference = _moving_rms(wave, _BINS), wave[_BINS:] - wave[:-_BINS]
    # The edges of a square or stepped supply fall a sample early in one period and late in the next.
    edges = maximum_filter1d(np.abs(np.diff(wave, prepend=wave[0])), 7) > _EDGE * level.max()
    difference[edges[_BINS:] & edges[:-_BINS]] = 0.0
    change = _moving_rms(difference, _BINS // 2)
    usual = np.minimum(_usual_change(wave, change), _MOST_USUAL * level.max())
    least = np.maximum(_LEAST_CHANGE * level.max(), _OVER_USUAL * usual)
    changed = maximum_filter1d(change > least, _BINS) & (np.abs(difference) > least / 2)
    return np.asarray(~changed & (level[_BINS:] > _LOST * level.max()))


def _steady_stretches(wave: Array) -> list[tuple[int, int]]:
    """The first bin of each stretch that repeats at the supply's normal level, and the bin after its last."""
    runs = runs_of(np.flatnonzero(_repeating(wave))) + np.array([0, _BINS + 1])
    taken, found = np.zeros(len(wave), bool), []
    for first, end in sorted(runs.tolist(), key=lambda run: run[0] - run[1]):
        # A short run may repeat only around an event, and then it overlaps the stretch beside it.
        if end - first > 1.25 * _BINS and taken[first:end].sum() <= _BINS // 4:
            taken[first:end] = True
            found.append((first, end))
    if not found:
        return []
    main, found = found[0], sorted(found)
    levels = {(first, end): np.std(wave[first : end - (end - first) % _BINS]) for first, end in found}
    ends = [levels[found[0]], levels[found[-1]]]
    normal = ends if math.isclose(*ends, rel_tol=_OTHER_SOURCE) else [levels[main]]
    return [run for run in found if any(math.isclose(levels[run], x, rel_tol=_LEAST_CHANGE) for x in normal)]


def _after_over_before(wave: Array, start: int, end: int) -> complex:
    """The ratio of the fundamentals on either side of those bins. One if it cannot be told."""
    if start < _BINS or end + _BINS > len(wave) or end - start > _LONGEST_COHERENT * _BINS:
        return 1
    return complex(_phasors(wave[: end + _BINS], end)[0] / _phasors(wave[:start], start - _BINS)[0])


def _longest_absence(vac: Signal, crest: float) -> tuple[float, float]:
    """From when to when (s) the supply rests at zero. In a deep dip it only passes through slowly."""
    t, share = vac[0], np.abs(vac[1]) / crest
    if not len(runs := runs_of(np.flatnonzero(share < _ABSENT))):
        return 0.0, 0.0
    first, last = runs[np.argmax(np.diff(t[runs]))]
    rests = np.median(share[first : last + 1]) < _ABSENT / 3
    return (t[first], t[min(last + 1, len(t) - 1)]) if rests else (0.0, 0.0)


def _event(vac: Signal, wave: Array, edges: Array, bins: tuple[int, int], normal: float) -> SupplyEvent:
    """`normal` is the supply's rms (V) elsewhere."""
    first, last = bins
    start, end = edges[first] if first else vac[0][0], edges[last] if last < len(wave) else vac[0][-1]
    period, when = edges[_BINS] - edges[0], edges[first + _MARGIN * bool(first)]
    absent = _longest_absence(cut(vac, start, end), math.sqrt(2) * normal)
    level, swing, half = 1.0, 1.0, _BINS // 2
    if last - first > half:
        halves = np.lib.stride_tricks.sliding_window_view(wave[first:last] / normal, half)
        levels = np.sqrt(np.einsum("ij,ij->i", halves, halves) / half)
        level, swing = levels[np.argmax(np.abs(levels - 1))], np.ptp(halves, axis=1).min()
    length = _duration((last - first - _MARGIN * (bool(first) + (last < len(wave)))) * period / _BINS)
    found, lost = {}, level < _LOST
    if (gap := absent[1] - absent[0]) > period / 16:
        when, lost = absent[0], gap > 0.6 * period
        found["interruption"] = f"is interrupted for {_duration(gap)}"
    elif swing < 2 * _ABSENT:  # a filter's capacitor holds the last voltage
        found["interruption"], lost = f"is interrupted for about {length}", True
    elif abs(level - 1) > _LEAST_CHANGE:
        kind = "dip" if level < 1 else "swell"
        found[kind] = f"{kind}s to {level:.0%} for about {length}"
    ratio, jump = cmath.polar(_after_over_before(wave, first, last))
    if abs(jump) > _LEAST_CHANGE:
        found["phase jump"] = f"jumps in phase by {math.degrees(jump):+.0f}°"
        lost |= abs(jump) > _OWN_JUMP
    if abs(ratio - 1) > _LEAST_CHANGE:
        found["step"] = f"steps to {ratio:.0%}"
    words = f"{' and '.join(found.values()) or f'is disturbed for about {length}'} at t = {when:z.4g} s"
    return SupplyEvent(next(iter(found), DISTURBANCE), words, start, end, bool(lost))


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.{3 if seconds > 0.01 else 2}g} ms"


def _events(vac: Signal, period: float) -> list[SupplyEvent]:
    t, values = vac
    if not _LEAST_PERIODS * period < t[-1] - t[0] < len(t) * period / 8:
        return []
    edges, middle = bin_edges(t[0], t[-1], period, _BINS), sum(usual_range(values)) / 2
    wave = bin_means(t, values, edges) - middle
    if not (steady := _steady_stretches(wave)) or steady == [(0, len(wave))]:
        return []
    normal, centred = float(np.std(wave[steady[0][0] :][:_BINS])), (t, values - middle)
    events = []
    for (_, end), (first, _) in pairwise([(0, 0), *steady, (len(wave), 0)]):
        if first and end < len(wave):
            bins = max(min(end, first) - _MARGIN, 0), min(max(end, first) + _MARGIN, len(wave))
            events.append(_event(centred, wave, edges, bins, normal))
    return events


def supply_events(vac: Signal, period: float) -> list[SupplyEvent]:
    """Whatever lies between the stretches in which the supply is steady. `period` is in seconds."""
    if not (events := _events(vac, period)):
        return []
    # In a short record, the events themselves pull the period that was measured over all of it.
    steady = stretches_between(np.array([(event.start, event.end) for event in events]), *vac[0][[0, -1]])
    own = usual_period(cut(vac, *longest(steady)))
    return (_events(vac, own) or events) if abs(own / period - 1) > _PERIOD_ERROR else events


def named(events: list[SupplyEvent], remedy: str, *, mended: bool) -> list[Finding]:
    """One finding for all of them. Mending leaves them out."""
    if not events:
        return []
    words = [event.words for event in events[:_MOST_NAMED]]
    words += [f"has {len(events) - _MOST_NAMED} more events"] * (len(events) > _MOST_NAMED)
    kind = events[0].kind if len({event.kind for event in events}) == 1 else "events"
    spans = np.array([(event.start, event.end) for event in events])
    return [
        Finding(kind, "vac", f"The supply {'; it '.join(words)}", remedy, spans, mended, "That was left out")
    ]


def unsteady(vac: Array) -> list[Finding]:
    """For events that left no steady stretch to tell them by. `vac` has a row for each period."""
    coarse = vac[:, : vac.shape[1] // 10 * 10].reshape(len(vac), 10, -1).mean(axis=2)  # without any PWM
    if (share := np.std(coarse - coarse.mean(axis=0)) / np.std(coarse)) < _LEAST_CHANGE:
        return []
    fault = f"The supply is not steady: its periods differ by {share:.0%}, so all figures are unreliable"
    return [Finding("unsteady", "vac", fault, "Record more periods of a steady supply")]
