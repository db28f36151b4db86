"""A sample of what docs/scripts/bench_conditions.py sweeps."""

import functools

import numpy as np
import pytest

from conditions import (
    MIXED_RIGS,
    US_MAINS,
    as_on_a_board,
    direct_current,
    forced_peak,
    mixture,
    peak_between_steps,
    row,
    swing,
    tried,
    true_peak,
    with_supply_event,
)
from kmpc_core import Config, InputError, RunFault, Session, identify, rig_preset
from kmpc_core.settings.converter import power_at_current
from kmpc_core.signals.bound import recovery_bound
from kmpc_drivers import collect, compare, run_scenario

BRIEF = {"settle": 1.0, "duration": 0.3}
FAR_FROM_THE_BOUND = {3: 1.65, 5: 1.8, 6: 1.8, 7: 1.8}  # the rest are within 1.6 times it


@functools.cache
def pulse_on(number):
    return tried(row(number, seed=100 + number).changed(scenario=BRIEF), "kmpc-fast")


@pytest.mark.parametrize("number", range(1, 14))
def test_kmpc_fast_holds_the_limit_and_a_clean_current(number):
    session = pulse_on(number)
    run = session.runs[0]
    assert not run.fault
    assert true_peak(session) <= 4.0
    assert run.metrics.power_factor >= 0.995
    assert run.metrics.current_thd <= 0.03
    assert direct_current(run) < 0.01
    over_the_bound = run.metrics.recovery_time / recovery_bound(run.config).flat_top
    assert 1 < over_the_bound <= FAR_FROM_THE_BOUND.get(number, 1.6)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it takes up to 1.8 times the bound")
@pytest.mark.parametrize("number", FAR_FROM_THE_BOUND)
def test_the_slowest_rows_meet_the_target_for_recovery(number):
    run = pulse_on(number).runs[0]
    assert run.metrics.recovery_time <= 1.6 * recovery_bound(run.config).flat_top


@pytest.mark.parametrize("name", ["kmpc-fast", "energy", "pi-tuned"])
@pytest.mark.parametrize("number", range(14, 19))
def test_it_rides_through(fast_model, number, name):
    config = row(number, seed=100).changed(scenario={"settle": 0.4})
    run = run_scenario(config, name, fast_model)
    step = 0.3 * config.converter.supply_peak if number == 17 else 0.0
    assert not run.fault
    assert run.peak_current <= forced_peak(config, step)
    assert abs(run.metrics.final_error) < 0.05


@pytest.mark.parametrize("jump", [-20.0, 20.0])
@pytest.mark.parametrize("number", [1, 4, 7, 8, 9])
def test_the_limit_holds_while_the_pll_follows_a_phase_jump(number, jump):
    for time in (0.02, 0.0225):
        scenario = {"settle": 0.3, "duration": 0.06, "events": [{"time": time, "phase_jump": jump}]}
        run = run_scenario(row(number).changed(scenario=scenario), "energy")
        assert not run.fault and run.peak_current <= 4.0


@pytest.mark.parametrize("seed", range(9))
def test_a_mixture_rides_through_an_event_at_any_phase(seed):
    config, steps = with_supply_event(seed)
    run = run_scenario(config, "energy")
    assert not run.fault and peak_between_steps(run, steps) <= 1


@pytest.mark.parametrize("bandwidth", [None, 20e3, 8e3])
@pytest.mark.parametrize("parts", [{"supply_inductance": 0.2e-3}, {"supply_inductance": 1e-3}, {"esr": 0.05}])
def test_voltage_sensors_may_be_fast_enough_to_catch_the_switching(parts, bandwidth):
    sensors = {"supply_bandwidth": bandwidth, "voltage_bandwidth": bandwidth}
    run = run_scenario(row(1).changed(converter=parts, simulator=sensors, scenario=BRIEF), "energy")
    assert not run.fault and run.peak_current <= 4.0
    assert run.metrics.current_thd < 0.03 and direct_current(run) < 0.01


@pytest.mark.parametrize("seed", range(5000, 5009))
def test_a_mixture_of_imperfections_on_any_rig(seed):
    config = mixture(rig_preset(MIXED_RIGS[seed % 3]), seed)
    session = tried(config, "kmpc-fast")
    assert not session.runs[0].fault
    assert true_peak(session) <= config.objective.current_limit
    assert swing(session.runs[0]) < 0.005


@pytest.mark.parametrize("latency", [0.0, 0.002])
@pytest.mark.parametrize("mismatch", [{"capacitance": 0.6 * 4560e-6}, {"inductance": 0.6e-3}])
def test_a_part_may_shrink_after_identification(mismatch, latency):
    config = row(4).changed(mismatch=mismatch, simulator={"latency": latency}, scenario={"settle": 1.0})
    run = tried(config, "kmpc-fast").runs[0]
    assert not run.fault
    assert run.peak_current <= 4.0
    assert run.metrics.current_thd < 0.05
    assert swing(run) < 0.005


def test_both_rivals_are_within_a_few_milliseconds():
    runs = tried(row(4).changed(scenario=BRIEF), "kmpc-fast", "energy", "pi-tuned").runs
    fast, energy, pi = (run.metrics for run in runs)
    assert energy.peak_current <= 4.0
    assert energy.current_thd < 0.03
    assert fast.recovery_time < energy.recovery_time < pi.recovery_time < fast.recovery_time + 0.005


def test_the_old_meaning_of_the_limit_puts_the_ripple_on_top():
    config = Config().changed(simulator={"model": "switched"}, scenario=BRIEF)
    new, old = (
        run_scenario(config.changed(device={"limit_includes_ripple": counted}), "energy")
        for counted in (True, False)
    )
    assert np.abs(new.edges["i"]).max() == pytest.approx(new.metrics.peak_current, abs=0.01)
    assert max(new.metrics.peak_current, old.metrics.peak_current) <= 4.0
    assert np.abs(old.edges["i"]).max() > 4.3
    assert old.metrics.recovery_time < new.metrics.recovery_time


def loaded(config, share):
    most = power_at_current(config.converter, config.largest_sinusoid)
    return config.changed(converter={"conductance": 0.0, "load_power": share * most})


@pytest.mark.parametrize(
    ("config", "too_heavy_to_start"),
    [
        (loaded(row(4), 0.0), False),
        (loaded(row(4), 0.85), True),
        (loaded(row(7), 0.85), True),
        (as_on_a_board(US_MAINS, 0), False),
    ],
    ids=["no load", "85%", "85% behind a filter", "120 V at 1 kW"],
)
def test_safe_collection_works_at_any_load(config, too_heavy_to_start):
    training, test = collect(config, "kmpc-fast")
    assert not test.fault
    assert max(training.peaks[1:].max(), test.peak_current) <= config.objective.current_limit
    model = identify(training)
    assert model.warnings == ()
    run = run_scenario(
        config.changed(scenario={"settle": 0.6, "duration": 0.2, "events": []}), "kmpc-fast", model
    )
    assert swing(run) < 0.005
    warned = any("connect the load afterwards" in note for note in run.warnings)
    assert warned == (run.peaks[0] > config.objective.current_limit) == too_heavy_to_start


def test_safe_collection_says_beforehand_that_there_is_no_room():
    with pytest.raises(InputError, match=r"raise the current limit to at least 4\.2"):
        collect(loaded(Config(), 0.97), "kmpc-fast")


def test_it_says_so_later_where_unstated_losses_take_the_room():
    lossy = row(9).changed(converter={"device_drop": 2.0}, simulator={"as_board": False})
    with pytest.raises(RunFault, match="Lower the load"):
        compare(Session(loaded(lossy, 0.91)), ["kmpc-fast"])
