import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config, Recording, rig_preset
from kmpc_core.inner_loop.interface import Fault
from kmpc_core.session.comparison import metrics_table
from kmpc_core.settings.presets import default_pulses, dump_power, pulse_power, scenario_preset
from kmpc_core.signals.diagnosis import explained_fault, load_change
from kmpc_drivers import run_scenario
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.outcome import Outcome

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

T = np.arange(1200) * 2e-4
ANGLE = 100 * np.pi * T


def rectifier(load, capacitance, fault="", seed=0):
    """In closed form: a lossless converter that draws 40 W throughout, whatever `load` (W) takes."""
    random, peak, amplitude = np.random.default_rng(seed), 28 * np.sqrt(2), 80 / (28 * np.sqrt(2))
    i = amplitude * np.sin(ANGLE)
    energy = 40 * (T - np.sin(2 * ANGLE) / (200 * np.pi)) - np.cumsum(load) * 2e-4 - 1e-3 * i**2 / 2
    v, vac = np.sqrt(48**2 + 2 * energy / capacitance), peak * np.sin(ANGLE)
    return Recording(
        name="r",
        config=Config(converter={"resistance": 0.0}),
        samples_per_period=100,
        t=T,
        i=i + random.normal(0, 0.02, len(T)),
        v=v + random.normal(0, 0.04, len(T)),
        vac=vac,
        mu=vac / v,
        u1=0 * T,
        u2=0 * T,
        flags=0 * T + 1,
        fault=fault,
    )


@settings(max_examples=40, derandomize=True)
@given(st.floats(2e-3, 14e-3), st.sampled_from([5, 15, 65, 70]), st.floats(0.2, 0.215), st.integers(0, 99))
def test_a_load_step_is_measured_whatever_the_capacitance(capacitance, after, time, seed):
    data = rectifier(np.where(time > T, 40, after), capacitance, Fault.OVERCURRENT.message, seed)
    for words in (load_change(data), explained_fault(data)):
        found = re.search(r"from (\d+) W to about (\d+) W", words)
        assert [float(x) for x in found.groups()] == pytest.approx([40, after], abs=6)


@settings(max_examples=40, derandomize=True)
@given(st.floats(2e-3, 14e-3), st.sampled_from([Fault.OVERCURRENT, Fault.OVERVOLTAGE]), st.integers(0, 99))
def test_steady_samples_name_no_cause(capacitance, fault, seed):
    data = rectifier(0 * T + 40, capacitance, fault.message, seed)
    assert (load_change(data), explained_fault(data)) == ("", fault.message)


def test_a_reversed_supply_sensor_shows_in_the_duty():
    data = rectifier(0 * T + 40, 4560e-6, Fault.OVERCURRENT.message)
    reversed_sensor = Recording(**vars(data) | {"vac": -data.vac})
    assert "AC voltage sensor is probably reversed" in explained_fault(reversed_sensor)


def after(as_board=False, **change):
    scenario = {"settle": 0.3, "duration": 0.9, "events": [{"time": 0.034, **change}]}
    return run_scenario(Config(scenario=scenario, simulator={"as_board": as_board}), "pi-tuned")


@pytest.mark.parametrize("as_board", [False, True])
@pytest.mark.parametrize(
    ("change", "named", "unnamed"),
    [
        ({"supply_rms": 8}, "the supply was at 8 V rms", "load"),
        ({"dropout": 0.2}, "the supply was at 0 V rms", "load"),
        ({"load_power": 1000}, "to about 10[0-4]0 W.*Lower the load", "reversed|supply was|short"),
        ({"conductance": 80}, "short circuit", "load"),
    ],
    ids=["low supply", "no supply", "overload", "short"],
)
def test_a_trip_is_given_its_own_cause(as_board, change, named, unnamed):
    run = after(as_board, **change)
    assert re.search(named, run.warnings[0]) and not re.search(unnamed, run.warnings[0])
    assert run.fault in [fault.message for fault in Fault]


def test_a_bus_that_starts_discharged_is_not_called_overloaded():
    config = Config(converter={"load_power": 0, "conductance": 0}, simulator={"initial_voltage": 5})
    words = Outcome.unstarted(Job(config), Fault.BUS_COLLAPSED.message).explained_fault
    assert "starts at 5 V" in words and "load" not in words


def test_the_dip_of_a_short_circuit_reaches_the_trip():
    run = after(conductance=80)
    assert run.metrics.dip >= 48 - 28 * np.sqrt(2) / 2 - 1e-9 and "at least" in run.warnings[1]


def test_periods_over_the_current_limit_count_what_their_label_says():
    within = run_scenario(Config(scenario={"settle": 0.3}), "pi-tuned")
    assert within.metrics.peak_current < 4 and within.metrics.periods_over_limits > 0
    tripped = after(True, supply_rms=45)
    assert tripped.fault == Fault.OVERCURRENT.message
    headings, rows = metrics_table([within, tripped])
    assert [(h, a, b) for h, a, b in zip(headings, *rows, strict=True) if "Periods" in h] == [
        ("Periods over current limit", "0", "1")
    ]


@given(st.floats(0.2e-3, 20e-3), st.floats(42, 70), st.floats(0, 50))
def test_the_bus_alone_can_carry_the_preset_pulse_and_dump(capacitance, voltage, load):
    config = Config(
        converter={"capacitance": capacitance, "load_power": load}, objective={"voltage": voltage}
    )
    pulse, dump = (0.02 * (power(config) - load) for power in (pulse_power, dump_power))
    assert 0 < pulse < capacitance * (voltage**2 - 2 * 28**2) / 2
    assert 0 <= -dump < capacitance * ((1.25 * voltage) ** 2 - voltage**2) / 2


def test_the_papers_rig_keeps_the_papers_pulse():
    assert rig_preset("paper").scenario == Config().scenario and dump_power(Config()) == 0
    smaller = Config(converter={"capacitance": 1e-3, "load_power": 20})
    assert scenario_preset("pulse", smaller.changed(converter={"capacitance": 5e-3})) in default_pulses(
        smaller
    )
