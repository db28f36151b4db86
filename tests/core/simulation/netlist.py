"""The converter as an ngspice circuit of switches, diodes and passive parts, which shares no code with the plant."""

import math
import subprocess

import numpy as np
from scipy.integrate import cumulative_trapezoid

from support import need_tool

_EDGE = 2e-9  # s, of a gate signal
_ON_RESISTANCE = 2e-3  # Ω, of a switch or a diode
_JUNCTION_DROP = 0.018  # V, of the sharp diode at about an ampere
_PROBES = {
    "i": "i(Vmeter)",
    "bus": "v(bus)",
    "plates": "v(plates)",
    "terminals": "v(vac)",
    "supply": "v(supply)",
    "sensed_i": "v(sensed_i)",
    "sensed_v": "v(sensed_v)",
    "sensed_vac": "v(sensed_vac)",
}

_CIRCUIT = """Single-phase boost rectifier
.subckt diode anode cathode
Vdrop anode inside {built_in}
Djunction inside cathode sharp
.ends
.subckt position top bottom gate
Stransistor top middle gate 0 transistor
{channel}
Xfreewheel bottom top diode
.ends
.model transistor sw vt=0.5 ron={small} roff=1e6
.model sharp d is=1e-6 n=0.05 rs={on}

Bsupply source neutral V={supply}
{supply_impedance}
Vmeter terminal coil 0
Bflux 0 flux I=v(coil, winding)/{inductance}
Cflux flux 0 1
Bcoil coil winding I={current_of_flux}
Rwinding winding leg {resistance}
X1 bus leg gate{gate[0]} position
X2 leg 0 gate{gate[1]} position
X3 bus neutral gate{gate[2]} position
X4 neutral 0 gate{gate[3]} position
{midpoint}
{esr}
Cbus plates 0 {capacitance} ic={voltage}
Bload bus 0 I={conductance}*v(bus) + {load_power}/max(v(bus), 1)
Esupply supply 0 source neutral 1
Evac vac 0 terminal neutral 1
Hi amperes 0 Vmeter 1
Ebus volts 0 bus 0 1
{sensors}
{gates}
* ngspice takes a step at each corner, and so at each turning point of the carrier.
Vticks ticks 0 pulse(0 1 0 10n 10n {half_period} {period})

.options method=gear reltol=1e-3 abstol=1e-5 vntol=1e-3
.save {probes}
.tran {step} {duration} 0 {step} uic
.end
"""


def _phase(config, t):
    jumps = sum(math.radians(e.phase_jump or 0) * (t >= e.time) for e in config.scenario.timeline)
    return config.plant.omega * t + jumps


def _supply(config):
    events = config.scenario.timeline
    jumps = "".join(
        f" + {math.radians(e.phase_jump)}*u(time - {e.time + _EDGE})" for e in events if e.phase_jump
    )
    gaps = "".join(
        f"*(1 - u(time - {e.time + _EDGE}) + u(time - {e.end + _EDGE}))" for e in events if e.dropout
    )
    shares = {1: 1.0} | {order: getattr(config.simulator, f"harmonic_{order}") for order in (3, 5, 7)}
    waves = [f"({x})*sin({n}*({config.plant.omega}*time{jumps}))" for n, x in shares.items() if x]
    return f"{config.plant.supply_peak}*({' + '.join(waves)}){gaps}"


def _part(name_and_nodes, value):
    """A source of 0 V is a wire."""
    return f"{name_and_nodes} {value}" if value else f"V{name_and_nodes} 0"


def _supply_impedance(rig):
    return "\n".join(
        [
            _part("Rs source mains", rig.supply_resistance),
            _part("Ls mains terminal", rig.supply_inductance),
            f"Rd mains terminal {rig.supply_damping or 1e5}",
            f"Cin terminal neutral {rig.input_capacitance}" if rig.input_capacitance else "",
        ]
    )


def _current_of_flux(config):
    """The flux is the integral of L(i) = L/(1 + (i/knee)²) over i, and is counted here in units of L."""
    rig = config.plant
    if rig.saturation == 1:
        return "v(flux)"
    knee = (rig.saturation_current or config.objective.current_limit) / math.sqrt(1 / rig.saturation - 1)
    return f"{knee}*tan(v(flux)/{knee})"


def _sensors(config):
    simulator, lines = config.simulator, []
    for name, node, bandwidth, start in (
        ("i", "amperes", simulator.current_bandwidth, 0),
        ("v", "volts", simulator.voltage_bandwidth, config.objective.voltage),
        ("vac", "vac", simulator.supply_bandwidth, 0),
    ):
        lines.append(f"Rlag_{name} {node} sensed_{name} 1k")
        if bandwidth:
            lines.append(f"Clag_{name} sensed_{name} 0 {1 / (2e3 * math.pi * bandwidth)} ic={start}")
    return "\n".join(lines)


def _joined(spans):
    joined = []
    for start, end in spans:
        if joined and start - joined[-1][1] < 2 * _EDGE:
            joined[-1][1] = end
        elif end - start > 2 * _EDGE:
            joined.append([start, end])
    return joined


def _gate_signal(spans):
    points = [
        point
        for start, end in _joined(spans)
        for point in (
            (start - _EDGE / 2, 0),
            (start + _EDGE / 2, 1),
            (end - _EDGE / 2, 1),
            (end + _EDGE / 2, 0),
        )
    ]
    first = next((level for t, level in reversed(points) if t <= _EDGE), 0)
    return f"pwl(0 {first}" + "".join(f"\n+ {t:.12g} {level}" for t, level in points if t > _EDGE) + ")"


def _leg(config, reference):
    """The spans of its two switches, from where `reference(t)` crosses the triangle. The dead time is centred there."""
    period, half_dead = 1 / config.plant.switching_frequency, config.plant.dead_time / 2
    starts = period * np.arange(round(config.scenario.duration / period))[:, None]
    crossings = starts + period * np.array([0.25, 0.75])
    for _ in range(8):
        crossings = starts + period * (np.array([0, 1]) + np.array([1, -1]) * (1 + reference(crossings)) / 4)
    upper, lower = [], []
    for start, (down, up) in zip(starts[:, 0], crossings, strict=True):
        upper += [(start, down - half_dead), (up + half_dead, start + period)]
        lower.append((down + half_dead, up - half_dead))
    return upper, lower


def _slow_leg(config, polarities):
    """From its sign in each carrier period."""
    period, delay = 1 / config.plant.switching_frequency, config.plant.slow_leg_delay
    return [
        [(k * period + delay, (k + 1) * period + delay) for k, x in enumerate(polarities) if x == sign]
        for sign in (-1, 1)
    ]


def sinusoidal_gates(config, u):
    rig = config.plant

    def duty(t):
        return u[0] * np.sin(_phase(config, t)) + u[1] * np.cos(_phase(config, t))

    if rig.topology == "totem-pole":
        middles = (
            np.arange(round(config.scenario.duration * rig.switching_frequency)) + 0.5
        ) / rig.switching_frequency
        signs = np.sign(duty(middles))
        return *_leg(config, lambda t: 2 * duty(t) - signs[:, None]), *_slow_leg(config, signs)
    upper, lower = _leg(config, duty)
    return upper, lower, *(_leg(config, lambda t: -duty(t)) if rig.topology == "unipolar" else (lower, upper))


def sequenced_gates(config, sequence):
    """For a totem-pole with no dead time, from the shares (upper, lower) and the polarity of each carrier period."""
    period, upper, lower = 1 / config.plant.switching_frequency, [], []
    for k, (high, low, _) in enumerate(sequence):
        upper += [(k * period, (k + high / 2) * period), ((k + 1 - high / 2) * period, (k + 1) * period)]
        lower.append(((k + 0.5 - low / 2) * period, (k + 0.5 + low / 2) * period))
    return upper, lower, *_slow_leg(config, [polarity for *_, polarity in sequence])


def netlist(config, gates, steps):
    rig, period = config.plant, 1 / config.plant.switching_frequency
    signals = [_gate_signal(spans) for spans in gates]
    distinct = list(dict.fromkeys(signals))  # long signals are what takes ngspice its time
    return _CIRCUIT.format(
        gate=[distinct.index(signal) for signal in signals],
        **rig.model_dump(include={"inductance", "capacitance", "conductance", "load_power"}),
        on=_ON_RESISTANCE,
        small=_ON_RESISTANCE / 20,
        resistance=rig.resistance - 2 * _ON_RESISTANCE,
        built_in=max(rig.device_drop - _JUNCTION_DROP, 0.0),
        # An IGBT conducts one way, and has a drop. A MOSFET conducts both ways.
        channel="Xforward middle bottom diode"
        if rig.device_drop
        else f"Rchannel middle bottom {_ON_RESISTANCE}",
        esr=_part("Resr bus plates", rig.esr),
        supply=_supply(config),
        supply_impedance=_supply_impedance(rig),
        current_of_flux=_current_of_flux(config),
        voltage=config.objective.voltage,
        sensors=_sensors(config),
        gates="\n".join(f"Vgate{k} gate{k} 0 {signal}" for k, signal in enumerate(distinct)),
        midpoint=f"Cs neutral 0 {rig.slow_leg_capacitance} ic=0" if rig.slow_leg_capacitance else "",
        period=period,
        half_period=period / 2,
        probes=" ".join(_PROBES.values()),
        step=period / steps,
        duration=config.scenario.duration,
    )


def solved_by_ngspice(config, gates, folder, steps=50):
    """The signals of `bare_plant.observed`, with at least so many `steps` in a carrier period.

    `gates` has the spans (s) in which each switch is on: the upper and lower of the inductor's leg, then of the other.
    """
    need_tool("ngspice")
    (folder / "converter.cir").write_text(netlist(config, gates, steps), encoding="ascii")
    command = ["ngspice", "--batch", "--no-spiceinit", "--rawfile=converter.raw", "converter.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    head, _, body = (folder / "converter.raw").read_bytes().partition(b"Binary:\n")
    names = [line.split()[1] for line in head.decode().rpartition("Variables:\n")[2].splitlines()]
    columns = dict(zip(names, np.frombuffer(body).reshape(-1, len(names)).T, strict=True))
    waves = {name: columns[probe.lower()] for name, probe in _PROBES.items()}
    return _by_carrier_period(config, columns["time"], waves)


def _by_carrier_period(config, t, waves):
    carrier = config.plant.switching_frequency
    ticks = np.arange(round(config.scenario.duration * carrier) + 1) / carrier
    at_ticks = {name: np.interp(ticks, t, wave) for name, wave in waves.items()}

    def without_ripple(name, smooth):
        integral = cumulative_trapezoid(waves[name] - waves[smooth], t, initial=0)
        return at_ticks[smooth][1:] + carrier * np.diff(np.interp(ticks, t, integral))

    inside = np.maximum.reduceat(np.abs(waves["i"]), np.searchsorted(t, ticks[:-1]))
    return {name: values[1:] for name, values in at_ticks.items()} | {
        "t": ticks[1:],
        "v": without_ripple("bus", "plates"),
        "vac": without_ripple("terminals", "supply"),
        "peak": np.max([inside, np.abs(at_ticks["i"][:-1]), np.abs(at_ticks["i"][1:])], axis=0),
    }
