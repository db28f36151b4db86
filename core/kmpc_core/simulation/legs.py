"""When each switch of the bridge is on within a carrier period.

The inductor feeds the midpoint of the first leg, and the current returns from that of the second. The carrier is
a triangle from -1 to +1 and back. A leg's upper switch is on while the carrier is below its reference.
"""

from kmpc_core.jit import Record, inner

LEG_FLOATS = (
    "upper_reference lower_reference "  # of the first leg's switches; they differ while only one is pulsed
    "slow_leg_delay slow_leg_capacitance "
    "slow_off_in slow_on_in "  # s, until the slow leg's switches have followed their gates
    "midpoint "  # of the slow leg, as a share of the bus voltage
    "midpoint_step "  # s; short enough for the resonance of its capacitance with the inductor
)
LEG_INTEGERS = "slow_gate last_polarity slow_leg_changes "
UPPER, OPEN, LOWER = -1, 0, 1
"""Which switch of a leg is on. For the slow leg, that is the sign that it gives the bridge's voltage."""

Times = tuple[float, float, float, float]


@inner
def gate_legs(plant: Record, upper: float, lower: float, slow: int) -> None:
    """Set a totem-pole's gates: the fast leg's by their shares of a carrier period, and the slow leg's."""
    plant.upper_reference, plant.lower_reference = 2 * upper - 1, 1 - 2 * lower
    if slow == plant.slow_gate:
        return
    if plant.slow_gate == plant.slow_leg:
        plant.slow_off_in = plant.slow_leg_delay if plant.slow_leg != OPEN else 0.0
    plant.slow_gate, plant.slow_on_in = slow, plant.slow_leg_delay
    if slow != OPEN:
        plant.slow_leg_changes += slow == -plant.last_polarity
        plant.last_polarity = slow


@inner
def gate_by_duty(plant: Record, gates_on: bool, duty: float) -> None:
    """The same for a port that has only a duty: the slow leg follows its sign."""
    upper = duty if duty >= 0 else 1 + duty
    if gates_on:
        gate_legs(plant, upper, 1 - upper, LOWER if duty >= 0 else UPPER)
    else:
        gate_legs(plant, 0.0, 0.0, OPEN)


@inner
def slow_leg_at(plant: Record, time: float) -> tuple[int, float]:
    """Its state at `time` (s) within the carrier period, and until when that holds."""
    if plant.slow_leg == plant.slow_gate or time >= plant.slow_on_in:
        return plant.slow_gate, plant.carrier_period
    return (plant.slow_leg, plant.slow_off_in) if time < plant.slow_off_in else (OPEN, plant.slow_on_in)


@inner
def age_slow_leg(plant: Record, time: float) -> None:
    """Let `time` (s) pass for its delay."""
    plant.slow_leg = slow_leg_at(plant, time)[0]
    plant.slow_off_in, plant.slow_on_in = plant.slow_off_in - time, plant.slow_on_in - time


@inner
def switching_times(plant: Record, upper: float, lower: float, slope: float) -> Times:
    """When (s) the upper switch opens, the lower one closes and opens, and the upper one closes.

    The references hold in the middle of the period, and change by `slope` (1/s). Dead time is centred on each edge.
    """
    period = plant.carrier_period
    if upper >= 1:
        return period, period, period, period
    if lower <= -1:
        return 0.0, 0.0, period, period
    if upper <= -1 and lower >= 1:
        return 0.0, period, period, period
    half_dead = plant.dead_time / 2 if upper > -1 and lower < 1 else 0.0
    drift, rising, falling = slope * period / 2, 4 / period - slope, 4 / period + slope
    return (
        (1 + upper - drift) / rising - half_dead,
        (1 + lower - drift) / rising + half_dead,
        (3 - lower + drift) / falling - half_dead,
        (3 - upper + drift) / falling + half_dead,
    )


@inner
def fast_leg_at(plant: Record, times: Times, time: float) -> tuple[int, float]:
    """The state of a leg with those `switching_times` at `time` (s), and until when that holds."""
    for edge in range(4):
        if time < times[edge]:
            return (UPPER, OPEN, LOWER, OPEN)[edge], times[edge]
    return UPPER, plant.carrier_period


@inner
def levels(first: int, second: int) -> tuple[float, float]:
    """s for a negative current and for a positive one. In an open leg, the current chooses the diode."""
    return 1.0 * (first == UPPER) - (second != LOWER), 1.0 * (first != LOWER) - (second == UPPER)
