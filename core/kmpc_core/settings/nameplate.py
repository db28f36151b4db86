"""A whole configuration from the few values on a converter's nameplate."""

import math
from typing import Any

from pydantic import ValidationError

from kmpc_core.errors import InputError, expect
from kmpc_core.settings.config import Config, expect_config
from kmpc_core.settings.converter import (
    MAX_CARRIERS_PER_PERIOD,
    MIN_CARRIERS_PER_PERIOD,
    Converter,
    Objective,
    optional_converter_setting,
    power_at_current,
)
from kmpc_core.settings.declaration import Settings, explain, setting
from kmpc_core.settings.modulation import Modulation, Topology
from kmpc_core.settings.presets import rounded, scenario_preset
from kmpc_core.settings.si_prefixes import with_unit

# What is left out has the proportions of the paper's rig.
_RIPPLE_SHARE = 0.15  # the largest half ripple, of the current limit
_RESISTIVE_DROP = 0.008  # at the current limit, of the supply's crest
_DEAD_SHARE = 0.008  # of the carrier period
_STORED_PERIODS, _PERIODS_ABOVE_CREST = 3.3, 1.06  # for which the bus holds the power at the limit
_LEAST_HEADROOM = 0.1  # of the stored energy; a set-point at the crest would ask for an endless capacitor
_CONSTANT_POWER_SHARE, _RESISTIVE_SHARE = 0.335, 0.31  # of the power that the limit can supply
_EXCITED_SHARE = 0.75  # of the current limit, as on the mains preset; the paper's own draws several times it


def _declared_in(section: type[Settings], key: str, default: Any = ...) -> Any:
    """The section's setting, which is required unless it gets a `default`."""
    info = section.info(key)
    field = setting(default, info.label, info.symbol, info.unit, info.meaning)
    field.metadata = list(section.model_fields[key].metadata)
    return field


class Nameplate(Settings):
    """What is known of a converter before anything is measured."""

    supply_rms: float = _declared_in(Converter, "supply_rms")
    frequency: float = _declared_in(Converter, "frequency")
    switching_frequency: float = _declared_in(Converter, "switching_frequency")
    voltage: float = _declared_in(Objective, "voltage")
    current_limit: float = _declared_in(Objective, "current_limit")
    topology: Topology = _declared_in(Converter, "topology", "bipolar")
    control_frequency: float | None = _declared_in(Converter, "control_frequency", None)
    inductance: float | None = optional_converter_setting(
        "inductance", f"AC-side inductance. Empty: for a ripple of ±{_RIPPLE_SHARE:.0%} of the current limit."
    )
    resistance: float | None = optional_converter_setting(
        "resistance", f"Series resistance. Empty: drops {_RESISTIVE_DROP:.1%} of the supply at the limit."
    )
    capacitance: float | None = optional_converter_setting(
        "capacitance", "DC bus capacitance. Empty: enough to ride through the paper's load pulse."
    )
    input_capacitance: float | None = optional_converter_setting(
        "input_capacitance", "Capacitor across the AC terminals, whose current is compensated. Empty: none."
    )
    dead_time: float | None = optional_converter_setting(
        "dead_time", f"Dead time around each edge. Empty: {_DEAD_SHARE:.1%} of the carrier period."
    )
    load_power: float | None = optional_converter_setting(
        "load_power",
        "The whole DC load, as constant power; negative for a source on the bus. "
        "Empty: two thirds of what the limit can supply, about half of it resistive.",
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @property
    def supply_peak(self) -> float:
        """E (V)."""
        return self.supply_rms * math.sqrt(2)


def config_from_nameplate(nameplate: Nameplate, base: Config | None = None) -> Config:
    """Every setting, for an ideal converter with that nameplate.

    Of `base`, only what describes the board stays: its link, less the trips, and the bridge's polarity.
    An `InputError` that one value can mend starts with that value's key.
    """
    expect(nameplate, Nameplate, "the nameplate must be a Nameplate, such as Nameplate(supply_rms=120, ...)")
    base = Config() if base is None else base
    expect_config(base)
    _check_ratings(nameplate)
    paper, voltage, limit = Config(), nameplate.voltage, nameplate.current_limit
    unloaded = Config(
        converter=_unloaded(nameplate),
        objective={"voltage": voltage, "current_limit": limit},
        simulator={
            "current_noise": rounded(paper.simulator.current_noise * limit / paper.objective.current_limit),
            "voltage_noise": rounded(paper.simulator.voltage_noise * voltage / paper.objective.voltage),
        },
        scenario={"settle": 0.0, "duration": 1 / nameplate.frequency, "events": ()},
        device={"bridge_polarity": base.device.bridge_polarity},
        link=base.link.changed(trip_current=None, trip_voltage=None),
    )
    config = unloaded.changed(converter=_loads(nameplate, unloaded))
    _check_modulation(config)
    return scaled_to_converter(config.changed(scenario=scenario_preset("pulse", config)))


def scaled_to_converter(config: Config) -> Config:
    """With the paper's weights and the excitation's amplitude, per unit of this converter and objective."""
    expect_config(config)
    paper, ours = Config(), config.objective
    weights, gain = paper.tuning, _limits_per_duty(config)
    per_current = (paper.objective.current_limit / ours.current_limit) ** 2
    per_voltage = (paper.objective.voltage / ours.voltage) ** 2
    per_duty = (gain / _limits_per_duty(paper)) ** 2
    return config.changed(
        tuning={
            "q1": rounded(weights.q1 * per_current),
            "q2": rounded(weights.q2 * per_current),
            "q3": rounded(weights.q3 * per_voltage),
            "q4": rounded(weights.q4 / per_voltage),
            "r1": rounded(weights.r1 * per_duty),
            "r2": rounded(weights.r2 * per_duty),
        },
        excitation={"amplitude": min(rounded(_EXCITED_SHARE / gain, 2), paper.excitation.amplitude)},
    )


def _limits_per_duty(config: Config) -> float:
    """The current that a unit of u drives at the supply's frequency, in multiples of the limit."""
    rig, objective = config.converter, config.objective
    impedance = math.hypot(rig.resistance, rig.omega * rig.inductance)
    return objective.voltage / (impedance * objective.current_limit)


def _check_ratings(plate: Nameplate) -> None:
    if plate.voltage <= plate.supply_peak:
        raise InputError(
            f"voltage: a boost rectifier cannot regulate below the supply's crest of {plate.supply_peak:.4g} V; "
            f"raise the set-point, say to {rounded(1.2 * plate.supply_peak, 2):g} V"
        )
    carriers = plate.switching_frequency / plate.frequency
    if carriers < MIN_CARRIERS_PER_PERIOD:
        raise InputError(
            f"switching_frequency: the carrier is too slow for a {plate.frequency:g} Hz supply; "
            f"raise it to at least {MIN_CARRIERS_PER_PERIOD * plate.frequency / 1e3:g} kHz"
        )
    if carriers > MAX_CARRIERS_PER_PERIOD:
        raise InputError(
            f"switching_frequency: the carrier is too fast for a {plate.frequency:g} Hz supply; "
            f"lower it to at most {MAX_CARRIERS_PER_PERIOD * plate.frequency / 1e3:g} kHz"
        )
    least_inductance = _inductance_for_ripple(plate, 1.0)
    if plate.inductance is not None and plate.inductance <= least_inductance:
        raise InputError(
            "inductance: the switching ripple alone would reach the current limit; raise the carrier, "
            f"the limit, or the inductance to well above {with_unit(least_inductance, 'H', 3)}"
        )
    most_resistance = plate.supply_peak / (2 * plate.current_limit)  # past it, more current gives less power
    if plate.resistance is not None and plate.resistance >= most_resistance:
        raise InputError(
            "resistance: it would drop half the supply at the current limit; "
            f"lower the limit, or the resistance to well below {with_unit(most_resistance, 'Ω', 3)}"
        )


def _inductance_for_ripple(plate: Nameplate, share: float) -> float:
    """The inductance (H) whose largest half ripple is that `share` of the current limit."""
    modulation = Modulation(plate.topology, plate.switching_frequency)
    return modulation.largest_half_ripple(plate.voltage, 1.0) / (share * plate.current_limit)


def _parts(plate: Nameplate) -> dict[str, float]:
    energy_per_period = plate.supply_peak * plate.current_limit / (2 * plate.frequency)
    headroom = max(1 - (plate.supply_peak / plate.voltage) ** 2, _LEAST_HEADROOM)
    stored = energy_per_period * max(_STORED_PERIODS, _PERIODS_ABOVE_CREST / headroom)
    usual = {
        "inductance": _inductance_for_ripple(plate, _RIPPLE_SHARE),
        "resistance": _RESISTIVE_DROP * plate.supply_peak / plate.current_limit,
        "capacitance": 2 * stored / plate.voltage**2,
        "input_capacitance": 0.0,
        "dead_time": _DEAD_SHARE / plate.switching_frequency,
    }
    given = plate.model_dump(exclude_none=True)
    return {key: given.get(key, rounded(value)) for key, value in usual.items()}


def _unloaded(plate: Nameplate) -> Converter:
    ratings = plate.model_dump(include=Converter.model_fields.keys() - {"load_power"})
    try:
        return Converter.parse(ratings | _parts(plate) | {"conductance": 0.0, "load_power": 0.0})
    except InputError as error:
        key, _, reason = str(error).partition(" ")
        raise InputError(f"{key}: {reason}" if key in ratings else f"converter: {error}") from None


def _loads(plate: Nameplate, unloaded: Config) -> dict[str, float]:
    available = power_at_current(unloaded.converter, unloaded.largest_sinusoid)
    if plate.load_power is None:
        return {
            "load_power": rounded(_CONSTANT_POWER_SHARE * available, 2),
            "conductance": rounded(_RESISTIVE_SHARE * available / plate.voltage**2, 2),
        }
    if plate.load_power > available:
        raise InputError(
            f"load_power: a limit of {plate.current_limit:g} A can supply only {available:.4g} W; "
            "lower the load, or raise the current limit"
        )
    returnable = -power_at_current(unloaded.converter, -unloaded.largest_sinusoid)
    if -plate.load_power > returnable:
        raise InputError(
            f"load_power: a limit of {plate.current_limit:g} A can return only {returnable:.4g} W to the supply; "
            "lower the source's power, or raise the current limit"
        )
    return {"load_power": plate.load_power}


def _check_modulation(config: Config) -> None:
    point, voltage = config.operating_point, config.objective.voltage
    needed = voltage * math.hypot(point.u1, point.u2)
    if needed > voltage:
        raise InputError(
            f"voltage: the bridge needs {needed:.4g} V to drive the load's current through the inductor; "
            "raise the set-point, or lower the inductance or the load"
        )
