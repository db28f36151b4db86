"""Commissioning and safe collection when the load changes or the voltage sensors are wrong."""

import contextlib
import dataclasses
import functools
import re

import pytest

from boards import Bench, SoftBoard
from conditions import row
from kmpc_core import Config, RunFault, Session, rig_preset
from kmpc_core.settings.presets import dump_power, pulse_power, step_power
from kmpc_drivers import commission, run_scenario
from kmpc_drivers.running.executor import Executor, execute
from kmpc_drivers.running.job import Job
from kmpc_drivers.studies import commissioning, twin_design
from kmpc_drivers.studies.commissioning import Commissioning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BRIEF = {"periods": 100, "test_periods": 30}
PAPER = Config(excitation=BRIEF)
CHARGER = Config(
    converter={
        "supply_rms": 230,
        "switching_frequency": 65e3,
        "inductance": 300e-6,
        "resistance": 0.06,
        "capacitance": 1.2e-3,
        "dead_time": 50e-9,
        "load_power": 3300,
        "conductance": 0,
    },
    objective={"voltage": 400, "current_limit": 28},
    excitation=BRIEF,
)
RESISTOR = 0.01 * 48**2  # W


undisturbed = functools.cache(execute)


class LoadStep(Executor):
    """Changes the simulated load for good, so many periods into the first job of a stage that lasts that long."""

    def __init__(self, stage, period, power):
        super().__init__()
        self.stage, self.period, self.power, self.done = stage, period, power, False

    def execute(self, job, progress=None):
        return super().execute(job) if self.done or job.measuring == self.stage else undisturbed(job)

    def _driver_for(self, job):
        if self.done:
            job = dataclasses.replace(job, config=job.config.changed(mismatch={"load_power": self.power}))
        driver = job.make_driver()
        read, taken = driver.read, 0

        def stepping():
            nonlocal taken
            if job.measuring == self.stage and taken >= self.period * job.config.samples_per_period:
                driver.set_load(self.power)
                self.done = True
            taken += len((block := read()).samples)
            return block

        driver.read = stepping
        return driver


def commissioned_with_step(stage, period, before, after):
    work, executor = (
        Commissioning(Session(PAPER.changed(mismatch={"load_power": before}))),
        LoadStep(stage, period, after),
    )
    work.run(executor)
    assert executor.done
    return work


def assert_regulated(recordings):
    for recording in recordings:
        assert recording.peaks[1:].max() <= 4.0
        assert recording.v.min() > 41 and recording.v.max() < 53


def named_loads(words):
    return [float(x) for x in re.search(r"load changed from (\d+) W to about (\d+) W", words).groups()]


@pytest.mark.parametrize(("before", "after"), [(10, 55), (45, 20)], ids=["up", "down"])
@pytest.mark.parametrize(
    ("stage", "period"),
    [
        *(("surveying", period) for period in (3, 9.7, 90.4)),
        *(("collecting", period) for period in (60.5, 170.8, 235)),
    ],
)
def test_a_load_step_stops_the_survey_or_the_collection_within_two_periods(stage, period, before, after):
    work = commissioned_with_step(stage, period, before, after)
    assert named_loads(work.failure) == pytest.approx([before + RESISTOR, after + RESISTOR], rel=0.15)
    ours = work.session.recordings[2 + (stage == "collecting") :]
    assert sum(len(r.t) for r in ours) / 100 < period + 2
    assert_regulated(work.session.recordings[2:])
    assert not work.session.controllers


@pytest.mark.parametrize(("before", "after"), [(10, 45), (45, 20)], ids=["up", "down"])
@pytest.mark.parametrize("period", [2.5, 4])
def test_a_load_step_in_the_first_boost_ends_that_step(period, before, after):
    work = commissioned_with_step("starting", period, before, after)
    first, second = named_loads(work.failure)
    assert second - first == pytest.approx(after - before, abs=10)  # the resistor takes more as the bus rises
    assert work.session.recordings[-1].name == "Start-up"


@pytest.mark.parametrize(("before", "after"), [(0, 3300), (3300, 0)], ids=["up", "down"])
@pytest.mark.parametrize("period", [1, 12, 24])
def test_a_load_step_with_the_gates_off_is_no_wiring_fault(period, before, after):
    work = Commissioning(Session(CHARGER.changed(mismatch={"load_power": before})))
    jobs, executor = work.jobs(), LoadStep("listening", period, after)
    job = next(jobs)
    while job.measuring == "listening":
        job = jobs.send(executor.execute(job))
    assert job.config.converter.load_power == pytest.approx(after, abs=100)


@pytest.mark.parametrize("period", [0, 3])
def test_a_load_that_comes_during_the_start_up_is_no_reversed_sensor(period):
    work = Commissioning(Session(CHARGER.changed(mismatch={"load_power": 0})))
    work.run(LoadStep("starting", period, 3300))
    assert "load" in work.failure and "reversed" not in work.failure


@pytest.mark.parametrize(
    ("stage", "period", "after"),
    [("surveying", 0, 55), ("collecting", 0, 100), ("collecting", 5.2, 55), ("collecting", 5.2, 70)],
)
def test_a_step_that_fails_under_a_new_load_says_that_the_load_changed(stage, period, after):
    assert commissioned_with_step(stage, period, 10, after).failure.count("load changed") == 1


@pytest.mark.parametrize(("period", "before", "after"), [(0, 45, 20), (12, 10, 30)])
def test_the_settings_follow_a_load_that_changes_before_the_excitation(period, before, after):
    work = commissioned_with_step("collecting", period, before, after)
    assert work.passed and any("load changed" in warning for warning in work.warnings)
    assert work.session.config.operating_point.power == pytest.approx(after + RESISTOR, abs=1.5)
    assert_regulated(work.session.recordings[2:])


@pytest.mark.parametrize("after", [28])
def test_a_small_change_is_followed(after):
    work = commissioned_with_step("collecting", 130, 25, after)
    assert work.passed, work.failure
    assert work.session.recordings[-1].v.mean() == pytest.approx(48, abs=0.4)
    assert_regulated(work.session.recordings[2:])


@pytest.mark.parametrize("inputs", ["current", "duty"])
@pytest.mark.parametrize("capacitance", [2280e-6])
def test_any_safe_collection_stops_for_a_load_step_and_not_for_a_wrong_capacitance(inputs, capacitance):
    config = PAPER.changed(excitation={"recipe": "safe"}, mismatch={"capacitance": capacitance})
    job = dataclasses.replace(Job.collection(config, inputs), measuring="collecting")
    outcome = LoadStep("collecting", 200, 5).execute(job)
    assert named_loads(outcome.fault) == pytest.approx([25 + RESISTOR, 5 + RESISTOR], rel=0.2)
    assert 200 < len(outcome.rows) / 100 <= 203


def test_a_load_step_on_a_board_leaves_the_gates_off():
    with contextlib.closing(Bench(SoftBoard(row(2).changed(converter={"load_power": 10})))) as bench:
        bench.each_frame = lambda: bench.server.now > 4.5 and bench.board.rig.set_load(55)
        work = bench.commission(PAPER)
        assert "load changed" in work.failure and bench.server.now < 4.7
        assert bench.board.peak <= 4.0 and not bench.board.gates_on


def test_passing_the_limit_while_switching_fails():
    class Exceeding(Executor):
        def execute(self, job, progress=None):
            outcome = super().execute(job, progress)
            if job.measuring == "surveying":
                outcome.rows[5000, -1] = 4.2
            return outcome

    work = Commissioning(Session(PAPER))
    work.run(Exceeding())
    assert "4.2 A while the bridge was switching" in work.failure


@pytest.mark.parametrize(
    ("harm", "words"),
    [(lambda m: {"A": 1.05 * m.A}, "unstable"), (lambda m: {"B": 0.05 * m.B}, "fits only")],
)
def test_a_bad_model_makes_no_controller(monkeypatch, harm, words):
    identify = commissioning.identify

    def harmed(*arguments, **options):
        return dataclasses.replace(model := identify(*arguments, **options), **harm(model))

    monkeypatch.setattr(commissioning, "identify", harmed)
    work = commission(PAPER)
    assert words in work.failure and not (work.session.models or work.session.controllers)


def misread(supply, bus):
    errors = {"supply_gain_error": supply - 1, "voltage_gain_error": bus - 1}
    return rig_preset("rectifier-230v").changed(simulator=errors, excitation=BRIEF)


@pytest.mark.parametrize(("supply", "bus"), [(0.85, 0.85), (0.92, 0.84)])
def test_a_bus_that_could_pass_its_trip_unseen_is_not_lifted(supply, bus):
    work = commission(misread(supply, bus))
    assert not any(r.flags.astype(int).max() % 2 for r in work.session.recordings)
    assert work.failure.startswith("Gates off: the bus was not lifted") and "nameplate" in work.warnings[0]
    assert float(re.search(r"a true (\d+) V", work.warnings[0])[1]) == pytest.approx(400 / bus, rel=0.05)


@pytest.mark.parametrize("gain", [0.92, 1.1])
def test_a_supply_that_reads_off_its_nameplate_is_warned_of_before_anything_switches(gain):
    told = []
    work = Commissioning(Session(misread(gain, gain)), on_warning=told.append)
    jobs = work.jobs()
    assert jobs.send(Executor().execute(next(jobs))).measuring == "starting"
    assert f"a true {400 / gain:.0f} V" in told[0]


def test_an_overload_is_named_before_anything_switches():
    work = commission(PAPER.changed(mismatch={"load_power": 120}))
    assert work.failure.startswith("Gates off: the load takes") and "reversed" not in work.failure


def test_the_on_board_charger_survives_its_scenario_and_every_load_button():
    work = commission(CHARGER)
    assert work.passed and not work.before_running and "nameplate" not in " ".join(work.warnings)
    reported = float(re.search(r"([\d.]+) A through the diodes", work.warnings[0])[1])
    assert reported == pytest.approx(max(r.peak_current for r in work.session.recordings), rel=0.02)
    config = work.session.config
    normal = config.converter.load_power
    presses = [(0.034, pulse_power(config)), (0.054, normal), (0.3, step_power(config)), (0.5, normal)]
    presses += [(0.7, dump_power(config)), (0.9, normal)]
    assert min(abs(power - normal) for _, power in presses[::2]) > 0.15 * normal
    events = [{"time": time, "load_power": power} for time, power in presses]
    pressed = config.changed(scenario={"settle": 0.4, "duration": 1.2, "events": events})
    for placed in (pressed, pressed.on_hardware()):
        run = run_scenario(placed, "kmpc-fast", work.session.models[-1])
        assert not run.fault and run.metrics.peak_current <= 28


def test_a_trip_on_the_digital_twin_is_called_simulated():
    hard = {"events": [{"time": 0.034, "load_power": 400.0}]}
    work = commission(PAPER.changed(scenario=hard))
    assert work.passed and work.before_running == ["change the scenario"]
    assert work.warnings[-1].startswith("Simulated on the digital twin, the scenario ends in a trip")
    design = work.session.controllers[-1]
    overloaded = dataclasses.replace(design, config=design.config.changed(converter={"load_power": 500}))
    with pytest.raises(RunFault, match="not on the converter"):
        twin_design.tuned_on_twin(overloaded)
