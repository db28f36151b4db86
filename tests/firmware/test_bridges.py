"""The firmware on each topology. docs/scripts/bridges.py has the wide sweep."""

import contextlib
import ctypes

import numpy as np
import pytest

from boards import Bench, LibraryBoard, SoftBoard, SteadyPc
from conditions import as_bridge, bridge_mixture, forced_peak, row, swing
from kmpc_core.inner_loop.interface import Fault, Mode
from kmpc_drivers import run_scenario

BRIEF = {"settle": 0.3, "duration": 0.25}


def outputs_of(board, periods):
    """For each control period of so many supply periods: the gates, the duty, and the source's voltage."""
    pc, seen, step = SteadyPc(board, board._config), [], board._carrier_period
    assert pc.until(500) is Fault.NONE
    board._carrier_period = lambda: (
        step(),
        seen.append((*board._outputs[:2], board.rig._plant["source"][0])),
    )[0]
    assert pc.wait(periods) is Fault.NONE
    return np.array(seen).T


@pytest.mark.parametrize("number", [4, 6, 7])
def test_with_five_functions_the_dutys_sign_changes_twice_a_period_with_the_gates_off(number):
    board = LibraryBoard(as_bridge(row(number), "totem-pole"))
    gates, duty, vac = outputs_of(board, 5)
    on = np.flatnonzero(gates)
    changes = np.flatnonzero(np.diff(np.sign(duty[on])))
    assert len(changes) in (9, 10, 11) and np.abs(np.diff(on[changes]) - 200).max() < 12
    assert (np.diff(on)[changes] == 2).all() and len(gates) - len(on) <= len(changes) + 1
    assert (duty[on] != 0).all() and (np.sign(duty[on]) * vac[on]).min() > -0.1 * 39.6
    assert board.peak <= 4.0


def test_single_legs_get_a_gap_and_then_growing_pulses_before_the_slow_leg_turns_on():
    class Legs(ctypes.Structure):
        _fields_ = (("upper", ctypes.c_float), ("lower", ctypes.c_float), ("slow", ctypes.c_int))

    board, seen = LibraryBoard(as_bridge(row(1), "totem-pole")), []
    record = ctypes.CFUNCTYPE(None, Legs)(lambda legs: seen.append((legs.upper, legs.lower, legs.slow)))
    board.library.kmpc_drive_legs(record)
    outputs_of(board, 2)
    board.library.kmpc_drive_legs(None)
    upper, lower, slow = np.array(seen[-700:]).T
    np.testing.assert_allclose((upper + lower)[slow != 0], 1, atol=1e-6)
    starts = np.flatnonzero((slow[:-5] != 0) & (slow[1:-4] == 0)) + 1
    assert len(starts) >= 3
    for start in starts:
        boost, other = (lower, upper) if slow[start - 1] < 0 else (upper, lower)
        assert slow[start : start + 4].tolist() == [0, 0, 0, -slow[start - 1]]
        assert (
            0 == boost[start] < boost[start + 1] < boost[start + 2] <= 0.5
            and not other[start : start + 3].any()
        )


@pytest.mark.parametrize("topology", ["unipolar", "totem-pole"])
@pytest.mark.parametrize("number", [4, 6, 8])
def test_the_limit_holds_with_a_clean_current(topology, number):
    run = run_scenario(as_bridge(row(number), topology).changed(scenario=BRIEF), "energy")
    assert not run.fault and 3.7 < run.peak_current <= 4.0
    assert run.metrics.current_thd < 0.03 and run.metrics.power_factor > 0.995


@pytest.mark.parametrize("seed", range(7000, 7006))
def test_a_mixture_of_topology_divider_and_parts(seed):
    config = bridge_mixture(seed)
    period = 1 / config.converter.frequency
    run = run_scenario(config.changed(scenario={"settle": 10 * period, "duration": 14 * period}), "energy")
    assert not run.fault and run.peak_current <= config.objective.current_limit and swing(run) < 0.005


@pytest.mark.parametrize("load", [25.0, -70.0], ids=["rectifying", "inverting"])
@pytest.mark.parametrize(("time", "jump"), [(0.0205, -20.0), (0.0195, 20.0), (0.025, 20.0)])
def test_a_totem_pole_rides_through_a_phase_jump_that_reverses_the_supply(load, time, jump):
    events = [{"time": 0.0, "load_power": load}, {"time": time + 0.1, "phase_jump": jump}]
    config = as_bridge(row(2), "totem-pole").changed(
        scenario={"settle": 0.2, "duration": 0.2, "events": events}
    )
    run = run_scenario(config, "energy")
    assert not run.fault and run.peak_current <= forced_peak(config, 0.35 * config.converter.supply_peak)


@pytest.mark.parametrize("sensor", ["i", "v", "vac"])
def test_the_gaps_do_not_hide_a_stuck_sensor(sensor):
    config = as_bridge(row(2), "totem-pole")
    pc = SteadyPc(board := SoftBoard(config), config, Mode.PI_TUNED)
    pc.until(120)
    board.break_sensor(sensor, board.rig.readings[["i", "v", "vac"].index(sensor)])
    assert (
        pc.wait(1.5)
        is {"i": Fault.CURRENT_STUCK, "v": Fault.VOLTAGE_STUCK, "vac": Fault.SUPPLY_STUCK}[sensor]
    )
    assert board.peak <= 4.0


@pytest.mark.parametrize(
    ("converter", "words"),
    [
        ({"topology": "totem-pole"}, "a totem-pole bridge"),
        ({"switching_frequency": 40e3, "control_frequency": 20e3}, "slower"),
    ],
)
def test_earlier_firmware_is_refused_for_what_it_would_ignore(converter, words):
    config = row(1).changed(converter=converter)
    with contextlib.closing(Bench(LibraryBoard(config, released="1.1"))) as bench:
        assert words in bench.run(config, "pi-tuned").fault
    assert bench.board.peak == 0
