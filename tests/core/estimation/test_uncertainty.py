"""Stated uncertainties cover the truth, and poorer data never overrule better.

docs/scripts/estimation.py runs the same cases over many more seeds.
"""

import dataclasses
import functools
import math
from pathlib import Path

import pytest

from conditions import as_on_a_board, row
from kmpc_core import Config, estimate, identify, load_config, read_recording, recording_from_arrays
from kmpc_core.estimation import estimator
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.modelling.compatibility import data_mismatches, model_mismatches
from kmpc_core.signals.entries import Origin
from kmpc_drivers import collect
from measured_cases import CHARGER, SIMULATED, as_file, converter, errors, foreign, survey
from pi_rectifier import PiRectifier

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FAULTY = Path(__file__).parents[2] / "data" / "faulty"
MAIN = ("inductance", "capacitance", "resistance")
RIG = PiRectifier()
RIG_SETTINGS = Config(
    converter={"supply_rms": 120, "frequency": 60, "switching_frequency": 25e3, "conductance": 0.0}
    | {key: getattr(RIG, key) for key in MAIN},
    objective={"voltage": 220, "current_limit": 10},
)


def assert_covered(data):
    """Of a dozen values one may pass three standard deviations by chance, but not L, C or r."""
    scores = {key: abs(error) / deviation for key, (error, deviation, _) in errors(data).items()}
    assert {key: z for key, z in scores.items() if z > (3 if key in MAIN else 5)} == {}
    assert "capacitance" in scores


def from_a_board(recording):
    return dataclasses.replace(recording, origin=Origin.DEVICE)


@functools.cache
def lab():
    """A converter with every part, its survey, and a collection that measures it only roughly."""
    config = row(4).changed(excitation={"periods": 100, "test_periods": 0})
    return config, from_a_board(survey(config)), from_a_board(collect(config, "kmpc-fast")[0])


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(SIMULATED, 200)))
def test_uncertainties_cover_the_truth(seed, kind):
    data = SIMULATED[kind](converter(seed))
    assert_covered(as_file(data) if seed % 4 == 0 else data)


@pytest.mark.parametrize("seed", [200, 203])
def test_uncertainties_cover_the_truth_of_another_simulator(seed):
    assert_covered(foreign(seed))


def test_good_data_keep_tight_uncertainties(training):
    for key, (error, deviation, true) in errors(training).items():
        assert abs(error) < 2 * deviation < 2 * true * (0.05 if key in ("resistance", "dead_time") else 0.005)


def test_a_short_open_loop_capture_is_precise_too():
    error, deviation, true = errors(read_recording(FAULTY / "good.csv"))["inductance"]
    assert abs(error) < 2 * deviation < 0.01 * true


def test_the_chargers_collection_does_not_contradict_its_survey():
    config = as_on_a_board(CHARGER, 0).changed(excitation={"periods": 200, "test_periods": 0})
    error, deviation, true = errors(good := survey(config))["inductance"]
    assert abs(error) < 3 * deviation < 0.15 * true
    assert_covered(poor := collect(config, "kmpc-fast")[0])
    assert not data_mismatches([from_a_board(poor)], config)
    assert estimate([poor, good]).converter["inductance"] == pytest.approx(true, rel=0.05)


def test_an_inverters_load_is_not_taken_for_a_smaller_capacitor():
    config = load_config(FAULTY / "mains.toml")
    recording = read_recording(FAULTY / "est-load-100hz.csv", config)
    found = estimate(recording, config)
    assert found.converter["capacitance"] == pytest.approx(1e-3, rel=0.02)
    assert found.converter["inductance"] == pytest.approx(2e-3, rel=0.01)
    assert not any("Adopt" in text for text in identify(recording, config).warnings)


@pytest.mark.parametrize(
    "pulsation",
    [(1.0, 2, 0.0), (0.2, 2, math.pi), (0.6, 2, math.pi / 2), (0.5, 1.99, 0.0), (0.5, 1, 1.0)],
    ids=["in phase", "shallow and opposed", "in quadrature", "near twice the supply", "at the supply"],
)
def test_a_pulsing_load_leaves_the_capacitance_right(pulsation):
    found = estimate(recording_from_arrays(**PiRectifier(pulsation=pulsation).capture(), config=RIG_SETTINGS))
    assert found.converter["capacitance"] == pytest.approx(RIG.capacitance, rel=0.04)
    for key in MAIN:
        assert abs(found.converter[key] - getattr(RIG, key)) < 3 * found.uncertainty[key], key


@pytest.mark.parametrize("phase", [0.0, math.pi / 2])
def test_steady_data_say_that_they_cannot_tell_the_capacitance_from_a_pulsing_load(phase):
    rig = PiRectifier(powers=(400.0,), pulsation=(0.5, 2, phase), periods=16)
    recording = recording_from_arrays(**rig.capture(), config=RIG_SETTINGS)
    found = estimate(recording)
    assert "capacitance" not in found.converter
    assert any("cannot tell the capacitance from a load" in text for text in found.warnings)
    assert not data_mismatches([recording], RIG_SETTINGS)


def test_of_several_recordings_the_best_gives_the_values():
    config, good, poor = lab()
    assert estimate([poor, good, poor], config).converter == estimate(good, config).converter


def test_recordings_of_two_converters_are_named(training):
    other = dataclasses.replace(training, name="Other", i=2 * training.i)
    assert any("not of one converter" in text for text in estimate([training, other]).warnings)


def test_rough_values_leave_those_that_they_confirm():
    config, _, poor = lab()
    after = estimate(poor, config).applied_to(config).converter
    for key in ("inductance", "resistance", "saturation", "esr"):
        assert getattr(after, key) == getattr(config.converter, key), key
    wrong = config.changed(converter={"inductance": 4e-3})
    assert estimate(poor, wrong).applied_to(wrong).converter.inductance == pytest.approx(1e-3, rel=0.3)


def test_good_data_take_out_a_part_that_is_not_there(training):
    typed = Config(converter={"saturation": 0.5, "supply_inductance": 1e-3})
    after = estimate(training, typed).applied_to(typed).converter
    assert (after.saturation, after.supply_inductance) == (1.0, 0.0)


def test_rough_data_advise_no_adoption_and_yield_to_better():
    config, good, poor = lab()
    (text,) = data_mismatches(
        [dataclasses.replace(poor, origin=Origin.FILE)], config.changed(converter={"inductance": 4e-3})
    )
    assert "not 4 mH" in text and "rough" in text and "Adopt" not in text
    misread = dataclasses.replace(poor, i=0.7 * poor.i, u1=0.7 * poor.u1, u2=0.7 * poor.u2)
    assert data_mismatches([misread], config) and not data_mismatches([misread], config, [good])


def test_a_boards_recording_fits_the_settings_that_it_measures_rather_than_those_typed_at_the_time(training):
    guess = Config(converter={"inductance": 2e-3})
    recording = dataclasses.replace(
        training, origin=Origin.DEVICE, config=guess, flags=training.flags + Flag.GATES_ON
    )
    adopted = estimate(recording).applied_to(guess)
    assert not data_mismatches([recording], adopted)
    assert not model_mismatches(identify(recording, adopted), adopted)


def test_a_recording_is_solved_once_unless_the_settings_change_the_answer(training, monkeypatch):
    calls, solve = [], estimator.solve
    for name in ("solve", "solve_for_any_carrier"):
        monkeypatch.setattr(estimator, name, lambda *given, name=name: calls.append(name) or solve(*given))
    recording = dataclasses.replace(training)
    estimate(recording).converter.clear()
    assert data_mismatches([recording], Config(converter={"inductance": 2e-3}))
    estimate(recording, Config().changed(objective={"voltage": 70}))
    assert calls == ["solve", "solve_for_any_carrier"]
