"""Interruptions, dips, swells and phase jumps, found by comparing each supply period with the one before."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import Signal
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.cycles import Mask, bin_edges, cut, runs_of, usual_range
from kmpc_core.signals.phase import bin_means

_BINS = 64  # a period
_MARGIN = 4  # bins; an event that starts at a zero crossing shows late
_LEAST_PERIODS = 2.5
_LEAST_CHANGE = 0.07  # of the rms, over half a period: that much of a dip, or a jump of 4°
_OVER_USUAL = 3.0  # times the change that the periods nearby also have, from noise or a drifting frequency
_NEARBY = 6  # periods
_LOST = 0.25  # of the rms; below it the phase cannot be followed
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


def _usual_change(change: Array) -> Array:
    """At each bin, how much all the periods on one side of it differ from their predecessors."""
    by_period = np.maximum.reduceat(change, np.arange(0, len(change) - _BINS // 2, _BINS))
    padded = np.pad(by_period, _NEARBY, constant_values=by_period.min())
    least = np.lib.stride_tricks.sliding_window_view(padded, _NEARBY).min(axis=1)
    usual = np.maximum(least[: len(by_period)], least[_NEARBY + 1 :])
    return np.asarray(usual.take(np.arange(len(change)) // _BINS, mode="clip"))


def _repeating(wave: Array) -> Mask:
    """For each bin from the second period on, whether the supply is there, and as it was a period before."""
    from scipy.ndimage import maximum_filter1d

    level, difference = _moving_rms(wave, _BINS), wave[_BINS:] - wave[:-_BINS]
    change = _moving_rms(difference, _BINS // 2)
    least = np.maximum(_LEAST_CHANGE * level.max(), _OVER_USUAL * _usual_change(change))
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
    longest, found = found[0], sorted(found)
    levels = {(first, end): np.std(wave[first : end - (end - first) % _BINS]) for first, end in found}
    returns = math.isclose(levels[found[0]], levels[found[-1]], rel_tol=_LEAST_CHANGE)
    normal = levels[found[0] if returns else longest]
    return [run for run in found if math.isclose(levels[run], normal, rel_tol=_LEAST_CHANGE)]


def _phasor(wave: Array, first: int) -> complex:
    bins = np.arange(first, first + _BINS)
    return complex(wave[bins] @ np.exp(-2j * np.pi * bins / _BINS))


def _phase_jump(wave: Array, start: int, end: int) -> float:
    """Radians, between the periods on either side of those bins. Zero if it cannot be told."""
    if start < _BINS or end + _BINS > len(wave) or end - start > _LONGEST_COHERENT * _BINS:
        return 0.0
    jump = cmath.phase(_phasor(wave, end) * _phasor(wave, start - _BINS).conjugate())
    return jump if abs(jump) > _LEAST_CHANGE else 0.0


def _longest_absence(vac: Signal, crest: float) -> tuple[float, float]:
    """From when to when (s) the supply rests at zero. In a deep dip it only passes through slowly."""
    t, share = vac[0], np.abs(vac[1]) / crest
    if not len(runs := runs_of(np.flatnonzero(share < _ABSENT))):
        return 0.0, 0.0
    first, last = runs[np.argmax(np.diff(t[runs]))]
    rests = np.median(share[first : last + 1]) < _ABSENT / 3
    return (t[first], t[last]) if rests else (0.0, 0.0)


def _event(vac: Signal, wave: Array, edges: Array, bins: tuple[int, int], normal: float) -> SupplyEvent:
    """`normal` is the supply's rms (V) elsewhere."""
    first, last = bins
    start, end = edges[first] if first else vac[0][0], edges[last] if last < len(wave) else vac[0][-1]
    period, when = edges[_BINS] - edges[0], edges[first + _MARGIN * bool(first)]
    absent = _longest_absence(cut(vac, start, end), math.sqrt(2) * normal)
    level = 1.0
    if last - first > _BINS // 2:
        halves = np.sqrt(np.convolve(wave[first:last] ** 2, np.full(_BINS // 2, 2 / _BINS), "valid")) / normal
        level = halves[np.argmax(np.abs(halves - 1))]
    found, lost = {}, False
    if (gap := absent[1] - absent[0]) > period / 16:
        when, lost = absent[0], gap > 0.6 * period
        found["interruption"] = f"is interrupted for {_duration(gap)}"
    elif abs(level - 1) > _LEAST_CHANGE:
        kind, lost = "dip" if level < 1 else "swell", level < _LOST
        length = (last - first - _MARGIN * (bool(first) + (last < len(wave)))) * period / _BINS
        found[kind] = f"{kind}s to {level:.0%} for about {_duration(length)}"
    if jump := _phase_jump(wave, first, last):
        found["phase jump"] = f"jumps in phase by {math.degrees(jump):+.0f}°"
    words = f"{' and '.join(found.values()) or 'has a transient'} at t = {when:z.4g} s"
    return SupplyEvent(next(iter(found), "transient"), words, start, end, bool(lost or jump))


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.{3 if seconds > 0.01 else 2}g} ms"


def supply_events(vac: Signal, period: float) -> list[SupplyEvent]:
    """Whatever lies between the stretches in which the supply is steady. `period` is in seconds."""
    t, values = vac
    if not _LEAST_PERIODS * period < t[-1] - t[0] < len(t) * period / 8:
        return []
    edges, middle = bin_edges(t[0], t[-1], period, _BINS), sum(usual_range(values)) / 2
    wave = bin_means(t, values, edges) - middle
    if not (steady := _steady_stretches(wave)) or steady == [(0, len(wave))]:
        return []
    normal = float(np.std(wave[steady[0][0] :][:_BINS]))
    events = []
    for (_, end), (first, _) in pairwise([(0, 0), *steady, (len(wave), 0)]):
        if first and end < len(wave):
            bins = max(min(end, first) - _MARGIN, 0), min(max(end, first) + _MARGIN, len(wave))
            events.append(_event((t, values - middle), wave, edges, bins, normal))
    return events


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
