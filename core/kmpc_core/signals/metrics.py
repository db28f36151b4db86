"""The figures by which a run is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import Fault, Flag
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Waveforms

STEADY_PERIODS = 10
FINAL_PERIODS = 5
RECOVERY_BAND = 0.01  # of the set-point
FAR_FROM_SET_POINT = 0.05  # a run that ends further off has not recovered
_HIGHEST_HARMONIC = 40
_LIMIT_TOLERANCE = 1e-9


def _metric(label: str, unit: str, scale: float, digits: int) -> Any:
    return field(default=math.nan, metadata={"label": label, "unit": unit, "scale": scale, "digits": digits})


@dataclass(frozen=True)
class Metrics:
    """In SI units, with THD as a fraction. NaN: the run was too short for it, had no event, or never recovered."""

    voltage_error: float = _metric("Voltage error", "V", 1, 3)
    power_factor: float = _metric("Power factor", "", 1, 4)  # its magnitude; `power` has the direction
    current_thd: float = _metric("Current THD", "%", 100, 1)
    peak_current: float = _metric("Peak current", "A", 1, 2)
    recovery_time: float = _metric("Recovery", "ms", 1e3, 1)
    periods_over_limits: float = _metric("Periods past z limits", "", 1, 0)
    final_error: float = _metric("Final voltage error", "V", 1, 3)
    guard_time: float = _metric("Current limited for", "ms", 1e3, 1)
    bus_low_time: float = _metric("Bus below the supply for", "ms", 1e3, 1)
    dip: float = _metric("Dip", "V", 1, 2)
    overshoot: float = _metric("Overshoot", "V", 1, 2)
    periods_over_current_limit: float = _metric("Periods over current limit", "", 1, 0)
    power: float = _metric("Power", "W", 1, 1)  # from the supply; negative into it
    reactive_power: float = _metric("Reactive power", "var", 1, 1)  # positive when the current lags

    def in_words(self) -> dict[str, str]:
        """Each figure as text with its unit, by label."""
        words = {}
        for item in fields(self):
            value, about = getattr(self, item.name), item.metadata
            text = f"{value * about['scale']:z.{about['digits']}f} {about['unit']}".strip()
            words[about["label"]] = text if math.isfinite(value) else "n/a"
        return words | {"Power factor": power_factor_in_words(self.power_factor, self.power)}


def rms(signal: Array) -> float:
    return math.sqrt(np.mean(np.square(signal)))


def power_factor(vac: Array, i: Array) -> float:
    """mean(vac i)/(rms(vac) rms(i)), over whole periods."""
    apparent = rms(vac) * rms(i)
    return float(np.mean(vac * i) / apparent) if apparent > 0 else math.nan


def power_factor_in_words(factor: float, power: float) -> str:
    """Its magnitude, and the direction if the `power` (W) flows into the supply."""
    return f"{abs(factor):.4f}{' reverse' * (power < 0)}" if math.isfinite(factor) else "n/a"


def reactive_power(vac: Array, i: Array) -> float:
    """Of the fundamentals (var), positive when the current lags. Each row is one period."""
    count = vac.shape[-1]
    wave = np.exp(-2j * np.pi * np.arange(count) / count) / count
    return float(2 * np.mean((vac @ wave) * np.conj(i @ wave)).imag)


def supply_current(vac: Array, i: Array, converter: Converter) -> Array:
    """The inductor's current with the input capacitor's (A), up to order 40. Each row is one period."""
    if not converter.input_capacitance:
        return i
    count = vac.shape[-1]
    orders = np.arange(count // 2 + 1)
    admittance = 1j * converter.omega * converter.input_capacitance * orders * (orders <= _HIGHEST_HARMONIC)
    return np.asarray(i + np.fft.irfft(admittance * np.fft.rfft(vac), count))


def harmonics(signal: Array, periods: int, highest: int = _HIGHEST_HARMONIC) -> Array:
    """The mean and the amplitude of each harmonic below the Nyquist frequency, from whole `periods`."""
    amplitudes = 2 * np.abs(np.fft.rfft(signal)[: (len(signal) + 1) // 2 : periods]) / len(signal)
    amplitudes[0] /= 2
    return np.asarray(amplitudes[: highest + 1])


def thd(signal: Array, periods: int) -> float:
    """Rms of harmonics 2 to 40 over that of the fundamental."""
    amplitudes = harmonics(signal, periods)
    if len(amplitudes) < 2 or not amplitudes[1] > 1e-12 * np.max(np.abs(signal)):
        return math.nan
    return float(np.linalg.norm(amplitudes[2:]) / amplitudes[1])


def recovery_time(t: Array, v: Array, samples_per_period: int, since: float, band: float) -> float:
    """Time (s) from `since` until the centred half-period mean of v stays within `band` (V) of its final value."""
    half, final_samples = samples_per_period // 2, FINAL_PERIODS * samples_per_period
    if len(t) < final_samples or t[-final_samples] < since:
        return math.nan
    first = max(int(np.searchsorted(t, since)) - half, 0)
    sums = np.concatenate([[0.0], np.cumsum(v[first:] - np.mean(v[-final_samples:]))])
    outside = np.flatnonzero(np.abs(sums[half:] - sums[:-half]) > band * half)
    if not len(outside):
        return 0.0
    settled = first + int(outside[-1]) + 1 + half // 2
    return math.nan if settled > len(t) - final_samples else max(float(t[settled] - since), 0.0)


def _bridged(signal: Array) -> Array:
    """A gap takes the values of a straight line across it."""
    known = np.flatnonzero(np.isfinite(signal))
    return (
        signal if len(known) in (0, len(signal)) else np.interp(np.arange(len(signal)), known, signal[known])
    )


def _current_phasors(i: Array, count: int) -> Array:
    """Rows of Im<i>1 and Re<i>1, for whole periods of `count` samples."""
    angle = 2 * math.pi * np.arange(count) / count
    return np.asarray(i.reshape(-1, count) @ np.column_stack([-np.sin(angle), np.cos(angle)]) / count)


def collapse_voltage(config: Config) -> float:
    """The bus voltage (V) under which the inner loop reports a collapse."""
    return config.converter.supply_peak / 2


def _periods_over_current_limit(data: Waveforms, start: int) -> int:
    """From sample `start`. The period of an overcurrent trip counts, even if no sample caught its peak."""
    over = data.peaks[start:] > data.config.objective.current_limit
    over[0] &= start > 0 or not data.config.simulator.as_board  # that one holds the peak of the start-up
    over[-1] |= data.fault == Fault.OVERCURRENT.message
    return len(np.unique(np.flatnonzero(over) // data.samples_per_period))


def set_points(data: Waveforms, events: Sequence[Event]) -> Array:
    """The set-point (V) in force at each sample."""
    wanted = np.full(len(data.t), data.config.objective.voltage)
    for event in events:
        if event.voltage:
            wanted[np.searchsorted(data.t, event.time) :] = event.voltage
    return wanted


def final_swing(data: Waveforms) -> float:
    """The range (V) of the half-period mean of v over the last periods. NaN if there are too few."""
    half, v = data.samples_per_period // 2, data.v[-2 * FINAL_PERIODS * data.samples_per_period :]
    if data.periods < 2 * FINAL_PERIODS:
        return math.nan
    return float(np.ptp(np.convolve(_bridged(v), np.full(half, 1 / half), "valid")))


def measure(data: Waveforms, events: Sequence[Event]) -> Metrics:
    """The metrics of waveforms in which the loop settles before t = 0 and `events` then happen."""
    count, config = data.samples_per_period, data.config
    if len(data.t) < 2:
        return Metrics()
    sample_time = (data.t[-1] - data.t[0]) / (len(data.t) - 1)
    # A live run may be disturbed, or stopped, before t = 0.
    quiet_until = min([0.0, *(event.time for event in events)])
    zero = (
        min(int(np.searchsorted(data.t, quiet_until + sample_time * count / 100)) // count, data.periods)
        * count
    )
    figures = steady_figures(data, zero)
    if zero < len(data.t) and data.t[-1] >= quiet_until:
        wanted = set_points(data, events)
        since = max([quiet_until, *(event.end for event in events)])
        v = _bridged(data.v)
        z = _current_phasors(data.i[zero : data.periods * count], count)
        lower, upper = np.transpose(config.limits("duty")[2:])
        outside = (z < lower - _LIMIT_TOLERANCE) | (z > upper + _LIMIT_TOLERANCE)
        figures |= {
            "peak_current": np.nanmax(data.peaks[zero:], initial=0.0),
            "dip": np.nanmax(wanted[zero:] - data.v[zero:], initial=0.0),
            "overshoot": np.nanmax(data.v[zero:] - wanted[zero:], initial=0.0),
            "periods_over_limits": outside.any(axis=1).sum(),
            "periods_over_current_limit": _periods_over_current_limit(data, zero),
            "guard_time": data.flagged(Flag.LIMITING)[zero:].sum() * sample_time,
            "bus_low_time": data.flagged(Flag.BUS_LOW)[zero:].sum() * sample_time,
        }
        if data.fault == Fault.BUS_COLLAPSED.message:  # a short circuit trips before the next sample
            figures["dip"] = max(figures["dip"], wanted[-1] - collapse_voltage(config))
        if not data.fault:
            error = np.mean(v[-min(FINAL_PERIODS, max(data.periods, 1)) * count :]) - wanted[-1]
            figures["final_error"] = error
            if events and abs(error) <= FAR_FROM_SET_POINT * wanted[-1]:
                figures["recovery_time"] = recovery_time(data.t, v, count, since, RECOVERY_BAND * wanted[-1])
    return Metrics(**{name: float(value) for name, value in figures.items()})


def steady_figures(data: Waveforms, end: int, periods: int = STEADY_PERIODS) -> dict[str, Any]:
    """At the supply, over the periods before sample `end`, leaving out those with a gap."""
    count = data.samples_per_period
    window = slice(max(end - periods * count, 0), end)
    i, v, vac = (signal[window].reshape(-1, count) for signal in (data.i, data.v, data.vac))
    whole = np.isfinite(i + v + vac).all(axis=1)
    if not whole.any():
        return {}
    converter = data.config.plant if data.origin is Origin.SIMULATOR else data.config.converter
    vac, i = vac[whole], supply_current(vac[whole], i[whole], converter)
    return {
        "voltage_error": v[whole].mean() - data.config.objective.voltage,
        "power_factor": abs(power_factor(vac, i)),
        "power": np.mean(vac * i),
        "reactive_power": reactive_power(vac, i),
        "current_thd": thd(i.ravel(), len(i)),
    }
