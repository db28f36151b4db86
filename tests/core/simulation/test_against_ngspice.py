"""The switched model against a circuit of switches and diodes. `pytest -s` prints the differences."""

import functools

import numpy as np
import pytest

from kmpc_core import Config

from .bare_plant import observed
from .netlist import sinusoidal_gates, solved_by_ngspice

SENSORS = {"current_bandwidth": 100e3, "voltage_bandwidth": 3e3, "supply_bandwidth": 3e3}
HARMONICS = {"harmonic_3": 0.01, "harmonic_5": -0.03, "harmonic_7": 0.01}
EVERY_PART = {
    "supply_inductance": 0.5e-3,
    "supply_resistance": 0.05,
    "supply_damping": 100.0,
    "input_capacitance": 4.7e-6,
    "saturation": 0.6,
    "saturation_current": 3.0,
    "esr": 0.05,
    "device_drop": 0.7,
    "dead_time": 1e-6,
}
TOTEM_POLE = {"topology": "totem-pole", "slow_leg_capacitance": 1e-7, "slow_leg_delay": 5e-6}
WEAK_SUPPLY = {"supply_inductance": 3e-3, "supply_resistance": 0.2}
DROPOUT, JUMP = {"time": 0.004, "dropout": 2e-4}, {"time": 0.012, "phase_jump": 20.0}
CASES = {  # the converter, the input (None: the gates are off), and events
    "every part": (EVERY_PART, (0.75, -0.03), []),
    "every part, a dropout and a jump": (EVERY_PART, (0.75, -0.03), [DROPOUT, JUMP]),
    "a weak supply with no capacitor": (WEAK_SUPPLY | {"saturation": 0.5}, (0.8, -0.07), []),
    "damping with no capacitor": ({"supply_inductance": 1e-3, "supply_damping": 100.0}, (0.8, -0.04), []),
    "a capacitor behind a resistance": ({"supply_resistance": 0.3, "input_capacitance": 2e-5}, (0.8, 0), []),
    "IGBTs": ({"device_drop": 1.0, "dead_time": 1.5e-6}, (0.73, -0.016), []),
    "every part, as a diode rectifier": (EVERY_PART | {"capacitance": 1e-3}, None, []),
    "a diode rectifier on a weak supply": (WEAK_SUPPLY | {"device_drop": 1.0, "capacitance": 1e-3}, None, []),
    "unipolar, every part": (EVERY_PART | {"topology": "unipolar"}, (0.75, -0.03), []),
    "totem-pole, every part": (EVERY_PART | TOTEM_POLE, (0.77, -0.03), []),
    "totem-pole, returning power": (TOTEM_POLE | {"load_power": -70.0}, (0.84, 0.02), []),
}
TOLERANCES = {  # A and V
    **dict.fromkeys(("i", "peak", "sensed_i"), 0.05),
    **dict.fromkeys(("v", "sensed_v"), 0.03),
    **dict.fromkeys(("vac", "sensed_vac"), 0.25),
}


def experiment(case):
    converter, u, events = CASES[case]
    duration = 0.011 if "topology" in converter else 0.02 if u else 0.04  # the first passes one zero crossing
    config = Config().changed(
        converter=converter,
        simulator={"model": "switched", **SENSORS, **HARMONICS},
        scenario={"duration": duration, "events": events},
    )
    return config, u or (0, 0), u is not None


@pytest.fixture(scope="module")
def differences(tmp_path_factory):
    """The largest in each signal, with these changes made to our model alone."""

    @functools.cache
    def reference(case):
        config, u, gates_on = experiment(case)
        gates = sinusoidal_gates(config, u) if gates_on else [[]] * 4
        return solved_by_ngspice(config, gates, tmp_path_factory.mktemp("ngspice"))

    def between(case, **changes):
        (config, u, gates_on), theirs = experiment(case), reference(case)
        assert 2.5 < theirs["peak"].max() < 8
        ours = observed(config.changed(**changes), u, gates_on)
        return {name: np.abs(ours[name] - theirs[name]).max() for name in TOLERANCES}

    return between


def too_far(found):
    return {name: value for name, value in found.items() if not value <= TOLERANCES[name]}


@pytest.mark.parametrize("case", CASES)
def test_the_switched_model_agrees(differences, case):
    found = differences(case)
    print(f"\n{case}:", ", ".join(f"{name} {value:.3f}" for name, value in found.items()))
    assert not too_far(found)


@pytest.mark.parametrize("case", [case for case in CASES if "topology" in CASES[case][0]])
def test_the_averaged_model_agrees_and_a_bipolar_bridge_does_not(differences, case):
    found = differences(case, simulator={"model": "averaged"})
    print(f"\n{case}, averaged:", ", ".join(f"{name} {value:.3f}" for name, value in found.items()))
    assert found["i"] < 0.08 and found["peak"] < 0.13 and found["v"] < TOLERANCES["v"]
    assert differences(case, converter={"topology": "bipolar"})["peak"] > 0.25


@pytest.mark.parametrize(
    ("section", "key"),
    [*(("converter", key) for key in EVERY_PART), *(("simulator", key) for key in SENSORS | HARMONICS)],
)
def test_leaving_out_any_part_shows(differences, section, key):
    ideal = getattr(getattr(Config(), section), key)
    assert too_far(differences("every part", **{section: {key: ideal}}))


@pytest.mark.parametrize("kept", [DROPOUT, JUMP])
def test_leaving_out_an_event_shows(differences, kept):
    assert too_far(differences("every part, a dropout and a jump", scenario={"events": [kept]}))
