"""Ready-made rigs, and scenarios that scale to any rig."""

import math

from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config, expect_config, load_config
from kmpc_core.settings.converter import Converter, power_at_current
from kmpc_core.settings.scenario import Event, Scenario
from kmpc_resources import ROOT

RIGS = {
    "paper": "The paper's rig, 28 V to 48 V",
    "usual-lab": "A usual lab, 28 V to 48 V",
    "rectifier-230v": "Mains, 230 V to 400 V",
    "aircraft-400hz": "Aircraft, 115 V 400 Hz to 270 V",
    "on-board-charger": "On-board charger, totem-pole, 230 V to 400 V",
    "unipolar-lab": "Unipolar lab bridge, 100 kHz, 28 V to 48 V",
}
SCENARIOS = {
    "pulse": "The paper's load pulse",
    "step": "Sustained load step",
    "dump": "Load dump",
    "sag": "10% supply sag",
    "set-point": "Set-point change",
}
RIDE_THROUGHS = {"dropout": "No supply for half a period", "phase-jump": "Phase jump of 20°"}
"""Faults of the supply. They are the same on every rig, and not sized to what it survives."""
ALL_SCENARIOS = SCENARIOS | RIDE_THROUGHS | {"reversal": "Power reversal, and back"}
_REVERSED_SHARE = 0.8  # of the design load, which flows the other way
_MOST_STAIRS = 20
_PULSE_SHARE = 75 / power_at_current(Converter(), 4.0)  # the paper adds 75 W; of the power at the limit
_USABLE_ENERGY = 0.9  # of what the bus can give or take; the paper's pulse takes 0.89
_ANSWERING_PERIODS = 2  # until a controller on the PC has answered a step: the link's delay, and its own
_EVENT_PERIOD, _SETTLING_PERIODS, _PERIODS = 1.7, 100, 25
_HARDEST_PERIOD = {"dropout": 1.25, "phase-jump": 1.0}  # a crest and a zero crossing step the supply most


def _check_known(name: str, known: dict[str, str]) -> None:
    if name not in known:
        raise InputError(f"unknown preset {name!r}; known: {', '.join(known)}")


def rig_preset(name: str) -> Config:
    """A rig with its weights, and the paper's pulse scaled to it."""
    _check_known(name, RIGS)
    config = load_config(ROOT / "presets" / f"{name}.toml")
    return config.changed(scenario=scenario_preset("pulse", config))


def rounded(value: float, digits: int = 3) -> float:
    """To that many significant digits, as someone would type it."""
    return float(f"{value:.{digits}g}")


def _survivable(config: Config, power: float, periods: int, *bounds: float) -> float:
    """The constant-power load (W) nearest to `power`, for a step that leaves the bus within `bounds` (V).

    The bus alone must carry the step for that many periods.
    """
    rig, voltage = config.converter, config.objective.voltage
    energy = min(rig.capacitance * abs(voltage**2 - bound**2) / 2 for bound in bounds)
    most, step = _USABLE_ENERGY * energy * rig.frequency / periods, power - rig.load_power
    return power if abs(step) <= most else rounded(rig.load_power + math.copysign(rounded(most, 2), step), 4)


def _there_and_back(config: Config, power: float) -> float:
    """A step up takes the bus towards the supply peak, and a step down towards its trip."""
    trip = config.changed(scenario={"events": ()}).envelope.trip_voltage
    return _survivable(config, power, _ANSWERING_PERIODS, config.converter.supply_peak, trip)


def _scaled_pulse_power(config: Config) -> float:
    return rounded(config.converter.load_power + _PULSE_SHARE * abs(config.power_at_limit))


def pulse_power(config: Config) -> float:
    """The constant-power load (W) during the paper's pulse, scaled to this rig.

    It leaves the bus above the supply peak, below which nothing can limit the current.
    """
    return _survivable(config, _scaled_pulse_power(config), 1, config.converter.supply_peak)


def step_power(config: Config) -> float:
    """The constant-power load (W) after a step up."""
    return _there_and_back(config, sustained_power(config))


def dump_power(config: Config) -> float:
    """The constant-power load (W) after a load dump: none, if the bus can take that."""
    return _there_and_back(config, 0.0)


def sustained_power(config: Config, share: float = 0.5) -> float:
    """The constant-power load (W) that takes `share` of the room between the design load and the limit."""
    rig = config.converter
    room = config.power_at_limit - config.operating_point.power
    return rounded(rig.load_power + share * max(room, 0.0), 2)


def _reversal(config: Config) -> Scenario:
    """The load reverses and comes back, in as few equal steps as the bus can carry."""
    rig, period = config.converter, 1 / config.converter.frequency
    swing = -(1 + _REVERSED_SHARE) * (config.operating_point.power or abs(config.power_at_limit) / 4)
    stair = _there_and_back(config, rig.load_power + swing) - rig.load_power
    count = min(math.ceil(round(swing / stair, 6)), _MOST_STAIRS) if stair else _MOST_STAIRS
    there = [rounded(rig.load_power + swing * k / count, 4) for k in range(1, count + 1)]
    leg = (count - 1) * _ANSWERING_PERIODS + _PERIODS
    events = [
        Event(time=rounded((_EVENT_PERIOD + start + k * _ANSWERING_PERIODS) * period, 9), load_power=power)
        for start, powers in ((0, there), (leg, [*there[-2::-1], rig.load_power]))
        for k, power in enumerate(powers)
    ]
    return Scenario(settle=_SETTLING_PERIODS * period, duration=2 * leg * period, events=tuple(events))


def scenario_preset(name: str, config: Config) -> Scenario:
    """Times are counted in supply periods, and powers as shares of what the current limit can supply."""
    expect_config(config)
    _check_known(name, ALL_SCENARIOS)
    if name == "reversal":
        return _reversal(config)
    rig, period = config.converter, 1 / config.converter.frequency
    periods = _HARDEST_PERIOD.get(name, _EVENT_PERIOD)
    start, end = rounded(periods * period, 9), rounded((periods + 1) * period, 9)
    changes: dict[str, dict[str, float]] = {
        "pulse": {"load_power": pulse_power(config)},
        "step": {"load_power": step_power(config)},
        "dump": {"load_power": dump_power(config)}
        if rig.load_power
        else {"conductance": rig.conductance / 2},
        "sag": {"supply_rms": rounded(0.9 * rig.supply_rms, 6)},
        "set-point": {"voltage": rounded(config.objective.voltage * 50 / 48)},
        "dropout": {"dropout": rounded(period / 2, 9)},
        "phase-jump": {"phase_jump": 20.0},
    }
    events = [Event.parse({"time": start, **changes[name]})]
    events += [Event(time=end, load_power=rig.load_power)] * (name == "pulse")
    return Scenario(settle=_SETTLING_PERIODS * period, duration=_PERIODS * period, events=tuple(events))


def default_pulses(config: Config) -> tuple[Scenario, ...]:
    """The load pulses that these settings can hold without anyone having chosen their power.

    The last is the preset for a larger capacitor, such as the one that a nameplate implies.
    """
    preset = scenario_preset("pulse", config)
    start, end = preset.events
    full = (start.changed(load_power=_scaled_pulse_power(config)), end)
    return Scenario(), preset, preset.changed(events=full)
