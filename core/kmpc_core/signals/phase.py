"""The phase of a recorded supply voltage, found after the fact."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError

LEAST_SAMPLES = 16
_MOST_SPECTRUM_POINTS = 1 << 20
_LEAST_FUNDAMENTAL = 0.4  # share of the variance; a square wave has 0.81, unipolar PWM about 0.6
_SMOOTHING_PERIODS = 9


def bin_means(t: Array, y: Array, edges: Array) -> Array:
    """Time-weighted means of the piecewise-linear signal between consecutive `edges` (s)."""
    area = np.empty(len(t))
    area[0] = 0.0
    np.add(y[1:], y[:-1], out=area[1:])
    area[1:] *= np.diff(t) / 2
    np.cumsum(area, out=area)
    edges = np.clip(edges, t[0], t[-1])
    left = np.clip(np.searchsorted(t, edges, side="right") - 1, 0, len(t) - 2)
    into, span = edges - t[left], t[left + 1] - t[left]
    slope = np.divide(y[left + 1] - y[left], span, out=np.zeros_like(span), where=span > 0)
    return np.asarray(np.diff(area[left] + into * (y[left] + slope * into / 2)) / np.diff(edges))


def _sine_fit(t: Array, y: Array, frequency: float, highest: int = 1) -> tuple[float, float]:
    """Unexplained variance of a fit by odd harmonics of `frequency` (Hz), and the fundamental's phase at t = 0."""
    angles = 2 * math.pi * frequency * t[:, None] * np.arange(1, highest + 1, 2)
    basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(t))])
    weights = np.linalg.lstsq(basis, y, rcond=None)[0]
    return float(np.var(y - basis @ weights)), math.atan2(weights[angles.shape[1]], weights[0])


def _dominant_sine(t: Array, y: Array) -> tuple[float, float]:
    """Frequency (Hz) of the strongest sinusoid, and its phase (rad) at t[0]."""
    from scipy.optimize import minimize_scalar

    count = min(len(t) - 1, _MOST_SPECTRUM_POINTS)
    edges = np.linspace(t[0], t[-1], count + 1)
    even, centres = bin_means(t, y, edges), (edges[1:] + edges[:-1]) / 2 - t[0]
    if not np.ptp(even) > 1e-9 * np.max(np.abs(even)):
        raise InputError("vac is constant, so it shows no supply phase")
    duration = t[-1] - t[0]
    coarse = (np.argmax(np.abs(np.fft.rfft(even - even.mean(), 4 * count))[1:]) + 1) / (4 * duration)
    # A few periods fix the starting phase well, and are too few for the frequency to drift.
    span = min(duration, 8 / coarse)
    head = slice(0, max(int(count * span / duration), 8), max(1, int(count * span / duration) // 4000))
    centres, even = centres[head], even[head]
    frequency = coarse
    for highest, width in ((1, 0.5 / span), (7, 0.04 / span)):
        frequency = minimize_scalar(
            lambda f, highest=highest: _sine_fit(centres, even, f, highest)[0],
            bounds=(max(frequency - width, frequency / 4), frequency + width),
            method="bounded",
            options={"xatol": 1e-10 * coarse},
        ).x
    if _sine_fit(centres, even, frequency)[0] > (1 - _LEAST_FUNDAMENTAL) * np.var(even):
        raise InputError("vac does not look like an AC supply: no one sinusoid dominates it")
    return float(frequency), _sine_fit(centres, even, frequency, 7)[1]


def supply_phase(t: Array, vac: Array) -> tuple[Array, Array]:
    """Knots (times in s, phases in turns) between which the supply's phase is linear.

    Whole turns are rising zero crossings of the fundamental. The phase follows a drifting frequency.
    """
    from scipy.signal import savgol_filter

    if len(t) < LEAST_SAMPLES:
        raise InputError(f"too short: {len(t)} samples cannot show the supply's phase")
    frequency, start = _dominant_sine(t, vac)
    periods = int((t[-1] - t[0]) * frequency)
    if (t[-1] - t[0]) * frequency < 0.95:
        raise InputError("too short: it holds less than one whole period of the supply")
    if len(t) < 8 * periods:
        raise InputError(f"too coarse: {len(t) / periods:.1f} samples a period; at least 8 are needed")
    knots, residual = t[[0, -1]], np.zeros(2)
    if periods >= _SMOOTHING_PERIODS:
        bins = 32
        edges = t[0] + np.arange(periods * bins + 1) / (bins * frequency)
        carrier = np.exp(-1j * (start + 2 * math.pi * (np.arange(bins) + 0.5) / bins))
        phasors = 1j * bin_means(t, vac, edges).reshape(periods, bins) @ carrier
        weak = np.flatnonzero(np.abs(phasors) < 0.2 * np.median(np.abs(phasors)))
        if len(weak):
            raise InputError(
                f"the supply drops out near t = {edges[weak[0] * bins]:.6g} s, so its phase is lost"
            )
        inner = savgol_filter(np.unwrap(np.angle(phasors)), _SMOOTHING_PERIODS, 2)
        centres = edges[bins // 2 :: bins]
        knots = np.concatenate([t[:1], centres, t[-1:]])
        before = inner[0] + (inner[1] - inner[0]) * (t[0] - centres[0]) * frequency
        after = inner[-1] + (inner[-1] - inner[-2]) * (t[-1] - centres[-1]) * frequency
        residual = np.concatenate([[before], inner, [after]])
    return knots, (knots - t[0]) * frequency + (start + residual) / (2 * math.pi)
