"""The DC load, measured as the power that the supply gives less the power that the bus stores."""

import functools
import math
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.config import Config

LEAST_CHANGE = 0.05  # of the power at the current limit; a model fitted across a larger one recovers slowly
_MODEL_ERROR = 0.15  # of the apparent power, for unknown losses, and of the stored power, for the error of C
_DEVIATIONS = 5.0
_PRIOR_LOADS = (0.1, 1e-4)  # of the power at the limit: trusting the design's C somewhat, and hardly at all
_MOST_C_RATIO = 100.0


class Load(NamedTuple):
    """Means over a span of samples, in SI units. NaN if the span has a gap."""

    power: float  # with the losses that the design values lack
    error: float  # the most that noise and the errors of L and C can add to it
    bus: float
    supply_rms: float
    apparent_power: float


@functools.lru_cache(maxsize=16)
def _slope_weights(count: int, period: int) -> Array:
    """Over a whole period they ignore the supply frequency, where an offset of the current sensor shows."""
    samples = np.arange(count)
    wave = [np.sin(2 * np.pi * samples / period), np.cos(2 * np.pi * samples / period)]
    return np.asarray(
        np.linalg.pinv(np.column_stack([samples, np.ones(count), *wave * (count >= period)]))[0]
    )


@functools.lru_cache(maxsize=4)
def _ripple_weights(count: int) -> Array:
    """They give a period's amplitudes at twice the supply frequency, whatever its mean and slope."""
    angle = 4 * np.pi * np.arange(count) / count
    return np.linalg.pinv(np.column_stack([np.sin(angle), np.cos(angle), angle, np.ones(count)]))[:2]


def _noise(signal: Array) -> float:
    """Its standard deviation, from second differences."""
    roughness = signal[2:] - 2 * signal[1:-1] + signal[:-2]
    return math.sqrt(roughness @ roughness / (6 * len(roughness)))


class PowerBalance:
    """The design's capacitance is only a first guess: `learn` measures it from the bus ripple.

    Samples are rows of i, v and vac.
    """

    def __init__(self, config: Config) -> None:
        self._rig = rig = config.converter
        self._period = config.samples_per_period
        self._interval = 1 / (rig.frequency * self._period)
        self._rated = rig.supply_peak * config.objective.current_limit / 2
        self._energy_squared = self._energy_by_ripple = self._bus_noise = 0.0

    def _capacitance(self, prior_load: float) -> float:
        """F. The design's value counts as much as one period at `prior_load` (W)."""
        design, prior = self._rig.capacitance, (prior_load / (2 * self._rig.omega)) ** 2
        ratio = (design * self._energy_by_ripple + prior) / (self._energy_squared + prior)
        return design / min(max(ratio, 1 / _MOST_C_RATIO), _MOST_C_RATIO)

    def _energies(self, samples: Array) -> tuple[Array, Array, Array]:
        """What has been supplied (J, up to a constant), what the inductor holds (J), and the bus's v²/2."""
        i, v, vac = samples.T
        power = (vac - self._rig.resistance * i) * i
        return (power.cumsum() - power / 2) * self._interval, self._rig.inductance * i * i / 2, v * v / 2

    def learn(self, period: Array) -> None:
        (supplied, magnetic, bus), weights = self._energies(period), _ripple_weights(len(period))
        energy, ripple = weights @ (supplied - magnetic), weights @ bus
        if math.isfinite(product := float(energy @ ripple)):
            self._energy_squared += float(energy @ energy)
            self._energy_by_ripple += product
            self._bus_noise = _noise(bus)

    def load(self, samples: Array) -> Load:
        (i, v, vac), (supplied, magnetic, bus) = samples.T, self._energies(samples)
        count, weights = len(samples), _slope_weights(len(samples), self._period) / self._interval
        # Under a light load the ripple tells little, and C depends on how far the design is trusted.
        capacitance, measured = (self._capacitance(share * self._rated) for share in _PRIOR_LOADS)
        charging, magnetising = capacitance * (weights @ bus), weights @ magnetic
        noise = max(_noise(supplied - magnetic - capacitance * bus), capacitance * self._bus_noise)
        c_error = _MODEL_ERROR + abs(measured / capacitance - 1)
        supply = math.sqrt(vac @ vac / count)
        return Load(
            power=float(weights @ supplied - magnetising - charging),
            error=float(
                _DEVIATIONS * noise * math.sqrt(weights @ weights)
                + c_error * abs(charging)
                + abs(magnetising)
            ),
            bus=float(v.sum() / count),
            supply_rms=supply,
            apparent_power=supply * math.sqrt(i @ i / count),
        )

    def change(self, before: Load, after: Load) -> float:
        """By how much (W) the two loads differ beyond their uncertainty. Positive only if the load has changed."""
        as_resistor = before.power * (after.bus / before.bus) ** 2 if before.bus else before.power
        low, high = sorted((before.power, as_resistor))
        losses = _MODEL_ERROR * abs(after.apparent_power - before.apparent_power)
        uncertainty = LEAST_CHANGE * self._rated + math.hypot(before.error, after.error, losses)
        return max(low - after.power, after.power - high) - uncertainty
