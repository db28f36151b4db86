"""From a nameplate to a tuned controller, in steps that are each safe without knowing the next."""

import dataclasses
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from kmpc_core.arrays import Progress, no_progress, part_of
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.controllers.collection_monitor import STEADY_LOAD
from kmpc_core.errors import InputError, RunFault
from kmpc_core.estimation.estimator import Estimate, estimate_with_diodes
from kmpc_core.estimation.gates_off import AtRest, at_rest, capacitance_from_boost, current_peaks
from kmpc_core.estimation.topology_check import has_more_ripple, other_topologies
from kmpc_core.estimation.wiring_check import calibration_warning, reason_not_to_boost, wiring_fault
from kmpc_core.inner_loop.interface import NO_LOCK, Fault, V
from kmpc_core.modelling.identification import identify
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.plausibility import with_plausibility_warnings
from kmpc_core.modelling.validation import Validation
from kmpc_core.session.run import CLEARLY_OVER
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.measured import trusting_only_the_nameplate, with_measured_converter
from kmpc_core.settings.presets import rounded
from kmpc_core.signals.diagnosis import (
    LOAD_CHANGED,
    POWER_STAGE_FAULTS,
    REVERSED_SUPPLY,
    explained_fault,
    load_change,
    load_change_between,
    supply_sensor_is_reversed,
    usual_load,
)
from kmpc_core.signals.power_balance import LEAST_CHANGE
from kmpc_core.signals.recording import Recording
from kmpc_drivers.running.executor import Executor
from kmpc_drivers.running.job import Job, Measuring
from kmpc_drivers.running.outcome import Outcome
from kmpc_drivers.studies.pulse_search import PulseSearch
from kmpc_drivers.studies.twin_design import IN_SIMULATION, as_on_board, trouble_in, tuned_on_twin

STEPS = ("Gates off", "Pulses", "Soft start and survey", "Controller")
DESIGN_NAME = "Commissioned kmpc-fast"

_MOST_BUS_RIPPLE = 0.1  # of the set-point, at the limit: what the least likely capacitor would give
_CHARGED = 0.93  # of the set-point: a bus that is there already shows no capacitance by being lifted
_LEAST_FIT = 80.0  # %
_LEAST_LAG = 0.2  # of a carrier period, for the digital twin's voltage sensors to have it
_SOUND_GAIN_ERROR = 0.05
_UNLOADED = " With so little load, the inductor and the sensors' signs could not be checked."
_UNCHECKED_SIGN = (
    " with no load, so the AC voltage sensor is probably reversed: only a load lets its sign be checked"
)
_CALIBRATE = "check the voltage sensors"
_MOST_LISTENINGS, _DRIFT = 3, 0.03  # the second of the supply peak: a bus that moves more has not settled
_FURTHER_PEAK = 1.1  # times the diode current that was reported, for another warning
_NOISE_PEAK = 4.0  # standard deviations, by which a board's reading can overstate the current


def _henries(inductance: float) -> str:
    return f"{inductance * 1e6:.0f} µH" if 0 < inductance < 0.9995e-3 else f"{inductance * 1e3:.3g} mH"


@dataclass(frozen=True)
class StepResult:
    title: str
    passed: bool
    words: str


@dataclass
class Commissioning:
    """`jobs` says what to run. However it ends, `session` holds what was measured, and `steps` what was found."""

    session: Session
    on_device: bool = False
    on_step: Callable[[StepResult], None] = lambda _: None
    steps: list[StepResult] = field(default_factory=list)
    estimate: Estimate | None = None
    warnings: list[str] = field(default_factory=list)
    on_warning: Callable[[str], None] = lambda _: None
    before_running: list[str] = field(default_factory=list)
    """What to do first, although every step may have passed. Each has its reason in `warnings`."""

    def __post_init__(self) -> None:
        self._config = trusting_only_the_nameplate(self.session.config, on_device=self.on_device)
        self._typed, self._earlier = self.session.config, len(self.session.recordings)
        self._diode_peak = 0.0  # A, the largest that has been reported
        if self.on_device:
            self._config.envelope.check_can_arm()

    @property
    def passed(self) -> bool:
        return len(self.steps) == len(STEPS) and self.steps[-1].passed

    @property
    def failure(self) -> str:
        return next((f"{step.title}: {step.words}" for step in self.steps if not step.passed), "")

    def jobs(self) -> Generator[Job, Outcome, None]:
        """Send it the outcome of each job, even of one that never started. One that was stopped needs a fault."""
        try:
            gates_off, rest = yield from self._listen()
            start = yield from self._pulse(rest)
            survey = yield from self._survey(gates_off, rest, start)
            yield from self._design(survey)
        except (InputError, RunFault) as error:
            change = "" if LOAD_CHANGED in str(error) else self._change_between_steps()
            self._note(f"{error}{change}", passed=False)

    def run(self, executor: Executor, progress: Progress = no_progress) -> None:
        jobs = self.jobs()
        job = next(jobs, None)
        while job is not None:
            try:
                outcome = executor.execute(job, part_of(progress, len(self.steps), len(STEPS)))
            except RunFault as fault:
                outcome = Outcome.unstarted(job, str(fault))
            try:
                job = jobs.send(outcome)
            except StopIteration:
                job = None

    def _note(self, words: str, *, passed: bool = True) -> None:
        self.steps.append(StepResult(STEPS[len(self.steps)], passed, words))
        self.on_step(self.steps[-1])

    def _change_between_steps(self) -> str:
        """A step that meets another load than the one before it can fail for that alone. The pulses cannot."""
        ours = [r for r in self.session.recordings[self._earlier :] if not r.held_out]
        change = load_change_between(*ours[-2:]) if len(ours) > 1 and len(self.steps) > 1 else ""
        return f". Since the previous step, {change}" if change else ""

    def _warn(self, *warnings: str, remedy: str = "") -> None:
        for warning in filter(None, warnings):
            if remedy and remedy not in self.before_running:
                self.before_running.append(remedy)
            self.warnings.append(warning)
            self.on_warning(warning)

    @property
    def _as_run(self) -> Config:
        return self._config.on_hardware() if self.on_device else self._config

    def _job(self, measuring: Measuring) -> Job:
        if measuring is Measuring.COLLECTING:
            job = Job.collection(self._config, "current", on_device=self.on_device)
        else:
            job = Job(
                self._as_run,
                inputs="current" if measuring is Measuring.SURVEYING else "duty",
                on_device=self.on_device,
            )
        self.session.check_room((job := dataclasses.replace(job, measuring=measuring)).least_samples)
        return job

    def _keep(self, outcome: Outcome) -> list[Recording]:
        """Raises `RunFault` if it ended early, or if the bridge passed the current limit."""
        known = len(self.session.recordings)
        self.session = self.session.added(*outcome.entries())
        if outcome.fault == NO_LOCK:
            raise RunFault(f"{NO_LOCK}. Check the supply and its sensor")
        if (fault := outcome.explained_fault) in POWER_STAGE_FAULTS:  # the samples show no cause
            raise RunFault(f"{fault}. Check that the load and the supply are steady")
        if fault:
            raise RunFault(fault)
        recordings = list(self.session.recordings[known:])
        if outcome.job.measuring is not Measuring.LISTENING:
            for recording in recordings:
                self._check_current(recording, lifting=outcome.job.probing)
        return recordings

    def _check_current(self, recording: Recording, *, lifting: bool) -> None:
        limit, peaks = self._config.objective.current_limit, current_peaks(recording, lifting=lifting)
        noise = _NOISE_PEAK * self._config.simulator.current_noise * self.on_device
        if peaks.switched > max(CLEARLY_OVER * limit, limit + noise):
            raise RunFault(
                f"the current reached {peaks.switched:.3g} A while the bridge was switching, "
                f"over the limit of {limit:g} A"
            )
        self._report_diodes(peaks.through_diodes, "In the start-up")

    def _report_diodes(self, peak: float, when: str) -> None:
        limit = self._config.objective.current_limit
        if peak > max(limit, _FURTHER_PEAK * self._diode_peak):
            self._diode_peak = peak
            self._warn(
                f"{when}, this load draws {peak:.3g} A through the diodes. "
                f"The limit of {limit:g} A can hold only once the bus is lifted."
            )

    def _check_steady_load(self, recording: Recording) -> None:
        """For the short steps. The survey and the collection watch the load as they run."""
        if change := load_change(recording):
            raise RunFault(f"{STEADY_LOAD}{change}")

    def _assume(self, **converter: float) -> None:
        self._config = self._config.changed(converter=converter)

    def _adopt(self, measured: Converter) -> None:
        """The recordings so far ran under guesses, by which they would seem to be of another converter."""
        self._config = with_measured_converter(self._config, measured, self._typed)
        earlier, ours = self.session.recordings[: self._earlier], self.session.recordings[self._earlier :]
        ours = tuple(dataclasses.replace(r, config=r.config.changed(converter=measured)) for r in ours)
        self.session = dataclasses.replace(self.session, recordings=earlier + ours).with_config(self._config)

    def _is_unsettled(self, outcome: Outcome) -> bool:
        """A load that changes, or a bus that is still discharging, can look like a wiring fault."""
        if outcome.fault:
            return False
        try:
            found = at_rest(recording := outcome.recordings()[0])
        except RunFault:  # it is raised again once the recording is kept
            return False
        return bool(
            load_change(recording) or (found.bus_drift > _DRIFT and wiring_fault(found, self._config))
        )

    def _listen(self) -> Generator[Job, Outcome, tuple[Recording, AtRest]]:
        for _ in range(_MOST_LISTENINGS):
            if not self._is_unsettled(outcome := (yield self._job(Measuring.LISTENING))):
                break
        recording = self._keep(outcome)[0]
        found = at_rest(recording)
        self._check_steady_load(recording)
        if fault := wiring_fault(found, self._config):
            raise RunFault(fault)
        self._warn(calibration_warning(found, self._config), remedy=_CALIBRATE)
        self._report_diodes(found.peak_current, "With the gates off")
        if reason := reason_not_to_boost(found, self._config):
            raise RunFault(reason)
        rig, objective = self._config.converter, self._config.objective
        rated = rig.supply_peak * objective.current_limit / 2
        least = rated / (2 * rig.omega * _MOST_BUS_RIPPLE * objective.voltage**2)
        self._assume(load_power=min(max(found.power, 0.0), rated), capacitance=least)
        if self.on_device:
            harmonics = {
                f"harmonic_{order}": round(np.clip(x, -0.2, 0.2), 4) for order, x in found.harmonics.items()
            }
            noise = {key: rounded(getattr(found, key), 2) for key in ("current_noise", "voltage_noise")}
            self._config = self._config.changed(simulator=noise | harmonics)
        self._note(
            f"Supply {found.supply_rms:.3g} V at {found.frequency:.4g} Hz; the bus is at {found.bus_over_crest:.0%} of "
            f"its crest, with a load of {rounded(max(found.power, 0.0)):g} W. Noise {found.current_noise:.2g} A and "
            f"{found.voltage_noise:.2g} V; offsets {found.current_offset:z.2f} A after nulling, "
            f"and {found.supply_offset:z.2f} V." + _UNLOADED * math.isnan(found.inductance)
        )
        return recording, found

    def _pulse(self, rest: AtRest) -> Generator[Job, Outcome, Outcome]:
        rig = self._config.converter
        search, again = PulseSearch(self._config, sensor_works=math.isfinite(rest.inductance)), True
        while again:
            # The settings refuse a resonance that is faster than the carrier.
            capacitance = max(rig.capacitance, 1.1 / (search.inductance * rig.switching_frequency**2))
            self._assume(inductance=search.inductance, resistance=0.0, capacitance=capacitance)
            again = search.takes(outcome := (yield self._job(Measuring.STARTING)))
        if search.failure:
            self._keep(dataclasses.replace(outcome, fault=search.failure))
        self._assume(inductance=search.inductance)
        self._note(
            f"The polarity is right. Total inductance, including the grid: {_henries(rounded(search.inductance, 2))}."
        )
        return outcome

    def _check_topology(self, survey: Recording) -> None:
        if not (others := other_topologies(survey, self._config)):
            return
        typed, shown = self._config.converter.topology, " or ".join(others)
        words = f"the topology is set to {typed}, but the measured waveforms are those of a {shown} bridge"
        if any(has_more_ripple(topology, self._config) for topology in others):
            raise RunFault(
                f"{words}, whose ripple is larger than the current limiter allows for. Correct the topology"
            )
        self._warn(
            f"{words.capitalize()}. The measured inductance and dead time may be wrong.",
            remedy="correct the topology and commission again",
        )

    def _survey(
        self, gates_off: Recording, rest: AtRest, start: Outcome
    ) -> Generator[Job, Outcome, Recording]:
        # The pulses have checked the other signs. With a load, the diodes' current has checked this one too.
        unchecked = math.isnan(rest.inductance) and rest.power < LEAST_CHANGE * self._config.power_at_limit
        still_unloaded = not (start.rows[:, V] < (1 - _DRIFT) * rest.supply_rms * math.sqrt(2)).any()
        if unchecked and still_unloaded and start.explained_fault == Fault.OVERCURRENT.message:
            start = dataclasses.replace(start, fault=f"{start.fault}{_UNCHECKED_SIGN}")
        boost = self._keep(start)[0]
        if supply_sensor_is_reversed(boost):
            raise RunFault(REVERSED_SUPPLY)
        self._check_steady_load(boost)
        capacitance = capacitance_from_boost(boost, rest)
        if not capacitance and rest.bus < _CHARGED * self._config.objective.voltage:
            raise RunFault(
                "the bus did not rise with the current: check the bus sensor, and that no source holds the bus"
            )
        self._assume(capacitance=capacitance or self._config.converter.capacitance)
        survey = self._keep((yield self._job(Measuring.SURVEYING)))[0]
        self.estimate = found = estimate_with_diodes(survey, gates_off, self._config)
        self._check_topology(survey)
        if found.warnings:
            raise RunFault(" ".join(found.warnings).rstrip("."))
        if abs(gain_error := 1 / found.terms["gain"] - 1) > _SOUND_GAIN_ERROR:
            self._warn(
                f"The two voltage sensors differ by {abs(gain_error):.0%}. If the DC sensor is the wrong one, so are "
                "the bus voltage, L and C: correct the sensor gains of the connection.",
                remedy=_CALIBRATE,
            )
        if self.on_device and found.terms["lag"] * self._config.converter.switching_frequency > _LEAST_LAG:
            bandwidth = rounded(1 / (2 * math.pi * found.terms["lag"]), 2)
            self._config = self._config.changed(
                simulator={"supply_bandwidth": bandwidth, "voltage_bandwidth": bandwidth}
            )
        self._adopt(found.measured(self._config.converter))
        rig = self._config.converter
        self._note(
            f"L {_henries(rig.inductance)}, {rig.saturation:.0%} of it at the current limit; "
            f"C {rounded(rig.capacitance * 1e6, 4):g} µF; r {rig.resistance:.2g} Ω; "
            f"load {rounded(self._config.operating_point.power):g} W; dead time {rig.dead_time * 1e9:.0f} ns; "
            f"semiconductor drop {rig.device_drop:.2g} V; grid impedance {_henries(rig.supply_inductance)} and "
            f"{rig.supply_resistance:.2g} Ω. Gain of the AC voltage sensor over the DC sensor: {1 + gain_error:.3f}."
        )
        return survey

    def _follow_load(self, survey: Recording, training: Recording) -> None:
        """Within a step a change of the load ends the work. Between two steps the settings follow it."""
        rig = self._config.converter
        before, after = (usual_load(dataclasses.replace(r, config=self._config)) for r in (survey, training))
        if abs(after - before) > LEAST_CHANGE * self._config.power_at_limit:
            power = max(self._config.operating_point.power + after - before, 0.0)
            conductance = min(rig.conductance, power / self._config.objective.voltage**2)
            self._warn(
                f"The load changed from {self._config.operating_point.power:.0f} W to {power:.0f} W after the "
                "survey. The settings hold the new load."
            )
            constant = rounded(max(power - conductance * self._config.objective.voltage**2, 0.0))
            self._adopt(rig.changed(conductance=conductance, load_power=constant))

    def _model(self, training: Recording, test: Recording) -> tuple[KoopmanModel, float]:
        """With its worst fit (%). A bad one raises `RunFault`, and is not kept: Run would offer it."""
        model = identify(training, self._as_run, name="Commissioned model")
        delivery = training.delivery._replace(supply_warning="")  # the first step has given that warning
        self._warn(*dataclasses.replace(training, delivery=delivery).warnings, *model.warnings)
        fit = float(np.min(Validation(model, test).fit(1)))
        if warnings := with_plausibility_warnings(dataclasses.replace(model, warnings=())).warnings:
            raise RunFault(f"no controller was made. {' '.join(warnings).rstrip('.')}")
        if not fit > _LEAST_FIT:
            raise RunFault(
                f"no controller was made: the model fits only {fit:.0f}% one step ahead, and {_LEAST_FIT:.0f}% is "
                "needed. Check the sensors' noise, and that the load is steady and leaves room to excite"
            )
        self.session = self.session.added(model)
        return self.session.models[-1], fit

    def _design(self, survey: Recording) -> Generator[Job, Outcome, None]:
        count = len(self._keep((yield self._job(Measuring.COLLECTING))))
        self._follow_load(survey, self.session.recordings[-count])
        training = self.session.recordings[-count]
        model, fit = self._model(training, self.session.recordings[-1])
        design, run = tuned_on_twin(
            Design(name=DESIGN_NAME, config=self._config, controller="kmpc-fast", model=model),
            lambda tried: (
                as_on_board(tried, holds_controller=training.delivery.program_room > 0)
                if self.on_device
                else tried
            ),
        )
        self.session = self.session.with_config(design.config).added(design, run)
        metrics = run.metrics
        if not math.isfinite(metrics.power_factor):
            fault = explained_fault(run) or "the scenario has no settling time to judge"
            raise RunFault(f"{IN_SIMULATION}, {fault}")
        if trouble := trouble_in(run):
            self._warn(trouble, remedy="change the scenario")
        else:
            self._warn(
                *(f"Predicted on the digital twin: {text}" for text in (*run.overcurrent, *run.unrest))
            )
        predicted = f"peak current {metrics.peak_current:.3g} A, dip {metrics.dip:.3g} V"
        self._note(
            f"Model fit: {fit:.0f}%. Predicted for kmpc-fast on the digital twin: power factor "
            f"{metrics.power_factor:.4f}, {'and a trip in the scenario' if run.fault else predicted}."
        )
