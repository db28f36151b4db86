import dataclasses
import functools

import numpy as np
import pytest

from conditions import row
from kmpc_core import (
    Config,
    InputError,
    Nameplate,
    config_from_nameplate,
    estimate,
    identify,
    recording_from_arrays,
)
from kmpc_core.estimation.twin import twin_response
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.modelling.compatibility import refuted_values
from kmpc_drivers import collect, run_scenario
from pi_rectifier import PiRectifier

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RIG = PiRectifier()
RATINGS = {
    "supply_rms": 120,
    "frequency": 60,
    "switching_frequency": 25e3,
    "voltage": 220,
    "current_limit": 10,
}
TYPED = config_from_nameplate(Nameplate(**RATINGS, inductance=RIG.inductance, capacitance=RIG.capacitance))
STORES = ("inductance", "capacitance")


@functools.cache
def capture(rig=RIG, centred=True):
    return rig.capture(centred=centred)


def recorded(columns, config=TYPED):
    return recording_from_arrays(**columns, config=config)


def assert_near(found, true, share, keys=STORES):
    assert {key: found.converter[key] for key in keys} == pytest.approx(
        {key: getattr(true, key) for key in keys}, rel=share
    )


def test_the_reference_recording_gives_its_converter_whatever_was_typed(training):
    wild = Config().changed(converter={"inductance": 9e-3, "capacitance": 1e-4, "resistance": 1.0})
    found = estimate(training, wild)
    assert_near(found, Config().converter, 0.01, (*STORES, "resistance", "conductance", "load_power"))
    assert_near(found, Config().converter, 0.03, ["dead_time"])
    assert not found.warnings
    assert not {"esr", "saturation", "device_drop", "supply_inductance"} & found.converter.keys()
    assert min(twin_response(found, training, wild).fit) > 97
    assert found.applied_to(wild).scenario == Config().scenario


@pytest.mark.parametrize("centred", [True, False], ids=["by a scope", "logged by the controller"])
def test_a_strangers_capture_under_its_own_pi(centred):
    found = estimate(recorded(capture(RIG, centred)))
    assert_near(found, RIG, 0.05, (*STORES, "resistance", "dead_time"))
    assert_near(found, RIG, 0.2, ["device_drop"])
    assert not found.warnings and "load changes" in found.untold[0]


def test_noise_on_the_bus_does_not_lower_the_capacitance():
    assert_near(estimate(recorded(capture(PiRectifier(noise=0.006)))), RIG, 0.02, ["capacitance"])


@pytest.mark.parametrize("number", [4, 6, 8])
def test_imperfect_converters_show_their_parts(number):
    config = row(number).changed(excitation={"periods": 200, "test_periods": 0})
    found = estimate(collect(config)[0], Config())
    assert_near(found, config.converter, 0.05)
    assert_near(found, config.converter, 0.25, ["saturation" if number == 8 else "supply_inductance"])


def test_steps_of_the_set_point_under_the_tuned_pi():
    events = [{"time": 0.03, "voltage": 50}, {"time": 0.3, "voltage": 46.5}, {"time": 0.6, "voltage": 48}]
    quiet = row(1).changed(
        simulator={"current_noise": 0.001}, scenario={"settle": 0.5, "duration": 1, "events": events}
    )
    assert_near(estimate(run_scenario(quiet, "pi-tuned")), quiet.converter, 0.04)


@pytest.mark.parametrize(("power", "untold"), [(400.0, ["inductance"]), (5.0, STORES)])
def test_too_little_excitation_is_said_and_refutes_nothing(power, untold):
    recording = recorded(capture(PiRectifier(powers=(power,))))
    found = estimate(recording)
    assert [text.split(".")[0] for text in found.warnings] == [
        f"The data cannot tell the {key}" for key in untold
    ]
    assert not {*untold, "resistance", "dead_time", "device_drop"} & found.converter.keys()
    if "capacitance" not in untold:
        assert abs(found.converter["capacitance"] - RIG.capacitance) < 2 * found.uncertainty["capacitance"]
    assert not refuted_values(recording, TYPED)


def test_a_duty_with_leaps_that_its_samples_miss_refutes_nothing(full_session):
    ours = next(recording for recording in full_session.recordings if recording.inputs == "current")
    assert_near(estimate(ours), Config().converter, 0.05)
    bare = recorded({name: getattr(ours, name) for name in ("t", "i", "v", "vac", "mu")}, Config())
    assert "cannot tell the inductance" in estimate(bare).warnings[0]
    assert not refuted_values(bare, Config())


def test_another_converter_under_the_default_settings():
    rig = PiRectifier(
        supply_rms=230.0,
        frequency=50.0,
        inductance=0.6e-3,
        capacitance=680e-6,
        dead_time=200e-9,
        carrier=65e3,
        voltage=400.0,
        powers=(700.0, 1500.0),
        periods=20,
    )
    found = estimate(recorded(capture(rig), Config()))
    assert_near(found, rig, 0.05)
    config = found.applied_to(Config())
    assert config.converter.switching_frequency == pytest.approx(rig.carrier, rel=0.15)
    assert config.objective.voltage == pytest.approx(rig.voltage, rel=0.03)
    assert min(rig.powers) < config.operating_point.power < max(rig.powers)
    assert config.operating_point.current < config.objective.current_limit
    assert config.scenario.events[-1].load_power == config.converter.load_power


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("i", np.negative, "reversed"),
        ("vac", np.negative, "reversed"),
        ("mu", np.negative, "opposes"),
        ("mu", lambda mu: (mu + 1) / 2, "from 0 to 1"),
        ("i", np.zeros_like, "i does not change"),
        ("mu", np.zeros_like, "mu does not change"),
        ("v", lambda v: np.full_like(v, 220.0), "v does not change"),
    ],
)
def test_a_wrong_channel_is_named(name, change, cause):
    with pytest.raises(InputError, match=cause):
        estimate(recorded(capture() | {name: change(capture()[name])}))


def test_a_wrong_probe_factor_is_warned_of_and_makes_no_settings():
    found = estimate(recorded(capture() | {"v": capture()["v"] / 10}))
    assert "v probably lacks a probe's factor of 10" in found.warnings[0]
    assert "0.10 times the supply" in found.warnings[1]
    with pytest.raises(InputError, match="probes' factors"):
        found.applied_to(TYPED)


def test_too_short():
    with pytest.raises(InputError, match="too short"):
        estimate(recorded({name: column[:2400] for name, column in capture().items()}))


def test_lost_samples_are_left_out(training):
    lost = np.arange(len(training.t)) % 700 < 10
    holed = {name: np.where(lost, np.nan, getattr(training, name)) for name in ("i", "v", "vac", "mu")}
    found = estimate(dataclasses.replace(training, flags=lost * float(Flag.GAP), **holed))
    assert_near(found, Config().converter, 0.01, (*STORES, "resistance"))


@pytest.mark.parametrize("key", STORES)
def test_identify_warns_only_of_a_value_that_the_data_refute(training, key):
    wrong = Config().changed(converter={key: 2 * getattr(Config().converter, key)})
    assert any(f"it shows {key}" in text for text in identify(training, wrong).warnings)
    assert not identify(training, Config()).warnings
    assert not refuted_values(recorded(capture()), TYPED)
