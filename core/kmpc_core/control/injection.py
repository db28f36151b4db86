"""Small sinusoids in the voltage loop, one after another, from which its gain is measured."""

import bisect
import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config

MOST_INJECTED = 0.02  # of the set-point; a board holds any tone to it
LEAD_IN_PERIODS = 50
WITHOUT_VOLTAGE_LOOP = ("open-loop", "ida-pbc")
_IN_THE_INNER_LOOP = ("pi", "pi-tuned")
# In 160ths of the frequency at which the loop repeats. No tone meets a sideband of its own, as those at 80 n would.
_STEPS = 160
_TONES = (
    1,
    2,
    3,
    4,
    6,
    *range(8, 32, 4),
    *range(36, 156, 8),
    156,
    164,
    172,
    192,
    216,
    248,
    280,
    312,
    352,
    392,
)
_RECORD, _SETTLING = 40, 20  # repeats of the loop
_SHARE_OF_HEADROOM = 0.3
_LEAST_HEADROOM, _LARGEST = 0.05, 0.005  # of the current limit, and of the set-point


class Tone(NamedTuple):
    """`cycles` in each `samples`, with a rising zero crossing at the run's first sample."""

    amplitude: float = 0.0  # V
    cycles: int = 0
    samples: int = 1

    def at(self, indices: NDArray[np.integer]) -> Array:
        turns = indices * self.cycles % self.samples / self.samples
        return np.asarray(self.amplitude * np.sin(2 * math.pi * turns))


class Stretch(NamedTuple):
    """A tone, and the samples in which it is measured: whole cycles, after the loop has settled to it."""

    tone: Tone
    start: int
    end: int


def headroom(config: Config) -> float:
    """How far (A) the current's amplitude can rise before the current limiter acts."""
    room = config.largest_sinusoid - (config.objective.current_limit - config.guard_level)
    return max(room - abs(config.operating_point.current), _LEAST_HEADROOM * config.objective.current_limit)


@dataclass(frozen=True)
class Injection:
    stretches: tuple[Stretch, ...]
    repeat: int  # samples after which the converter and its controller are in the same phase again
    in_set_point: bool  # a law in the inner loop takes it there; the others take it in their samples of v

    @classmethod
    def for_design(cls, design: Design) -> "Injection":
        if design.controller in WITHOUT_VOLTAGE_LOOP:
            raise InputError(
                f"{design.controller} does not feed the bus voltage back, so it has no voltage loop to measure"
            )
        config, setup = design.config, design.build().setup
        rig, voltage, count = config.converter, config.objective.voltage, config.samples_per_period
        repeat = count if count // setup.samples_per_window % 2 else count // 2
        # At the supply's frequency, this swing of the bus takes that share of the headroom.
        swing = (
            _SHARE_OF_HEADROOM
            * headroom(config)
            * rig.supply_peak
            / (2 * rig.omega * rig.capacitance * voltage)
        )
        stretches, end = [], LEAD_IN_PERIODS * count
        for cycles in _TONES:
            amplitude = min(swing * max(_STEPS * repeat / (cycles * count), 1.0), _LARGEST * voltage)
            start = end + _SETTLING * repeat
            end = start + _STEPS // math.gcd(cycles, _STEPS // _RECORD) * repeat
            stretches.append(Stretch(Tone(float(np.float32(amplitude)), cycles, _STEPS * repeat), start, end))
        return cls(tuple(stretches), repeat, design.controller in _IN_THE_INNER_LOOP)

    @property
    def samples(self) -> int:
        return self.stretches[-1].end

    @functools.cached_property
    def _changes(self) -> list[int]:
        first = self.stretches[0].start - _SETTLING * self.repeat
        return [first, *(a.end for a, _ in itertools.pairwise(self.stretches))]

    def tone_at(self, sample: int) -> Tone:
        number = bisect.bisect_right(self._changes, sample)
        return self.stretches[number - 1].tone if number else Tone()

    def in_window(self, window: int, hop: int) -> float:
        """What a set-point holds throughout that window (V)."""
        return float(self.tone_at(window * hop).at(np.array(window * hop)))
