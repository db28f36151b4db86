"""What a topology does within a carrier period: its two levels, its ripple, its edges and its dead time.

Levels and duties are the bridge's voltage over the bus voltage. Each method takes a number or an array.
"""

from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Topology = Literal["bipolar", "unipolar", "totem-pole"]
_Values = TypeVar("_Values", float, NDArray[np.float64])


@dataclass(frozen=True)
class Modulation:
    topology: Topology
    carrier: float  # Hz

    @property
    def has_slow_leg(self) -> bool:
        """Whether one leg follows the supply's polarity, so that the bridge's voltage has only that sign."""
        return self.topology == "totem-pole"

    @property
    def switching_legs(self) -> int:
        """How many legs switch at the carrier."""
        return 1 if self.has_slow_leg else 2

    @property
    def pulses(self) -> int:
        """Periods of the ripple in a carrier period."""
        return 2 if self.topology == "unipolar" else 1

    @property
    def edges(self) -> int:
        """Steps of the bridge's voltage in a carrier period."""
        return 2 * self.pulses

    @property
    def ripple_frequency(self) -> float:
        """In Hz."""
        return self.pulses * self.carrier

    @property
    def swing(self) -> float:
        """Half the step between the two levels."""
        return 1.0 if self.topology == "bipolar" else 0.5

    def centre(self, duty: _Values) -> _Values:
        """Midway between the two levels. A duty of zero counts as positive."""
        return (1 - self.swing) * (2.0 * (duty >= 0) - 1)

    def levels(self, duty: _Values) -> tuple[_Values, _Values]:
        """The lower and the upper of the levels that the bridge switches between."""
        centre = self.centre(duty)
        return centre - self.swing, centre + self.swing

    def sampled_level(self, duty: _Values) -> _Values:
        """The level at the sampling instant, which is the middle of the time spent at it."""
        return 0 * duty if self.topology == "unipolar" else self.levels(duty)[1]

    def half_ripple(self, voltage: _Values, duty: _Values, inductance: _Values | float) -> _Values:
        """How far (A) the ripple takes the current past its mean, for a bus `voltage` (V) and `inductance` (H)."""
        spread = self.swing**2 - (duty - self.centre(duty)) ** 2
        return voltage * spread / (4 * self.swing * inductance * self.ripple_frequency)

    def largest_half_ripple(self, voltage: float, inductance: float) -> float:
        """The same (A) at the worst duty, which is midway between the levels."""
        return self.half_ripple(voltage, self.centre(0.0), inductance)

    def dead_time_duty(self, dead_time: float) -> float:
        """What `dead_time` (s) adds to the duty, with the current's sign, while the ripple stays clear of zero."""
        return self.switching_legs * dead_time * self.carrier
