"""The energy law: ask for the load's power, and for the stored energy that is missing."""

import math
from typing import Final, NamedTuple, Self

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.sliding_window import SlidingWindow
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import FLAT_TOP, VAC, Command, I, Mode, V, inner_loop_setup, windows_in
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.settings.config import Config
from kmpc_core.settings.tuning import Observables

OBSERVABLES: Final = Observables(window="half-period", updates_per_period=10)
_MEMORY_PERIODS = 2
_RIPPLE_GAIN = 0.03  # each update
_STEADY = 0.05  # of the current limit: a larger change is an event, from which nothing slow is learnt
_INTEGRATED_ERROR = 0.002  # of the set-point, at most


class EnergyNumbers(NamedTuple):
    """All that the law knows, in SI units."""

    samples_per_period: int
    samples_per_window: int
    supply_peak: float
    omega: float
    resistance: float
    capacitance: float
    inductance: float
    most_current: float  # of the fundamental
    current_limit: float
    load_samples: int
    response: float  # periods
    integral_time: float  # periods
    reactive_current: float = 0.0  # amplitude of the cosine part

    @classmethod
    def of(cls, config: Config) -> Self:
        count, rig, tuning = config.samples_per_period, config.converter, config.energy
        return cls(
            samples_per_period=count,
            samples_per_window=count // OBSERVABLES.updates_per_period,
            supply_peak=rig.supply_peak,
            omega=rig.omega,
            resistance=rig.resistance,
            capacitance=rig.capacitance,
            inductance=rig.inductance,
            most_current=FLAT_TOP * config.guard_level,
            current_limit=config.objective.current_limit,
            load_samples=max(round(tuning.load_window * count), 2),
            response=tuning.response,
            integral_time=tuning.integral_time,
            reactive_current=config.reactive_current,
        )


class EnergyBalance:
    """The load is the slope of the energy supplied less that stored.

    A wrong capacitance leaves a ripple at twice the supply frequency in the answer, which a slow fit takes out.
    """

    def __init__(self, numbers: EnergyNumbers, amplitude: float, lead: int = 0) -> None:
        count = numbers.samples_per_period
        self._updates = count // numbers.samples_per_window
        self._sample_time = 2 * math.pi / (numbers.omega * count)
        self._history = np.full((_MEMORY_PERIODS * count, 3), np.nan)  # i, v and vac
        self._sines = np.sin(2 * math.pi * np.arange(2 * count) / count)
        self._sent = [amplitude] * (lead + 1)
        self._supply, self._integral, self._ripple, self._slow = numbers.supply_peak, 0.0, 0j, amplitude
        self.retune(numbers)

    @property
    def amplitude(self) -> float:
        """The latest answer (A)."""
        return self._sent[-1]

    def retune(self, numbers: EnergyNumbers) -> None:
        self._numbers = numbers
        times = self._sample_time * np.arange(numbers.load_samples)
        self._from_now = times - times[-1]
        self._slope = (times - times.mean()) / np.sum((times - times.mean()) ** 2)

    def step(self, window: int, samples: Array, mean_voltage: float, set_point: float) -> None:
        self._history = np.concatenate([self._history[len(samples) :], samples[:, [I, V, VAC]]])
        amplitude = self._amplitude(window, set_point - mean_voltage, set_point)
        self._sent = [*self._sent[1:], amplitude if math.isfinite(amplitude) else self._sent[-1]]

    def _load_and_energy(self) -> tuple[float, float]:
        """W and J, now. The line smooths the noise of both."""
        rig, (i, v, vac) = self._numbers, self._history[-len(self._slope) :].T
        power = (vac - rig.resistance * i) * i
        supplied = (np.cumsum(power) - power / 2) * self._sample_time
        drained = supplied - (rig.capacitance * v * v + rig.inductance * i * i) / 2
        load = self._slope @ drained
        return load, supplied[-1] - drained.mean() + load * self._from_now.mean()

    def _measure_supply(self, end: int) -> None:
        half = self._numbers.samples_per_period // 2
        first = (end - half) % (2 * half)
        peak = 2 / half * self._history[-half:, 2] @ self._sines[first : first + half]
        if math.isfinite(peak):
            self._supply = max(peak, self._numbers.supply_peak / 2)

    def _amplitude(self, window: int, error: float, set_point: float) -> float:
        rig = self._numbers
        end, frequency = (window + 1) * rig.samples_per_window, rig.omega / (2 * math.pi)
        load, energy = self._load_and_energy()
        if not math.isfinite(load + error):
            return math.nan
        self._measure_supply(end)
        twice = 4 * math.pi * (end - 1) / rig.samples_per_period
        energy += load / (2 * rig.omega) * math.sin(twice)
        energy += self._supply * rig.reactive_current / (4 * rig.omega) * math.cos(twice)
        energy += sum(self._supply * sent / 2 - load for sent in self._sent[1:]) / (frequency * self._updates)
        missing = rig.capacitance * (set_point + self._integral) ** 2 / 2 - energy
        power = load + missing * frequency / rig.response
        wave = complex(math.cos(twice), math.sin(twice))
        amplitude = (
            2 * power / (self._supply - rig.resistance * 2 * load / self._supply) - (self._ripple * wave).real
        )
        self._learn(amplitude, wave, error, _INTEGRATED_ERROR * set_point)
        return float(min(max(amplitude, -rig.most_current), rig.most_current))

    def _learn(self, amplitude: float, wave: complex, error: float, most_error: float) -> None:
        numbers = self._numbers
        calm = _STEADY * numbers.current_limit
        self._slow += (amplitude - self._slow) / self._updates
        if abs(self._slow) < numbers.most_current:
            self._ripple += _RIPPLE_GAIN * min(max(amplitude - self._slow, -calm), calm) / wave
            self._integral += min(max(error, -most_error), most_error) / (
                numbers.integral_time * self._updates
            )


class EnergyLaw:
    """That balance as a controller on the PC."""

    status = Status.NO_QP
    finished = False

    def __init__(self, config: Config) -> None:
        updates = OBSERVABLES.updates_per_period
        self._window = SlidingWindow(Lifting(OBSERVABLES, config.samples_per_period))
        self._lead = windows_in(config.simulator.latency, config, updates)
        self._balance = EnergyBalance(EnergyNumbers.of(config), config.operating_point.current, self._lead)
        self._set_point, self._reactive = config.objective.voltage, config.reactive_current
        self.setup = inner_loop_setup(config, Mode.CURRENT, updates)
        self.z = np.full(3, np.nan)

    def retune(self, config: Config) -> None:
        self._set_point, self._reactive = config.objective.voltage, config.reactive_current
        self._balance.retune(EnergyNumbers.of(config))

    def first_commands(self) -> list[Command]:
        return [self._command(0)]

    def _command(self, window: int) -> Command:
        return Command(window, Mode.CURRENT, self._balance.amplitude, self._reactive, self._set_point)

    def step(self, window: int, samples: Array) -> Command:
        self.z = self._window.measure(window, samples)[:3]
        self._balance.step(window, samples, self.z[2], self._set_point)
        return self._command(window + 1 + self._lead)

    def horizon(self) -> Array:
        return np.zeros((0, 4))
