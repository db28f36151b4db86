"""From the settings to the numbers that the compiled plant works with."""

import math
from typing import NamedTuple

from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.simulation.circuit import BIPOLAR, MOST_SATURATION, TOTEM_POLE, UNIPOLAR

_MOST_STEPS = 64  # in a carrier period
_STEPS_WITH_DROP = 8
_STEP_ANGLE, _STEP_DECAY = 0.35, 1.0  # of a resonance (rad), and in time constants
_STABLE_STEP = 2.0  # in either; Runge-Kutta diverges from about 2.8
_MIDPOINT_ANGLE, _MOST_MIDPOINT_STEPS = 0.1, 4096  # rad of its resonance, and in a carrier period
_TOPOLOGIES = {"bipolar": BIPOLAR, "unipolar": UNIPOLAR, "totem-pole": TOTEM_POLE}
_DROPOUT = 0.25  # of the supply peak
_SENSORS = ("current", "voltage", "supply")
_CURRENT_RANGE, _VOLTAGE_RANGE = 2.5, 1.5  # of the limit, and of the set-point


class _Filter(NamedTuple):
    supply_inductance: float
    input_capacitance: float
    damping: float  # S


def _filter_rate(rig: Converter, parts: _Filter, inductance: float, angle: float, decays: float) -> float:
    """Steps a second, so that each spans at most `angle` (rad) of a resonance and `decays` time constants."""
    supply, capacitance, damping = parts
    parallel = 1 / (1 / inductance + 1 / supply) if supply else inductance
    if not capacitance:
        return 1 / (damping * parallel * decays) if damping else 0.0
    if supply:
        decay = (damping / capacitance + rig.supply_resistance / supply) / (
            1 + damping * rig.supply_resistance
        )
    else:
        decay = 1 / (rig.supply_resistance * capacitance) if rig.supply_resistance else math.inf
    return max(1 / (angle * math.sqrt(parallel * capacitance)), decay / decays)


def _accurate_rate(rig: Converter, parts: _Filter) -> float:
    return _filter_rate(rig, parts, rig.inductance * rig.saturation, _STEP_ANGLE, _STEP_DECAY)


def _resolved_filter(rig: Converter) -> _Filter:
    """The parts before the terminals, without any that act too quickly to matter at the carrier's pace."""
    supply, most = rig.supply_inductance, _MOST_STEPS * rig.switching_frequency
    damping = 1 / rig.supply_damping if rig.supply_damping and supply else 0.0
    choices = [_Filter(supply, rig.input_capacitance, damping)]
    if supply * most < 2 * rig.supply_resistance:
        choices.append(_Filter(0.0, rig.input_capacitance, 0.0))
    choices += [_Filter(supply, 0.0, damping), _Filter(supply, 0.0, 0.0)]
    return next(parts for parts in choices if _accurate_rate(rig, parts) <= most)


def _ripple_frequency(rig: Converter) -> float:
    return rig.switching_frequency * (2 if rig.topology == "unipolar" else 1)


def _slow_leg(rig: Converter, longest_step: float) -> dict[str, float]:
    """Without a capacitance that charges too quickly to matter at the carrier's pace."""
    step = _MIDPOINT_ANGLE * math.sqrt(rig.inductance * rig.slow_leg_capacitance)
    matters = rig.topology == "totem-pole" and step * rig.switching_frequency * _MOST_MIDPOINT_STEPS >= 1
    return {
        "slow_leg_capacitance": rig.slow_leg_capacitance * matters,
        "midpoint_step": min(step, longest_step),
    }


def _step_rate(rig: Converter, parts: _Filter) -> float:
    """Steps a second: accurate up to the saturation current, and stable however far past it."""
    least = rig.inductance / (MOST_SATURATION if rig.saturation < 1 else 1)
    own = max((rig.resistance + rig.supply_resistance + rig.esr) / least, (least * rig.capacitance) ** -0.5)
    return max(
        rig.switching_frequency * _STEPS_WITH_DROP if rig.device_drop else _ripple_frequency(rig),
        _accurate_rate(rig, parts),
        (own + _filter_rate(rig, parts, least, 1.0, 1.0)) / _STABLE_STEP,
    )


def plant_values(config: Config) -> dict[str, float | list[float]]:
    rig, simulator = config.plant, config.simulator
    parts = _resolved_filter(rig)
    bandwidths = [getattr(simulator, f"{sensor}_bandwidth") for sensor in _SENSORS]
    derived = {"supply_rms", "frequency", "switching_frequency", "supply_damping", "saturation_current"}
    longest_step = 1 / _step_rate(rig, parts)
    voltage = simulator.initial_voltage or config.objective.voltage
    return {
        **rig.model_dump(exclude={*derived, "control_frequency"}),
        **simulator.model_dump(include={"harmonic_3", "harmonic_5", "harmonic_7"}),
        "v": voltage,
        "lagged": [0.0, voltage, 0.0],
        "supply_peak": rig.supply_peak,
        "omega": rig.omega,
        "carrier_period": 1 / rig.switching_frequency,
        "ripple_period": 1 / _ripple_frequency(rig),
        "topology": _TOPOLOGIES[rig.topology],
        **_slow_leg(rig, longest_step),
        "source_share": 1.0,
        "dropout_voltage": _DROPOUT * rig.supply_peak,
        "switched": simulator.model == "switched",
        **parts._asdict(),
        "saturation": (1 / rig.saturation - 1)
        / (rig.saturation_current or config.objective.current_limit) ** 2,
        "longest_step": longest_step,
        "lag": [1 / (2 * math.pi * bandwidth) if bandwidth else 0.0 for bandwidth in bandwidths],
    }


def sensor_values(config: Config) -> dict[str, list[float]]:
    """Each for the sensors of i, v and vac."""
    simulator, objective = config.simulator, config.objective
    ranges = [_CURRENT_RANGE * objective.current_limit, *[_VOLTAGE_RANGE * objective.voltage] * 2]
    return {
        "gain": [1 + getattr(simulator, f"{sensor}_gain_error") for sensor in _SENSORS],
        "offset": [getattr(simulator, f"{sensor}_offset") for sensor in _SENSORS],
        "noise": [simulator.current_noise, simulator.voltage_noise, simulator.voltage_noise],
        "full_scale": ranges,
        "code_size": [2 * r / 2**simulator.word_length if simulator.word_length else 0.0 for r in ranges],
    }
