"""What a qualification measured, and its checks. Other limits need no new runs."""

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import NamedTuple

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.injection import WITHOUT_VOLTAGE_LOOP
from kmpc_core.qualification.cases import PHASES, Case, delayed, full_load
from kmpc_core.qualification.loop_gain import LoopGain, Margins, Response
from kmpc_core.settings.config import Config
from kmpc_core.settings.qualification import QualifyLimits
from kmpc_core.settings.reactive_power import least_power_factor
from kmpc_core.signals.harmonics import Harmonics
from kmpc_core.signals.metrics import Metrics

FIGURES = {"peak": "A", "dip": "V", "overshoot": "V", "recovery": "s"}
_METRICS = {"peak": "peak_current", "dip": "dip", "overshoot": "overshoot", "recovery": "recovery_time"}
_NO_RECOVERY = "it did not recover"
CHECK_HEADINGS = ("Check", "Value", "Limit", "Margin", "Result")
_FORMS = {"A": (1, 2, " A"), "V": (1, 2, " V"), "s": (1e3, 1, " ms"), "dB": (1, 1, " dB"), "°": (1, 1, "°")}
_FORMS |= {"%": (100, 1, "%"), "": (1, 4, "")}  # a share is kept as a fraction
_DIP, _OVERSHOOT, _RECOVERY_PERIODS = 0.15, 0.075, 5


def derived_limits(config: Config) -> dict[str, float]:
    """Those that follow from the converter, where none is set."""
    voltage = config.objective.voltage
    return {
        "peak": config.objective.current_limit,
        "peak_in_dips": config.envelope.trip_current,
        "dip": _DIP * voltage,
        "overshoot": _OVERSHOOT * voltage,
        "recovery": _RECOVERY_PERIODS / config.converter.frequency,
        "full_load": abs(full_load(config.changed(qualify={"full_load": None}))),
    }


@dataclass(frozen=True)
class Check:
    name: str
    value: float  # NaN, which fails, if it could not be measured
    limit: float
    unit: str = ""
    at_least: bool = False
    why: str = ""  # for a NaN

    @property
    def margin(self) -> float:
        """In its unit; negative if it fails."""
        return self.value - self.limit if self.at_least else self.limit - self.value

    @property
    def passed(self) -> bool:
        return bool(self.margin >= 0)

    def text(self, number: float, sign: str = "") -> str:
        scale, digits, unit = _FORMS[self.unit]
        return f"{number * scale:{sign}.{digits}f}{unit}" if math.isfinite(number) else "n/a"

    @property
    def brief(self) -> str:
        """For a cell of a grid."""
        if math.isnan(self.value):
            return "✗ no recovery" if self.why == _NO_RECOVERY else "✗ fault"
        return f"{'✓' if self.passed else '✗'} {self.text(self.value)} ({self.text(self.margin, '+')})"

    def in_words(self) -> list[str]:
        """Under `CHECK_HEADINGS`."""
        verdict = "pass" if self.passed else f"FAIL: {self.why}".rstrip(": .")
        limit = f"{'at least' if self.at_least else 'at most'} {self.text(self.limit)}"
        return [self.name, self.text(self.value), limit, self.text(self.margin, "+"), verdict]


class Trial(NamedTuple):
    metrics: Metrics
    fault: str = ""


class Disturbance(NamedTuple):
    case: Case
    trials: tuple[Trial, ...]  # one for each of `PHASES`

    def value(self, figure: str, phase: int) -> float:
        """A run that ended early has not shown its worst."""
        trial = self.trials[phase]
        return math.nan if trial.fault else float(getattr(trial.metrics, _METRICS[figure]))

    def worst_phase(self, figure: str) -> int:
        values = [self.value(figure, phase) for phase in range(len(self.trials))]
        return max(range(len(values)), key=lambda k: math.inf if math.isnan(values[k]) else values[k])


class LoadPoint(NamedTuple):
    share: float  # of the full load
    power_factor: float = math.nan
    harmonics: Harmonics | None = None
    fault: str = ""

    @property
    def thd(self) -> float:
        return self.harmonics.thd if self.harmonics else math.nan


@dataclass(frozen=True, eq=False)
class Qualification:
    design: Design
    loop: LoopGain
    impedance: Response
    loads: tuple[LoadPoint, ...]
    disturbances: tuple[Disturbance, ...]
    responses_from: str = "the simulator"
    from_board: bool = False  # the responses were measured on a board, not simulated

    @property
    def voltage_loop(self) -> Margins:
        return self.loop.margins

    def held_to(self, limits: QualifyLimits) -> "Qualification":
        """The full load stays that of the runs."""
        limits = limits.changed(full_load=self.design.config.qualify.full_load)
        return replace(self, design=replace(self.design, config=self.design.config.changed(qualify=limits)))

    def worst_design(self, disturbance: Disturbance, figure: str) -> Design:
        """It runs again to the same waveforms, so those are not kept."""
        phase = PHASES[disturbance.worst_phase(figure)]
        name = f"{self.design.name}: {disturbance.case.name}, at {phase:g}°"
        return replace(self.design, name=name, config=delayed(disturbance.case.config, phase))

    @cached_property
    def _derived_limits(self) -> dict[str, float]:
        return derived_limits(self.design.config)

    def check_of(self, disturbance: Disturbance, figure: str) -> Check:
        config, phase = self.design.config, disturbance.worst_phase(figure)
        key = "peak_in_dips" if figure == "peak" and disturbance.case.of_supply else figure
        limit = getattr(config.qualify, key) or self._derived_limits[key]
        value = disturbance.value(figure, phase)
        why = (disturbance.trials[phase].fault or _NO_RECOVERY) * math.isnan(value)
        return Check(f"{disturbance.case.name}: {figure}", value, limit, FIGURES[figure], why=why)

    def closest(self, count: int) -> list[tuple[Disturbance, str]]:
        """The disturbances with the least margin, as a share of the limit, each with the figure that has it."""

        def room(pair: tuple[Disturbance, str]) -> float:
            check = self.check_of(*pair)
            return -math.inf if math.isnan(check.margin) else check.margin / check.limit

        worst = (min(((each, figure) for figure in FIGURES), key=room) for each in self.disturbances)
        return sorted(worst, key=room)[:count]

    @property
    def margin_checks(self) -> list[Check]:
        """A loop whose gain stays under 0 dB has no phase margin to lose."""
        if self.design.controller in WITHOUT_VOLTAGE_LOOP:
            return []
        limits, (gain, phase, _) = self.design.config.qualify, astuple(self.voltage_loop)
        why = " ".join(self.loop.warnings) * math.isnan(gain)
        checks = [Check("Gain margin", gain, limits.gain_margin, "dB", at_least=True, why=why)]
        if math.isnan(gain) or math.isfinite(phase) or abs(self.loop.values).max() > 1:
            why = (why or "the crossover is outside the tones") * math.isnan(phase)
            checks.append(Check("Phase margin", phase, limits.phase_margin, "°", at_least=True, why=why))
        return checks

    @property
    def supply_checks(self) -> list[Check]:
        config, full = self.design.config, self.loads[-1]
        least, kind = least_power_factor(full_load(config), config.objective), config.qualify.harmonic_class
        checks = [
            Check("Power factor at full load", full.power_factor, least, at_least=True, why=full.fault),
            Check("THD at full load", full.thd, config.qualify.thd, "%", why=full.fault),
        ]
        if full.harmonics and not full.harmonics.why_no_limits(kind):
            checks.append(
                Check(f"Harmonics over class {kind}, pre-compliance", full.harmonics.worst(kind)[1], 1.0, "%")
            )
        return checks

    @property
    def disturbance_checks(self) -> list[Check]:
        return [self.check_of(each, figure) for each in self.disturbances for figure in FIGURES]

    @property
    def checks(self) -> list[Check]:
        return [*self.margin_checks, *self.supply_checks, *self.disturbance_checks]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def summary(self) -> str:
        checks = self.checks
        failed = sum(not check.passed for check in checks)
        result = f"fails {failed} of {len(checks)} checks" if failed else f"passes all {len(checks)} checks"
        return f"{self.design.name} {result}, at a full load of {full_load(self.design.config):g} W."

    def load_table(self) -> tuple[list[str], list[list[str]]]:
        """The headings, and the rows with their names first."""
        full = full_load(self.design.config)
        headings = [f"{point.share:.0%}, {point.share * full:.4g} W" for point in self.loads]
        factors = ["fault" if point.fault else f"{point.power_factor:.4f}" for point in self.loads]
        distortions = ["fault" if point.fault else f"{point.thd:.1%}" for point in self.loads]
        return headings, [["Power factor", *factors], ["THD", *distortions]]

    @property
    def loop_words(self) -> str:
        gain, phase, crossover = astuple(self.voltage_loop)
        if math.isnan(gain):
            return ""
        crossing = (
            f"a phase margin of {phase:.1f}° at {crossover:.3g} Hz"
            if math.isfinite(phase)
            else "no crossover"
        )
        return f"Measured on {self.responses_from}, the voltage loop has a gain margin of {gain:.1f} dB and {crossing}."

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.design.mismatches, *self.loop.warnings, *self.impedance.warnings]))
