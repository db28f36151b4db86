import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config, InputError, Session, identify
from kmpc_core.control.adaptation import Adapter
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import Cancelled
from kmpc_core.inner_loop.interface import Flag
from kmpc_drivers import collect, compare, run_scenario
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.studies.autotune import auto_tune
from kmpc_drivers.studies.responses import simulated_loop_gain
from kmpc_drivers.studies.sweep import sweep

SWITCHED = Config().changed(simulator={"model": "switched"})
BRIEF = SWITCHED.changed(scenario={"settle": 0.8})


def true_peak(config, inputs):
    job, log = Job.collection(config.changed(excitation={"recipe": "safe"}), inputs), MemoryLog()
    assert Loop(job, log).run() == ""
    return max(np.abs(block.truth[:, 0]).max() for block in log.blocks), log.outcome(job, "").recordings()


@pytest.mark.parametrize("seed", range(10))
def test_kmpc_fast_meets_its_targets_beside_the_tuned_pi(seed):
    config = SWITCHED.changed(simulator={"seed": seed})
    peak, recordings = true_peak(config, "current")
    fast, rival = (
        r.metrics
        for r in compare(Session(config, models=(identify(recordings[:1]),)), ["kmpc-fast", "pi-tuned"]).runs
    )
    assert max(peak, fast.peak_current) <= 4.0
    assert abs(fast.voltage_error) <= 0.02
    assert fast.power_factor >= 0.998
    assert fast.recovery_time <= 0.025
    assert fast.recovery_time < rival.recovery_time


def test_one_design_holds_over_the_whole_sweep(fast_model):
    designs = [
        Design(name="d", config=SWITCHED, controller=name, model=fast_model)
        for name in ("kmpc-fast", "pi-tuned")
    ]
    fast, rival = (sweep(design, phases=(0.0, 70.0, 140.0)) for design in designs)
    assert len(fast.cases) == 14
    assert (fast.grid("peak_current") <= 4.0).all()
    assert (np.abs(fast.grid("final_error")) <= 0.02).all()
    assert (fast.grid("power_factor") >= 0.998).all()
    assert (fast.grid("recovery_time") <= rival.grid("recovery_time")).all()


@settings(max_examples=25)
@given(
    parts=st.tuples(st.floats(0.7, 1.3), st.floats(0.8, 1.2), st.floats(1, 3), st.floats(49, 51)),
    time=st.floats(0.02, 0.04),
    load=st.floats(0, 40),
    supply=st.floats(0.9, 1.05),
)
def test_it_holds_when_such_disturbances_come_together(fast_model, parts, time, load, supply):
    mismatch = {
        "inductance": 1e-3 * parts[0],
        "capacitance": 4560e-6 * parts[1],
        "resistance": 0.08 * parts[2],
        "frequency": parts[3],
    }
    config = BRIEF.changed(
        mismatch=mismatch,
        scenario={"events": [{"time": time, "load_power": load, "supply_rms": 28 * supply}]},
    )
    fast, rival = run_scenario(config, "kmpc-fast", fast_model), run_scenario(config, "pi-tuned")
    assert fast.metrics.peak_current <= 4.0
    assert abs(fast.metrics.final_error) <= 0.02
    assert np.ptp(fast.steps["z3"][-100:]) < 0.1
    assert fast.metrics.recovery_time <= rival.metrics.recovery_time


@pytest.mark.parametrize("name", ["kmpc-paper", "pi", "open-loop"])
def test_the_current_limiter_holds_the_limit_under_any_controller(paper_model, name):
    free, limited = (
        run_scenario(SWITCHED.changed(device={"guard": on}), name, paper_model) for on in (False, True)
    )
    assert free.metrics.peak_current > 6
    assert limited.metrics.peak_current <= 4.0
    assert limited.flagged(Flag.LIMITING).any()
    assert not free.flagged(Flag.LIMITING).any()


def test_safe_collection_serves_the_papers_controller_too():
    peak, recordings = true_peak(SWITCHED, "duty")
    metrics = run_scenario(
        SWITCHED.changed(device={"guard": True}), "kmpc-paper", identify(recordings[:1])
    ).metrics
    assert max(peak, metrics.peak_current) <= 4.0
    assert abs(metrics.voltage_error) < 0.1
    assert metrics.power_factor > 0.985


def test_a_model_of_data_that_the_current_limiter_overrode_is_warned_of():
    config = Config().changed(device={"guard": True}, excitation={"recipe": "paper"})
    assert "current limiter overrode" in identify(collect(config)[:1]).warnings[0]


def test_a_stated_delay_is_allowed_for(fast_model):
    late = BRIEF.changed(simulator={"latency": 0.006})
    told, untold = (
        run_scenario(late.changed(fast_tuning={"delay": d}), "kmpc-fast", fast_model).metrics
        for d in (None, 0.0)
    )
    assert told.power_factor > 0.998
    assert told.recovery_time < 0.04
    assert untold.power_factor < 0.99


def test_adaptation_removes_the_offset_of_a_wrong_supply(paper_model):
    config = Config().changed(mismatch={"supply_rms": 29.4}, scenario={"settle": 6.0})
    fixed, adapted = (
        run_scenario(config.changed(tuning={"adapt": on}), "kmpc-paper", paper_model).metrics
        for on in (False, True)
    )
    assert abs(fixed.voltage_error) > 1.5
    assert abs(adapted.voltage_error) < 0.15
    assert adapted.power_factor > fixed.power_factor


@pytest.mark.parametrize(
    ("name", "section", "seconds"), [("kmpc-paper", "tuning", 200.0), ("kmpc-fast", "fast_tuning", 40.0)]
)
def test_adaptation_does_not_drift_in_a_long_quiet_run(paper_model, fast_model, name, section, seconds):
    model = paper_model if name == "kmpc-paper" else fast_model
    early, late = (
        run_scenario(
            Config().changed(scenario={"settle": settle}, **{section: {"adapt": True}}), name, model
        ).metrics
        for settle in (seconds / 10, seconds)
    )
    assert abs(late.voltage_error) < 0.03
    assert late.power_factor == pytest.approx(early.power_factor, abs=5e-4)
    assert late.recovery_time == pytest.approx(early.recovery_time, abs=2e-3)


def test_adaptation_falls_back_from_an_implausible_model(paper_model):
    adapter, random = Adapter(paper_model, 200), np.random.default_rng(0)
    for _ in range(300):  # errors that only a reversed B would explain
        regressor = np.array([-1.2, 0, 48, 1 / 48, 0.9, 0.08]) + random.normal(size=6) * [
            0,
            0,
            0,
            0,
            0.02,
            0.02,
        ]
        adapter.update(regressor, -(paper_model.B + adapter.model.B) @ regressor[4:])
        assert np.sign(adapter.model.B[1, 1]) == np.sign(paper_model.B[1, 1])
    assert adapter.fallbacks > 0
    with pytest.raises(InputError, match="cannot adapt"):
        Adapter(dataclasses.replace(paper_model, regressor_factor=np.zeros((6, 6))), 200)


def test_auto_tune_mends_a_sluggish_tuning_and_can_be_cancelled(fast_model):
    config = Config().changed(fast_tuning={"observer_speed": 0.1}, scenario={"settle": 0.4, "duration": 0.3})
    design, fractions = Design(name="d", config=config, controller="kmpc-fast", model=fast_model), []
    tuned = auto_tune(design, fractions.append)
    before, after = (
        run_scenario(c, "kmpc-fast", fast_model).metrics.recovery_time for c in (config, tuned.config)
    )
    assert after < 0.6 * before
    assert tuned.cost_after < tuned.cost_before
    assert max(fractions) > 0.9
    margins = simulated_loop_gain(Design.of(tuned.config, "kmpc-fast", fast_model)).margins
    assert (margins.gain_margin_db >= 6, margins.phase_margin_deg >= 40) == (True, True)

    def cancel(_):
        raise Cancelled

    with pytest.raises(Cancelled):
        auto_tune(design, cancel)
