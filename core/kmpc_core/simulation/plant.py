"""The converter, one carrier period at a time, and the signals at its sensors."""

import math

from kmpc_core.arrays import Array
from kmpc_core.jit import Record, inner, record_type, subroutine
from kmpc_core.simulation import circuit, legs
from kmpc_core.simulation.circuit import (
    AVERAGED,
    BIPOLAR,
    BLOCKED,
    FORWARD,
    REVERSE,
    SWITCHING,
    TOTEM_POLE,
    UNIPOLAR,
)
from kmpc_core.simulation.legs import LOWER, OPEN, UPPER

PLANT = record_type(
    circuit.CIRCUIT_FLOATS + legs.LEG_FLOATS + "supply_peak omega harmonic_3 harmonic_5 harmonic_7 "
    "phase "  # the supply's (rad), at the start of the carrier period
    "peak "  # of |i| with its ripple, since it was last cleared
    "supply_drop bus_drop",  # means over the last carrier period: e less the terminals, and across the ESR
    circuit.CIRCUIT_INTEGERS + legs.LEG_INTEGERS + "switched edge_count supply_off",
    lag=(3,),  # for the sensors of i, v and vac: the time constant (s)
    lagged=(3,),  # their signals after it
    ripple_seen=(3,),  # what the ripple adds to those, where the model does not resolve it
)
EDGES_PER_RIPPLE = 8  # most rows that one period of the ripple adds to the edge trace
_ROUNDING = 1e-5  # of shares that the firmware computed in single precision
_DIODE_STEPS = 4  # in a carrier period


@inner
def supply(plant: Record, phase: float) -> float:
    s1 = math.sin(phase)
    twice_cos2 = 2 - 4 * s1 * s1
    s3 = (twice_cos2 + 1) * s1
    s5 = twice_cos2 * s3 - s1
    s7 = twice_cos2 * s5 - s3
    shape = s1 + plant.harmonic_3 * s3 + plant.harmonic_5 * s5 + plant.harmonic_7 * s7
    return 0.0 if plant.supply_off else float(plant.supply_peak * shape)


@inner
def outputs(plant: Record) -> tuple[float, float, float]:
    """The true i, v and vac, without their switching ripple."""
    return plant.i, plant.v + plant.bus_drop, plant.source - plant.supply_drop


@inner
def sensed(plant: Record, sensor: int) -> float:
    """What reaches the sensor of i, v or vac. One with no lag sees a step of the supply at once."""
    signal = plant.lagged[sensor] + plant.ripple_seen[sensor]
    return float(signal + plant.source if sensor == 2 and plant.lag[2] == 0 else signal)


@inner
def _follow(plant: Record, sensor: int, first: float, last: float, h: float) -> None:
    """A first-order lag, solved exactly for a signal that is a straight line."""
    lag = plant.lag[sensor]
    if lag > 0:
        gone = -math.expm1(-h / lag)
        last += (plant.lagged[sensor] - first) * (1 - gone) - (last - first) * gone * lag / h
    plant.lagged[sensor] = last


@subroutine
def _step(plant: Record, start: float, h: float, s: float, slope: float, bridge: int) -> float:
    """Returns the time (s) covered, which is less than h if the diodes block meanwhile."""
    blocks = False
    while True:
        (i, v, supply_current, terminal), terminals, bus = circuit.runge_kutta(
            plant, start, h, s, slope, bridge
        )
        if blocks or not ((bridge == FORWARD and i < 0) or (bridge == REVERSE and i > 0)):
            break
        h, blocks = h * plant.i / (plant.i - i), True
        if h <= 0:
            return 0.0
    i = 0.0 if blocks else i
    sources = circuit.source_at(plant, start), circuit.source_at(plant, start + h)
    _follow(plant, 0, plant.i, i, h)
    _follow(plant, 1, bus[0], bus[1], h)
    _follow(plant, 2, terminals[0], terminals[1] - sources[1] * (plant.lag[2] == 0), h)
    share = h / (2 * plant.carrier_period)
    plant.supply_drop += share * (sources[0] - terminals[0] + sources[1] - terminals[1])
    if plant.esr > 0:
        plant.bus_drop += share * (bus[0] - plant.v + bus[1] - v)
    plant.i, plant.supply_current, plant.terminal = i, supply_current, terminal
    plant.v = max(v, 0.0)  # the diodes clamp a reversed bus
    plant.peak = max(plant.peak, abs(i))
    return h


@inner
def _steps_in(plant: Record, span: float) -> int:
    return max(math.ceil(span / plant.longest_step - 1e-9), 1)


@subroutine
def _drive(plant: Record, start: float, end: float, s: float, slope: float, bridge: int) -> None:
    steps = _steps_in(plant, end - start)
    h = (end - start) / steps
    for step in range(steps):
        _step(plant, start + step * h, h, s + slope * h * (step + 0.5 - steps / 2), slope, bridge)


@subroutine
def _rectify(plant: Record, start: float, end: float, reverse: float, forward: float) -> None:
    """With a leg open, diodes conduct until the current reaches zero and then block. s follows the current's sign."""
    steps = max(
        _steps_in(plant, end - start), math.ceil(_DIODE_STEPS * (end - start) / plant.carrier_period - 1e-9)
    )
    h = (end - start) / steps
    for step in range(steps):
        time, done, pushing = start + step * h, 0.0, plant.i
        if plant.i == 0:
            _, terminals, bus = circuit.rates(plant, time + h / 2, circuit.state_of(plant), 0.0, BLOCKED)
            drop = 2 * plant.device_drop
            pushing = 1.0 * (terminals > forward * bus + drop) - (terminals < reverse * bus - drop)
        if pushing != 0:
            s, bridge = (forward, FORWARD) if pushing > 0 else (reverse, REVERSE)
            done = _step(plant, time, h, s, 0.0, bridge)
        if done < h:
            _step(plant, time + done, h - done, 0.0, 0.0, BLOCKED)


@inner
def _move_midpoint(plant: Record, h: float) -> None:
    """The body diodes keep it within the bus."""
    moved = plant.i * h / (plant.slow_leg_capacitance * max(plant.v, 1e-3))
    plant.midpoint = min(max(plant.midpoint - moved, 0.0), 1.0)


@inner
def _swing_midpoint(plant: Record, time: float, end: float, fast: int) -> float:
    """With the slow leg open, the current charges its midpoint. Returns the time (s) up to which it did.

    Leapfrog steps follow that resonance, so that the other topologies need not integrate a fifth state.
    """
    while time < end and (plant.i != 0 or fast != OPEN):
        diodes = FORWARD if plant.i > 0 else REVERSE
        clamped = plant.i != 0 and plant.midpoint == (0.0 if plant.i > 0 else 1.0)
        h = min(plant.longest_step if clamped else plant.midpoint_step, end - time)
        first = 1.0 if fast == UPPER or (fast == OPEN and plant.i > 0) else 0.0
        _move_midpoint(plant, h / 2)
        done = _step(
            plant, time, h, first - plant.midpoint, 0.0, diodes if clamped or fast == OPEN else SWITCHING
        )
        _move_midpoint(plant, h / 2)
        time = end if done == end - time else time + done
    return time


@inner
def _pull_midpoint(plant: Record) -> None:
    """With every switch open, the supply moves the midpoint through a diode, with next to no current."""
    pull = plant.source / max(plant.v, 1e-3)
    plant.midpoint = min(max(min(max(plant.midpoint, -pull), 1 - pull), 0.0), 1.0)


@inner
def _trace(plant: Record, edges: Array, time: float) -> None:
    if plant.edge_count < len(edges):
        edges[plant.edge_count, 0] = time
        edges[plant.edge_count, 1] = plant.i
        edges[plant.edge_count, 2] = plant.v
        plant.edge_count += 1


@subroutine
def _switch(plant: Record, duty: float, slope: float, edges: Array, now: float) -> None:
    """One carrier period from edge to edge. A totem-pole follows its gates, and not `duty`."""
    if plant.topology == TOTEM_POLE:
        first_times = legs.switching_times(plant, plant.upper_reference, plant.lower_reference, 2 * slope)
    else:
        first_times = legs.switching_times(plant, duty, duty, slope)
    second_times = (
        legs.switching_times(plant, -duty, -duty, -slope) if plant.topology == UNIPOLAR else first_times
    )
    start = 0.0
    while start < plant.carrier_period:
        first, end = legs.fast_leg_at(plant, first_times, start)
        if plant.topology == BIPOLAR:
            second, until = -first, end
        elif plant.topology == UNIPOLAR:
            second, until = legs.fast_leg_at(plant, second_times, start)
        else:
            second, until = legs.slow_leg_at(plant, start)
        end, (reverse, forward) = min(end, until, plant.carrier_period), legs.levels(first, second)
        floats = second == OPEN and plant.slow_leg_capacitance > 0
        if floats:
            start = _swing_midpoint(plant, start, end, first)
        elif second != OPEN:
            plant.midpoint = 0.0 if second == LOWER else 1.0
        if reverse == forward:
            _drive(plant, start, end, forward, 0.0, SWITCHING)
        elif start < end:
            _rectify(plant, start, end, reverse, forward)
            if floats:
                _pull_midpoint(plant)
        _trace(plant, edges, now + end)
        start = end


@inner
def _square_wave_seen(plant: Record, lag: float, duty: float) -> float:
    """A wave of ±1 less its mean `duty`, as a lag (s) leaves it at the carrier's turning point."""
    if lag == 0:
        return 1 - duty
    lags = plant.ripple_period / lag
    low = math.exp(-lags * (1 + duty) / 4) * math.expm1(-lags * (1 - duty) / 2) / math.expm1(-lags)
    return 1 - duty - 2 * low


@inner
def _seen_through_both(plant: Record, first: float, second: float, duty: float) -> float:
    if first == 0:
        return _square_wave_seen(plant, second, duty)
    second = second if abs(first - second) > 1e-4 * first else 1.0001 * first
    difference = first * _square_wave_seen(plant, first, duty) - second * _square_wave_seen(
        plant, second, duty
    )
    return difference / (first - second)


@inner
def _average(plant: Record, duty: float, slope: float) -> None:
    """One carrier period without its edges. The ripple is added to the peak and the readings in closed form."""
    _drive(plant, 0.0, plant.carrier_period, duty, slope, AVERAGED)
    s = circuit.averaged_bridge(plant, plant.i, plant.v, duty + slope * plant.carrier_period / 2)[0]
    height, duty = circuit.square_wave(plant, s)
    i, steepness = abs(plant.i), plant.v / circuit.ripple_inductance(plant, plant.i)
    width = abs(height) * (1 - duty * duty) * plant.ripple_period / 4
    peak = i + plant.v * width / circuit.ripple_inductance(plant, i + steepness * width / 2)
    plant.peak = max(plant.peak, peak)
    if plant.lag[0] > 0:
        behind = plant.lag[0] * _square_wave_seen(plant, plant.lag[0], duty)
        plant.ripple_seen[0] = height * plant.v * behind / circuit.series_inductance(plant, i)
    if plant.esr > 0:
        plant.ripple_seen[1] = height * plant.esr * plant.i * _square_wave_seen(plant, plant.lag[1], duty)
    share, lag = circuit.supply_ripple(plant, i)
    if share > 0:
        plant.ripple_seen[2] = height * share * plant.v * _seen_through_both(plant, lag, plant.lag[2], duty)
    if lag > 0:
        through_damping = height * share * share * plant.damping * plant.v
        plant.ripple_seen[0] -= through_damping * _seen_through_both(plant, lag, plant.lag[0], duty)


@inner
def _advance_supply(plant: Record) -> float:
    plant.phase += plant.omega * plant.carrier_period
    if plant.phase > math.pi:
        plant.phase -= 2 * math.pi
    return supply(plant, plant.phase)


@inner
def rest(plant: Record) -> None:
    """Let a carrier period pass in which the bus keeps its voltage and no current flows."""
    first, last = plant.source, _advance_supply(plant)
    _follow(plant, 2, first, last * (plant.lag[2] > 0), plant.carrier_period)
    plant.source = plant.terminal = last
    if plant.input_capacitance > 0:
        plant.supply_current = plant.input_capacitance * (last - first) / plant.carrier_period


@inner
def advance(plant: Record, gates_on: bool, duty: float, slope: float, edges: Array, now: float) -> None:
    """Run one carrier period from `now` (s). `duty` holds at its middle and changes by `slope` (1/s).

    A totem-pole's gates are set beforehand, through `legs`. While its slow leg is open or changing, the averaged
    model too goes from edge to edge, since no mean describes that.
    The switched model appends rows of (t, i, v) to `edges` while there is room.
    """
    period, first = plant.carrier_period, plant.source
    middle = supply(plant, plant.phase + plant.omega * period / 2)
    last = _advance_supply(plant)
    plant.source_slope = (4 * middle - 3 * first - last) / period
    plant.source_curve = 2 * (first - 2 * middle + last) / (period * period)
    plant.supply_drop = plant.bus_drop = 0.0
    plant.ripple_seen[0] = plant.ripple_seen[1] = plant.ripple_seen[2] = 0.0
    by_edges, is_totem_pole = plant.switched != 0, plant.topology == TOTEM_POLE
    if is_totem_pole:
        legs.age_slow_leg(plant, 0.0)
        in_turn = abs(plant.upper_reference - plant.lower_reference) < _ROUNDING
        by_edges |= plant.slow_leg == OPEN or plant.slow_leg != plant.slow_gate or not in_turn
        duty = (plant.upper_reference + plant.slow_leg) / 2
    if not (gates_on or is_totem_pole):
        _rectify(plant, 0.0, period, -1.0, 1.0)
    elif by_edges:
        _switch(plant, duty, slope, edges, now)
    else:
        _average(plant, duty, slope)
        plant.midpoint = (1 - plant.slow_leg) / 2
    if is_totem_pole:
        legs.age_slow_leg(plant, period)
    plant.source = last
