"""The loads and the disturbances that a design is tried on, scaled to its converter."""

import math
from typing import NamedTuple

from kmpc_core.settings.config import Config
from kmpc_core.settings.presets import rounded
from kmpc_core.settings.scenario import Event

PHASES = (0.0, 30.0, 60.0, 90.0, 120.0, 150.0)  # degrees of delay; the power repeats each half period
LOAD_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)
SETTLING_PERIODS = 50
_DIPS = (
    (0.0, 0.5),
    (0.0, 1.0),
    (0.4, 2.0),
    (0.7, 25.0),
    (0.8, 50.0),
)  # the share that is left, and for how many periods
_TOLERANCES = {
    "L −30%": ("inductance", 0.7),
    "L +30%": ("inductance", 1.3),
    "C −20%": ("capacitance", 0.8),
    "C +20%": ("capacitance", 1.2),
    "r × 3": ("resistance", 3.0),
    "f −2%": ("frequency", 0.98),
    "f +2%": ("frequency", 1.02),
}
_FIRST_PERIOD, _LAST_PERIODS = 2, 25  # before the disturbance, and after it


class Case(NamedTuple):
    name: str
    config: Config
    of_supply: bool = False


def delayed(config: Config, degrees: float) -> Config:
    delay = degrees / (360 * config.converter.frequency)
    return config.changed(
        scenario={"events": [e.changed(time=e.time + delay) for e in config.scenario.events]}
    )


def off_design(config: Config) -> dict[str, dict[str, float]]:
    """The mismatch of each part's tolerance."""
    return {name: {key: getattr(config.plant, key) * factor} for name, (key, factor) in _TOLERANCES.items()}


def _load_power(config: Config) -> float:
    return config.plant.load_power + config.plant.conductance * config.objective.voltage**2


def full_load(config: Config) -> float:
    """W. Negative for a converter whose own load is a source, which is then tried in that direction."""
    half, own = abs(config.power_at_limit) / 2, _load_power(config)
    return math.copysign(config.qualify.full_load or rounded(max(abs(own), half), 4), own or 1.0)


def _load(config: Config, share: float) -> dict[str, float]:
    """The plant's own kind of load, made smaller. What it lacks of the full load is of constant power."""
    wanted, resistive = full_load(config), config.plant.conductance * config.objective.voltage**2
    kept = min(wanted / _load_power(config), 1.0) if resistive and _load_power(config) else 0.0
    constant = share * (wanted - kept * resistive)
    return {
        "conductance": share * kept * config.plant.conductance,
        "load_power": constant if config.plant.load_power < 0 else max(constant, 0.0),
    }


def at_load(config: Config, share: float, events: list[Event] | None = None) -> Config:
    """The controller is not told the load."""
    period, end = 1 / config.converter.frequency, max((event.end for event in events or []), default=0.0)
    scenario = {
        "settle": SETTLING_PERIODS * period,
        "duration": end + _LAST_PERIODS * period,
        "events": events or [],
    }
    return config.changed(mismatch=_load(config, share), scenario=scenario)


def cases(config: Config) -> list[Case]:
    period, supply = 1 / config.plant.frequency, config.plant.supply_rms
    start, found = _FIRST_PERIOD * period, []
    for share, periods in _DIPS:
        length = f"{periods:g} period{'s' * (periods > 1)}".replace("0.5", "half a")
        events = [Event(time=start, dropout=periods * period)]
        if share:
            events = [
                Event(time=start, supply_rms=share * supply),
                Event(time=start + periods * period, supply_rms=supply),
            ]
        name = f"Supply at {share:.0%} for {length}" if share else f"No supply for {length}"
        found.append(Case(name, at_load(config, 1.0, events), of_supply=True))
    low, full = LOAD_SHARES[0], LOAD_SHARES[-1]
    up, down = (
        at_load(config, before, [Event.parse({"time": start, **_load(config, after)})])
        for before, after in ((low, full), (full, low))
    )
    found += [Case("Load from 10 to 100%", up), Case("Load from 100 to 10%", down)]
    found += [
        Case(f"Load step with {name}", up.changed(mismatch=off)) for name, off in off_design(config).items()
    ]
    if timeline := config.scenario.timeline:
        of_supply = any(event.changes.keys() & {"supply_rms", "dropout", "phase_jump"} for event in timeline)
        settled = config.changed(scenario={"settle": min(config.scenario.settle, SETTLING_PERIODS * period)})
        found.append(Case("The scenario", settled, of_supply))
    return found
