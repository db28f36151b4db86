"""Measures the converter that recordings came from."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from kmpc_core.errors import InputError, expect
from kmpc_core.estimation.bus_capacitance import Evidence
from kmpc_core.estimation.converter_equations import MOST_SAMPLES, Scales, Signals, fundamental
from kmpc_core.estimation.diode_current import saturation_from_diodes
from kmpc_core.estimation.equation_solving import Figures, Solution, solve, solve_for_any_carrier
from kmpc_core.estimation.regression import SIGNIFICANCE, Figure
from kmpc_core.estimation.reported_values import (
    CAPACITANCE_NOTES,
    CAPACITANCE_OR_LOAD,
    MOST_UNCERTAINTY,
    MOVE_THE_BUS,
    Report,
    report,
)
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.settings.config import Config, expect_config
from kmpc_core.settings.converter import PARTS, Converter
from kmpc_core.settings.measured import INPUT_FILTER, with_fitting_scenario, with_measured_converter
from kmpc_core.settings.modulation import Modulation, Topology
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate
from kmpc_core.settings.presets import rounded
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.health.check import health_warnings
from kmpc_core.signals.health.duty import TOTEM_POLE
from kmpc_core.signals.recording import Recording, Waveforms

_LEAST_PERIODS = 6
_CARRIER_UNCERTAINTY = 0.15  # of one that was found from the data, and of the dead time with it
_GAIN_ERROR = 0.1
_ANOTHER_LEVEL, _ANOTHER_FREQUENCY = 1.25, 1.05  # ratios past which the settings describe another converter
_SUPPLY_WANDER = 0.01  # of the frequency
_USUAL_LOAD = 0.65  # of the current limit
_UNSEEN_PARTS = (*INPUT_FILTER, "slow_leg_capacitance", "slow_leg_delay")
_LOAD = ("conductance", "load_power")
# A typed value is wrong if it is this share off, and far outside the measurement's uncertainty.
_DISAGREEMENT = {"inductance": 0.25, "capacitance": 0.15}
_REFUTING, _CONSISTENT = 4.0, 2.0  # standard deviations
_PRECISE, _ROUGH = 0.02, 0.05  # relative uncertainties
_CLEARLY_BETTER = 0.5  # a ratio of uncertainties


def _in_words(key: str, value: float) -> str:
    """An inductance or a capacitance."""
    scale, prefix = (1e3, "m") if float(f"{value:.3g}") >= 1e-3 else (1e6, "µ")
    return f"{rounded(value * scale):g} {prefix}{Converter.info(key).unit}"


def _is_another_converter(supply_rms: float, frequency: float, bus: float, config: Config) -> bool:
    rig, voltage = config.converter, config.objective.voltage
    pairs = (
        (supply_rms, rig.supply_rms, _ANOTHER_LEVEL),
        (bus, voltage, _ANOTHER_LEVEL),
        (frequency, rig.frequency, _ANOTHER_FREQUENCY),
    )
    return supply_rms * math.sqrt(2) >= voltage or any(max(a, b) > ratio * min(a, b) for a, b, ratio in pairs)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`converter` and `uncertainty` (one standard deviation) have the keys of `[converter]` that the data show."""

    converter: dict[str, float]
    uncertainty: dict[str, float]
    warnings: list[str]  # why the result may be wrong
    untold: list[str]  # what such data cannot tell
    terms: dict[str, float]  # every coefficient of the equations, the sensors' errors among them
    _absent: dict[str, Figure] = field(default_factory=dict, repr=False)
    topology: Topology = (
        "bipolar"  # that the values rest on: the typed one, unless the logged duty shows another
    )

    def _relative_uncertainty(self, key: str) -> float:
        return self.uncertainty[key] / self.converter[key] if key in self.converter else math.inf

    @property
    def _imprecision(self) -> float:
        """Of L and C together, by which estimates are ranked."""
        return math.hypot(
            *(min(self._relative_uncertainty(key), 2 * MOST_UNCERTAINTY) for key in _DISAGREEMENT)
        )

    def is_clearly_better_than(self, other: "Estimate") -> bool:
        return not self.warnings and self._imprecision < _CLEARLY_BETTER * other._imprecision

    def allows(self, key: str, value: float) -> bool:
        """Whether the data measure that key, and the value lies within their uncertainty."""
        measured, deviation = self.converter.get(key, math.nan), self.uncertainty.get(key, 0.0)
        return abs(measured - value) <= deviation * (
            SIGNIFICANCE if deviation > _ROUGH * measured else _CONSISTENT
        )

    def measured(self, typed: Converter) -> Converter:
        """`typed` with every measured value, less the parts that the data could show and do not."""
        shown = {key: rounded(value, 4) for key, value in self.converter.items()}
        ideal = {key: getattr(Converter(), key) for key in PARTS if key not in _UNSEEN_PARTS}
        if abs(shown["frequency"] / typed.frequency - 1) < _SUPPLY_WANDER:
            del shown["frequency"]
        return typed.changed(**ideal | shown, topology=self.topology)

    def _stands(self, key: str, value: float) -> bool:
        """Whether a value in the settings, which may come from better data, outlasts this estimate."""
        if key in self._absent:
            ideal, deviation = self._absent[key]
            return abs(value - ideal) <= _REFUTING * deviation
        if key not in self.uncertainty:
            return key not in self.converter
        precise = self.uncertainty[key] <= _PRECISE * self.converter[key]
        is_absent = key in PARTS and value == Converter.info(key).default
        return not (precise or is_absent) and self.allows(key, value)

    def _improved(self, typed: Converter) -> Converter:
        """`typed` with the values that are precise or that contradict it."""
        kept = {key: value for key, value in typed if self._stands(key, value)}
        if not kept.keys() >= set(_LOAD):  # G and P share one power between them
            kept = {key: value for key, value in kept.items() if key not in _LOAD}
        del kept["topology"]
        if "saturation" not in kept:
            kept.pop("saturation_current", None)
        return self.measured(typed).changed(**kept)

    def is_of_another_converter(self, config: Config) -> bool:
        """Whether even the supply or the bus is not that of the settings."""
        levels = self.converter["supply_rms"], self.converter["frequency"], self.terms["bus"]
        return _is_another_converter(*levels, config)

    def applied_to(self, config: Config) -> Config:
        """With the measured values, but for rough ones that only confirm the settings.

        Of another converter's settings, only the link and the polarity stay.
        """
        if has_gain_error(self.terms):
            raise InputError(
                f"the duty times the bus is {self.terms['gain']:.2f} times the supply, and the measured values "
                "share that error: check the probes' factors and the duty's scale"
            )
        try:
            if not self.is_of_another_converter(config):
                return with_fitting_scenario(
                    config.changed(converter=self._improved(config.converter)), config
                )
            control = self.terms["control frequency"]
            nameplate = Nameplate(
                supply_rms=self.converter["supply_rms"],
                frequency=rounded(self.converter["frequency"], 2),
                topology=self.topology,
                switching_frequency=self.terms["carrier"],
                control_frequency=control if control != self.terms["carrier"] else None,
                voltage=rounded(self.terms["bus"]),
                current_limit=self.terms["current limit"],
            )
            usual = config_from_nameplate(nameplate, config)
            return with_measured_converter(usual, self.measured(usual.converter), usual)
        except InputError as error:
            raise InputError(
                f"the measured values make no valid settings, so check the probes' factors: {error}"
            ) from None

    def _refutes(self, key: str, typed: float, its_deviation: float = 0.0) -> bool:
        measured, deviation = self.converter.get(key, math.nan), self.uncertainty.get(key, 0.0)
        margin = max(
            _DISAGREEMENT[key] * min(typed, measured), _REFUTING * math.hypot(deviation, its_deviation)
        )
        return abs(measured - typed) > margin

    def _refuted(self, config: Config) -> list[str]:
        return [key for key in _DISAGREEMENT if self._refutes(key, getattr(config.converter, key))]

    def disagreements(self, config: Config) -> list[str]:
        """Words for each typed value that the data refute."""
        typed = config.converter.topology
        return [f"topology {self.topology}, not {typed}"] * (self.topology != typed) + [
            f"{key} {_in_words(key, self.converter[key])} ± {self._relative_uncertainty(key) * 100:.2g}%, "
            f"not {_in_words(key, getattr(config.converter, key))}"
            for key in self._refuted(config)
        ]

    def corrects_precisely(self, config: Config) -> bool:
        """Whether each value that it refutes is measured well enough to replace the typed one."""
        return all(self._relative_uncertainty(key) <= _ROUGH for key in self._refuted(config))


def has_gain_error(terms: dict[str, float]) -> bool:
    """Whether the duty times the bus is far from the supply, which makes every measured value unreliable."""
    return abs(terms["gain"] - 1) > _GAIN_ERROR


def _switched_periods(data: Waveforms) -> int:
    if data.origin is Origin.FILE:
        return data.periods
    return int(np.sum(data.flagged(Flag.GATES_ON)[:MOST_SAMPLES])) // data.samples_per_period


def _usable(recordings: Sequence[Waveforms]) -> list[Waveforms]:
    if not recordings:
        raise InputError("choose at least one recording to estimate from")
    for recording in recordings:
        expect(recording, Waveforms, "estimate takes recordings or runs")
        if not np.isfinite(recording.mu).any():
            raise InputError(
                f"{recording.name!r} has no duty, without which the converter cannot be estimated"
            )
    if not (long_enough := [r for r in recordings if _switched_periods(r) >= _LEAST_PERIODS]):
        raise InputError(
            f"too short: estimating the converter needs {_LEAST_PERIODS} supply periods with the gates on"
        )
    for name in ("i", "v", "vac", "mu"):
        values = np.concatenate([getattr(recording, name) for recording in long_enough])
        values = values[np.isfinite(values)]
        if not len(values) or np.ptp(values) <= 1e-4 * np.max(np.abs(values)):
            raise InputError(f"{name} does not change in the data: check its probe and its channel")
    return long_enough


def scales_of(recordings: Sequence[Waveforms], config: Config) -> tuple[Scales, bool]:
    """The converter's size, and whether the settings plainly describe another converter."""
    rig, limit = config.converter, config.objective.current_limit
    logged_as_totem_pole = any(
        finding.kind == TOTEM_POLE
        for r in recordings
        if isinstance(r, Recording)
        for finding in r.findings or ()
    )
    modulation = Modulation("totem-pole", rig.switching_frequency) if logged_as_totem_pole else rig.modulation
    signals = [Signals(recording, modulation, rig.interrupt_frequency, limit) for recording in recordings]
    supply, bus = fundamental(signals, "vac").real, float(np.nanmean(np.concatenate([s.v for s in signals])))
    if not (supply > 0 and bus > 0):
        raise InputError("the data show no supply, or no positive bus: check the channels of vac and v")
    current, frequency = fundamental(signals, "i").real, float(np.mean([s.frequency for s in signals]))
    imported = all(recording.origin is Origin.FILE for recording in recordings)
    if foreign := imported and _is_another_converter(supply / math.sqrt(2), frequency, bus, config):
        largest = float(np.nanquantile(np.abs(np.concatenate([s.i for s in signals])), 0.95))
        limit = rounded(max(abs(current) / _USUAL_LOAD, largest), 2)
    return Scales(supply, frequency, bus, limit, modulation, rig.interrupt_frequency), foreign


_reports: WeakKeyDictionary[Waveforms, dict[tuple[Scales, bool], tuple[Report, Solution]]] = (
    WeakKeyDictionary()
)


def _solved(recordings: Sequence[Waveforms], config: Config, priors: Figures) -> tuple[Report, Solution]:
    """Remembered for a single recording, since the window and the warnings ask again and again."""
    scales, foreign = scales_of(recordings, config)
    scales = scales._replace(priors=tuple(priors.items()))
    known = _reports.setdefault(recordings[0], {}) if len(recordings) == 1 else {}
    if (scales, foreign) not in known:
        solution = (solve_for_any_carrier if foreign else solve)(recordings, scales)
        known[scales, foreign] = report(solution), solution._replace(signals=[])
    return known[scales, foreign]


def _joint_estimate(
    recordings: Sequence[Waveforms], config: Config, priors: Figures | None = None
) -> Estimate:
    reported, (_, scales, _, known, evidence) = _solved(recordings, config, priors or {})
    found, warnings, untold = dict(reported.found), list(reported.warnings), list(reported.untold)
    if has_gain_error(known):
        warnings.append(
            f"The duty times the bus is {known['gain']:.2f} times the supply, where it should be about 1: "
            "check the gains of both voltage sensors, and that the duty runs from −1 to 1."
        )
    if scales.carrier != config.converter.switching_frequency:
        found["switching_frequency"] = Figure(scales.carrier, _CARRIER_UNCERTAINTY * scales.carrier)
        untold.insert(
            0, "The carrier is a rough guess, and so is the dead time: type it, and estimate again."
        )
        if dead_time := found.get("dead_time"):
            found["dead_time"] = dead_time.widened(_CARRIER_UNCERTAINTY * dead_time.value)
    if scales.modulation.topology != config.converter.topology:
        untold.insert(0, "The duty was logged as that of a totem-pole, so the values assume that topology.")
    result = Estimate(
        {key: figure.value for key, figure in found.items()},
        {key: figure.deviation for key, figure in found.items() if figure.deviation < math.inf},
        warnings,
        untold,
        known | {"bus": scales.bus},
        reported.absent,
        scales.modulation.topology,
    )
    unchecked = evidence is Evidence.RIPPLE and not (
        has_gain_error(known) or result.is_of_another_converter(config)
    )
    if unchecked and "capacitance" in result._refuted(config):
        shown, _ = result.converter.pop("capacitance"), result.uncertainty.pop("capacitance")
        untold.remove(CAPACITANCE_NOTES[evidence])
        warnings.append(
            f"{CAPACITANCE_OR_LOAD}. Under a smooth load it would be {_in_words('capacitance', shown)}, not "
            f"{_in_words('capacitance', config.converter.capacitance)}. {MOVE_THE_BUS}."
        )
    return result


def _best_estimate(recordings: Sequence[Waveforms], config: Config) -> Estimate:
    """Pooled with good data, poor data would only add their errors. They are pooled if none is good alone."""
    singles: dict[Waveforms, Estimate] = {}
    for recording in recordings:
        with contextlib.suppress(InputError):
            singles[recording] = _joint_estimate([recording], config)
    if not singles:
        return _joint_estimate(recordings, config)
    source, best = min(
        singles.items(), key=lambda item: (has_gain_error(item[1].terms), item[1]._imprecision)
    )
    contradictions = [
        f"The recordings are not of one converter: {other.name!r} shows {key} "
        f"{_in_words(key, found.converter[key])}. The values are from {source.name!r}."
        for other, found in singles.items()
        for key in _DISAGREEMENT
        if key in found.converter and best._refutes(key, found.converter[key], found.uncertainty[key])
    ]
    if len(recordings) > 1 and not contradictions and best._imprecision > _ROUGH:
        pooled = _joint_estimate(recordings, config)
        if pooled._imprecision < best._imprecision:
            return pooled
    best.warnings.extend(contradictions)
    if len(recordings) > 1 and not contradictions:
        best.untold.append(f"The values are from {source.name!r}, which measures the converter best.")
    return best


def estimate(recordings: Sequence[Waveforms] | Waveforms, config: Config | None = None) -> Estimate:
    """Of the settings, the values depend only on the modulation, the control frequency and the current limit."""
    recordings = _usable(list(recordings) if isinstance(recordings, Iterable) else [recordings])
    expect_config(config := config or recordings[0].config)
    found = _best_estimate(recordings, config)
    imported = [r for r in recordings if isinstance(r, Recording) and r.origin is Origin.FILE]
    found.warnings[:0] = health_warnings(imported, for_model=False)
    return found


def estimate_with_diodes(switching: Recording, gates_off: Recording, config: Config) -> Estimate:
    """As `estimate` of the first. Saturation that its noise hides is taken from the diodes' current in the second."""
    found = estimate(switching, config)
    if "saturation" in found.converter or not (priors := saturation_from_diodes(gates_off, found.terms)):
        return found
    return _joint_estimate([switching], config, priors)
