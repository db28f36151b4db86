"""The supply voltage that the sensors read before anything switches, against the nameplate."""

from kmpc_core.settings.config import Config

_TOLERANCE = 0.05  # of the nameplate


def true_bus_voltage(supply_rms: float, between_sensors: float, config: Config) -> float:
    """The bus voltage (V) at the set-point, if the supply is really as on the nameplate."""
    return config.objective.voltage * config.converter.supply_rms / (supply_rms * between_sensors)


def supply_warning(supply_rms: float, bus: float, config: Config, between_sensors: float = 1.0) -> str:
    """For readings (V) with the gates off. An error that both sensors share shows only against the nameplate."""
    rated, envelope = config.converter.supply_rms, config.envelope
    gain = supply_rms / rated
    if max(abs(gain - 1), abs(gain * between_sensors - 1)) <= _TOLERANCE:
        return ""
    true_bus = true_bus_voltage(supply_rms, between_sensors, config)
    past_trip = ""
    if true_bus > envelope.highest_voltage:  # the trip reads the same sensor, so it would act too late
        past_trip = f", which with its ripple could pass the trip level of {envelope.trip_voltage:g} V"
    return (
        f"With the gates off the supply reads {supply_rms:.3g} V, {gain - 1:+z.0%} against the nameplate's "
        f"{rated:g} V, and the bus {bus:.3g} V. If the voltage sensors are wrong, the set-point of "
        f"{config.objective.voltage:g} V is a true {true_bus:.3g} V{past_trip}. "
        "Measure the supply and the bus with a meter, and correct the supply voltage in the settings, "
        "or the two sensor gains of the connection."
    )
