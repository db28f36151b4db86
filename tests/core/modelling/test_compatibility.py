"""A model, its data and the settings describe one converter, or the user is told."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.io

from kmpc_core import Config, InputError, Session, Validation, identify, rig_preset, scenario_preset
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.files.exporters.c import export_c
from kmpc_core.files.exporters.matlab import export_matlab
from kmpc_core.modelling.compatibility import data_mismatches, model_mismatches
from kmpc_core.session.comparison import by_rig, is_papers_experiment, run_warnings
from kmpc_core.settings.converter import PARTS
from kmpc_core.settings.presets import RIGS, SCENARIOS
from kmpc_core.settings.scenario_checks import scenario_warnings
from kmpc_drivers import run_scenario
from kmpc_drivers.running.job import Job
from kmpc_drivers.studies.design_review import review

MAINS = rig_preset("rectifier-230v")
WEAK_SUPPLY = Config().changed(converter={"supply_inductance": 1.5e-3})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"converter": {"capacitance": 2280e-6}}, "capacitance 4.56 mF, not 2.28 mF"),
        ({"converter": {"inductance": 2e-3}}, "inductance"),
        ({"converter": {"supply_rms": 24.0}}, "supply 28 V, not 24 V"),
        ({"converter": {"load_power": 0.0}}, "load 48.04 W"),
        ({"converter": {"supply_inductance": 3e-4}}, "inductance including the grid 1 mH, not 1.3 mH"),
        ({"converter": {"supply_resistance": 0.03, "esr": 0.03}}, "the ESR 80 mΩ, not 0.14 Ω"),
        ({"converter": {"saturation": 0.75}}, "inductance at the limit 1 mH, not 750 µH"),
        ({"converter": {"device_drop": 1.0}}, "drop 28 V, not 26.2 V"),
        ({"objective": {"voltage": 70.0}}, "not 70 V"),
        ({"observables": {"highest_harmonic": 3}}, "observables changed (highest_harmonic)"),
    ],
)
def test_a_mismatch_warns_on_the_simulator_and_is_refused_for_a_board(paper_model, tmp_path, change, cause):
    config = Config().changed(**change, scenario={"settle": 0.1, "duration": 0.2})
    design = Design(name="d", config=config, controller="kmpc-paper", model=paper_model)
    assert cause in " ".join(run_scenario(config, "kmpc-paper", paper_model).warnings)
    for use in (lambda: Job.run(design, on_device=True), lambda: export_c(design, tmp_path / "c")):
        with pytest.raises(InputError) as refusal:
            use()
        assert cause in str(refusal.value)


def test_compatible_settings_get_no_warning(full_session, training, paper_model):
    assert [run.warnings for run in full_session.runs] == [[], [], []]
    assert identify([training]).warnings == ()
    usual = Config().changed(
        objective={"voltage": 54.0, "current_limit": 5.0}, mismatch={"capacitance": 2e-3}
    )
    variation = identify([training], observables=usual.observables.changed(products=True))
    for model in (paper_model, variation):
        assert model_mismatches(model, usual) == model_mismatches(model, usual.on_hardware()) == []


def test_slight_parts_and_a_filter_make_no_other_converter(paper_model):
    slight = {"supply_inductance": 5e-5, "input_capacitance": 4.7e-6, "esr": 0.02, "device_drop": 0.3}
    far_knee = {"saturation": 0.5, "saturation_current": 20.0}
    assert model_mismatches(paper_model, Config().changed(converter=slight | far_knee)) == []


def test_the_current_loop_hides_the_parts_from_its_model_and_data(full_session, fast_model):
    assert model_mismatches(fast_model, WEAK_SUPPLY) == []
    found = [bool(data_mismatches([recording], WEAK_SUPPLY)) for recording in full_session.recordings]
    assert found == [True, True, False, False]
    assert len(by_rig([full_session.runs[2], run_scenario(WEAK_SUPPLY, "pi-tuned")])) == 2


def test_typing_a_real_converters_parts_later_does_not_disown_its_model(paper_model):
    def collected_on(config):
        return dataclasses.replace(paper_model, config=config.on_hardware())

    assert model_mismatches(collected_on(Config()), WEAK_SUPPLY.on_hardware()) == []
    weaker = WEAK_SUPPLY.changed(converter={"supply_inductance": 3e-3}).on_hardware()
    assert "2.5 mH, not 4 mH" in model_mismatches(collected_on(WEAK_SUPPLY), weaker)[0]


def test_a_model_from_a_board_in_format_1_still_suits_its_settings(training):
    then = Config().on_hardware().changed(simulator={"as_board": False})
    assert model_mismatches(identify([training], then), Config()) == []


@pytest.mark.parametrize("section", ["converter", "mismatch"])
@pytest.mark.parametrize("part", PARTS)
def test_a_converter_with_a_part_is_not_the_papers(section, part):
    assert is_papers_experiment(Config())
    value = 1e-6 if part.startswith("slow_leg") else 0.1
    assert not is_papers_experiment(Config().changed(**{section: {part: value}}))


def test_settings_changed_between_collect_and_identify_do_not_relabel_the_data(full_session, training):
    for recording in (full_session.recordings[0], training):
        model = identify([recording], MAINS)
        assert "supply 28 V, not 230 V" in model.warnings[-1]
        assert "supply 28 V, not 230 V" in model_mismatches(model, MAINS)[0]
    collected = identify(full_session.recordings[:1], Config().changed(converter={"capacitance": 1e-3}))
    assert model_mismatches(collected, Config()) == []


def test_a_bare_a_and_b_are_judged_by_their_steady_state(paper_model):
    for config, count in ((Config(), 0), (MAINS, 1)):
        bare = dataclasses.replace(paper_model, config=config, supply_rms=math.nan, bus_voltage=math.nan)
        assert len(model_mismatches(bare, config)) == count


def test_validation_names_a_recording_of_another_converter(paper_model, held_out):
    assert Validation(paper_model, held_out).warnings == []
    assert "bus 4" in Validation(paper_model, dataclasses.replace(held_out, v=held_out.v * 9)).warnings[0]


def test_the_matlab_export_pairs_a_model_with_its_own_settings(paper_model, tmp_path):
    notes = export_matlab(Session(MAINS, models=(paper_model,)), tmp_path)
    assert "exported with its own" in notes[0]
    assert scipy.io.loadmat(tmp_path / "designs.mat", simplify_cells=True)["designs"]["voltage"] == 48


def test_runs_of_different_rigs_share_no_plot_in_silence(full_session):
    runs = [*full_session.runs, run_scenario(MAINS, "pi-tuned")]
    assert [len(group) for group in by_rig(runs)] == [3, 1]
    assert "another converter" in run_warnings(runs)[0]


def test_the_review_judges_the_simulated_closed_loop(fast_model):
    def verdicts(**change):
        design = Design(name="d", config=Config().changed(**change), controller="kmpc-fast", model=fast_model)
        return {finding.topic: finding.verdict for finding in review(design).findings}

    assert verdicts()["Simulated closed loop"] == verdicts()["Model"] == "good"
    assert verdicts(converter={"capacitance": 1e-3})["Model"] == "bad"
    hidden = verdicts(mismatch={"capacitance": 1e-3})
    assert (hidden["Simulated closed loop"], hidden["Closed-loop poles"]) == ("bad", "good")


def test_a_scenario_that_tests_nothing_says_so():
    late = run_scenario(Config().changed(scenario={"events": [{"time": 3.0, "load_power": 90.0}]}), "pi")
    assert np.isnan(late.metrics.recovery_time)
    assert "after the end of the run" in late.warnings[0]
    assert "another rig's" in run_scenario(MAINS.changed(scenario=Config().scenario), "pi-tuned").warnings[0]
    slight = MAINS.changed(scenario={"events": [{"time": 0.1, "load_power": 510.0}]})
    assert "hardly disturbs" in scenario_warnings(slight)[0]
    for rig in map(rig_preset, RIGS):
        assert not [
            name for name in SCENARIOS if scenario_warnings(rig.changed(scenario=scenario_preset(name, rig)))
        ]
