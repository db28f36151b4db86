from pathlib import Path

import numpy as np
import pytest

from kmpc_core import Config, load_config, load_session, rig_preset
from kmpc_drivers import collect
from support import DATA, REFERENCE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRAIN = REFERENCE / "recording-train.csv"
MAINS = """
[converter]
supply_rms = 230
[objective]
voltage = 400
current_limit = 10
[mismatch]
inductance = 3e-3
capacitance = 1e-3
load_power = 500
[excitation]
periods = 150
"""


def test_estimate_writes_settings_that_identify_agrees_with(kmpc):
    Path("typed.toml").write_text("[converter]\ninductance = 3e-3\n[tuning]\nhorizon = 5")
    assert (
        "disagrees"
        in kmpc("identify", TRAIN, "--config", "typed.toml", "--out", "s.mat", "--json")["warnings"][0]
    )
    result = kmpc("estimate", TRAIN, "--config", "typed.toml", "--out", "c.toml", "--json")
    assert result["converter"].keys() == result["uncertainty"].keys() <= dict(Config().converter).keys()
    assert not result["warnings"] and load_config("c.toml").tuning.horizon == 5
    assert not kmpc("identify", TRAIN, "--config", "c.toml", "--out", "s.mat", "--json")["warnings"]
    assert "Typed" in kmpc("estimate", "s.mat")


def test_estimate_makes_whole_settings_for_another_rig(kmpc):
    true = rig_preset("aircraft-400hz").changed(excitation={"periods": 120})
    data = collect(true)[0]
    columns = np.column_stack([data.t, data.i, data.v, data.vac, data.mu])
    np.savetxt("r.csv", columns, delimiter=",", header="t,i,v,vac,mu", comments="")
    kmpc("estimate", "r.csv", "--out", "c.toml")
    assert "check these guesses" in kmpc.errors
    found = load_config("c.toml").converter
    for key in ("supply_rms", "frequency", "inductance", "capacitance", "conductance", "load_power"):
        assert getattr(found, key) == pytest.approx(getattr(true.converter, key), rel=0.05), key
    run = kmpc("run", "--controller", "pi-tuned", "--config", "c.toml", "--out", "s.mat", "--json")
    assert run["metrics"]["power_factor"] > 0.99


@pytest.mark.parametrize("factor", ["v=v*0.1", "v=v*1.2", "mu=mu*0.8"])
def test_values_behind_a_gain_error_leave_no_file(kmpc, factor):
    kmpc("estimate", TRAIN, "--map", factor, "--out", "c.toml", status=2)
    assert "probes' factors" in kmpc.errors and not Path("c.toml").exists()


def test_commission_then_run(kmpc):
    Path("c.toml").write_text(MAINS)
    result = kmpc("commission", "--config", "c.toml", "--out", "s.mat", "--json")
    assert result["passed"] and result["converter"]["inductance"] == pytest.approx(3e-3, rel=0.02)
    assert load_session("s.mat").config.operating_point.power == pytest.approx(500, rel=0.02)
    run = kmpc("run", "--controller", "kmpc-fast", "--session", "s.mat", "--out", "r.mat", "--json")
    assert run["metrics"]["power_factor"] > 0.995 and not run["warnings"]
    assert len(load_session("r.mat").models) == 1
    assert [r.is_measurement for r in load_session("s.mat").recordings] == [True] * 3 + [False] * 2
    refitted = kmpc("identify", "s.mat", "--out", "m.mat", "--json")
    np.testing.assert_allclose(refitted["B"], load_session("s.mat").models[0].B)
    assert (list(refitted["fits"]), refitted["warnings"]) == (["Test"], [])
    again = kmpc("estimate", "s.mat", "--json")
    assert again["converter"]["inductance"] == pytest.approx(3e-3, rel=0.02) and not again["warnings"]


def test_a_failed_step_is_status_1_and_keeps_the_data(kmpc):
    Path("c.toml").write_text("[mismatch]\ninductance = 2e-5")
    result = kmpc("commission", "--config", "c.toml", "--out", "s.mat", "--json", status=1)
    assert not result["passed"] and "shorted" in result["warnings"][0] and "s.mat" in kmpc.errors
    assert [recording.name for recording in load_session("s.mat").recordings] == ["Gates off"]
    kmpc("estimate", "s.mat", status=2)
    assert "gates on" in kmpc.errors


def test_failed_attempts_do_not_push_a_good_session_out_of_its_backup(kmpc):
    kmpc("run", "--controller", "pi", "--out", "s.mat")
    Path("c.toml").write_text("[mismatch]\ninductance = 2e-5")
    for _ in range(3):
        assert "within 4 A" in kmpc("commission", "--config", "c.toml", "--out", "s.mat", status=1)
    assert "s.mat.bak stays" in kmpc.errors and load_session("s.mat.bak").runs[0].name == "pi"


def test_a_run_names_parts_that_were_never_typed_and_a_current_past_the_limit(kmpc):
    overload = "[scenario]\nsettle = 0.3\nduration = 0.2\nevents = [{time = 0.02, load_power = 2500}]"
    Path("c.toml").write_text(MAINS.replace("230", "230\nconductance = 0") + overload)
    run = kmpc("run", "--controller", "pi-tuned", "--config", "c.toml", "--out", "s.mat", "--json")
    warnings, peak = " ".join(run["warnings"]), run["metrics"]["peak_current"]
    assert "still those of the paper's 28 V rig" in warnings
    assert f"{peak / 10:.2f} times its limit of 10 A" in warnings


def test_commissioning_a_board_needs_arm(kmpc):
    kmpc("commission", "--device", "127.0.0.1:9", "--out", "s.mat", status=2)
    assert "--arm" in kmpc.errors


@pytest.mark.parametrize("command", ["analyze", "inspect"])
def test_a_session_that_is_no_capture_is_named_as_such(kmpc, command):
    kmpc(command, DATA / "session-v1.mat", status=2)
    assert "is a session, not a capture" in kmpc.errors
