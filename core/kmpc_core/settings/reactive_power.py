"""From the reactive power that is wanted at the supply to the current that the bridge must draw."""

import math

from kmpc_core.settings.converter import Converter, Objective


def rated_apparent_power(converter: Converter, objective: Objective) -> float:
    """Of a sinusoid at the current limit (VA)."""
    return converter.supply_peak * objective.current_limit / 2


def reactive_current(converter: Converter, objective: Objective) -> float:
    """Amplitude (A) of the inductor current's cosine part, which leads the supply, within the current limit.

    The input capacitor draws a leading current of its own, which the bridge cancels.
    """
    peak, limit = converter.supply_peak, objective.current_limit
    at_supply = 2 * objective.reactive_power / peak
    wanted = 0.0 - at_supply - converter.omega * converter.input_capacitance * peak
    return min(max(wanted, -limit), limit)


def displacement_factor(power: float, objective: Objective) -> float:
    """The power factor of a sinusoid that carries `power` (W) and the wanted reactive power."""
    return abs(power) / math.hypot(power, objective.reactive_power) if objective.reactive_power else 1.0


def least_power_factor(power: float, objective: Objective) -> float:
    """What must be met at `power` (W). Reactive power that was asked for does not count against it."""
    return objective.min_power_factor * displacement_factor(power, objective)
