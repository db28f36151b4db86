"""Whether a scenario is a fair test of the converter that it is set for."""

import functools

from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import power_at_current
from kmpc_core.settings.presets import RIGS, SCENARIOS, rig_preset, scenario_preset
from kmpc_core.settings.scenario import Event

_OTHER_SCALE = 2.0  # between the powers of two rigs at their limits
_SLIGHT = 0.02  # of the power at the limit


@functools.cache
def _preset_scenarios() -> list[tuple[str, float, str, tuple[Event, ...]]]:
    """Each rig preset's title and power, with each of its scenarios. Any rig can dump its load."""
    rigs = {title: rig_preset(name) for name, title in RIGS.items()}
    return [
        (title, abs(rig.power_at_limit), name, scenario_preset(name, rig).events)
        for title, rig in rigs.items()
        for name in SCENARIOS
        if name != "dump"
    ]


def _is_slight(config: Config) -> bool:
    """Whether it changes the load alone, and by too little to matter here."""
    rig, timeline = config.plant, config.scenario.timeline
    return bool(timeline) and all(
        event.changes.keys() == {"load_power"}
        and abs(event.changes["load_power"] - rig.load_power) < _SLIGHT * abs(config.power_at_limit)
        for event in timeline
    )


def late_event_warnings(config: Config) -> list[str]:
    end = config.scenario.duration
    late = [f"{event.time:g}" for event in config.scenario.events if event.time >= end]
    if not late:
        return []
    return [f"An event after the end of the run ({end:g} s) does not happen: at {', '.join(late[:5])} s."]


def scenario_warnings(config: Config) -> list[str]:
    """Why the figures of a run of this scenario may mean less than they seem to."""
    scenario, ours, remedy = (
        config.scenario,
        abs(config.power_at_limit),
        "Choose a scenario preset, or edit the events.",
    )
    warnings = late_event_warnings(config)
    for title, power, name, events in _preset_scenarios():
        other_scale = max(power, ours) > _OTHER_SCALE * min(power, ours)
        if other_scale and events == scenario.events != scenario_preset(name, config).events:
            return [
                *warnings,
                f"The scenario is another rig's ({title}), so it does not test this one. {remedy}",
            ]
    if _is_slight(config):
        warnings.append(
            f"The scenario hardly disturbs this converter, so its recovery means little. {remedy}"
        )
    return warnings


def power_warnings(config: Config) -> list[str]:
    """Each stretch of the scenario whose loads take more than a sinusoid at the current limit can supply."""
    state = dict(config.plant) | {"voltage": config.objective.voltage}
    limit, warnings = config.objective.current_limit, []
    changes = [(None, {}), *((event.time, event.changes) for event in config.scenario.timeline)]
    ends = [*(time for time, _ in changes[1:]), None]
    for (start, change), end in zip(changes, ends, strict=True):
        state |= change
        wanted = state["conductance"] * state["voltage"] ** 2 + state["load_power"]
        available = max(power_at_current(config.plant.model_copy(update=state), config.largest_sinusoid), 0.0)
        returnable = -power_at_current(config.plant.model_copy(update=state), -config.largest_sinusoid)
        if start is not None and start == end:
            continue
        since = "From the start" if start is None else f"From {start * 1e3:g} ms"
        until = "on" if end is None else f"to {end * 1e3:g} ms"
        if -wanted > returnable:
            warnings.append(
                f"{since} {until} the source on the bus gives {-wanted:.0f} W, but {limit:g} A can return only "
                f"{returnable:.0f} W: the bus must rise, or the current pass its limit."
            )
        elif wanted > available:
            warnings.append(
                f"{since} {until} the loads take {wanted:.0f} W, but {limit:g} A can supply only {available:.0f} W: "
                "the bus must sag, or the current pass its limit."
            )
    return warnings
