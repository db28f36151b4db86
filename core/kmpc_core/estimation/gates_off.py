"""What the samples from before a run tell of an unknown converter."""

import math
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import RunFault
from kmpc_core.estimation.regression import Unknown, fit, smoothed
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Recording

_CONDUCTING, _CLEAR_OF_NOISE = 0.1, 5.0  # of the diodes' peak current; of the sensor's noise
_LEAST_CONDUCTING_SAMPLES = 6  # in a half period
_BETWEEN_PULSES = (0.02, 0.07)  # of a half period: the diodes' current has ended, and not begun again


class AtRest(NamedTuple):
    """The converter as a diode rectifier, in SI units."""

    supply_rms: float
    frequency: float
    harmonics: dict[int, float]  # shares of the fundamental, in phase with it
    bus: float
    power: float
    current_noise: float
    voltage_noise: float
    current_offset: float  # that the board's own nulling has left
    supply_offset: float
    bus_over_crest: float  # 1 with right sensors and no load, and a little less under load
    bus_drift: float  # the range of its mean from period to period, as a share of the crest
    bus_ripple: float  # its amplitude at twice the supply frequency
    peak_current: float
    # While the diodes conduct, or else NaN: the inductance, and the mean of |vac| - v as a share of the crest.
    inductance: float
    diode_drop: float


def _noise(periods: Array) -> float:
    return float(np.nanmedian(np.abs(np.diff(np.diff(periods, axis=0), axis=1))) / (2 * 0.6745))


def _conduction(i: Array, across: Array, noise: float, interval: float) -> tuple[float, float]:
    """From a half period of the diodes' current and of |vac| - v: the inductance, and that voltage's mean."""
    conducting = i > _CONDUCTING * i.max()
    if not i.max() > _CLEAR_OF_NOISE * noise or conducting.sum() < _LEAST_CONDUCTING_SAMPLES:
        return math.nan, math.nan
    flux, charge = ((np.cumsum(x) - x / 2)[conducting] * interval for x in (across, i))
    columns = np.column_stack([i[conducting], charge, np.flatnonzero(conducting), np.ones(len(flux))])
    return float(np.linalg.lstsq(columns, flux)[0][0]), float(across[conducting].mean())


def _half_period(periods: Array, sign: int) -> Array:
    """The mean of all the half periods, with the negative ones times `sign`."""
    first, second = np.split(np.nanmean(periods, axis=0), 2)
    return np.asarray((first + sign * second) / 2)


def at_rest(data: Recording) -> AtRest:
    count = data.samples_per_period
    i, v, vac = (x[: data.periods * count].reshape(-1, count) for x in (data.i, data.v, data.vac))
    if len(i) < 3 or np.isfinite(i).mean() < 0.5 or not np.isfinite(i).any(axis=0).all():
        raise RunFault("most samples were lost on the link")
    spectrum = 2j * np.fft.rfft(shape := np.nanmean(vac, axis=0)) / count
    turned = spectrum * np.exp(-1j * np.angle(spectrum[1]) * np.arange(len(spectrum)))
    quiet = np.arange(*(math.ceil(share * count) for share in _BETWEEN_PULSES))
    offset, supply_offset = float(np.nanmean(i[:, np.append(quiet, quiet + count // 2)])), float(shape.mean())
    crest, bus, interval = float(np.ptp(shape) / 2), _half_period(v, 1), 1 / (count * data.frequency)
    inductance, drop = _conduction(_half_period(i, -1), _half_period(vac, -1) - bus, _noise(i), interval)
    # A bus that only falls, as a charged one does, has no ripple.
    slope = np.nan_to_num(np.diff(v.ravel(), prepend=v[0, 0]))
    ripple = abs(np.mean(slope * np.exp(-4j * np.pi * np.arange(v.size) / count))) * count / (2 * np.pi)
    means = v.mean(axis=1)
    return AtRest(
        supply_rms=abs(spectrum[1]) / math.sqrt(2),
        frequency=data.frequency,
        harmonics={order: float(turned[order].real / abs(spectrum[1])) for order in (3, 5, 7)},
        bus=float(np.nanmean(v)),
        power=float(np.nanmean((i - offset) * (vac - supply_offset))),
        current_noise=_noise(i),
        voltage_noise=_noise(v),
        current_offset=offset,
        supply_offset=supply_offset,
        bus_over_crest=float(bus.mean() / crest),
        bus_drift=float(np.ptp(means[np.isfinite(means)]) / crest) if np.isfinite(means).any() else 0.0,
        bus_ripple=float(ripple),
        inductance=inductance,
        diode_drop=drop / crest,
        peak_current=float(np.nanmax(np.abs(i))),
    )


class CurrentPeaks(NamedTuple):
    """A."""

    switched: float  # the bridge's doing
    through_diodes: float  # from before the bus was above the supply, when no duty could have limited it


def current_peaks(data: Recording, *, lifting: bool) -> CurrentPeaks:
    """`lifting` says that the recording is of a start-up, and not of what follows one."""
    peaks = np.nan_to_num(data.peaks)
    forced = ~data.flagged(Flag.GATES_ON)
    if lifting:
        reached, after = (
            data.flagged(Flag.BUS_LOW) | (np.abs(data.vac) >= data.v),
            data.samples_per_period // 4,
        )
        forced |= np.convolve(reached, np.ones(after))[: len(peaks)] > 0  # the inductor then has to empty
    elif not data.held_out:
        forced[0] |= data.origin is Origin.SIMULATOR  # that sample holds the peak of the start-up
    return CurrentPeaks(float(peaks[~forced].max(initial=0.0)), float(peaks[forced].max(initial=0.0)))


def capacitance_from_boost(data: Recording, rest: AtRest) -> float:
    """Roughly (F), from the energy that lifted the bus. 0 if the bus did not follow."""
    count, rate = data.samples_per_period, data.frequency * data.samples_per_period
    terms = {
        "": (data.vac - rest.supply_offset) * data.i,
        "capacitance": np.gradient(data.v**2 / 2) * rate,
        "load": np.ones(len(data.t)),
        "resistive": data.v**2 - rest.bus**2,
    }
    rated = rest.supply_rms * data.config.objective.current_limit
    unknowns = {
        "capacitance": Unknown(100 * rated / (data.frequency * rest.bus**2)),
        "load": Unknown(rated),
        "resistive": Unknown(rated / rest.bus**2),
    }
    value, deviation = fit([smoothed(terms, count)], unknowns)["capacitance"]
    return value if value > 4 * deviation else 0.0
