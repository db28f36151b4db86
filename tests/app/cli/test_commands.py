import json
import os
import subprocess
import sys

import numpy as np
import pytest

import conditions
from kmpc_core import Config, Session, load_session, save_session
from kmpc_core.signals.bound import recovery_bound
from kmpc_drivers.board.connection import check_link
from kmpc_drivers.running.recovery import Workspace
from support import DATA, REFERENCE, reference_csv

TRAIN, TEST = REFERENCE / "recording-train.csv", REFERENCE / "recording-test.csv"
KMPC = [sys.executable, "-m", "kmpc_app"]


def test_demo(kmpc):
    result = kmpc("demo", "--json", "--out", "s.mat")
    assert result["metrics"]["power_factor"] == load_session("s.mat").runs[0].metrics.power_factor > 0.97
    assert "Recovery" in kmpc("demo")


def test_simulate_matches_ngspice(kmpc, tmp_path):
    (tmp_path / "c.toml").write_text("[converter]\ndead_time = 0\n[scenario]\nduration = 0.1")
    kmpc("simulate", "--config", "c.toml", "--input", "0.820894", "-1.5959e-2", "--out", "w.csv")
    assert (tmp_path / "w.csv").read_text().startswith("t,i,v,vac,mu\n")
    np.testing.assert_allclose(
        np.loadtxt("w.csv", delimiter=",", skiprows=1), reference_csv("open-loop-averaged.csv"), atol=1e-3
    )


def test_identify_then_run_appends_to_the_session(kmpc):
    kmpc("identify", TRAIN, "--out", "s.mat")
    result = kmpc("run", "--controller", "kmpc-paper", "--session", "s.mat", "--out", "s.mat", "--json")
    session = load_session("s.mat")
    np.testing.assert_allclose(
        session.models[0].A, json.loads((REFERENCE / "kmpc-octave.json").read_text())["A"], atol=1e-6
    )
    assert [len(group) for group in (session.recordings, session.models, session.runs)] == [1, 1, 1]
    assert abs(result["metrics"]["voltage_error"]) < 0.3
    assert "500 periods" in kmpc("identify", TRAIN, TEST, "--out", "both.mat")


def test_a_fault_is_status_1_and_keeps_the_data(kmpc, tmp_path):
    (tmp_path / "c.toml").write_text("[scenario]\nevents = [{ time = 0.05, load_power = 5000.0 }]")
    result = kmpc(
        "run", "--controller", "open-loop", "--config", "c.toml", "--out", "s.mat", "--json", status=1
    )
    assert "collapsed" in result["fault"] and "collapsed" in kmpc.errors
    assert result["metrics"]["recovery_time"] is None
    assert load_session("s.mat").runs[0].t[-1] > 0.05


def test_compare(kmpc):
    result = kmpc("compare", "--json", "--out", "s.mat")
    limited = {"kmpc-fast", "energy", "pi-tuned"}
    assert set(result["controllers"]) == {"open-loop", "kmpc-paper", "ida-pbc", "pi", *limited}
    bound = result["recovery_bound"]
    fastest = min(result["controllers"][name]["metrics"]["recovery_time"] for name in limited)
    assert 0 < bound["flat_top"] < fastest < bound["sinusoid"]
    assert result["published"]["pi"]["power_factor"] == "0.97"
    assert len(load_session("s.mat").runs) == 7
    assert "published" not in kmpc("compare", "--scenario", "sag")


def test_compare_prints_the_bound_and_whom_it_does_not_bind(kmpc):
    text = kmpc("compare")
    assert text.splitlines()[1].split() == [
        "physical",
        "bound",
        f"{recovery_bound(Config()).flat_top * 1e3:.1f}",
        "ms",
    ]
    assert "does not bind a run that passes the limit" in text


def test_a_scenario_without_events_has_no_bound(kmpc, tmp_path):
    (tmp_path / "c.toml").write_text("[scenario]\nsettle = 0.2\nduration = 0.1\nevents = []")
    assert "bound" not in kmpc("compare", "--config", "c.toml")
    assert kmpc("compare", "--config", "c.toml", "--json")["recovery_bound"] == {
        "flat_top": None,
        "sinusoid": None,
    }


@pytest.mark.parametrize(("scenario", "row"), [("dropout", 15), ("phase-jump", 18)])
def test_the_usual_lab_rides_through_and_another_rig_is_ideal_again(kmpc, scenario, row):
    run = ("run", "--controller", "energy", "--scenario", scenario, "--out", "s.mat", "--json")
    result = kmpc(*run, "--rig", "usual-lab")
    assert (result["fault"], result["warnings"]) == (None, [])
    assert load_session("s.mat").runs[0].events == conditions.row(row).scenario.events
    assert kmpc(*run, "--session", "s.mat", "--rig", "rectifier-230v")["warnings"] == []
    lab, mains = (made.config for made in load_session("s.mat").runs)
    assert (lab.converter.esr, lab.simulator.word_length) == (0.03, 12)
    assert (mains.converter.esr, mains.simulator.word_length) == (0, None)


def test_inspect_and_analyze(kmpc, tmp_path):
    t = np.arange(2000) * 2e-5
    rows = np.column_stack([t * 1e3, 1600 * np.sin(377 * t), -0.3 * np.sin(377 * t - 0.5)])
    np.savetxt(tmp_path / "s.csv", rows, delimiter=",", header="Time [ms],CH1 [mV],CH2", comments="")
    first = kmpc("inspect", "s.csv", "--json")["channels"][0]
    assert [first[key] for key in ("name", "unit", "samples", "t_first")] == ["CH1", "V", 2000, 0]
    assert (first["t_last"], first["max"]) == pytest.approx((0.03998, 1.6), rel=1e-4)
    assert kmpc("analyze", "s.csv", "--map", "vac=CH1*200", "--map", "i=CH2*10", "--json")["reversed_probe"]
    result = kmpc("analyze", "s.csv", "--map", "vac=CH1*200", "--map", "i=CH2*-10", "--json")
    assert (result["frequency"], result["power_factor"], result["current_thd"]) == pytest.approx(
        (60.001, np.cos(0.5), 0), abs=2e-3
    )


@pytest.mark.parametrize(
    ("form", "out", "made"),
    [
        ("matlab", "m", "m/session.mat"),
        ("c", "c", "c/kmpc_sizes.h"),
        ("csv", "all", "all/run-2-pi.csv"),
        ("csv", "one.csv", "one.csv"),
        ("pdf", "r.pdf", "r.pdf"),
    ],
)
def test_export_needs_no_display(tmp_path, form, out, made):
    environment = {
        key: value for key, value in os.environ.items() if key not in ("DISPLAY", "QT_QPA_PLATFORM")
    }
    subprocess.run(
        [*KMPC, "export", DATA / "session-v1.mat", "--to", form, "--out", out],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    assert (tmp_path / made).stat().st_size > 300


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["dmeo"], "did you mean 'demo'"),
        (["run", "--controller", "kmpc-papre", "--out", "s.mat"], "did you mean 'kmpc-paper'"),
        (["run", "--controller", "pi"], "--out"),
        (["run", "--controller", "pi", "--out", "nowhere/s.mat"], "does not exist"),
        (["run", "--controller", "pi", "--device", "127.0.0.1:47800", "--out", "s.mat"], "add --arm"),
        (
            ["run", "--controller", "pi", "--device", "127.0.0.1", "--arm", "--out", "s.mat"],
            "host and a port",
        ),
        (["run", "--controller", "pi", "--session", TRAIN, "--out", "s.mat"], "not a MAT-file"),
        (["simulate", "--input", "nan", "0", "--out", "w.csv"], "finite"),
        (["identify", "missing.csv", "--out", "s.mat"], "no such file"),
        (["identify", TEST, "--map", "current=i", "--out", "s.mat"], "ROLE=CHANNEL"),
        (["identify", TEST, "--out", TEST], "would overwrite"),
        (["inspect", TEST, "--time-unit", "furlongs"], "give --time-unit"),
        (["compare", "--config", "missing.toml", "--json"], "cannot read"),
        (["recover", "--out", "s.mat"], "no crash"),
        (["bench", "--only", "nothing"], "unknown benchmark"),
        (["emulate", "--loss", "2"], "probability"),
    ],
)
def test_bad_input_is_one_line_and_status_2(kmpc, tmp_path, arguments, cause):
    assert kmpc(*arguments, status=2) == ""
    assert cause in kmpc.errors
    assert kmpc.errors.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


def test_commands_that_do_not_draw_never_import_qt(tmp_path):
    code = (
        "import sys; from kmpc_app.cli import main; main(['compare', "
        "'--out', 's.mat']); sys.exit('PySide6' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True).returncode == 0


def test_a_run_on_a_board(kmpc, tmp_path, served_board):
    (tmp_path / "c.toml").write_text(
        "[excitation]\nperiods = 100\ntest_periods = 0\n[scenario]\nsettle = 0.5\nduration = 0.2"
    )
    device = ("--device", served_board.address, "--arm")
    result = kmpc(
        "run", "--controller", "kmpc-paper", "--config", "c.toml", *device, "--out", "s.mat", "--json"
    )
    assert abs(result["metrics"]["voltage_error"]) <= 0.3
    assert load_session("s.mat").recordings[0].source == f"stand-in board at {served_board.address}"
    assert Workspace.abandoned() == []


def test_emulate_serves_the_protocol_until_interrupted():
    with subprocess.Popen([*KMPC, "emulate", "--port", "0"], stdout=subprocess.PIPE, text=True) as board:
        try:
            report = check_link(
                Config().changed(link={"address": board.stdout.readline().split()[3].rstrip(".")})
            )
        finally:
            board.terminate()
    assert (report.supply_rms, report.gates_on) == (pytest.approx(28, abs=0.5), False)
    assert board.returncode == 0 or os.name == "nt"


def test_recover(kmpc, paper_model):
    workspace = Workspace()
    workspace.keep(Session(models=(paper_model,)), [])
    workspace.release()
    kmpc("recover", "--out", "s.mat")
    assert len(load_session("s.mat").models) == 1
    assert Workspace.abandoned() == []


def test_bench_names_an_absent_peer(kmpc, monkeypatch):
    monkeypatch.setattr("kmpc_app.bench.control.is_installed", lambda module: False)
    ours, peer = kmpc("bench", "--only", "step", "--json")["results"][:2]
    assert ours["figure"] > 0
    assert (peer["figure"], peer["met"], peer["detail"]) == (None, None, "do-mpc is not installed")


def test_an_empty_session_has_nothing_to_export(kmpc):
    save_session(Session(), "s.mat")
    for form in ("c", "csv"):
        kmpc("export", "s.mat", "--to", form, "--out", "out", status=2)
        assert "holds no" in kmpc.errors


def test_bench_judges_each_figure_by_its_target(kmpc):
    results = kmpc("bench", "--only", "closed-loop", "--json")["results"]
    assert [result["met"] for result in results] == [result["figure"] >= 50 for result in results]
    assert len(results) == 3


def test_a_session_serves_as_a_model(kmpc):
    kmpc("identify", TRAIN, "--out", "s.mat")
    kmpc("run", "--controller", "kmpc-paper", "--model", "s.mat", "--out", "out.mat")
    assert load_session("out.mat").runs[0].model.same_dynamics(load_session("s.mat").models[0])
    kmpc("run", "--controller", "kmpc-fast", "--model", "s.mat", "--out", "out.mat", status=2)
    assert "--session" in kmpc.errors
