"""Settings for a converter that is about to be measured, and for one that has been."""

from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter, power_at_current
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate, scaled_to_converter
from kmpc_core.settings.presets import default_pulses, scenario_preset
from kmpc_core.settings.scenario import Mismatch

INPUT_FILTER = ("input_capacitance", "supply_damping")
"""The inductor's sensor cannot see these, so measuring keeps them as typed."""
_SAME_LOAD = 0.04  # of the power at the limit
_MOST_DEFAULT_LOAD = 0.75  # of the same


def nameplate_of(config: Config) -> Nameplate:
    ratings = config.converter.model_dump(
        include={"supply_rms", "frequency", "topology", "switching_frequency", "control_frequency"}
    )
    return Nameplate(
        **ratings, voltage=config.objective.voltage, current_limit=config.objective.current_limit
    )


def _hidden_plant(config: Config) -> Converter:
    """The default resistor is sized for the default bus. On a higher one, nobody meant it to overload."""
    plant, voltage, default = config.plant, config.objective.voltage, Config()
    left_over = config.mismatch.conductance is None and plant.conductance == default.converter.conductance
    room = _MOST_DEFAULT_LOAD * power_at_current(plant, config.objective.current_limit)
    overloads = plant.conductance * voltage**2 + plant.load_power > room
    unmeant = left_over and overloads and voltage > default.envelope.trip_voltage
    return plant.changed(conductance=0.0) if unmeant else plant


def trusting_only_the_nameplate(config: Config, *, on_device: bool) -> Config:
    """Settings to begin commissioning with. On the simulator, `[mismatch]` then holds the whole hidden plant."""
    usual = config_from_nameplate(nameplate_of(config), config)
    simulator = usual.simulator.changed(model="switched") if on_device else config.simulator
    typed = config.converter.model_dump(include=set(INPUT_FILTER))
    return usual.changed(
        converter=typed | {"conductance": 0.0, "load_power": 0.0},
        objective=config.objective,
        simulator=simulator.changed(as_board=True),
        mismatch=Mismatch() if on_device else _hidden_plant(config).model_dump(),
        device=config.device,
        excitation=config.excitation.model_dump(include={"periods", "test_periods"}),
        link=config.link,
    )


def with_fitting_scenario(config: Config, typed: Config) -> Config:
    """With the scenario that was typed, unless that is the usual pulse of another load."""
    pulse, usual = scenario_preset("pulse", config), default_pulses(typed)
    is_pulse = any(typed.scenario.events == scenario.events for scenario in usual)
    if not is_pulse or all(
        abs((old.load_power or 0.0) - (new.load_power or 0.0)) < _SAME_LOAD * config.power_at_limit
        for old, new in zip(typed.scenario.events, pulse.events, strict=True)
    ):
        return config.changed(scenario=typed.scenario)
    is_whole_preset = typed.scenario in usual
    return config.changed(scenario=pulse if is_whole_preset else typed.scenario.changed(events=pulse.events))


def with_measured_converter(config: Config, measured: Converter, typed: Config) -> Config:
    """With the weights and the scenario that follow."""
    return with_fitting_scenario(scaled_to_converter(config.changed(converter=measured)), typed)
