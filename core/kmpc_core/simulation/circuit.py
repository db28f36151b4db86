"""The converter's circuit as differential equations, for any position s of the bridge.

    supply e - Rs - Ls with Rd across - terminals, with Cin across - L(i), r - bridge - C with ESR, and the loads

With ideal parts:  L di/dt = e - r i - s v,  C dv/dt = s i - G v - P/v.
"""

import math

from kmpc_core.jit import Record, clamp, inner

CIRCUIT_FLOATS = (
    "i v "  # v is across the capacitor itself, without its ESR
    "supply_current terminal "  # in Ls and across Cin, where they are states of their own
    "source source_slope source_curve "  # e within the carrier period, as a parabola in time
    "inductance resistance capacitance conductance load_power dead_time carrier_period "
    "supply_inductance supply_resistance input_capacitance esr device_drop "
    "damping "  # 1/Rd
    "saturation "  # L(i) = L/(1 + saturation i²)
    "longest_step "
    "dropout_voltage "  # below it the constant-power load acts as a resistor, as real ones do
    "source_share "  # how much of its power a negative load delivers
    "ripple_period "
)
CIRCUIT_INTEGERS = "topology slow_leg "  # +1: the slow leg's lower switch is on; -1: its upper; 0: neither
BIPOLAR, UNIPOLAR, TOTEM_POLE = range(3)
SWITCHING, AVERAGED, FORWARD, REVERSE, BLOCKED = range(5)
"""What the bridge does: hold s, follow the duty s, hold s while diodes pass i > 0 or i < 0, or carry no current."""
MOST_SATURATION = 20.0  # an inductor keeps the inductance of its winding in air
_LEAST_RIPPLE = 1e-6  # of the largest

State = tuple[float, float, float, float]


@inner
def _load_conductance(plant: Record, v: float) -> float:
    held = max(v, plant.dropout_voltage)
    # No load can take more than the capacitor holds; this also keeps the integration stable.
    most = plant.capacitance / plant.carrier_period
    power = plant.load_power * (plant.source_share if plant.load_power < 0 else 1.0)
    return clamp(plant.conductance + power / (held * held), most)


@inner
def load_current(plant: Record, v: float) -> float:
    return _load_conductance(plant, v) * v


@inner
def _inductance(plant: Record, i: float) -> float:
    if plant.saturation == 0:
        return float(plant.inductance)
    return float(plant.inductance / min(1 + plant.saturation * i * i, MOST_SATURATION))


@inner
def square_wave(plant: Record, s: float) -> tuple[float, float]:
    """The bridge with the mean s, as a constant plus a wave of ±1: that wave's factor, and its mean.

    The wave is at +1 at the carrier's turning point, where the sensors are read.
    """
    if plant.topology == BIPOLAR:
        return 1.0, s
    if plant.topology == UNIPOLAR:
        return -math.copysign(0.5, s), 1 - 2 * abs(s)
    return 0.5, 2 * s - plant.slow_leg


@inner
def supply_ripple(plant: Record, i: float) -> tuple[float, float]:
    """The share of the bridge's square wave that lies across Ls, and its lag (s) by the damping."""
    if plant.input_capacitance > 0 or plant.supply_inductance == 0:
        return 0.0, 0.0
    own = _inductance(plant, i)
    share = plant.supply_inductance / (own + plant.supply_inductance)
    return share, share * own * plant.damping


@inner
def series_inductance(plant: Record, i: float) -> float:
    """What makes the triangular part of the ripple (H)."""
    return float(_inductance(plant, i) + (0.0 if plant.input_capacitance > 0 else plant.supply_inductance))


@inner
def ripple_inductance(plant: Record, i: float) -> float:
    """The one (H) that gives the ripple its whole height, with what passes through the damping."""
    if plant.damping == 0 or plant.input_capacitance > 0:
        return series_inductance(plant, i)
    (share, lag), quarter = supply_ripple(plant, i), plant.ripple_period / 4
    through_damping = share * share * plant.damping * math.tanh(quarter / lag) / quarter
    return float(1 / (1 / series_inductance(plant, i) + through_damping))


@inner
def _ripple_conductance(plant: Record, i: float, s: float) -> float:
    """The ripple's loss in the damping, as a load (S) on the bus."""
    share, lag = supply_ripple(plant, i)
    if lag == 0:
        return 0.0
    (height, m), lags = square_wave(plant, s), plant.ripple_period / lag
    rounded = math.expm1(-lags * (1 + m) / 2) * math.expm1(-lags * (1 - m) / 2) / math.expm1(-lags)
    return float((height * share) ** 2 * plant.damping * max(1 - m * m + 4 * rounded / lags, 0.0))


@inner
def averaged_bridge(plant: Record, i: float, v: float, duty: float) -> tuple[float, float]:
    """The means over a carrier period of s, with the dead time, and of the current's sign."""
    lowest, highest = -1.0, 1.0
    if plant.topology == TOTEM_POLE:
        lowest, highest = (plant.slow_leg - 1) / 2, (plant.slow_leg + 1) / 2
    if not lowest < duty < highest:  # a saturated bridge has no edges
        return min(max(duty, lowest), highest), math.copysign(1.0, i)
    height = abs(square_wave(plant, duty)[0])
    slope = height * max(v, 1e-3) / ripple_inductance(plant, 0.0)
    dead_share = height * plant.dead_time / plant.ripple_period
    grazing = square_wave(plant, duty + math.copysign(dead_share, i))[1]  # where the ripple just touches zero
    half_ripple = slope * max(1 - grazing * grazing, _LEAST_RIPPLE) * plant.ripple_period / 4
    if plant.dead_time > 0:  # at each edge the diodes follow the current, unless it reaches zero meanwhile
        blur = slope * plant.dead_time
        signs = clamp((i - half_ripple) / blur, 1.0) + clamp((i + half_ripple) / blur, 1.0)
        duty = min(max(duty + dead_share * signs, lowest), highest)
    return duty, clamp(i / half_ripple, 1.0) if plant.device_drop > 0 else 0.0


@inner
def source_at(plant: Record, time: float) -> float:
    return float(plant.source + time * (plant.source_slope + time * plant.source_curve))


@inner
def rates(plant: Record, time: float, state: State, s: float, bridge: int) -> tuple[State, float, float]:
    """The state's rates of change, and the voltages at the terminals and across the bus."""
    i, v, supply_current, terminal = state
    v = max(v, 0.0)  # the diodes clamp a reversed bus
    sign, swing, drain = -1.0 if bridge == REVERSE else 1.0, 0.0, 0.0
    if bridge == AVERAGED:
        s, sign = averaged_bridge(plant, i, v, s)
        height, m = square_wave(plant, s)
        swing = plant.esr * i * height * height * (1 - m * m)  # the ESR's drop follows s², not s
        drain = _ripple_conductance(plant, i, s) * v if plant.damping > 0 else 0.0
    elif bridge == SWITCHING and plant.device_drop > 0:  # blurred over one step, which keeps its integral
        across = v if plant.topology == BIPOLAR else max(abs(plant.source - s * v), 4 * plant.device_drop)
        sign = clamp(2 * i * ripple_inductance(plant, 0.0) / (max(across, 1e-3) * plant.longest_step), 1.0)
    bus, conductance = v, _load_conductance(plant, v)
    if plant.esr > 0:
        unloaded = max(v + plant.esr * s * i, 0.0)
        conductance = _load_conductance(plant, unloaded / (1 + plant.esr * conductance))
        bus = unloaded / (1 + plant.esr * conductance)
    opposing = plant.resistance * i + s * bus + swing + 2 * plant.device_drop * sign

    source, in_series, supply_rate, terminal_rate = source_at(plant, time), 0.0, 0.0, 0.0
    if plant.input_capacitance > 0:
        if plant.supply_inductance > 0:
            across = source - terminal - plant.supply_resistance * supply_current
            across /= 1 + plant.supply_resistance * plant.damping
            drawn, supply_rate = supply_current + plant.damping * across, across / plant.supply_inductance
        else:
            drawn = (source - terminal) / plant.supply_resistance
        terminal_rate = (drawn - i) / plant.input_capacitance
    elif plant.damping > 0:
        across = (i - supply_current) / plant.damping
        terminal, supply_rate = (
            source - plant.supply_resistance * i - across,
            across / plant.supply_inductance,
        )
    else:
        terminal, in_series = source - plant.supply_resistance * i, plant.supply_inductance
    rate = 0.0 if bridge == BLOCKED else (terminal - opposing) / (_inductance(plant, i) + in_series)
    bus_rate = (s * i - conductance * bus - drain) / plant.capacitance
    return (rate, bus_rate, supply_rate, terminal_rate), terminal - in_series * rate, bus


@inner
def drawn_current(plant: Record) -> float:
    """From the supply (A): that of the inductor, and of any input capacitor."""
    if plant.input_capacitance == 0:
        return float(plant.i)
    return float(plant.i + plant.input_capacitance * rates(plant, 0.0, state_of(plant), 0.0, BLOCKED)[0][3])


@inner
def state_of(plant: Record) -> State:
    return plant.i, plant.v, plant.supply_current, plant.terminal


@inner
def _moved(state: State, rate: State, time: float) -> State:
    return (
        state[0] + time * rate[0],
        state[1] + time * rate[1],
        state[2] + time * rate[2],
        state[3] + time * rate[3],
    )


@inner
def runge_kutta(
    plant: Record, start: float, h: float, s: float, slope: float, bridge: int
) -> tuple[State, tuple[float, float], tuple[float, float]]:
    """The state after a step of h (s), and the terminals' and the bus's voltages at its two ends.

    The bridge is at `s` in the middle of the step, and changes by `slope` (1/s).
    """
    first = trial = after = state_of(plant)
    terminals = bus = (0.0, 0.0)
    for stage in range(4):
        time = h * (0.0, 0.5, 0.5, 1.0)[stage]
        rate, at_terminals, at_bus = rates(plant, start + time, trial, s + slope * (time - h / 2), bridge)
        after = _moved(after, rate, h * (1 / 6, 1 / 3, 1 / 3, 1 / 6)[stage])
        trial = _moved(first, rate, h * (0.5, 0.5, 1.0, 0.0)[stage])
        terminals = (terminals[0] if stage else at_terminals, at_terminals)
        bus = (bus[0] if stage else at_bus, at_bus)
    return after, terminals, bus
