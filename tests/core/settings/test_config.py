import math
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpc_core import Config, InputError, load_config, rig_preset, scenario_preset
from kmpc_core.settings.converter import Converter, steady_current
from kmpc_core.settings.presets import RIGS
from kmpc_core.settings.scenario_checks import power_warnings


def test_operating_point_and_limits_are_the_corrected_ones():
    config = Config()
    point, limits = config.operating_point, config.limits()
    assert (point.current, point.u1, point.u2) == pytest.approx((2.438399, 0.820894, -0.015959), abs=1e-6)
    assert limits.z1 == pytest.approx((-1.8, 0))
    assert limits.z2 == pytest.approx((-0.8718, 0.8718), abs=1e-4)


@given(st.floats(0, 1), st.floats(0, 60), st.floats(41, 90))
def test_steady_current_balances_the_power(resistance, load, voltage):
    rig = Converter(resistance=resistance, load_power=load)
    current = steady_current(rig, voltage)
    delivered = rig.supply_peak * current / 2 - resistance * current**2 / 2
    assert delivered == pytest.approx(0.01 * voltage**2 + load)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[objective]\nvoltage = 39.0", "above the supply peak"),
        ("[converter]\nload_power = 5000.0", "no power balance"),
        ("[tuning]\nq3 = -1.0", "tuning.q3.*greater than or equal to 0"),
        ("[tuning]\nz1_min = 1.0", "crossed limits: z1_min"),
        ("[converter]\ninductanse = 1e-3", "did you mean 'inductance'"),
        ("[objectiv]\nvoltage = 50.0", "did you mean 'objective'"),
        ("[converter]\ninductance = nan", "finite"),
        ("[converter]\ninductance = true", "true or false"),
        ("[scenario]\nevents = [{ time = 0.1 }]", "an event must set"),
        ("[scenario]\nevents = [{ time = 0.1, voltage = 30.0 }]", "above the supply peak"),
        ("[scenario]\nduration = 1e9", "a session holds at most 3000 s"),
        ("[link]\naddress = 'board.example:5'", "one IPv4 host"),
        ("[converter", "not valid TOML"),
    ],
)
def test_bad_settings_name_their_cause(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_config(tmp_path / "c.toml")


EXTREMES = {
    "digits": ("[converter]\ninductance = " + "9" * 6000, "line 2 is too large: it has 6000 digits"),
    "hexadecimal": ("[converter]\ninductance = 0x" + "f" * 6000, "inductance is too large"),
    "past a double": ("[excitation]\nperiods = " + "9" * 400, "periods is too large"),
    "in a list": ("[converter]\ninductance = [0x" + "f" * 6000 + "]", r"inductance: .*\(got a list\)"),
    "exponent": ("[converter]\ninductance = 1e" + "9" * 6000, "finite"),
    "deep arrays": ("x = " + "[" * 100_000, "nested too deeply"),
    "deep key": ("a." * 400_000 + "a = 1", "nested too deeply"),
    "deep table": ("[" + '"a" . ' * 100_000 + "a]", "nested too deeply"),
    "deep value": (
        "converter.inductance = " + ("{" + "a." * 90 + "a = ") * 90 + "1" + "}" * 90,
        "inductance",
    ),
    "long key": ("k" * 900_000 + " = 1", "unknown key 'kkk"),
}


@pytest.mark.parametrize("case", EXTREMES)
def test_huge_numbers_and_deep_nesting_get_one_short_line(tmp_path, case):
    text, cause = EXTREMES[case]
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        load_config(tmp_path / "c.toml")
    assert len(str(refusal.value)) < 200


@given(
    st.sampled_from([(name, key) for name, section in Config() for key in type(section).model_fields]),
    st.sampled_from([10**400, 2**63, -(2**63), 1e308, -1e308, 5e-324, 1e-200, "9" * 6000]),
)
def test_any_extreme_setting_is_refused_or_survives_toml(place, value):
    try:
        config = Config().changed(**{place[0]: {place[1]: value}})
    except InputError as error:
        assert len(str(error)) < 300
    else:
        assert Config.parse(tomllib.loads(config.to_toml())) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor_loads(tmp_path, encoding):
    (tmp_path / "c.toml").write_text("[converter]\r\ninductance = 2e-3 # 2000 µH\r\n", encoding, newline="")
    assert load_config(tmp_path / "c.toml").converter.inductance == 2e-3


@pytest.mark.parametrize("name", RIGS)
def test_settings_survive_toml(name):
    config = rig_preset(name).changed(mismatch={"inductance": 1.5e-3}, tuning={"adapt": True})
    assert Config.parse(tomllib.loads(config.to_toml())) == config


def test_the_papers_preset_is_the_default_and_others_scale():
    assert rig_preset("paper") == Config()
    aircraft = rig_preset("aircraft-400hz")
    assert [event.time for event in aircraft.scenario.events] == pytest.approx([1.7 / 400, 2.7 / 400])
    assert scenario_preset("sag", aircraft).events[0].supply_rms == pytest.approx(103.5)


def test_a_scenario_past_the_current_limit_is_warned_of():
    crest = 28 * math.sqrt(2)
    amplitude = 4 - 48 * (1 - (crest / 48) ** 2) / (4 * 1e-3 * 20e3)  # less the ripple there
    available = (crest - 0.08 * amplitude) * amplitude / 2
    assert f"123 W, but 4 A can supply only {available:.0f} W" in power_warnings(Config())[0]
    assert power_warnings(Config().changed(scenario=scenario_preset("step", Config()))) == []
