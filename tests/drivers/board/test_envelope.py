"""A live bridge obeys what was armed, whatever the PC or its user does afterwards."""

import dataclasses

import numpy as np
import pytest

from kmpc_core import Config, InputError, identify, rig_preset
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.parameter_table import USUAL_ROOM
from kmpc_core.inner_loop.interface import Command, Fault, I, Mode, V, inner_loop_setup
from kmpc_core.signals.recording import Delivery
from kmpc_drivers import collect
from kmpc_drivers.board.server import Impairment
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop, Retune, Stop
from kmpc_drivers.running.outcome import MemoryLog

CONFIG = Config().on_hardware()
SETUP = inner_loop_setup(CONFIG, Mode.PI_TUNED)


@pytest.fixture
def driver(bench):
    made = bench.driver(CONFIG)
    made.start(SETUP, [Command(0, Mode.PI_TUNED, 0, 0, 48)])
    made.read()
    yield made
    made.stop()


def test_the_board_ignores_another_rigs_values_and_bounds_the_set_point(driver):
    driver.configure(
        inner_loop_setup(rig_preset("rectifier-230v").changed(pi_tuned={"voltage_kp": 2.1}), Mode.PI_TUNED)
    )
    driver.configure(
        dataclasses.replace(driver._setup, current_kp=SETUP.current_kp, current_kr=SETUP.current_kr)
    )
    driver.send(Command(3, Mode.PI_TUNED, 0, 0, 400))
    blocks = [driver.read() for _ in range(40)]
    samples = np.vstack([block.samples for block in blocks])
    assert not blocks[-1].fault
    assert np.abs(samples[:, I]).max() < 4.1
    assert samples[-500:, V].mean() == pytest.approx(54.5, abs=0.2)


@pytest.mark.parametrize(
    "change", [{"trip_voltage": 600.0}, {"voltage_gain": 0.5}, {"voltage_offset": -20.0}]
)
def test_nothing_loosens_a_trip(bench, driver, change):
    driver.configure(dataclasses.replace(SETUP, **change))
    driver.read()
    bench.board.break_sensor("v", 61.0)
    assert driver.read().fault == Fault.OVERVOLTAGE.message


def run_with(bench, requests, config=CONFIG):
    job = Job.run(Design(name="d", config=config, controller="pi-tuned"), until_stopped=True, on_device=True)
    log = MemoryLog()
    loop = Loop(job, log, bench.driver(job.config))
    return loop, log.outcome(job, loop.run(lambda: requests.pop(len(log.blocks), None))).run()


@pytest.mark.parametrize(
    ("trip", "fault"),
    [({"trip_voltage": 40.0}, Fault.OVERVOLTAGE), ({"trip_current": 0.5}, Fault.OVERCURRENT)],
)
def test_a_tighter_trip_acts_at_once(bench, trip, fault):
    _, run = run_with(bench, {52: Retune(CONFIG.changed(link=trip)), 200: Stop()})
    assert run.fault == fault.message
    assert len(run.t) <= 540


def test_only_the_set_point_within_the_envelope_and_the_weights_reach_a_run(make_bench):
    wild = CONFIG.changed(objective={"voltage": 50.0, "current_limit": 40.0}, converter={"inductance": 0.1})
    requests = {50: Retune(wild), 100: Retune(rig_preset("rectifier-230v")), 400: Stop()}
    loop, run = run_with(make_bench("stand-in"), requests)
    assert loop.refusal == "during this run the set-point must be 41.6 to 54.5 V"
    assert (run.fault, run.v[-500:].mean()) == ("", pytest.approx(50, abs=0.05))
    assert (loop.driver._setup.trip_voltage, loop.driver._setup.inductance) == (60, 1e-3)


def test_the_envelope_covers_the_scenario_and_a_trip_under_the_set_point_is_refused(bench):
    config = Config().changed(scenario={"settle": 0.2, "events": [{"time": 0.0, "voltage": 58.0}]})
    run = bench.run(config, "pi-tuned").run()
    assert (run.fault, run.metrics.final_error) == ("", pytest.approx(0, abs=0.1))
    with pytest.raises(InputError, match="must be above the set-point"):
        bench.run(config.changed(link={"trip_voltage": 55.0}), "pi-tuned")


@pytest.fixture(scope="module")
def model():
    return identify(collect(CONFIG)[:1])


def test_late_and_lost_inputs_are_counted(bench, model):
    config = Config().changed(scenario={"settle": 0.5, "events": ()})
    for name in ("kmpc-paper", "pi-tuned"):
        assert bench.run(config, name, model).run().delivery == Delivery(program_room=USUAL_ROOM)
    bench.server.impairment = Impairment(0.05, 0.05)
    run = bench.run(config, "kmpc-paper", model).run()
    assert run.delivery.late > 40
    assert run.delivery.worst_delay == pytest.approx(0.1, abs=0.021)
    assert "reached the board late" in run.warnings[-1]
    assert bench.run(config, "pi-tuned").run().delivery.late > 400

    def clear_the_queue():  # the inputs on their way then arrive together, and only the newest acts
        if bench.loop.driver._next_sample > 2000:
            bench.server.impairment = Impairment()

    bench.each_frame = clear_the_queue
    run = bench.run(config, "kmpc-paper", model).run()
    acted = set(run.u1.astype(np.float32))
    never = [u for u in run.steps["u1"][:-8].astype(np.float32) if u not in acted]
    hidden = np.isnan(run.u1.reshape(-1, 100)).all(axis=1).sum()  # periods that were lost whole
    assert 0 < len(never) - hidden <= run.delivery.missed <= len(never)
