"""What the current shows: whether any flows, which way the power goes, and an inrush."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import Signal
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.levels import Waves, fundamental

NO_CURRENT = "no current"
_LEAST_POWER_FACTOR = 0.2  # nearer to zero, a probe's phase error can decide the sign of the power
_RIPPLE_MATCH = 0.7  # a correlation
_SURGE = 3.0  # times the peak current elsewhere
_LONGEST_SURGE = 3  # periods


def is_noise(i: Array) -> bool:
    """Whether the fundamental is under the noise: what neither the next period nor the next sample repeats."""
    steps = [np.abs(np.diff(i, axis=axis)).mean() for axis in (0, 1) if i.shape[axis] > 1]
    noise = math.sqrt(math.pi) / 2 * min(steps)
    return bool(abs(fundamental(i)) / math.sqrt(2) <= noise + 1e-9 * np.abs(i).max())


def no_current(i: Array) -> Finding:
    fault = (
        f"There is too little current at the supply's frequency: i shows only {i.std():.2g} A rms of noise"
    )
    return Finding(NO_CURRENT, "i", fault, "Record under load, or with a more sensitive range")


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.mean(a * b) / (a.std() * b.std() + 1e-30))


def flows_out(waves: Waves) -> bool:
    """Whether the readings clearly show power going into the supply."""
    vac, i = waves["vac"].mean(axis=0), waves["i"].mean(axis=0)
    return _correlation(vac, i) < -_LEAST_POWER_FACTOR and not is_noise(waves["i"])


def bus_confirms_power(waves: Waves) -> bool:
    """Whether the bus rises while the measured power is above its mean. With a reversed probe it would fall."""
    if "v" not in waves:
        return False
    power, bus = (waves["vac"] * waves["i"]).mean(axis=0), waves["v"].mean(axis=0)
    drift = np.diff(waves["v"].mean(axis=1)).mean() if len(waves["v"]) > 1 else 0.0
    ripple = bus - drift * np.arange(len(bus)) / len(bus)
    return _correlation(np.cumsum(power - power.mean()), ripple) > _RIPPLE_MATCH


def surge(i: Signal, period: float) -> list[Finding]:
    """One short burst far above the rest of the current, which the averages then include."""
    t, magnitude = i[0], np.abs(i[1])
    top = int(np.argmax(magnitude))
    high = t[magnitude > magnitude[top] / _SURGE]
    if not len(high) or high[-1] - high[0] > _LONGEST_SURGE * period or t[-1] - high[-1] < 2 * period:
        return []
    return [
        Finding(
            "surge",
            "i",
            f"i surges to {magnitude[top]:.3g} A at t = {t[top]:z.4g} s, as in an inrush",
            "All figures include it. For the steady state, record after it",
            np.array([[max(high[0] - period / 8, t[0]), high[-1] + period / 2]]),
            mending="It counts for the peak current only",
        )
    ]
