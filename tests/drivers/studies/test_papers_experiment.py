"""The paper's experiment, against the figures of an independent prototype."""

import numpy as np
import pytest

from kmpc_core import Config, Session, identify, rig_preset, scenario_preset
from kmpc_core.settings.presets import RIGS, SCENARIOS
from kmpc_drivers import collect, compare, run_scenario
from kmpc_drivers.studies.experiments import Experiment
from support import ROUNDING, assert_same


@pytest.mark.parametrize("seed", range(10))
def test_the_papers_scenario(seed):
    session = compare(Session(Config().changed(simulator={"seed": seed})), ["kmpc-paper"])
    run, limits = session.runs[0], session.config.limits()
    assert abs(run.metrics.voltage_error) <= 0.3
    assert run.metrics.power_factor >= 0.97
    assert run.metrics.recovery_time <= 0.07
    assert run.metrics.peak_current == pytest.approx(8.5, abs=0.3)
    assert session.recordings[0].peak_current > 30
    # The period from 40 to 60 ms takes the pulse. In the next, the model's error can leave z2 a little outside.
    t, z1, z2 = (run.steps[key][run.steps["t"] > 0.07] for key in ("t", "z1", "z2"))
    assert ((limits.z1[0] <= z1) & (z1 <= limits.z1[1])).all()
    assert (np.abs(z2) <= limits.z2[1] + 0.12 * (t < 0.09)).all()


@pytest.mark.parametrize("model", ["averaged", "switched"])
@pytest.mark.parametrize(
    ("name", "error", "power_factor", "peak", "recovery"),
    [("ida-pbc", -1.1, 0.988, 23, 0.051), ("pi", 0.0, 0.988, 6.2, 0.020)],
)
def test_the_papers_baselines(model, name, error, power_factor, peak, recovery):
    run = run_scenario(Config().changed(simulator={"model": model}), name)
    metrics = run.metrics
    assert metrics.voltage_error == pytest.approx(error, abs=0.06)
    assert metrics.power_factor == pytest.approx(power_factor, abs=0.002)
    assert np.abs(run.i[run.t > 0]).max() == pytest.approx(peak, rel=0.02)  # the prototype's have no ripple
    assert metrics.recovery_time == pytest.approx(recovery, abs=0.002)


def test_the_tuned_pi_is_at_least_as_good_as_the_prototypes():
    metrics = run_scenario(Config(), "pi-tuned").metrics
    assert abs(metrics.voltage_error) < 0.005
    assert metrics.power_factor >= 0.999
    assert metrics.peak_current <= 4.0
    assert metrics.recovery_time <= 0.030


def test_ida_pbc_says_when_the_bus_is_below_the_supply_and_does_better_with_the_load():
    printed, following = (
        run_scenario(Config().changed(ida_pbc={"follow_load": on}), "ida-pbc") for on in (False, True)
    )
    assert printed.v.min() == pytest.approx(27, abs=1)
    assert "no controller can limit the current" in printed.warnings[0]
    assert following.v.min() > 40
    assert following.warnings == []


def test_a_seed_fixes_the_result_and_mismatch_spares_the_collection(full_session):
    again = collect(Config().changed(mismatch={"inductance": 2e-3}))[0]
    np.testing.assert_array_equal(again.i, full_session.recordings[0].i)
    np.testing.assert_array_equal(
        run_scenario(Config(), "kmpc-paper", identify([again])).i, full_session.runs[0].i
    )


def test_a_controller_does_not_foresee_events(fast_model, full_session):
    quiet, disturbed = (
        run_scenario(Config().changed(scenario={"events": ()}), "kmpc-fast", fast_model),
        full_session.runs[1],
    )
    before = quiet.steps["t"] < 0.0341
    assert_same(quiet.steps["u1"][before], disturbed.steps["u1"][before], within=ROUNDING)


def test_a_collapsing_bus_ends_the_run_and_keeps_its_data(paper_model):
    run = run_scenario(
        Config().changed(scenario={"events": [{"time": 0.05, "load_power": 5000.0}]}),
        "kmpc-paper",
        paper_model,
    )
    assert "collapsed" in run.fault
    assert 0.05 < run.t[-1] < 0.06
    assert run.metrics.power_factor > 0.97


@pytest.mark.parametrize("rig", [rig for rig in RIGS if rig_preset(rig).simulator.word_length is None])
def test_every_ideal_preset_works_untuned(rig):
    experiment = Experiment(Session(rig_preset(rig)))
    config = experiment.session.config
    voltage, limit = config.objective.voltage, config.objective.current_limit
    assert [experiment.model_for(name).warnings for name in ("kmpc-fast", "kmpc-paper")] == [(), ()]
    for scenario in SCENARIOS:
        changed = config.changed(scenario=scenario_preset(scenario, config))
        for name in ("kmpc-fast", "kmpc-paper", "pi-tuned", "pi", "ida-pbc"):
            run = run_scenario(changed, name, experiment.model_for(name))
            assert not run.fault, (scenario, name)
            assert run.metrics.power_factor > 0.97
            assert abs(run.metrics.voltage_error) < (0.04 if name == "ida-pbc" else 0.3 / 48) * voltage
            if name in ("kmpc-fast", "pi-tuned"):
                assert run.metrics.peak_current <= limit
                assert abs(run.metrics.final_error) < 0.02 / 48 * voltage
