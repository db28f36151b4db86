"""What mapped channels say of the converter: its supply and power quality, or a recording for identification."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Capture
from kmpc_core.files.importers.roles import Probe, find_channel, guess_roles, probed_signals
from kmpc_core.files.importers.tidying import episodes
from kmpc_core.settings.config import Config
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.harmonics import Harmonics, current_harmonics
from kmpc_core.signals.health.check import Stretch, checked_periods, checked_recording, whole_periods
from kmpc_core.signals.health.power_flow import NO_CURRENT, bus_confirms_power, flows_out
from kmpc_core.signals.metrics import harmonics, power_factor, power_factor_in_words, reactive_power, rms
from kmpc_core.signals.recording import Recording

_SAMPLES_PER_PERIOD = 200
REVERSED_PROBE = "power flows out of the rectifier, so the current probe is probably reversed"
_INTO_A_SOURCE = (
    "power flows into the rectifier though its load is negative, so the current probe is probably reversed"
)


@dataclasses.dataclass(frozen=True)
class Analysis:
    """Over the whole periods of steady supply, in SI units, with THD as a fraction."""

    frequency: float
    periods: int
    # Its magnitude, but negative with `reversed_probe`. NaN, like the current's THD, if there is too little current.
    power_factor: float
    current_thd: float
    voltage_thd: float
    supply_rms: float
    current_rms: float
    peak_current: float
    power: float
    dc_voltage: float  # NaN without a channel for v
    reversed_probe: bool
    warnings: tuple[str, ...]
    harmonics: Harmonics
    findings: tuple[Finding, ...]  # the faults among the warnings
    reactive_power: float = math.nan  # positive when the current lags

    def in_words(self) -> dict[str, str]:
        distortion = f"THD {self.current_thd:.1%}, " * math.isfinite(self.current_thd)
        return {
            "Frequency": f"{self.frequency:.3f} Hz",
            "Supply": f"{self.supply_rms:.4g} V rms, THD {self.voltage_thd:.1%}",
            "Current": f"{self.current_rms:.4g} A rms, {distortion}peak {self.peak_current:.4g} A",
            "Power": f"{self.power:.4g} W",
            "Power factor": power_factor_in_words(self.power_factor, self.power),
            **({"DC voltage": f"{self.dc_voltage:.4g} V"} if math.isfinite(self.dc_voltage) else {}),
        }


def _pooled(stretches: Sequence[Stretch], amplitudes: Sequence[Array]) -> Array:
    """Each order's rms over the stretches, which need not be in phase with each other."""
    weights = [stretch.grid.periods for stretch in stretches]
    return np.asarray(np.sqrt(np.average(np.square(amplitudes), 0, weights)))


def _voltage_thd(stretches: Sequence[Stretch]) -> float:
    amplitudes = _pooled(stretches, [harmonics(s.waves["vac"].ravel(), s.grid.periods) for s in stretches])
    return float(np.linalg.norm(amplitudes[2:]) / amplitudes[1])


def _frequency(stretches: Sequence[Stretch]) -> float:
    """Hz. A stretch shows it the more exactly, the longer it is."""
    weights = [stretch.grid.periods**2 for stretch in stretches]
    return float(np.average([stretch.grid.frequency for stretch in stretches], weights=weights))


def analyze(capture: Capture, probes: Mapping[str, Probe], *, mend: bool = False) -> Analysis:
    """Power quality from the channels mapped to `vac` and `i`."""
    if missing := [role for role in ("vac", "i") if role not in probes]:
        raise InputError(f"no channel for {' and '.join(missing)}; {capture.contents}")
    part = max(parts := episodes(capture), key=lambda part: len(part.channels[0].t))
    chosen = [f"the figures are those of the longest, part {parts.index(part) + 1}"] * (len(parts) > 1)
    given = probed_signals(part, {role: probes[role] for role in ("vac", "i", "v") if role in probes})
    stretches, signals, findings = checked_periods(given, _SAMPLES_PER_PERIOD, mend=mend)
    waves = {role: np.concatenate([stretch.waves[role] for stretch in stretches]) for role in signals}
    vac, i, power = waves["vac"], waves["i"], float(np.mean(waves["vac"] * waves["i"]))
    is_noise = any(finding.kind == NO_CURRENT for finding in findings)
    reversed_probe = power < 0 and any(
        flows_out(s.waves) and not bus_confirms_power(s.waves) for s in stretches
    )
    spectra = [current_harmonics(s.signals["i"], s.grid, rms(vac), power) for s in stretches]
    currents = _pooled(stretches, [np.array(found.currents) for found in spectra])
    spectrum = dataclasses.replace(spectra[0], currents=tuple(currents.tolist()), is_noise=is_noise)
    factor = math.nan if is_noise else power_factor(vac, i)
    return Analysis(
        frequency=_frequency(stretches),
        periods=len(vac),
        power_factor=factor if reversed_probe else abs(factor),
        current_thd=spectrum.thd,
        voltage_thd=_voltage_thd(stretches),
        supply_rms=rms(vac),
        current_rms=rms(i),
        peak_current=float(np.max(np.abs(signals["i"][1]))),
        power=power,
        dc_voltage=float(np.mean(waves["v"])) if "v" in signals else math.nan,
        reversed_probe=reversed_probe,
        warnings=(
            *capture.notes,
            *chosen,
            *(f.text for f in findings),
            *[f"{REVERSED_PROBE}: give i a negative factor, unless this is an inverter"] * reversed_probe,
        ),
        findings=tuple(findings),
        harmonics=spectrum,
        reactive_power=reactive_power(vac, i),
    )


def supply_frequency(capture: Capture) -> float:
    """Hz, from the channel that looks most like a supply; 0 if none does."""
    probes = guess_roles(capture)
    if not (probe := probes.get("vac") or probes.get("i")):
        return 0.0
    try:
        signals = probed_signals(capture, {"vac": probe})
        return _frequency(checked_periods(signals, _SAMPLES_PER_PERIOD, mend=True)[0])
    except InputError:
        return 0.0


def to_recording(
    capture: Capture,
    probes: Mapping[str, Probe],
    config: Config,
    *,
    phase: float | None = None,
    mend: bool = False,
) -> Recording:
    """The capture in step with its supply. Without `vac`, `phase` is the supply's phase at t = 0, in degrees."""
    if phase is not None and not math.isfinite(phase):
        raise InputError("the phase must be a finite number of degrees")
    signals = probed_signals(capture, probes)
    in_amperes = "u1" in probes and find_channel(capture, probes["u1"].channel).unit == "A"
    try:
        recording = checked_recording(
            capture.name, signals, config, phase=phase, inputs="current" if in_amperes else "duty", mend=mend
        )
    except InputError as error:
        hint = f"; {capture.contents}" if str(error).startswith("no channel") else ""
        raise InputError(f"{capture.name}: {error}{hint}") from None
    or_phase = "" if "vac" in probes else ", or correct the phase"
    waves = whole_periods(recording)
    has_source = config.operating_point.power < 0
    as_rectifier = {**waves, "i": -waves["i"]} if has_source else waves
    is_reversed = len(waves["i"]) > 0 and flows_out(as_rectifier) and not bus_confirms_power(waves)
    if is_reversed and "vac" in probes and np.nanmean(recording.vac * recording.mu) < 0:
        raise InputError(
            f"{capture.name}: both the current and the duty oppose the supply, so its probe is probably reversed: "
            "give vac a negative factor"
        )
    if is_reversed:
        why = _INTO_A_SOURCE if has_source else REVERSED_PROBE
        raise InputError(f"{capture.name}: {why}: give i a negative factor{or_phase}")
    if abs(np.nanmean(recording.mu)) > 0.25:
        raise InputError(f"{capture.name}: mu looks like a duty from 0 to 1: give it factor 2 and offset -1")
    if not in_amperes and np.nansum(recording.u1) < 0:
        raise InputError(
            f"{capture.name}: the duty opposes the supply, as on a bridge wired the other way round: "
            f"give it a negative factor{or_phase}"
        )
    return dataclasses.replace(recording, source=f"file {capture.name}")
