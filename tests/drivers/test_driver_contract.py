"""What every driver must do alike."""

import numpy as np
import pytest

from kmpc_core import Config, RunFault
from kmpc_core.inner_loop.interface import FLAGS, MU, U1, VAC, Command, Flag, I, Mode, T, V, inner_loop_setup
from kmpc_core.settings.scenario import Scenario
from kmpc_core.simulation.virtual_rig import simulate_open_loop
from kmpc_drivers import run_scenario
from kmpc_drivers.simulated import SimulatedDriver, SimulatorThread

CONFIG = Config().changed(scenario=Scenario(settle=0, events=())).on_hardware()
ANGLE = 2 * np.pi * np.arange(100) / 100


@pytest.fixture(params=["simulator", "thread", "stand-in", "firmware"])
def driver(request, make_bench):
    if request.param in ("simulator", "thread"):
        made = SimulatedDriver(CONFIG) if request.param == "simulator" else SimulatorThread(CONFIG, speed=100)
    else:
        made = make_bench(request.param).driver(CONFIG)
    yield made
    made.stop()


def start(driver, mode, u1=0.0, u2=0.0):
    driver.start(inner_loop_setup(CONFIG, mode, guard=True), [Command(0, mode, u1, u2, 48.0)])


def test_windows_come_in_order_and_in_step_with_the_supply(driver):
    assert not driver.gates_on
    start(driver, Mode.DUTY, 0.81, -0.016)
    for window in range(4):
        block = driver.read()
        assert (block.window, block.fault) == (window, "")
        np.testing.assert_allclose(block.samples[:, T], (100 * window + np.arange(100)) * 2e-4, atol=2e-5)
        np.testing.assert_allclose(block.samples[:, VAC], 39.598 * np.sin(ANGLE), atol=0.3)
        np.testing.assert_allclose(
            block.samples[:, MU], 0.81 * np.sin(ANGLE) - 0.016 * np.cos(ANGLE), atol=1e-3
        )
        assert (block.samples[:, FLAGS] == Flag.GATES_ON | Flag.LOCKED).all()
    assert driver.gates_on
    driver.stop()
    assert not driver.gates_on


def test_an_input_takes_effect_at_the_start_of_its_window(driver):
    start(driver, Mode.DUTY, 0.81, -0.016)
    driver.read()
    driver.send(Command(3, Mode.DUTY, 0.815, -0.016, 48.0))
    applied = np.array([driver.read().samples[:, U1] for _ in range(3)])
    np.testing.assert_allclose(applied, np.repeat([[0.81], [0.81], [0.815]], 100, axis=1), atol=1e-6)


def test_the_current_follows_its_reference_and_the_load_can_be_set(driver):
    start(driver, Mode.CURRENT, 2.44, 0.5)
    before = [driver.read().samples for _ in range(3)][-1]
    np.testing.assert_allclose(before[:, I], 2.44 * np.sin(ANGLE) + 0.5 * np.cos(ANGLE), atol=0.12)
    driver.set_load(35.0)
    after = [driver.read().samples for _ in range(3)][-1]
    assert before[:, V].mean() - after[:, V].mean() == pytest.approx(10 * 0.05 / (4560e-6 * 47), abs=0.5)


def test_the_current_limiter_clamps_a_duty_that_would_short_the_supply(driver):
    start(driver, Mode.DUTY, 0.3, 0.0)
    samples = driver.read().samples
    assert 3.5 < np.abs(samples[:, I]).max() <= 4.0
    assert (samples[:, FLAGS].astype(int) & Flag.LIMITING).any()


def test_abort_switches_off_and_ends_reading(driver):
    start(driver, Mode.PI_TUNED)
    driver.read()
    driver.abort("because")
    with pytest.raises(RunFault, match="because"):
        driver.read()
    driver.stop()
    assert not driver.gates_on


@pytest.mark.parametrize("name", ["pi", "pi-tuned", "ida-pbc", "open-loop"])
def test_the_laws_on_a_board_match_the_simulators(bench, name):
    config = Config().changed(
        device={"guard": True}, ida_pbc={"follow_load": True}, scenario={"settle": 1.0, "duration": 0.2}
    )
    ours, theirs = run_scenario(config, name), bench.run(config, name).run()
    assert theirs.fault == ""
    np.testing.assert_allclose(theirs.v[-1500:], ours.v[-1500:], atol=0.3)
    assert np.sqrt(np.mean((theirs.i - ours.i)[-1500:] ** 2)) < 0.08


@pytest.mark.parametrize("frequency", [49.5, 50.0, 50.5])
def test_one_sample_each_carrier_period_stays_in_step(frequency):
    events = [{"time": 0.0, "frequency": frequency}]
    config = Config().changed(
        device={"samples_per_period": 400}, scenario={"events": events, "duration": 2.0}
    )
    run = run_scenario(config, "pi-tuned")
    angle = 2 * np.pi * np.arange(400) / 400
    np.testing.assert_allclose(run.vac[-400:], 39.598 * np.sin(angle), atol=0.3)
    assert len(simulate_open_loop(config, 0.82, 0.0)[0]) == pytest.approx(800 * frequency, abs=1)


def test_a_board_stays_in_step_at_one_sample_each_carrier_period(bench):
    config = Config().changed(device={"samples_per_period": 400}, scenario={"settle": 0.3, "duration": 0.02})
    run = bench.run(config, "pi-tuned").run()
    np.testing.assert_allclose(run.vac[:400], 39.598 * np.sin(2 * np.pi * np.arange(400) / 400), atol=0.4)
