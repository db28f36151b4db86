"""Whether a model, its data and the settings describe one converter."""

import math
from collections.abc import Sequence

import numpy as np

from kmpc_core.errors import InputError
from kmpc_core.estimation.estimator import Estimate, estimate
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.converter import PARTS, Converter, inductance_left
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.settings.tuning import Observables
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.health.check import is_faulty
from kmpc_core.signals.recording import Recording

# The ratio past which a value describes another converter, rather than the same one typed more carefully.
_RATIOS = {
    "supply_rms": 1.04,
    "frequency": 1.05,
    "inductance": 1.1,
    "capacitance": 1.1,
    "switching_frequency": 1.1,
    "resistance": 1.5,
    "dead_time": 1.5,
}
_MEASURABLE = ("inductance", "capacitance", "resistance", "dead_time")
_SATURATION_RATIO = 1.25  # of the inductance at the current limit
_VOLTAGE_RATIO = 1.22  # which covers the set-points that a live run may take
_MEASURED_SUPPLY_RATIO = 1.12  # a public supply may be 10% off its nameplate
_OTHER_NAMEPLATE = 1.5  # a ratio of supplies
_LOAD_SHARE = 0.25  # of the power at the current limit
_DRIFT_SHARE = 0.1  # of the set-point, in one update


def _apart(then: float, now: float, ratio: float) -> bool:
    return max(then, now) > ratio * min(then, now)


def _difference(name: str, unit: str, then: float, now: float) -> str:
    return f"{name} {with_unit(then, unit)}, not {with_unit(now, unit)}"


def _parts_are_unknown(config: Config) -> bool:
    """A real converter has its parts, whether or not anyone typed them."""
    ideal = all(getattr(config.converter, key) == Converter.info(key).default for key in PARTS)
    return ideal and config.is_on_hardware


def _effects_of_parts(rig: Converter, design: Config) -> dict[str, tuple[str, str, float, float]]:
    """What the parts of `rig` make of the design at the supply's frequency: name, unit, value and ratio."""
    own, limit = design.converter, design.objective.current_limit
    left = inductance_left(rig, limit, limit)
    inductance = own.inductance + rig.supply_inductance
    resistance = own.resistance + rig.supply_resistance + rig.esr
    supply = own.supply_rms - math.sqrt(8) / math.pi * 2 * rig.device_drop
    return {
        "supply_inductance": ("inductance including the grid", "H", inductance, _RATIOS["inductance"]),
        "supply_resistance": (
            "resistance including the grid and the ESR",
            "Ω",
            resistance,
            _RATIOS["resistance"],
        ),
        "saturation": ("inductance at the limit", "H", own.inductance * left, _SATURATION_RATIO),
        "device_drop": ("supply less the semiconductor drop", "V", supply, _RATIOS["supply_rms"]),
    }


def _part_differences(then: Config, now: Config) -> dict[str, str]:
    before, after = (_effects_of_parts(config.converter, now) for config in (then, now))
    found = {
        key: _difference(name, unit, value, after[key][2])
        for key, (name, unit, value, ratio) in before.items()
        if _apart(value, after[key][2], ratio)
    }
    return {} if found and (_parts_are_unknown(then) or _parts_are_unknown(now)) else found


def rig_differences(then: Config, now: Config, inputs: InputKind = "duty") -> dict[str, str]:
    """The values that make `then` another converter than `now`, in words, by key.

    Where the `inputs` are a current, the inner loop hides the parts from the data and the model.
    """
    if then is now:
        return {}
    found = {}
    for key, ratio in _RATIOS.items():
        pair = getattr(then.converter, key), getattr(now.converter, key)
        if _apart(*pair, ratio):
            info = Converter.info(key)
            found[key] = _difference(info.label.lower(), info.unit, *pair)
    if _apart(then.objective.voltage, now.objective.voltage, _VOLTAGE_RATIO):
        found["voltage"] = _difference("bus", "V", then.objective.voltage, now.objective.voltage)
    loads = [
        c.converter.conductance * then.objective.voltage**2 + c.converter.load_power for c in (then, now)
    ]
    if abs(loads[0] - loads[1]) > _LOAD_SHARE * abs(now.power_at_limit):
        found["load"] = _difference("load", "W", then.operating_point.power, now.operating_point.power)
    return found | (_part_differences(then, now) if inputs == "duty" else {})


def untyped_parts(config: Config) -> list[str]:
    """A warning if the nameplate describes another converter, while L and C are still the defaults."""
    rig, usual = config.converter, Converter()
    kept = (rig.inductance, rig.capacitance) == (usual.inductance, usual.capacitance)
    if not (kept and _apart(rig.supply_rms, usual.supply_rms, _OTHER_NAMEPLATE)):
        return []
    return [
        f"The inductance and the capacitance are still those of the paper's {usual.supply_rms:g} V rig: "
        "commission this converter, or type its own."
    ]


def operating_levels(recordings: Sequence[Recording]) -> tuple[float, float]:
    """The supply's rms and the bus's mean (V) in the data. Some whole periods are enough to tell."""
    heads = [(r.vac[: 20 * r.samples_per_period], r.v[:: max(len(r.v) // 499, 1)]) for r in recordings]
    vac, v = (np.concatenate(parts) for parts in zip(*heads, strict=True))
    vac, v = vac[np.isfinite(vac)], v[np.isfinite(v)]
    return (math.sqrt(vac.dot(vac) / len(vac)), float(v.mean())) if len(vac) and len(v) else (math.nan,) * 2


def _measured_differences(supply: float, frequency: float, bus: float, config: Config) -> dict[str, str]:
    rig = config.converter
    pairs = {
        "supply_rms": ("supply", "V", supply, rig.supply_rms, _MEASURED_SUPPLY_RATIO),
        "frequency": ("frequency", "Hz", frequency, rig.frequency, _RATIOS["frequency"]),
        "voltage": ("bus", "V", bus, config.objective.voltage, _VOLTAGE_RATIO),
    }
    return {
        key: _difference(name, unit, then, now)
        for key, (name, unit, then, now, ratio) in pairs.items()
        if math.isfinite(then) and _apart(then, now, ratio)
    }


def estimate_if_any(recording: Recording, config: Config) -> Estimate | None:
    try:
        return estimate(recording, config)
    except InputError:
        return None


def _stated_differences(recording: Recording, config: Config) -> dict[str, str]:
    """From the settings that it ran under. On a board those were only typed, so its own data outrank them."""
    if recording.origin is Origin.FILE:
        return {}
    stated = rig_differences(recording.config, config, recording.inputs)
    keys = stated.keys() & {*_MEASURABLE, *PARTS}
    if keys and recording.origin is Origin.DEVICE and (found := estimate_if_any(recording, config)):
        return {
            key: text
            for key, text in stated.items()
            if not (key in keys and found.allows(key, getattr(config.converter, key)))
        }
    return stated


def recording_differences(recording: Recording, config: Config) -> dict[str, str]:
    """A file shows its levels only. What was collected here also tells the settings that it ran under."""
    supply, bus = operating_levels([recording])
    if recording.origin is not Origin.FILE and not all(int(f) & Flag.GATES_ON for f in recording.flags[:1]):
        bus = math.nan  # from before a run, when only the diodes hold it
    return _stated_differences(recording, config) | _measured_differences(
        supply, recording.frequency, bus, config
    )


def better_measurement(found: Estimate, recordings: Sequence[Recording], config: Config) -> Recording | None:
    """One of `recordings` that confirms the settings, and measures the converter far better than `found`."""
    for recording in recordings:
        other = estimate_if_any(recording, config)
        if not (other and other.is_clearly_better_than(found)) or other.is_of_another_converter(config):
            continue
        if not other.disagreements(config):
            return recording
    return None


def refuted_values(recording: Recording, config: Config, others: Sequence[Recording] = ()) -> list[str]:
    """Words for each typed part that the recording shows to be otherwise, unless better data confirm it.

    The simulator's parts are known to fit.
    """
    found = None if recording.origin is Origin.SIMULATOR else estimate_if_any(recording, config)
    if not (found and (refuted := found.disagreements(config))):
        return []
    return [] if better_measurement(found, others, config) else refuted


def data_mismatches(
    recordings: Sequence[Recording], config: Config, others: Sequence[Recording] = ()
) -> list[str]:
    """A line for each recording that is of another converter than the settings describe.

    `others` are not judged, but may confirm the settings.
    """
    mismatches = []
    for recording in recordings:
        if found := recording_differences(recording, config):
            mismatches.append(
                f"Recording {recording.name!r} is of another converter than the settings: {'; '.join(found.values())}. "
                "Correct the settings, or the probes' factors."
            )
        elif not is_faulty(recording) and (
            refuted := refuted_values(recording, config, (*recordings, *others))
        ):
            advice = (
                "Adopt the measured values, on the Converter page of Identify or with `kmpc estimate --out`."
                if estimate(recording, config).corrects_precisely(config)
                else "That is only a rough measurement: check the typed value, or commission the converter."
            )
            mismatches.append(
                f"Recording {recording.name!r} disagrees with the settings: it shows {'; '.join(refuted)}. {advice}"
            )
    return mismatches


def settings_of_data(recording: Recording, config: Config) -> Config:
    """`config`, with the converter that the recording ran on if that is known to be another."""
    own = recording.config
    if not _stated_differences(recording, config):
        return config
    return own.changed(observables=config.observables, fast_observables=config.fast_observables)


def _drifts_away(model: KoopmanModel, config: Config) -> bool:
    """Whether the design's steady state is far from steady in the model: all that a bare A and B can show."""
    point, voltage = config.operating_point, config.objective.voltage
    angle = 2 * math.pi * np.arange(model.samples_per_period) / model.samples_per_period
    z = model.lifting.measure_all(point.current * np.sin(angle), np.full(len(angle), voltage))[-1]
    u = np.array((point.u1, point.u2) if model.inputs == "duty" else (point.current, 0.0))
    state = model.lifting.steady_state(z, u, 0)
    drift = np.abs(model.readout @ (model.A @ state + model.B @ model.lifting.input_map(1) @ u - state))
    return bool(max(drift[:2]) > config.objective.current_limit or drift[2] > _DRIFT_SHARE * voltage)


def _changed_observables(model: KoopmanModel, config: Config) -> list[str]:
    def changes(made: Observables) -> list[str]:
        wanted = config.observables_for(model.inputs)
        if model.inputs == "duty" and (config.is_on_hardware or model.config.is_on_hardware):
            made, wanted = made.for_delay(), wanted.for_delay()
        return [key for key, value in wanted if getattr(made, key) != value]

    # A variation, or a model from MATLAB, has observables of its own on purpose.
    return changes(model.dictionary) and changes(model.config.observables_for(model.inputs))


def model_mismatches(model: KoopmanModel, config: Config) -> list[str]:
    """Why the model should not be trusted under these settings. Empty if they are compatible."""
    name, mismatches = f"Model {model.name!r}", []
    differences = rig_differences(model.config, config, model.inputs)
    if math.isfinite(model.supply_rms):  # what the data showed outranks what was typed at the time
        measured = _measured_differences(model.supply_rms, model.frequency, model.bus_voltage, config)
        then = _measured_differences(model.supply_rms, model.frequency, model.bus_voltage, model.config)
        differences = {key: text for key, text in differences.items() if key not in then} | measured
    if differences:
        mismatches.append(
            f"{name} is of another converter than the settings: {'; '.join(differences.values())}. "
            "Identify again on this converter, or restore the settings."
        )
    elif not math.isfinite(model.supply_rms) and model.can_measure and _drifts_away(model, config):
        mismatches.append(
            f"{name} is probably of another converter than the settings: it has no steady state near "
            f"{config.objective.voltage:g} V and {config.operating_point.current:.3g} A. Check the settings."
        )
    if keys := _changed_observables(model, config):
        mismatches.append(
            f"{name} was identified before the observables changed ({', '.join(keys)}), and keeps its own. "
            "Identify again, or restore them."
        )
    return mismatches
