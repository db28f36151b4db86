"""What is wrong with a converter's wiring, as far as it shows with the gates off."""

import math

from kmpc_core.estimation.gates_off import AtRest
from kmpc_core.estimation.supply_check import supply_warning, true_bus_voltage
from kmpc_core.settings.config import Config
from kmpc_core.settings.si_prefixes import with_unit

CHECK_INDUCTOR = "check that the inductor is not shorted, and the gain of the current sensor"
_SUPPLY_ERROR, _FREQUENCY_ERROR = 0.2, 0.05
_LEAST_BUS, _MOST_LOADED_BUS = 0.65, 1.1  # of the supply's crest
_DIODE_DROP = (-0.08, 0.15)  # of the crest: what semiconductors, resistance and sound sensors can account for
_MOST_OFFSET, _MOST_NOISE = 0.05, 0.04  # of the current limit
_LOADED = 0.02  # of the power at the limit
_SILENT = 6.0  # of the noise
_RIPPLING = 0.002  # of the bus
_SHORTED = 0.8  # of the inductance whose ripple alone would reach the limit
# The most that a sound rectifier loses: V, and a share of the crest.
_SEMICONDUCTOR_DROPS, _OTHER_DROPS = 3.0, 0.03


def inductance_at_limit(config: Config) -> float:
    """The inductance (H) whose switching ripple alone would reach the current limit."""
    objective = config.objective
    return config.converter.modulation.largest_half_ripple(objective.voltage, 1.0) / objective.current_limit


def _gain_between_sensors(found: AtRest, config: Config) -> float:
    """Of the DC sensor over the AC sensor. The diodes tie the bus to the supply peak, less their drops."""
    # Without conduction the bus may have been left charged.
    ratio = 1 - found.diode_drop if math.isfinite(found.diode_drop) else min(found.bus_over_crest, 1.0)
    return min(max(1.0, ratio), ratio + _SEMICONDUCTOR_DROPS / config.converter.supply_peak + _OTHER_DROPS)


def calibration_warning(found: AtRest, config: Config) -> str:
    """`supply_warning`, with the gain of the DC sensor checked against the diodes too."""
    return supply_warning(found.supply_rms, found.bus, config, _gain_between_sensors(found, config))


def reason_not_to_boost(found: AtRest, config: Config) -> str:
    """For sound wiring. Empty if the bus can be lifted to its set-point."""
    envelope, limit = config.envelope, config.objective.current_limit
    true_bus = true_bus_voltage(found.supply_rms, _gain_between_sensors(found, config), config)
    # The trip reads the same sensor, so it would act too late.
    if calibration_warning(found, config) and true_bus > envelope.highest_voltage:
        return (
            f"the bus was not lifted: with the supply reading {found.supply_rms:.3g} V for the nameplate's "
            f"{config.converter.supply_rms:g} V, the true bus could reach {true_bus:.3g} V, and with its ripple "
            f"pass the trip level of {envelope.trip_voltage:g} V. Check the gains of both voltage sensors"
        )
    if found.power > (available := found.supply_rms * limit / math.sqrt(2)):
        return (
            f"the load takes {found.power:.0f} W, more than the {available:.0f} W that the current limit can "
            "supply. Lower the load"
        )
    return ""


def wiring_fault(found: AtRest, config: Config) -> str:
    """The likeliest reason why it would not be safe to go on. Empty if there is none."""
    rig, limit = config.converter, config.objective.current_limit
    rated = rig.supply_peak * limit / 2
    silent = found.peak_current <= max(_SILENT * found.current_noise, 0.01 * limit) + abs(
        found.current_offset
    )
    checks = (
        (
            abs(found.supply_rms / rig.supply_rms - 1) > _SUPPLY_ERROR,
            f"the supply reads {found.supply_rms:.3g} V, where the nameplate has {rig.supply_rms:g} V: "
            "check the supply, and the gain of its sensor",
        ),
        (
            abs(found.frequency / rig.frequency - 1) > _FREQUENCY_ERROR,
            f"the supply is at {found.frequency:.4g} Hz, where the nameplate has {rig.frequency:g} Hz: "
            "check that, and the control frequency",
        ),
        (
            found.bus_over_crest < _LEAST_BUS,
            f"the bus reads {found.bus:.3g} V, far below the supply's crest: check the bus sensor's sign and gain, "
            "the fuse, and that the precharge resistor is bypassed",
        ),
        (
            found.bus_over_crest > _MOST_LOADED_BUS and found.power > _LOADED * rated,
            f"the diodes conduct, yet the bus reads {found.bus_over_crest:.2f} times the supply's crest: "
            "the gain of the bus sensor or of the AC voltage sensor is wrong",
        ),
        (
            found.diode_drop < _DIODE_DROP[0] or found.diode_drop > _DIODE_DROP[1],
            f"while the diodes conduct, the bus reads {1 - found.diode_drop:.2f} times the supply: "
            "the gain of the bus sensor or of the AC voltage sensor is wrong",
        ),
        (
            found.bus > config.envelope.trip_voltage,
            f"the bus reads {found.bus:.3g} V, above its trip: check the gain of its sensor, or discharge it",
        ),
        (
            found.power < -_LOADED * rated,
            f"{-found.power:.3g} W seem to flow back through the diodes: "
            "the current sensor or the AC voltage sensor is reversed",
        ),
        (
            silent and found.bus_ripple > _RIPPLING * found.bus + found.voltage_noise / 2,
            "the bus ripples under a load, yet no current reads: check the current sensor",
        ),
        (
            silent and found.bus_over_crest < 1 - _DIODE_DROP[1],
            f"no current flows, yet the bus reads only {found.bus_over_crest:.2f} times the supply's crest: "
            "the gain of the bus sensor or of the AC voltage sensor is wrong, or the fuse is open",
        ),
        (
            found.inductance < _SHORTED * inductance_at_limit(config),
            f"the diodes' current shows only {with_unit(max(found.inductance, 0.0), 'H', 2)}, whose ripple would pass "
            f"the limit: {CHECK_INDUCTOR}",
        ),
        (
            abs(found.current_offset) > _MOST_OFFSET * limit,
            f"the current reads {found.current_offset:.3g} A where none flows, even after nulling: "
            "check its sensor, or set link.current_offset",
        ),
        (
            found.current_noise > _MOST_NOISE * limit,
            f"the current's reading has {found.current_noise:.2g} A of noise: check its sensor's wiring and gain",
        ),
        (
            found.supply_rms * math.sqrt(2) >= config.objective.voltage,
            f"the supply's crest, {found.supply_rms * math.sqrt(2):.3g} V, is not below the set-point",
        ),
    )
    return next((words for failed, words in checks if failed), "")
