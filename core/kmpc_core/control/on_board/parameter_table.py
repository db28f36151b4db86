"""A controller as float32 words, which a board takes with no recompiling. docs/protocol.md has the layout."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmpc_core.inner_loop.interface import InnerLoopSetup

Words = NDArray[np.float32]

HEADER_WORDS, TARGET_WORDS = 32, 4
USUAL_ROOM = 7296  # words, in the firmware as it is shipped
LARGEST_WORD = 1e12
MOST_SAMPLES, MOST_PLANNED, MOST_PARAMETERS = 400, 32, 160
_PRODUCTS = 6


class Kind(IntEnum):
    PREDICTIVE = 1
    ENERGY = 2


class Header(NamedTuple):
    """In SI units."""

    kind: int
    # These eight are the inner loop's set-up that the table was made for.
    samples_per_period: int
    samples_per_window: int
    supply_peak: float
    omega: float
    inner_loop_inductance: float
    resistance: float
    capacitance: float
    guard_level: float
    conductance: float
    load_power: float
    base_voltage: float  # is taken off v, so that single precision resolves what is left
    span: int  # samples in the window of the averages
    averages: int
    products: int = 0
    delays: int = 0
    input_delays: int = 0
    delay: int = 0  # updates between a measurement and the input that answers it
    disturbances: int = 0
    cycle: int = 0  # updates with tables of their own
    planned: int = 0
    u1_min: float = 0.0
    u2_min: float = 0.0
    u1_max: float = 0.0
    u2_max: float = 0.0
    # The remaining fields are for the energy law.
    load_samples: int = 0
    inductance: float = 0.0
    response: float = 0.0
    integral_time: float = 0.0
    current_limit: float = 0.0

    @property
    def measured(self) -> int:
        return self.averages + _PRODUCTS * self.products

    @property
    def sizes(self) -> list[int]:
        """Of the parameters' parts: the targets, z and its delays, the inputs, and the disturbances."""
        inputs = 2 * (self.delay + 1 + self.input_delays)
        return [TARGET_WORDS, self.measured * (self.delays + 1), inputs, self.disturbances]

    @property
    def table_sizes(self) -> list[int]:
        """For each update of the cycle: the observer, the free minimum, and half the Hessian's inverse."""
        parameters = sum(self.sizes)
        return [
            self.disturbances * (self.measured + parameters),
            self.planned * parameters,
            self.planned * (self.planned + 1) // 2,
        ]

    @property
    def length(self) -> int:
        """Of the whole table, in words."""
        return HEADER_WORDS + 3 * self.averages + self.samples_per_period + self.cycle * sum(self.table_sizes)


def design_words(setup: InnerLoopSetup) -> tuple[int, int, float, float, float, float, float, float]:
    return (
        setup.samples_per_period,
        setup.samples_per_window,
        setup.supply_peak,
        setup.omega,
        setup.inductance,
        setup.resistance,
        setup.capacitance,
        setup.guard_level,
    )


def as_words(values: Any) -> Words:
    """What a float32 cannot hold in full becomes a plain zero, which every compiler and link carries unchanged."""
    values = np.asarray(values, dtype=np.float64)
    return np.where(np.abs(values) < 1e-30, 0.0, values).astype(np.float32)


def checksum(words: Words) -> int:
    return zlib.crc32(words.astype("<f4").tobytes())


@dataclass(frozen=True, eq=False)
class ParameterTable:
    words: Words
    header: Header
