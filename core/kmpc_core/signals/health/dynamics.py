"""Faults that show in how the signals vary: a channel out of step, the current's scale, a narrow excitation."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.config import Config
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.finding import Correction, Finding
from kmpc_core.signals.health.levels import Waves, fundamental, is_near, probe_factor, wrong_factor

NARROW = "narrow excitation"
_MOST_PERIODS = 60
_LEAST_CHANGE = 0.03  # of the current, from one period to the next
_LEAST_PERIODS = 8
_MOST_DELAY = 5  # periods
_LEAST_DELAY = 0.03  # periods; less is a carrier period or a sensor's filter
_EXPLAINED = 0.3  # the share of its variance that a law may leave, and still be said to hold
_EXACT = 0.01
_CLEARLY_BETTER = 0.3
_MOST_IN_LINES = 0.96  # of an input's variance
_LINE_BINS = 2  # to either side, under a Hann window


class _Fit(NamedTuple):
    store: float  # H or F, times the frequency
    loss: float
    unexplained: float  # share of the variance


def _fit(drive: Array, state: Array, count: int) -> _Fit:
    """drive = store × d(state)/dt + loss × state, in units of periods, on what differs between the periods."""
    step = count // 10

    def variation(values: Array) -> Array:
        periods = values[: len(values) // count * count].reshape(-1, count)
        return np.asarray((periods - periods.mean(axis=0)).ravel())

    def window_means(values: Array) -> Array:
        area = np.cumsum(values) - values / 2
        return np.asarray((area[step:] - area[:-step]) / step)

    target, state = window_means(variation(drive)), variation(state)
    basis = np.array([(state[step:] - state[:-step]) * 10, window_means(state)])
    moments = basis @ target
    weights = np.linalg.lstsq(basis @ basis.T, moments, rcond=None)[0]
    total = float(target @ target)
    unexplained = max(1 - float(weights @ moments) / total, 1e-6) if total > 0 else 1.0
    return _Fit(float(weights[0]), float(weights[1]), unexplained)


def _liveliest(waves: Waves) -> Waves | None:
    """The stretch in which the current changes most. None if nothing happens, so that the laws cannot be tried."""
    change = np.sum(np.diff(waves["i"], axis=0) ** 2, axis=1)
    if len(change) < _LEAST_PERIODS:
        return None
    length = min(_MOST_PERIODS, len(change) + 1)
    margin = min(_MOST_DELAY, length // 4)
    sums = np.convolve(change[margin : len(change) - margin], np.ones(length - 2 * margin - 1), "valid")
    first = int(np.argmax(sums))
    waves = {role: wave[first : first + length] for role, wave in waves.items()}
    return waves if sums[first] > _LEAST_CHANGE**2 * np.sum(waves["i"] ** 2) else None


def _laws(waves: Waves, role: str = "", lag: int = 0) -> tuple[_Fit, _Fit]:
    """The equations of the inductor and the capacitor, with one signal taken `lag` samples later."""
    periods, count = waves["i"].shape
    margin = count * min(_MOST_DELAY, periods // 4)
    end = periods * count - margin
    i, v, vac, mu = (
        waves[name].ravel()[margin + lag * (name == role) : end + lag * (name == role)]
        for name in ("i", "v", "vac", "mu")
    )
    return _fit(vac - mu * v, i, count), _fit(mu * i, v, count)


def delays(recorded: Waves, frequency: float, duty_name: str = "mu") -> list[Finding]:
    """The one shift of one signal under which the circuit's laws hold, if they do not as recorded."""
    waves = _liveliest(recorded)
    if waves is None or all(fit.unexplained < _EXACT for fit in _laws(waves)):
        return []
    periods, count = waves["i"].shape

    def residual(role: str, lag: int) -> float:
        return math.prod(fit.unexplained for fit in _laws(waves, role, lag))

    most, coarse = min(_MOST_DELAY, periods // 4), count // 20
    lags = {*range(-count, count, coarse), *range(-most * count, most * count + 1, count)}
    role, lag = min(
        ((role, lag) for role in ("mu", "i", "v") for lag in lags), key=lambda pair: residual(*pair)
    )
    near = [other for other in range(lag - coarse, lag + coarse + 1) if abs(other) <= most * count]
    lag = min(near, key=lambda other: residual(role, other))
    holds = _laws(waves, role, lag)[0]
    if (
        abs(lag) < _LEAST_DELAY * count
        or not (holds.unexplained < _EXPLAINED and holds.store > 0)
        or residual(role, lag) > _CLEARLY_BETTER * residual("", 0)
    ):
        return []
    return [_delay(duty_name if role == "mu" else role, lag / count, frequency)]


def supply_delay(recorded: Waves, frequency: float) -> list[Finding]:
    """The supply repeats, so only its phase can be wrong: against the voltages of the bridge and the inductor."""
    waves = _liveliest(recorded)
    if waves is None or (inductor := _laws(waves)[0]).unexplained > _EXPLAINED or inductor.store <= 0:
        return []
    drop = complex(inductor.loss, 2 * math.pi * inductor.store) * fundamental(waves["i"])
    turns = (
        cmath.phase((fundamental(waves["mu"] * waves["v"]) + drop) * fundamental(waves["vac"]).conjugate())
        / math.tau
    )
    return [_delay("vac", turns, frequency)] if _LEAST_DELAY < abs(turns) < 0.25 else []


def _delay(role: str, periods: float, frequency: float) -> Finding:
    fault = (
        f"{role} is {'late' if periods > 0 else 'early'} throughout: the delay to the other signals is "
        f"{abs(periods) / frequency * 1e3:.3g} ms ({abs(periods):.2g} supply period{'s' * (abs(periods) != 1)})"
    )
    correction = Correction(delay=periods / frequency)
    remedy = "Log all channels on one clock"
    return Finding("delay", role, fault, remedy, mending="It was moved into step", correction=correction)


def current_factor(recorded: Waves, frequency: float, config: Config) -> list[Finding]:
    """A current read k times too small makes L look k times larger, and C as much smaller."""
    waves = _liveliest(recorded)
    if waves is None or not is_near(float(np.median(waves["v"])), config.objective.voltage):
        return []
    inductor, capacitor = _laws(waves)
    if (
        max(inductor.unexplained, capacitor.unexplained) > _EXPLAINED
        or min(inductor.store, capacitor.store) <= 0
    ):
        return []
    inductance, capacitance = inductor.store / frequency, capacitor.store / frequency
    factor = probe_factor(config.converter.capacitance / capacitance)
    if is_near(factor, 1, 4.0) or not is_near(inductance / config.converter.inductance, factor, 1.5):
        return []
    evidence = (
        f"The data show L = {with_unit(inductance, 'H', 3)} and C = {with_unit(capacitance, 'F', 3)}, "
        "off the settings by one ratio"
    )
    return [wrong_factor("i", evidence, factor)]


def narrow_excitation(waves: Waves, frequency: float) -> list[Finding]:
    """One sinusoid, or two, cannot tell an input's effect from that of the states which it moves."""
    found = {}
    for role in ("u1", "u2"):
        steps = waves[role][:, :: waves[role].shape[1] // 10]
        steps = steps if np.ptp(steps, axis=1).any() else steps[:, :1]
        series = (steps - steps.mean(axis=0)).ravel()
        if len(steps) < 4 * _LEAST_PERIODS or not np.std(series) > 1e-6:
            continue
        power = np.abs(np.fft.rfft(series * np.hanning(len(series)))) ** 2
        total, lines = power.sum(), list[int]()
        while len(lines) < 2 and power.sum() > (1 - _MOST_IN_LINES) * total:
            lines.append(int(np.argmax(power)))
            power[max(lines[-1] - _LINE_BINS, 0) : lines[-1] + _LINE_BINS + 1] = 0
        if (
            power.sum() <= (1 - _MOST_IN_LINES) * total and lines[0] > _LINE_BINS
        ):  # a step or a drift is no sinusoid
            found[role] = " and ".join(f"{line * frequency / len(steps):.2g}" for line in lines)
    if not found:
        return []
    role, hertz = next(iter(found.items()))
    return [
        Finding(
            NARROW,
            role,
            f"The excitation is too narrow for a model: {' and '.join(found)} var{'y' if len(found) > 1 else 'ies'} "
            f"only as a sinusoid, near {hertz} Hz",
            "Excite with random steps, as Collect does",
        )
    ]
