import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kmpc_core import Config, rig_preset, scenario_preset
from kmpc_core.signals.bound import extreme_bus, recovery_bound
from kmpc_drivers import run_scenario

PEAK, OMEGA, CAPACITANCE = 28 * math.sqrt(2), 100 * math.pi, 4560e-6


def integrated(flat_top, ripple_voltage=None):
    """Recovery (s) from the paper's pulse, and the dip (V), under a current at the limit from its start."""

    def rate(t, state):
        v, sine = state[0], abs(math.sin(OMEGA * t))
        bus = ripple_voltage or v
        level = 4 - bus * (1 - (PEAK * (sine if flat_top else 1) / bus) ** 2) / (4 * 1e-3 * 20e3)
        i = level if flat_top else level * sine
        return [((PEAK * sine - 0.08 * i) * i - 0.01 * v**2 - (100 if t < 0.054 else 25)) / (CAPACITANCE * v)]

    t = np.arange(0.034, 0.1, 1e-5)
    first = math.sqrt(48**2 - 48.04 / (OMEGA * CAPACITANCE) * math.sin(2 * OMEGA * t[0]))
    v = solve_ivp(rate, t[[0, -1]], [first], t_eval=t, max_step=5e-5).y[0]
    mean = np.convolve(v, np.full(1001, 1 / 1001), "valid")
    return t[500:-500][mean < 0.99 * 48][-1] - 0.054, 48 - v.min()


@pytest.mark.parametrize("flat_top", [True, False])
def test_the_papers_pulse_agrees_with_an_integration(flat_top):
    (recovery, dip), bound = integrated(flat_top), recovery_bound(Config())
    assert recovery - 2e-4 < (bound.flat_top if flat_top else bound.sinusoid) <= recovery
    assert 48 - extreme_bus(Config(), flat_top, 1)[1].min() == pytest.approx(dip, abs=0.02)


@pytest.mark.parametrize("flat_top", [True, False])
def test_the_smaller_ripple_of_a_sagging_bus_is_used(flat_top):
    bound = recovery_bound(Config())
    assert (bound.flat_top if flat_top else bound.sinusoid) < integrated(flat_top, 48.0)[0] - 3e-4


@pytest.mark.parametrize(
    ("change", "direction"),
    [
        ({"converter": {"saturation": 0.5}}, 1),
        ({"converter": {"device_drop": 1.0}}, 1),
        ({"converter": {"supply_resistance": 0.3}}, 1),
        ({"mismatch": {"inductance": 0.5e-3}}, 1),
        ({"converter": {"supply_inductance": 3e-3}}, -1),
        ({"converter": {"supply_inductance": 3e-3, "input_capacitance": 4.7e-6}}, 0),
        ({"device": {"limit_includes_ripple": False}}, -1),
        ({"objective": {"current_limit": 4.5}}, -1),
    ],
)
def test_losses_and_ripple_lengthen_it(change, direction):
    longer = np.subtract(recovery_bound(Config().changed(**change)), recovery_bound(Config()))
    assert (np.sign(np.round(longer, 3)) == direction).all()


@pytest.mark.parametrize("voltage", [44.0, 60.0])
def test_a_new_set_point_takes_its_energy_at_the_limits_power(voltage):
    config = Config().changed(
        converter={"capacitance": 0.1, "resistance": 0.0, "conductance": 0.0},
        device={"limit_includes_ripple": False},
        scenario={"duration": 2.0, "events": [{"time": 0.03, "voltage": voltage}]},
    )
    side = math.copysign(1, voltage - 48)
    energy = 0.1 / 2 * ((voltage * (1 - side * 0.01)) ** 2 - 48**2)
    expected = [energy / (side * share * PEAK * 4 - 25) for share in (2 / math.pi, 1 / 2)]
    assert recovery_bound(config) == pytest.approx(expected, abs=2e-3)


def test_an_earlier_event_does_not_let_the_source_charge_up_for_a_later_one():
    pulse = [{"time": 0.234, "load_power": 100.0}, {"time": 0.254, "load_power": 25.0}]
    config = Config().changed(scenario={"events": [{"time": 0.01, "load_power": 24.0}, *pulse]})
    assert 0.5 < recovery_bound(config).flat_top / recovery_bound(Config()).flat_top <= 1


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([], math.nan),
        ([{"time": 0.03, "load_power": 100.0}], math.nan),
        ([{"time": 0.03, "load_power": 1e6}], math.nan),
        ([{"time": 0.03, "supply_rms": 0.0}], math.nan),
        ([{"time": 0.49, "load_power": 30.0}], math.nan),
        ([{"time": 0.03, "load_power": 30.0}], 0.0),
        ([{"time": 0.0, "phase_jump": -90.0}], 0.0),
    ],
)
def test_no_way_back_is_nan_and_no_need_to_leave_is_zero(events, expected):
    np.testing.assert_equal(
        tuple(recovery_bound(Config().changed(scenario={"events": events}))), (expected,) * 2
    )


@pytest.mark.parametrize("controller", ["energy", "pi-tuned"])
@pytest.mark.parametrize(
    "config",
    [
        Config(),
        Config().changed(converter={"saturation": 0.5, "esr": 0.03}, simulator={"model": "switched"}),
        Config().changed(converter={"supply_inductance": 1.5e-3}, simulator={"model": "switched"}),
        Config().changed(scenario={"events": [{"time": 0.025, "dropout": 0.01}]}),
        Config().changed(scenario=scenario_preset("set-point", Config())),
        rig_preset("rectifier-230v"),
    ],
    ids=["paper", "saturating", "weak supply", "dropout", "set-point", "mains"],
)
def test_no_controller_beats_it(config, controller):
    recovery = run_scenario(config, controller).metrics.recovery_time
    assert 0 < recovery_bound(config).flat_top <= recovery


@pytest.mark.parametrize("inductance", [1e-3, 10e-3])
def test_only_the_supply_raises_a_totem_poles_current(inductance):
    """With no losses, each half period misses the energy of the angle a in which the current rises."""
    config = Config(
        converter={"inductance": inductance, "resistance": 0.0, "conductance": 0.0, "load_power": 0.0},
        device={"limit_includes_ripple": False},
        scenario={"duration": 0.1, "events": [{"time": 0.005, "voltage": 60.0}]},
    )
    rise = 4 * OMEGA * inductance / PEAK  # 1 - cos a
    for topology, share in (("unipolar", 1.0), ("totem-pole", 1 - rise / 4)):
        v = extreme_bus(config.changed(converter={"topology": topology}), True, 1)[1]
        power = CAPACITANCE * (v[600] ** 2 - v[400] ** 2) / (2 * 0.02)
        assert power == pytest.approx(share * 4 * PEAK * 2 / math.pi, rel=0.004)


def test_the_smaller_ripple_of_a_unipolar_bridge_shortens_it():
    assert recovery_bound(Config(converter={"topology": "unipolar"})) < recovery_bound(Config())
