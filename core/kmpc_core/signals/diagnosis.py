"""What the recorded samples show of a fault's cause. Where they show nothing, no cause is named."""

import math
import statistics

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import Fault, Flag
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import power_at_current
from kmpc_core.settings.presets import rounded
from kmpc_core.signals.metrics import collapse_voltage, rms
from kmpc_core.signals.power_balance import Load, PowerBalance
from kmpc_core.signals.recording import Waveforms

HISTORY_PERIODS = 25
LOAD_CHANGED = "the load changed"
REVERSED_SUPPLY = (
    "the bridge voltage opposes the measured supply, so the AC voltage sensor is probably reversed"
)
_RECENT_PERIODS = 3  # before the fault, in which its cause is sought
_SHORTEST_SPAN = 4  # samples
_SUPPLY_TOLERANCE = 0.15
_JUMP, _ABRUPT = 0.25, 3.0  # of the supply peak, in one sample; times the change in the sample before
_LOSSES = 0.15  # of the apparent power, by which the design values may overstate them
_OPPOSED = -0.7  # a correlation
POWER_STAGE_FAULTS = {
    fault.message
    for fault in (
        Fault.BUS_COLLAPSED,
        Fault.LOCK_LOST,
        Fault.OVERCURRENT,
        Fault.OVERVOLTAGE,
        Fault.SOFT_START_FAILED,
    )
}


def _samples(data: Waveforms) -> Array:
    return np.column_stack([data.i, data.v, data.vac])


def _periods(samples: Array, count: int) -> Array:
    """The whole periods that end with the last sample, less those with a gap."""
    periods = samples[len(samples) % count :].reshape(-1, count, 3)
    return np.asarray(periods[np.isfinite(periods).all(axis=(1, 2))])


def _fitted(periods: Array, config: Config) -> tuple[PowerBalance, list[Load]]:
    balance = PowerBalance(config)
    for period in periods:
        balance.learn(period)
    return balance, [balance.load(period) for period in periods]


def _watts(power: float) -> str:
    return f"{rounded(power) if abs(power) >= 100 else round(power):.0f} W"


def _load_watts(load: Load) -> str:
    """A source is named only beyond the measurement's error."""
    return _watts(
        load.power if load.power < -load.error - _LOSSES * load.apparent_power else max(load.power, 0.0)
    )


def load_change_in_words(before: Load, after: Load) -> str:
    return f"{LOAD_CHANGED} from {_load_watts(before)} to about {_load_watts(after)}"


def load_change(data: Waveforms) -> str:
    """In words, if the load is not the same in all of a short recording."""
    balance, loads = _fitted(_periods(_samples(data), data.samples_per_period), data.config)
    last = max(loads, key=lambda load: balance.change(loads[0], load), default=None)
    return load_change_in_words(loads[0], last) if last and balance.change(loads[0], last) > 0 else ""


def _usual(data: Waveforms) -> tuple[PowerBalance, Load | None]:
    balance, loads = _fitted(
        _periods(_samples(data), data.samples_per_period)[-HISTORY_PERIODS:], data.config
    )
    return balance, statistics.median_low(loads) if loads else None


def usual_load(data: Waveforms) -> float:
    """The median (W) over the last periods, with the losses that the design values lack."""
    return load.power if (load := _usual(data)[1]) else math.nan


def load_change_between(earlier: Waveforms, later: Waveforms) -> str:
    """In words, if the two recordings' last periods have different loads."""
    (balance, before), (_, after) = _usual(earlier), _usual(later)
    if before and after and balance.change(before, after) > 0:
        return load_change_in_words(before, after)
    return ""


def _whole(spans: list[Array]) -> list[Array]:
    return [span for span in spans if len(span) >= _SHORTEST_SPAN and np.isfinite(span).all()]


def _furthest_supply(half_periods: list[Array], design: float) -> float:
    """The rms voltage (V) that is furthest from the design value. Its peak must agree, so that no glitch counts."""
    levels = [
        statistics.median([rms(vac), float(np.abs(vac).max()) / math.sqrt(2), design])
        for vac in (span[:, 2] for span in half_periods)
    ]
    return max(levels, key=lambda level: abs(level - design), default=design)


def disturbance(samples: Array, config: Config, before: Load | None = None) -> str:
    """What was wrong with the supply or the load at the end of these rows of i, v and vac.

    The load is compared with `before`, or else with that of the earlier rows.
    """
    count, rig = config.samples_per_period, config.converter
    samples = samples[-HISTORY_PERIODS * count :]
    periods = _periods(samples, count)
    balance, loads = _fitted(periods[: max(len(periods) - _RECENT_PERIODS, 1)], config)
    if before is None and loads:
        before = statistics.median_low(loads)
    recent, half = samples[-_RECENT_PERIODS * count :], count // 2
    halves = _whole([recent[end - half : end] for end in range(len(recent), half - 1, -count // 10)])
    # A step that trips the bridge at once shows only in the last few samples.
    latest = _whole([recent[-n:] for n in (count // 4, count // 10, _SHORTEST_SPAN) if n <= len(recent)])
    supply = _furthest_supply(halves, rig.supply_rms)
    available = power_at_current(rig, config.largest_sinusoid) * supply / rig.supply_rms
    found = []
    too_much = f", more than the {_watts(available)} that the current limit can supply. Lower the load"
    returnable = -power_at_current(rig, -config.largest_sinusoid) * supply / rig.supply_rms
    surplus = (
        f", more than the {_watts(returnable)} that the current limit can return. Lower the source's power"
    )
    if abs(supply / rig.supply_rms - 1) > _SUPPLY_TOLERANCE:
        found.append(f"the supply was at {supply:.3g} V rms, where the settings have {rig.supply_rms:g} V")
        too_much = surplus = ""  # the load is not to blame for a supply that is missing
    steady = [balance.load(span) for span in halves or latest]
    loads = steady + [balance.load(span) for span in latest]
    after = before and max(loads, key=lambda load: balance.change(before, load), default=None)
    if before and after and balance.change(before, after) > 0:
        excess = too_much * (after.power > available) + surplus * (-after.power > returnable)
        found.append(load_change_in_words(before, after) + excess)
    elif too_much and steady and min(load.power - load.error for load in steady) > available:
        found.append(f"the load took {_watts(steady[0].power)}{too_much}")
    elif surplus and steady and min(-load.power - load.error for load in steady) > returnable:
        found.append(f"the source on the bus gave {_watts(-steady[0].power)}{surplus}")
    return ", and ".join(found)


def _bus_jump(data: Waveforms) -> str:
    """The trip itself is a reading, which may have come after the last sample."""
    v, rig = data.v[-data.samples_per_period :], data.config.converter
    if data.fault == Fault.BUS_COLLAPSED.message:
        v = np.append(v, min(v[-1], collapse_voltage(data.config)))
    steps = np.diff(v, prepend=v[0])
    jumps = np.abs(steps[1:]) > np.maximum(_JUMP * rig.supply_peak, _ABRUPT * np.abs(steps[:-1]))
    if not jumps.any():
        return ""
    at = int(np.argmax(jumps))
    if steps[at + 1] > 0:
        return (
            f"the bus reading jumped from {v[at]:.3g} V to {v[at + 1]:.3g} V in one sample: check its sensor"
        )
    return (
        f"the bus reading fell from {v[at]:.3g} V to {v[at + 1]:.3g} V or less in one sample: "
        "check the bus for a short circuit, and its sensor"
    )


def supply_sensor_is_reversed(data: Waveforms) -> bool:
    """Whether the supply that the inductor's equation gives, L di/dt + mu v, opposes the measured one."""
    rig, bridge, on = data.config.converter, data.mu * data.v, data.flagged(Flag.GATES_ON)
    inductance = data.delivery.pulse_inductance or rig.inductance
    implied = inductance * np.diff(data.i) * data.samples_per_period * rig.frequency + _between(bridge)
    measured = _between(data.vac)
    known = on[1:] & on[:-1] & np.isfinite(implied + measured)
    implied, measured = implied[known], measured[known]
    opposed = implied @ measured < _OPPOSED * np.linalg.norm(implied) * np.linalg.norm(measured)
    return bool(len(implied) >= _SHORTEST_SPAN and opposed)


def _between(signal: Array) -> Array:
    return np.asarray((signal[1:] + signal[:-1]) / 2)


def _fault_cause(data: Waveforms) -> str:
    if data.fault not in POWER_STAGE_FAULTS or not len(data.t):
        return ""
    if supply_sensor_is_reversed(data):
        return REVERSED_SUPPLY
    return _bus_jump(data) or disturbance(_samples(data), data.config)


def explained_failure_to_start(fault: str, config: Config) -> str:
    """Of a simulation that took no sample, so that only its initial state can tell."""
    start = config.simulator.initial_voltage or math.inf
    if fault != Fault.BUS_COLLAPSED.message or config.simulator.as_board or start > collapse_voltage(config):
        return fault
    return f"{fault}; it starts at {start:g} V: raise simulator.initial_voltage, or set simulator.as_board"


def explained_fault(data: Waveforms) -> str:
    """Why it ended early, with the cause if the samples show one."""
    return "; ".join(filter(None, [data.fault, _fault_cause(data)]))
