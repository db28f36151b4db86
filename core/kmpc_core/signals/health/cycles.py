"""A signal's range and cycles, measured so that glitches, interruptions and phase jumps do not move them."""

import math

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import Signal
from kmpc_core.signals.phase import LEAST_SAMPLES, bin_means

Indices = NDArray[np.intp]
Mask = NDArray[np.bool]

_STATISTICS_SAMPLES = 200_000
_MOST_BINS = 1 << 20


def runs_of(indices: Indices) -> Indices:
    """The first and the last of each stretch of consecutive indices."""
    if not len(indices):
        return np.zeros((0, 2), np.intp)
    breaks = np.flatnonzero(np.diff(indices) > 1)
    return np.column_stack([indices[np.r_[0, breaks + 1]], indices[np.r_[breaks, -1]]])


def some_of(values: Array) -> Array:
    """Enough for statistics, with no step that could keep pace with the signal."""
    if len(values) <= _STATISTICS_SAMPLES:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_STATISTICS_SAMPLES)]


def usual_range(values: Array) -> tuple[float, float]:
    """The lowest and the highest value, apart from 2% at either end."""
    low, high = np.quantile(some_of(values), [0.02, 0.98])
    return float(low), float(high)


def finite_part(signal: Signal) -> Signal:
    finite = np.isfinite(signal[1])
    return signal if finite.all() else (signal[0][finite], signal[1][finite])


def crossings(signal: Signal, level: float, hysteresis: float) -> tuple[Array, Mask]:
    """When (s) the signal passes through the whole band of `level` ± `hysteresis`, and whether it rises."""
    t, values = signal
    outside = np.flatnonzero(np.abs(values - level) > hysteresis)
    above = values[outside] > level
    turns = np.flatnonzero(above[1:] != above[:-1])
    before, after = outside[turns], outside[turns + 1]
    share = (level - values[before]) / (values[after] - values[before])
    return t[before] + share * (t[after] - t[before]), above[turns + 1]


def usual_period(signal: Signal) -> float:
    """The median length (s) of the cycles. NaN if there is no whole one."""
    from scipy.ndimage import uniform_filter1d

    t, values = finite_part(signal)
    if len(t) < LEAST_SAMPLES or t[-1] <= t[0]:
        return math.nan
    edges = np.linspace(t[0], t[-1], min(len(t), _MOST_BINS + 1))
    even = bin_means(t, values.clip(*usual_range(values)), edges)
    cycles = int(np.argmax(np.abs(np.fft.rfft(even - even.mean()))[1:])) + 1
    even = uniform_filter1d(even, max(len(even) // (8 * cycles), 1))  # takes out notches and PWM
    low, high = usual_range(even)
    times = crossings((edges[1:], even), (low + high) / 2, (high - low) / 8)[0]
    if len(times) < 3:
        return 2 * float(times[1] - times[0]) if len(times) == 2 else math.nan
    halves = np.diff(times)  # an event spoils fewer of these than of whole cycles
    return float(np.median(halves[::2]) + np.median(halves[1::2]))


def bin_edges(start: float, end: float, period: float, bins: int) -> Array:
    """Times (s) that divide each period into `bins`."""
    return np.asarray(start + np.arange(int((end - start) / period * bins) + 1) * (period / bins))


def inside(t: Array, spans: Array) -> Mask:
    """Which of the sorted times lie strictly within any of the spans."""
    depth = np.zeros(len(t) + 1, np.int32)
    np.add.at(depth, np.searchsorted(t, spans[:, 0], side="right"), 1)
    np.add.at(depth, np.searchsorted(t, spans[:, 1]), -1)
    return np.asarray(np.cumsum(depth)[:-1] > 0)


def stretches_between(spans: Array, start: float, end: float) -> Array:
    """The first and last time (s) of each part of `start` to `end` that no span covers."""
    spans = spans[np.argsort(spans[:, 0])]
    starts = np.maximum.accumulate(np.r_[start, spans[:, 1]])
    ends = np.minimum(np.r_[spans[:, 0], end], end)
    return np.asarray(np.column_stack([starts, ends])[ends > starts])


def longest(stretches: Array) -> tuple[float, float]:
    start, end = max(stretches.tolist(), key=lambda span: span[1] - span[0], default=(0.0, 0.0))
    return start, end


def cut(signal: Signal, start: float, end: float) -> Signal:
    t, values = signal
    part = slice(np.searchsorted(t, start), np.searchsorted(t, end, side="right"))
    return t[part], values[part]
