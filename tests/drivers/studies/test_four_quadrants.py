"""Reverse power, the reactive set-point and the input capacitor, through the firmware's inner loop."""

import math
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpc_core import Config, InputError, Session
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.live_settings import REACTIVE_POWER, stays_armed
from kmpc_core.qualification.cases import at_load
from kmpc_core.settings.presets import scenario_preset
from kmpc_core.signals.metrics import reactive_power, supply_current
from kmpc_drivers import compare, run_scenario
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop, Retune
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.studies.qualifying import steady_point
from support import ROOT

RATING = 60.0  # W, of the paper's rig
FOLLOWERS = ("kmpc-fast", "energy", "pi-tuned")
STEADY = Config().changed(scenario={"settle": 0.5, "duration": 0.02, "events": []})
RESISTIVE = 0.01 * 48**2  # W


def delayed_product(run, periods=5):
    """Reactive power (var) as an analogue meter finds it: the current times the voltage of a quarter period ago."""
    count = run.samples_per_period
    return np.mean(run.i[-periods * count :] * np.roll(run.vac[-periods * count :], count // 4))


@given(st.floats(-math.pi, math.pi), st.floats(0, 1e-4))
def test_a_lagging_current_is_positive_and_a_capacitor_is_negative(lag, capacitance):
    angle = 2 * math.pi * np.arange(200).reshape(2, 100) / 100
    vac, converter = 325 * np.sin(angle), Config().converter.changed(input_capacitance=capacitance)
    found = reactive_power(vac, supply_current(vac, 10 * np.sin(angle - lag), converter))
    assert found == pytest.approx(1625 * math.sin(lag) - 100 * math.pi * capacitance * 325**2 / 2, abs=1e-6)


@pytest.mark.parametrize("controller", FOLLOWERS)
@pytest.mark.parametrize(("active", "reactive"), [(0.8, 0.4), (0.8, -0.4), (-0.8, 0.4), (-0.8, -0.4)])
def test_each_quadrant(fast_model, controller, active, reactive):
    config = STEADY.changed(
        mismatch={"load_power": active * RATING - RESISTIVE}, objective={"reactive_power": reactive * RATING}
    )
    run = run_scenario(config, controller, fast_model)
    assert delayed_product(run) == pytest.approx(reactive * RATING, abs=0.02 * RATING)
    assert run.metrics.reactive_power == pytest.approx(reactive * RATING, abs=0.02 * RATING)
    assert run.metrics.power == pytest.approx(active * RATING, rel=0.03)
    assert run.metrics.power_factor == pytest.approx(2 / math.sqrt(5), abs=0.01)
    assert run.metrics.in_words()["Power factor"].endswith("reverse") == (active < 0)
    assert run.metrics.current_thd < 0.05 and not run.warnings


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_from_full_power_in_to_80_percent_out_and_back(fast_model, controller):
    full, out = RATING - RESISTIVE, -0.8 * RATING - RESISTIVE
    events = [{"time": 0.034, "load_power": out}, {"time": 0.334, "load_power": full}]
    config = STEADY.changed(converter={"load_power": full}, scenario={"duration": 0.7, "events": events})
    run = run_scenario(config, controller, fast_model)
    reversed_part = (run.t >= 0.2) & (run.t < 0.3)
    assert np.mean((run.vac * run.i)[reversed_part]) == pytest.approx(-0.8 * RATING, rel=0.05)
    assert not run.fault and run.metrics.peak_current <= 4.0 and abs(run.metrics.final_error) < 0.1


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_reactive_power_gives_way_to_the_bus(fast_model, controller):
    config = STEADY.changed(mismatch={"load_power": RATING - RESISTIVE}, objective={"reactive_power": 70.0})
    run = run_scenario(config, controller, fast_model)
    assert abs(run.metrics.voltage_error) < 0.005 * 48 and run.metrics.peak_current <= 4.0
    assert 20 < run.metrics.reactive_power < 55 and run.metrics.current_thd < 0.05
    assert any("gives way to the bus" in text for text in run.warnings)


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_the_input_capacitor_is_cancelled_at_the_supply(fast_model, controller):
    light = STEADY.changed(converter={"load_power": 0.0, "conductance": 0.005})
    parts = {"input_capacitance": 47e-6, "supply_inductance": 50e-6, "supply_damping": 2.0}
    told, untold = light.changed(converter=parts), light.changed(mismatch=parts)
    capacitor = 100 * math.pi * 47e-6 * 28**2  # var
    for config, left in ((told, 0.0), (untold, -capacitor)):
        metrics = run_scenario(config, controller, fast_model).metrics
        assert metrics.reactive_power == pytest.approx(left, abs=0.6)
        # Qualify takes the plant's own supply current, in every carrier period.
        point = steady_point(Design.of(config, controller, fast_model))
        assert metrics.power_factor == pytest.approx(point.power_factor, abs=0.02)
        assert (point.power_factor > 0.95) == (config is told)


def test_the_papers_controller_tracks_it_through_z2():
    config = STEADY.changed(objective={"reactive_power": 20.0}, excitation={"recipe": "safe"})
    run = compare(config, "kmpc-paper").runs[0]
    assert delayed_product(run) == pytest.approx(20.0, rel=0.15)  # it has no observer to remove an offset


def test_a_controller_that_cannot_follow_it_says_so():
    run = run_scenario(STEADY.changed(objective={"reactive_power": 20.0}), "pi")
    assert any("ignores the reactive set-point" in text for text in run.warnings)


@pytest.mark.parametrize("controller", ["kmpc-fast", "energy"])
def test_an_event_reaches_the_controller_on_the_board(fast_model, served_board, controller):
    events = [{"time": 0.0, "reactive_power": -24.0}]
    config = Config().changed(
        objective={"reactive_power": 24.0}, scenario={"settle": 0.3, "duration": 0.5, "events": events}
    )
    run = run_scenario(config, controller, fast_model, device=served_board.address, arm=True)
    assert run.delivery.on_board and not run.fault
    assert run.metrics.reactive_power == pytest.approx(24.0, abs=0.02 * RATING)
    assert delayed_product(run) == pytest.approx(-24.0, abs=0.02 * RATING)


def test_a_live_change_stays_within_the_envelope():
    config = STEADY.changed(scenario={"settle": 0.0, "duration": 0.3})
    job, log = Job.run(Design.of(config, "energy")), MemoryLog()
    requests = [Retune(config.changed(objective={"reactive_power": power})) for power in (90.0, -20.0)]
    loop = Loop(job, log)
    run = log.outcome(job, loop.run(lambda: requests.pop() if requests else None)).run()
    assert [event.changes for event in run.events] == [{"reactive_power": -20.0}]
    assert delayed_product(run) == pytest.approx(-20.0, abs=0.02 * RATING)
    assert "±79.2 var" in loop.refusal and "±79.2 var" in str(config.envelope)
    assert not stays_armed(config, config.changed(objective={"reactive_power": 90.0}))
    with pytest.raises(InputError, match="stop the collection or the run first"):
        Job.run(Design.of(config, "pi")).live_settings.changed({REACTIVE_POWER: 1.0})


def test_a_model_is_collected_while_the_power_flows_out():
    config = STEADY.changed(converter={"load_power": -60.0}, excitation={"periods": 100, "test_periods": 10})
    run = compare(Session(config.changed(scenario=scenario_preset("reversal", config))), "kmpc-fast").runs[0]
    assert run.metrics.power < -35 and run.metrics.power_factor > 0.99 and not run.warnings
    assert max(np.convolve(run.vac * run.i, np.full(100, 0.01), "valid")) > 28
    point = steady_point(Design.of(at_load(config, 1.0), "kmpc-fast", run.model))
    assert point.harmonics.power < -35 and point.power_factor > 0.99


def test_a_source_that_the_limit_cannot_return_is_named():
    config = STEADY.changed(
        simulator={"as_board": True},
        scenario={"duration": 0.5, "events": [{"time": 0.01, "load_power": -200.0}]},
    )
    assert "Lower the source's power" in run_scenario(config, "energy").warnings[0]


def missed(reason):
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


@pytest.fixture(scope="module")
def charger():
    """The totem-pole of the manual's table."""
    config = runpy.run_path(str(ROOT / "docs" / "scripts" / "four_quadrants.py"))["CHARGER"]
    return config.changed(
        converter={"topology": "totem-pole", "control_frequency": 32.5e3, "load_power": 3300.0},
        scenario={"settle": 0.3},
    )


@pytest.mark.parametrize(
    "controller", ["energy", pytest.param("pi-tuned", marks=missed("the bus falls below the supply peak"))]
)
def test_a_totem_pole_reverses_in_one_step(charger, controller):
    events = [{"time": 0.034, "load_power": -2640.0}, {"time": 0.234, "load_power": 3300.0}]
    run = run_scenario(charger.changed(scenario={"duration": 0.35, "events": events}), controller)
    assert not run.fault and run.metrics.peak_current <= 28.0


@pytest.mark.parametrize("reactive", [-660.0, pytest.param(660.0, marks=missed("THD is about 6%"))])
def test_reactive_power_on_a_totem_pole(charger, reactive):
    config = charger.changed(converter={"load_power": 2640.0}, objective={"reactive_power": reactive})
    metrics = run_scenario(config, "energy").metrics
    assert metrics.reactive_power == pytest.approx(reactive, abs=66.0) and metrics.current_thd <= 0.05
