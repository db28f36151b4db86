"""Each topology against closed forms, the divided interrupt, and a source on the bus."""

import math

import numpy as np
import pytest

from kmpc_core import Config
from kmpc_core.inner_loop.firmware import InnerLoop
from kmpc_core.inner_loop.interface import Command, Mode, inner_loop_setup
from kmpc_core.simulation.rig import Rig
from kmpc_core.simulation.virtual_rig import VirtualRig
from kmpc_core.simulation.wiring import SOURCE_RAMP_PERIODS, SOURCE_WAIT_PERIODS

from .bare_plant import observed

TOPOLOGIES = ("bipolar", "unipolar", "totem-pole")
each_topology = pytest.mark.parametrize("topology", TOPOLOGIES)
each_model = pytest.mark.parametrize("model", ["averaged", "switched"])
TRUE_I, TRUE_V, TRUE_VAC, PEAK = range(-4, 0)


def obeying(config):
    firmware = InnerLoop(
        config.plant.interrupt_frequency, inner_loop_setup(config, Mode.DUTY), supervised=True
    )
    return Rig(config, firmware)


def on_direct_current(model, volts, **converter):
    """A stiff bus of 48 V, and the crest of a supply so slow that it stands still."""
    return Config(
        converter={
            "frequency": 1.0,
            "supply_rms": abs(volts) / math.sqrt(2),
            "capacitance": 100.0,
            "conductance": 0.0,
            "load_power": 0.0,
            **converter,
        },
        simulator={"model": model},
        scenario={"events": [{"time": 0, "phase_jump": math.copysign(90, volts)}]},
    )


def current_after(rig, duty, ticks):
    for _ in range(ticks):
        rig.obey(True, duty, 0.0)
    return rig.recent(1)[-1, 1]


@each_model
@pytest.mark.parametrize("duty", [0.25, -0.6])
@each_topology
def test_the_ripple_has_its_textbook_height(topology, duty, model):
    rig = obeying(on_direct_current(model, 48 * duty, topology=topology, dead_time=0.0))
    current_after(rig, duty, 2)
    three_level = abs(duty) * (1 - abs(duty))
    shape = {"bipolar": (1 - duty**2) / 2, "unipolar": three_level / 2, "totem-pole": three_level}[topology]
    assert 2 * rig.peak[0] == pytest.approx(48 * shape / (1e-3 * 20e3), rel=0.01)


@each_model
@pytest.mark.parametrize(("duty", "volts"), [(0.3, 24.0), (0.7, 24.0), (-0.3, -24.0)])
@pytest.mark.parametrize(("topology", "legs"), list(zip(TOPOLOGIES, (2, 2, 1), strict=True)))
def test_dead_time_opposes_the_current_once_for_each_switching_leg(topology, legs, duty, volts, model):
    config = on_direct_current(model, volts, topology=topology, dead_time=1e-6, resistance=4.0)
    across = volts - 48 * duty
    lost = math.copysign(48 * legs * 1e-6 * 20e3, across)
    assert current_after(obeying(config), duty, 40) == pytest.approx((across - lost) / 4, rel=0.015)
    assert config.converter.modulation.dead_time_duty(1e-6) == pytest.approx(abs(lost) / 48)


@pytest.mark.parametrize("seed", range(6))
def test_the_two_models_agree(seed):
    random = np.random.default_rng(seed)
    converter = {
        "topology": TOPOLOGIES[1 + seed % 2],
        "dead_time": random.uniform(0, 1e-6),
        "esr": random.uniform(0, 0.05),
        "saturation": random.uniform(0.7, 1),
        "device_drop": random.uniform(0, 0.5),
        "slow_leg_capacitance": random.uniform(0, 1e-7),
        "slow_leg_delay": random.uniform(0, 1e-5),
    }
    config = Config(converter=converter, simulator={"current_bandwidth": 3e4}, scenario={"duration": 0.02})
    averaged, switched = (
        observed(config.changed(simulator={"model": model}), (0.79, -0.01))
        for model in ("averaged", "switched")
    )
    for name, tolerance in {"i": 0.05, "sensed_i": 0.05, "peak": 0.12, "v": 0.03}.items():
        np.testing.assert_allclose(averaged[name], switched[name], atol=tolerance)


@each_model
@each_topology
def test_a_duty_holds_for_every_carrier_period_of_a_control_period(topology, model):
    config = on_direct_current(model, 24.0, topology=topology)
    each, divided = obeying(config), obeying(config.changed(converter={"control_frequency": 5e3}))
    for duty in np.random.default_rng(0).uniform(0.4, 0.6, 10):
        current_after(each, duty, 4)
        current_after(divided, duty, 1)
    assert current_after(divided, 0.5, 1) == pytest.approx(current_after(each, 0.5, 1), abs=1e-9)
    assert divided.recent(1)[-1, 0] == pytest.approx(10 / 5e3)


@pytest.mark.parametrize(
    ("model", "single_legs", "polarity"),
    [("averaged", True, 1), ("switched", False, 1), ("switched", True, -1)],
)
def test_a_totem_pole_starts_up_and_returns_a_sources_power(model, single_legs, polarity):
    parts = {"slow_leg_capacitance": 1e-8, "slow_leg_delay": 5e-6, "conductance": 0.0, "load_power": -40.0}
    config = Config(
        converter={"topology": "totem-pole", "switching_frequency": 40e3, "control_frequency": 20e3, **parts},
        device={"bridge_polarity": polarity},
        simulator={"model": model, "single_legs": single_legs, "initial_voltage": 39.0},
        scenario={"settle": 0, "events": []},
    )
    rig = VirtualRig(config, inner_loop_setup(config, Mode.PI_TUNED), as_board=True)
    rig.start(48.0)
    rig.inner_loop.enqueue(Command(0, Mode.PI_TUNED, 0.0, 0.0, 48.0), 0)
    assert rig.advance(3025)[0, TRUE_V] < 49
    before, rows = rig.slow_leg_changes, rig.advance(1000)
    assert rig.slow_leg_changes - before == 20 and not rig.fault
    assert np.mean(rows[:, TRUE_I] * rows[:, TRUE_VAC]) == pytest.approx(-40 + 0.08 * (40 / 28) ** 2, abs=0.1)
    rig.inner_loop.disarm()
    assert np.ptp(rig.advance(200)[10:, TRUE_V]) < 1e-6


def test_a_source_waits_for_a_firmware_outside_and_stops_with_it():
    converter = {"switching_frequency": 2e3, "capacitance": 1.0, "conductance": 0.0, "inductance": 0.01}
    rig = obeying(Config(converter=converter, scenario={"events": []}))

    def power_after(periods, gates_on):
        for _ in range(round(40 * periods)):
            rig.obey(gates_on, 0.0, -30.0)
        return -rig.readings[3] * rig.readings[1]

    assert power_after(SOURCE_WAIT_PERIODS - 1, True) == pytest.approx(0, abs=3)
    assert power_after(1 + SOURCE_RAMP_PERIODS / 2, True) == pytest.approx(15, abs=3)
    assert power_after(SOURCE_RAMP_PERIODS, True) == pytest.approx(30, abs=3)
    assert power_after(0.05, False) == pytest.approx(30, abs=3)  # as in a totem-pole's zero crossing
    assert power_after(0.1, False) == pytest.approx(0, abs=3)
