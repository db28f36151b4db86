import contextlib

import pytest

from boards import Bench, BenchExecutor, LibraryBoard, SoftBoard
from conditions import row
from kmpc_core import Config, Session, estimate
from kmpc_core.modelling.compatibility import data_mismatches
from kmpc_drivers import commission, run_scenario
from kmpc_drivers.board.server import Impairment
from kmpc_drivers.running.executor import STOPPED_BY_SIGNAL, Executor
from kmpc_drivers.running.recovery import Workspace
from kmpc_drivers.studies.commissioning import STEPS, Commissioning
from kmpc_drivers.studies.experiments import Experiment

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BRIEF = {"periods": 150, "test_periods": 30}
UNLOADED = {"conductance": 0.0, "load_power": 0.0}
LIMIT, TRIP = Config().objective.current_limit, Config().envelope.trip_current


@pytest.fixture
def bench_of():
    with contextlib.ExitStack() as stack:
        yield lambda board: stack.enter_context(contextlib.closing(Bench(board)))


def assert_measured(found, true, share=0.05):
    for key in ("inductance", "capacitance"):
        assert found.converter[key] == pytest.approx(getattr(true, key), rel=share), key


def assert_runs_as_predicted(work, run):
    predicted, limit = work.session.runs[0].metrics, run.config.objective.current_limit
    assert not run.fault and run.peak_current <= limit
    assert predicted.peak_current == pytest.approx(run.metrics.peak_current, rel=0.03)
    assert predicted.dip == pytest.approx(run.metrics.dip, rel=0.1)


def test_through_the_firmware_over_a_bad_link(bench_of):
    true = row(4).changed(converter={"inductance": 2e-3, "capacitance": 3000e-6})
    bench = bench_of(LibraryBoard(true))
    bench.server.impairment, first_tick = Impairment(0.001, 0.006, 0.1, 0.1), bench.board.ticks
    pulse = [
        {"time": 0.034, "load_power": 100.1},
        {"time": 0.054, "load_power": 25.0},
    ]  # typed, so not resized
    work = bench.commission(Config(scenario={"events": pulse}))
    assert work.passed and [step.title for step in work.steps] == list(STEPS), work.failure
    assert (bench.board.ticks - first_tick) / true.converter.switching_frequency < 30
    assert_measured(work.estimate, true.plant, 0.02)
    assert_measured(estimate(work.session.recordings), true.plant, 0.02)
    assert not data_mismatches(work.session.recordings, work.session.config)

    run = Experiment(work.session, True, BenchExecutor(bench)).run("kmpc-fast")
    assert_runs_as_predicted(work, run)
    assert run.metrics.power_factor > 0.995 and run.metrics.current_thd < 0.04
    assert bench.board.peak <= LIMIT and not bench.board.gates_on


def test_typed_parts_and_loads_change_nothing_on_a_board(bench_of):
    wild = {
        "inductance": 20e-3,
        "capacitance": 50e-6,
        "resistance": 0.9,
        "conductance": 0.0,
        "load_power": 150.0,
    }
    plain, typed = Config(excitation=BRIEF), Config(converter=wild, excitation=BRIEF)
    first_jobs = [next(Commissioning(Session(config), on_device=True).jobs()) for config in (plain, typed)]
    assert first_jobs[0] == first_jobs[1]
    work = bench_of(SoftBoard(row(2))).commission(typed)
    assert work.passed, work.failure
    assert_measured(work.estimate, plain.converter, 0.02)
    assert work.session.config.operating_point.power == pytest.approx(plain.operating_point.power, rel=0.02)


@pytest.mark.parametrize(
    "config",
    [
        row(2).changed(mismatch={"inductance": 5e-3, "capacitance": 2280e-6}),
        row(6),
        row(2).changed(mismatch=UNLOADED),
        row(2).changed(simulator={"current_noise": 0.1, "voltage_noise": 0.2}),
        Config(
            converter={"supply_rms": 230},
            objective={"voltage": 400, "current_limit": 10},
            mismatch={"inductance": 3e-3, "capacitance": 1e-3, "load_power": 600},
        ),
        Config(
            converter={"supply_rms": 120, "frequency": 60, "switching_frequency": 30e3},
            objective={"voltage": 220, "current_limit": 8},
            mismatch={"inductance": 2e-3, "capacitance": 1e-3, "conductance": 0.005},
        ),
    ],
    ids=["5 mH and half the C", "weak supply", "no load", "five times the noise", "230 V", "120 V"],
)
def test_on_the_simulator(config):
    work, limit = commission(config.changed(excitation=BRIEF)), config.objective.current_limit
    assert work.passed, work.failure
    assert_measured(work.estimate, config.plant)
    assert max(r.peaks[r.flags % 2 == 1].max(initial=0) for r in work.session.recordings) <= limit
    run = run_scenario(work.session.config, "kmpc-fast", work.session.models[-1])
    assert_runs_as_predicted(work, run)
    pulse, back = (event.load_power for event in run.config.scenario.events)
    rated = config.converter.supply_peak * limit / 2
    above_crest = config.plant.capacitance * (config.objective.voltage**2 - config.plant.supply_peak**2) / 2
    assert pulse - back == pytest.approx(min(rated, 0.9 * above_crest * config.plant.frequency), rel=0.1)
    assert back == pytest.approx(config.plant.load_power, abs=0.04 * rated)


def test_a_heavy_load_is_measured_and_an_overload_is_named():
    heavy, too_heavy = (
        commission(row(2).changed(mismatch={"load_power": p}, excitation=BRIEF)) for p in (45, 80)
    )
    assert heavy.passed and "through the diodes" in heavy.warnings[0]
    assert_measured(heavy.estimate, Config().converter)
    assert "Lower the load" in too_heavy.failure


def scaled(name, gain):
    return lambda board: board.scale_sensor(name, gain)


def dead_drivers(board):
    board.drivers_work = False


def sound(board):
    pass


FAULTS = {  # the converter, the harm, the step that fails, and its words
    "reversed bridge": ({}, LibraryBoard.reverse_wiring, 1, "bridge polarity"),
    "reversed current": ({}, scaled("i", -1), 0, "is reversed"),
    "reversed current, no load": (UNLOADED, scaled("i", -1), 1, "current sensor's sign"),
    "reversed bus": ({}, scaled("v", -1), 0, "bus sensor's sign"),
    "reversed supply": ({}, scaled("vac", -1), 0, "is reversed"),
    "bus reads low": ({}, scaled("v", 0.8), 0, "gain of the bus sensor"),
    "bus reads high": ({}, scaled("v", 1.2), 0, "gain of the bus sensor"),
    "supply reads half": ({}, scaled("vac", 0.5), 0, "gain of its sensor"),
    "supply reads high": ({}, scaled("vac", 1.15), 2, "gains of both voltage sensors"),
    "dead drivers": ({}, dead_drivers, 1, "gate drivers and their enable line."),
    "dead current sensor": ({}, scaled("i", 0), 0, "check the current sensor"),
    "dead current sensor, no load": (UNLOADED, scaled("i", 0), 1, "and the current sensor"),
    "shorted inductor": ({"inductance": 10e-6}, sound, 0, "not shorted"),
    "small inductor": ({"inductance": 160e-6}, sound, 1, "not shorted"),
}


def test_with_no_load_a_reversed_supply_sensor_reaches_the_trip_slowly(bench_of):
    bench = bench_of(LibraryBoard(row(2).changed(converter=UNLOADED)))
    scaled("vac", -1)(bench.board)
    failure = bench.commission(Config()).failure
    assert "probably reversed" in failure and "load changed" not in failure
    assert bench.board.peak < 1.15 * TRIP and not bench.board.gates_on


@pytest.mark.parametrize("name", FAULTS)
def test_a_wiring_fault_is_named_and_its_data_are_kept(bench_of, name):
    converter, harm, step, words = FAULTS[name]
    bench = bench_of(LibraryBoard(row(2).changed(converter=converter)))
    harm(bench.board)
    work = bench.commission(Config())
    assert work.failure.startswith(STEPS[step]) and words in work.failure
    assert "load changed" not in work.failure
    assert [r.name for r in work.session.recordings] == ["Gates off", "Start-up", "Survey"][: step + 1]
    assert work.session.config == Config()
    assert bench.board.peak < TRIP and not bench.board.gates_on
    assert step or not bench.board.peak


def test_no_supply(bench_of):
    bench = bench_of(LibraryBoard(row(2)))
    bench.board.set_supply(0)
    assert "Check the supply" in bench.commission(Config()).failure and not bench.board.peak


@pytest.mark.parametrize("inductance", [1e-3, 5e-3])
def test_the_released_firmware_is_told_to_be_replaced(bench_of, inductance):
    bench = bench_of(LibraryBoard(row(2).changed(converter={"inductance": inductance}), released=True))
    assert "`kmpc firmware`" in bench.commission(Config()).failure
    assert bench.board.peak < TRIP and not bench.board.gates_on


@pytest.mark.parametrize(
    "moment", [0.9, 1.3, 1.46, 1.6, 1.8, 2.1, 3.0, 7.0]
)  # s; the PLL locks in the first half second
def test_ctrl_c_at_any_moment_ends_it_for_good(bench_of, moment):
    bench, workspace, armed_since = bench_of(SoftBoard(row(2))), Workspace(), []
    executor, work = BenchExecutor(bench), Commissioning(Session(), on_device=True)
    executor.workspace = workspace

    def press():
        if executor.interrupted:
            armed_since.append(bench.board.busy)
        elif bench.server.now >= moment:
            executor.interrupt()

    bench.each_frame = press
    work.run(executor)
    bench.idle(0.02)
    assert STOPPED_BY_SIGNAL in work.failure
    assert not (any(armed_since[2:]) or bench.board.busy or bench.board.gates_on or executor.unconfirmed)
    recovered, problems = workspace.recover()
    workspace.discard()
    kept = {recording.checksum for recording in work.session.recordings}
    assert kept and kept <= {recording.checksum for recording in recovered.recordings} and not problems


def test_a_stop_that_comes_with_refused_pulses_starts_no_others():
    work = Commissioning(Session(row(2).changed(mismatch={"inductance": 5e-3})))
    jobs, executor = work.jobs(), Executor()
    outcome = executor.execute(jobs.send(executor.execute(next(jobs))))
    assert outcome.delivery.pulses_refused
    outcome.fault = "it was stopped"
    with pytest.raises(StopIteration):
        jobs.send(outcome)
    assert work.failure == "Pulses: it was stopped"
