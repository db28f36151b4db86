import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config, InputError, rig_preset
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate, scaled_to_converter
from kmpc_core.settings.scenario_checks import power_warnings, scenario_warnings

MAINS_120 = Nameplate(supply_rms=120, frequency=60, switching_frequency=50e3, voltage=380, current_limit=15)
PARTS = ("inductance", "resistance", "capacitance", "dead_time")


def nameplate_of(config):
    values = dict(config.converter) | dict(config.objective)
    return Nameplate(**{key: values[key] for key in MAINS_120.model_dump(exclude_none=True)})


@st.composite
def nameplates(draw):
    supply, frequency = draw(st.floats(24, 277)), draw(st.sampled_from([50, 60, 400]))
    plate = Nameplate(
        supply_rms=supply,
        frequency=frequency,
        switching_frequency=draw(st.floats(max(10e3, 40 * frequency), 200e3)),
        voltage=supply * math.sqrt(2) * draw(st.floats(1.05, 3)),
        current_limit=draw(st.floats(1, 100)),
    )
    usual = config_from_nameplate(plate).converter
    known = draw(st.sets(st.sampled_from([*PARTS, "load_power"])))
    return plate.changed(**{key: getattr(usual, key) * draw(st.floats(0.6, 1.5)) for key in sorted(known)})


@settings(max_examples=200)
@given(nameplates())
def test_a_plausible_nameplate_gives_a_fair_scenario(plate):
    config = config_from_nameplate(plate)
    values = dict(config.converter) | dict(config.objective)
    assert plate.model_dump(exclude_none=True).items() <= values.items()
    assert config.operating_point.current < config.largest_sinusoid
    assert scenario_warnings(config) == []
    start, end = (event.time * 1e3 for event in config.scenario.events)
    overloads = power_warnings(config)
    assert all(text.startswith(f"From {start:g} ms to {end:g} ms") for text in overloads)
    assert overloads or plate.capacitance  # a small capacitor gets a smaller pulse
    config.on_hardware().envelope.check_can_arm()
    assert scaled_to_converter(config) == config


@pytest.mark.parametrize("name", ["paper", "rectifier-230v"])
def test_a_presets_nameplate_gives_nearly_that_preset(name):
    preset = rig_preset(name)
    config = config_from_nameplate(nameplate_of(preset))
    for section in ("converter", "simulator", "tuning"):
        ours, theirs = (
            {key: value for key, value in getattr(rig, section) if isinstance(value, float)}
            for rig in (config, preset)
        )
        assert ours == pytest.approx(theirs, rel=0.12)


def test_nothing_of_the_old_rig_stays_but_the_board():
    link = {"address": "127.0.0.1:5000", "current_gain": -2.0, "voltage_offset": 0.3}
    board = Config(link=link, device={"bridge_polarity": -1})
    old = rig_preset("usual-lab").changed(
        link=link | {"trip_current": 6.0, "trip_voltage": 60.0},
        device={"bridge_polarity": -1, "samples_per_period": 400},
        mismatch={"inductance": 2e-3},
        simulator={"initial_voltage": 40.0},
        tuning={"z1_min": -1.0},
        pi={"voltage_kp": 3.0},
        ida_pbc={"current": 2.0},
    )
    config = config_from_nameplate(MAINS_120.changed(load_power=800), old)
    fresh = config_from_nameplate(MAINS_120.changed(load_power=800))
    assert config == fresh.changed(link=board.link, device=board.device)
    assert config.operating_point.power == 800
    assert (config.envelope.trip_current, config.envelope.trip_voltage) == (22.5, 475)


def test_scaling_changes_only_the_papers_weights_and_amplitude():
    mains = rig_preset("rectifier-230v").changed(mismatch={"inductance": 2e-3}, tuning={"horizon": 5})
    scaled = scaled_to_converter(mains.changed(tuning={"q2": 1, "q3": 1}, excitation={"amplitude": 0.1}))
    assert scaled.tuning.r1 == pytest.approx(mains.tuning.r1, rel=0.05)
    assert scaled.changed(tuning={"r1": 0.1, "r2": 0.1}) == mains
    stiffer = scaled_to_converter(mains.changed(converter={"inductance": 1.65e-3, "resistance": 0.13}))
    assert stiffer.excitation.amplitude == pytest.approx(scaled.excitation.amplitude / 2, rel=0.05)
    assert stiffer.tuning.r1 == pytest.approx(4 * scaled.tuning.r1, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"voltage": 160}, r"^voltage: .*crest of 169.7 V; raise the set-point"),
        ({"load_power": 1500}, r"^load_power: .*only 11\d\d W; lower the load"),
        ({"frequency": 400, "switching_frequency": 10e3}, r"^switching_frequency: .*at least 16 kHz"),
        ({"frequency": 1, "switching_frequency": 1e5}, r"^switching_frequency: .*at most 50 kHz"),
        ({"inductance": 1e-6}, r"^inductance: .*ripple.*raise the carrier"),
        ({"inductance": 0.2}, r"^voltage: .*lower the inductance"),
        ({"resistance": 80}, r"^resistance: .*lower the limit"),
        ({"dead_time": 5e-6}, r"^dead_time: must be at most a tenth"),
        ({"current_limit": -1}, r"^current_limit: must be greater"),
    ],
)
def test_an_impossible_nameplate_is_told_its_remedy(change, message):
    with pytest.raises(InputError, match=message):
        config_from_nameplate(Nameplate(**dict(MAINS_120) | change))


def test_a_missing_value_or_a_wrong_argument_is_named():
    with pytest.raises(InputError, match=r"^frequency: is required"):
        Nameplate(supply_rms=120)
    with pytest.raises(InputError, match="must be a Nameplate"):
        config_from_nameplate(dict(MAINS_120))


CHARGER_PLATE = Nameplate(
    supply_rms=230,
    frequency=50,
    switching_frequency=65e3,
    voltage=400,
    current_limit=28,
    topology="totem-pole",
)


@pytest.mark.parametrize(("topology", "divisor"), [("bipolar", 4), ("totem-pole", 8), ("unipolar", 16)])
def test_the_inductance_follows_the_topologys_ripple(topology, divisor):
    """The textbook's largest ripple, peak to peak, is V/(2 L f), V/(4 L f) and V/(8 L f)."""
    plate, at_the_limit = CHARGER_PLATE.changed(topology=topology), 400 / (divisor * 65e3 * 28)
    rig = config_from_nameplate(plate).converter
    assert (rig.topology, rig.inductance) == (topology, pytest.approx(at_the_limit / 0.15, rel=5e-3))
    config_from_nameplate(plate.changed(inductance=1.5 * at_the_limit, load_power=100))
    with pytest.raises(InputError, match=r"^inductance: the switching ripple"):
        config_from_nameplate(plate.changed(inductance=0.99 * at_the_limit))


def test_the_control_frequency_the_input_capacitor_and_a_source_are_kept():
    plate = CHARGER_PLATE.changed(control_frequency=32.5e3, input_capacitance=2.2e-6, load_power=-2000)
    rig = config_from_nameplate(plate).converter
    assert (rig.carriers_per_interrupt, rig.input_capacitance, rig.load_power) == (2, 2.2e-6, -2000)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("control_frequency", 30e3, "the nearest is 32"),
        ("control_frequency", 1e3, "at least 40 times"),
        ("load_power", -6000, "can return only"),
    ],
)
def test_a_refusal_of_a_divider_or_a_source_names_its_key(key, value, words):
    with pytest.raises(InputError, match=f"^{key}: .*{words}"):
        config_from_nameplate(CHARGER_PLATE.changed(**{key: value}))
