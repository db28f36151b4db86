"""The bounds that a live bridge keeps, from arming to its stop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from kmpc_core.errors import InputError
from kmpc_core.settings.converter import Converter, Objective
from kmpc_core.settings.link import Link
from kmpc_core.settings.reactive_power import rated_apparent_power

_CURRENT_TRIP, _VOLTAGE_TRIP = 1.5, 1.25  # of the limit, and of the highest set-point
_ROOM_UNDER_TRIP, _ROOM_OVER_CREST = 1.1, 1.05  # for the bus's ripple, overshoot and dip


def _highest_under(trip_voltage: float) -> float:
    return float(f"{trip_voltage / _ROOM_UNDER_TRIP:.3g}")


@dataclass(frozen=True)
class Envelope:
    lowest_voltage: float  # V, of the set-point
    highest_voltage: float
    current_limit: float  # A
    trip_current: float
    trip_voltage: float
    reactive_power: float = math.inf  # var, of the set-point's magnitude

    @classmethod
    def around(
        cls,
        set_points: Sequence[float],
        rig: Converter,
        objective: Objective,
        link: Link,
        reactive_powers: Sequence[float] = (),
    ) -> Self:
        trip_voltage = link.trip_voltage or _VOLTAGE_TRIP * max(set_points)
        lowest = float(f"{_ROOM_OVER_CREST * rig.supply_peak:.3g}")
        return cls(
            lowest_voltage=min(lowest, *set_points),
            highest_voltage=max(_highest_under(trip_voltage), *set_points),
            current_limit=objective.current_limit,
            trip_current=link.trip_current or _CURRENT_TRIP * objective.current_limit,
            trip_voltage=trip_voltage,
            reactive_power=max(
                [float(f"{rated_apparent_power(rig, objective):.3g}"), *map(abs, reactive_powers)]
            ),
        )

    def __str__(self) -> str:
        return (
            f"set-point {self.lowest_voltage:g} to {self.highest_voltage:g} V, limit {self.current_limit:g} A, "
            f"trips at {self.trip_current:g} A and {self.trip_voltage:g} V, reactive power ±{self.reactive_power:g} var"
        )

    def with_trip(self, name: str, level: float | None, set_point: float) -> Self:
        """A lower voltage trip narrows the range of the set-point, down to the `set_point` (V) in force."""
        if level is None or level > getattr(self, name):
            unit = "V" if name == "trip_voltage" else "A"
            raise InputError(f"during a run a trip can only be lowered, from {getattr(self, name):g} {unit}")
        if name == "trip_current":
            return replace(self, trip_current=level)
        highest = min(self.highest_voltage, max(_highest_under(level), set_point))
        return replace(self, trip_voltage=level, highest_voltage=highest)

    def check_can_arm(self) -> None:
        if self.trip_voltage <= self.highest_voltage:
            raise InputError(
                f"link.trip_voltage ({self.trip_voltage:g} V) must be above the set-point ({self.highest_voltage:g} V)"
            )

    def check_reactive_power(self, power: float) -> None:
        if abs(power) > self.reactive_power:
            raise InputError(
                f"during this run the reactive power must be within ±{self.reactive_power:g} var"
            )

    def check_set_point(self, voltage: float) -> None:
        if not self.lowest_voltage <= voltage <= self.highest_voltage:
            raise InputError(
                f"during this run the set-point must be {self.lowest_voltage:g} to {self.highest_voltage:g} V"
            )
