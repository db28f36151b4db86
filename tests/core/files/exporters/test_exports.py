import csv
import dataclasses
import subprocess

import numpy as np
import pytest
import scipy.io

from kmpc_core import Config, InputError, Session, export, identify, load_session, read_recording
from kmpc_core.control.mpc import Status
from kmpc_core.files.exporters.c import export_c
from kmpc_core.files.exporters.csv import export_csv
from kmpc_core.files.exporters.matlab import export_matlab
from kmpc_core.settings.tuning import Observables
from kmpc_core.signals.metrics import power_factor
from kmpc_drivers import run_scenario
from support import AWKWARD_NAME, DATA, SANITIZERS, compile_c, need_tool, octave

EVENTS = [
    {"time": 0.034, "load_power": 100.0},
    {"time": 0.054, "load_power": 25.0},
    {"time": 0.2, "voltage": 50.0},
]
RICH = Observables(
    delays=1, input_delays=2, constant=True, dc_current=True, highest_harmonic=3, products=True, ridge=1e-4
)


@pytest.fixture(scope="module")
def session(full_session, paper_model, fast_model):
    """The two defaults, then runs with softened limits, a stated delay, set-point changes and many observables."""
    config, rich = (
        Config().changed(scenario={"settle": 0.4, "events": EVENTS}),
        identify(full_session.recordings[:1], observables=RICH),
    )
    tight = {"input_range": 0.02, "z1_min": -1.35, "z2_max": 0.1, "u2_max": 0.0}
    runs = [
        run_scenario(config.changed(tuning=tight), "kmpc-paper", paper_model),
        run_scenario(
            config.changed(tuning={"delay": 0.02, "horizon": 5}, simulator={"latency": 0.02}),
            "kmpc-paper",
            rich,
        ),
        run_scenario(
            config.changed(simulator={"latency": 0.003}, fast_tuning={"z1_min": -2.0}),
            "kmpc-fast",
            fast_model,
        ),
    ]
    assert Status.SOFTENED in runs[0].steps["status"]
    session = dataclasses.replace(full_session, runs=full_session.runs[:2]).added(rich, *runs)
    return session.renamed(session.runs[0], AWKWARD_NAME)


def test_octave_refits_and_replays_every_run(session, tmp_path):
    export_matlab(session, tmp_path)
    octave(
        """[s, designs] = kmpc_load();
        for k = 1:numel(designs)
          d = designs{k}; if d.run == 0, continue, end
          [r.A, r.B] = kmpc_refit(s.recordings(d.recordings), d.model.dictionary);
          [r.u, r.status] = kmpc_replay(d, s.runs{d.run}); r.name = double(d.name); results{d.run} = r;
        end
        save -v7 results.mat results""",
        tmp_path,
    )
    results = scipy.io.loadmat(tmp_path / "results.mat", simplify_cells=True)["results"]
    for run, result in zip(session.runs, results, strict=True):
        np.testing.assert_allclose(
            result["u"], np.column_stack([run.steps["u1"], run.steps["u2"]]), atol=1e-6, rtol=0
        )
        np.testing.assert_array_equal(result["status"], run.steps["status"])
        np.testing.assert_allclose(
            np.hstack([result["A"], result["B"]]), np.hstack([run.model.A, run.model.B]), atol=1e-6, rtol=1e-6
        )
        assert bytes(result["name"].astype(np.uint8)).decode() == run.name
    assert load_session(tmp_path / "session.mat").runs[0].name == AWKWARD_NAME


def simulated_in_octave(session, folder):
    export_matlab(session, folder)
    octave(
        "[~, d] = kmpc_load(); r = cellfun(@kmpc_simulate, d, 'UniformOutput', false); save -v7 r.mat r",
        folder,
    )
    return scipy.io.loadmat(folder / "r.mat", simplify_cells=True)["r"]


def test_octaves_own_closed_loop_agrees_with_ours(full_session, fast_model, tmp_path):
    mean_only = run_scenario(
        Config().changed(device={"limit_includes_ripple": False}), "kmpc-fast", fast_model
    )
    runs = (*full_session.runs[:2], mean_only)
    for ours, theirs in zip(runs, simulated_in_octave(Session(runs=runs), tmp_path), strict=True):
        np.testing.assert_allclose(theirs["v"][-2500:], ours.v[-2500:], atol=0.15)
        assert np.abs(theirs["i"][-2500:]).max() == pytest.approx(np.abs(ours.i[-2500:]).max(), abs=0.15)
        assert theirs["i_peak"][-2500:].max() == pytest.approx(ours.i_peak[-2500:].max(), abs=0.15)


def test_octave_rides_through_a_dropout_and_a_phase_jump(fast_model, tmp_path):
    runs = tuple(
        run_scenario(Config().changed(scenario={"duration": 0.2, "events": [event]}), "kmpc-fast", fast_model)
        for event in ({"time": 0.02, "dropout": 0.02}, {"time": 0.02, "phase_jump": 20.0})
    )
    for ours, theirs in zip(runs, simulated_in_octave(Session(runs=runs), tmp_path), strict=True):
        t, shown = theirs["t"], (theirs["t"] > 0) & (theirs["t"] < 0.19)
        shown &= (np.abs(t - 0.02) > 3e-4) & (np.abs(t - 0.04) > 3e-4)  # the supply may step there
        # The firmware keeps 0.4 A more margin for half a period after a pause, which is 0.5 V of charge.
        for name, volts in (("vac", 0.05), ("v", 0.7 if ours is runs[0] else 0.4)):
            expected = np.interp(t[shown], ours.t, getattr(ours, name))
            np.testing.assert_allclose(theirs[name][shown], expected, atol=volts)
        assert theirs["i_peak"].max() < 4
        assert power_factor(theirs["vac"][-100:], theirs["i"][-100:]) > 0.995


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it lacks the firmware's margin after a pause")
def test_octaves_bus_follows_ours_closely_after_a_dropout(fast_model, tmp_path):
    config = Config().changed(scenario={"duration": 0.1, "events": [{"time": 0.02, "dropout": 0.02}]})
    ours = run_scenario(config, "kmpc-fast", fast_model)
    theirs = simulated_in_octave(Session(runs=(ours,)), tmp_path)
    shown = (theirs["t"] > 0) & (theirs["t"] < 0.09)
    np.testing.assert_allclose(theirs["v"][shown], np.interp(theirs["t"][shown], ours.t, ours.v), atol=0.4)


def test_the_matlab_export_has_nothing_that_code_generation_refuses(fast_model, tmp_path):
    export_matlab(Session(models=(fast_model,)), tmp_path)
    code = "".join(path.read_text(encoding="utf-8") for path in tmp_path.glob("*.m"))
    assert "optimoptions('quadprog', 'Algorithm', 'active-set')" in code
    assert "'Display'" not in code and "c.pairs" not in code


def test_the_matlab_export_names_what_its_simulation_leaves_out(fast_model, tmp_path):
    assert export_matlab(Session(models=(fast_model,)), tmp_path / "ideal") == []
    config = Config().changed(
        converter={"esr": 0.03},
        simulator={"word_length": 12, "seed": 3},
        mismatch={"capacitance": 3e-3},
        scenario={"duration": 0.02},
    )
    (note,) = export_matlab(Session(config, models=(fast_model,)), tmp_path / "real")
    assert note.endswith("leaves out esr, word_length, mismatch.capacitance")
    printed = octave("function kmpc_plot(~), end; kmpc_demo", tmp_path / "real")
    assert "leaves out esr, word_length, mismatch.capacitance" in printed


def test_the_energy_law_exports_its_data_and_says_that_it_has_no_code(tmp_path):
    session = load_session(DATA / "session-v2.mat")
    (run,), (note,) = session.runs, export(session, "matlab", tmp_path / "m")
    assert "energy is in session.mat but not in designs.mat" in note
    printed = octave(
        "function kmpc_plot(~), end; kmpc_demo; printf('%.17g', max(session.runs{1}.i_peak))", tmp_path / "m"
    )
    assert float(printed) == run.peak_current
    with pytest.raises(InputError, match="energy is built in by the export to firmware"):
        export(session, "c", tmp_path / "c", name="energy")
    export(session, "csv", tmp_path / "run.csv")
    heading, *rows = (tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()
    assert heading == "t,i,v,vac,mu,u1 [A],u2 [A],flags,i_measured,v_measured,i_peak"
    np.testing.assert_array_equal(np.loadtxt(rows, delimiter=",")[:, [1, -1]].T, [run.i, run.i_peak])


def test_the_demo_runs_and_draws(full_session, tmp_path):
    need_tool("gnuplot")
    export_matlab(
        Session(
            recordings=full_session.recordings[:1], models=full_session.models[:1], runs=full_session.runs[:1]
        ),
        tmp_path,
    )
    printed = octave(
        "set(0, 'DefaultFigureVisible', 'off'); kmpc_demo; printf('%d lines', numel(findall(0, 'Type', 'line')))",
        tmp_path,
    )
    assert "replayed inputs differ by" in printed
    assert printed.endswith("6 lines")


def replay_in_c(run, folder, *flags):
    export_c(run.design, folder)
    program = compile_c(list(folder.glob("*.c")), folder / "replay", *SANITIZERS, *flags)
    set_points = np.repeat(run.steps["voltage"], run.model.lifting.hop)
    lines = "".join(
        f"{i!r} {v!r} {s!r}\n"
        for i, v, s in np.column_stack([run.i_measured, run.v_measured, set_points]).tolist()
    )
    steps = np.loadtxt(
        subprocess.run([program], input=lines, text=True, capture_output=True, check=True).stdout.splitlines()
    )
    return np.abs(steps[:, :2] - np.column_stack([run.steps["u1"], run.steps["u2"]])).max(), steps[:, 2]


@pytest.mark.parametrize("index", range(5))
def test_c_matches_quadprog_over_a_run(session, tmp_path, index):
    error, statuses = replay_in_c(session.runs[index], tmp_path)
    assert error < 1e-6
    np.testing.assert_array_equal(statuses, session.runs[index].steps["status"])


@pytest.mark.parametrize(("index", "most"), [(0, 1e-5), (1, 5e-3)])
def test_c_in_single_precision(session, tmp_path, index, most):
    assert replay_in_c(session.runs[index], tmp_path, "-DKMPC_SINGLE", "-Wdouble-promotion")[0] < most


def test_a_name_stays_text_in_c(session, tmp_path):
    export_c(session.runs[0].design, tmp_path)
    (tmp_path / "name.c").write_text(
        '#include <stdio.h>\n#include "kmpc_sizes.h"\nint main(void) { fputs(KMPC_DESIGN_NAME, stdout); }\n'
    )
    assert (
        subprocess.check_output([compile_c([tmp_path / "name.c"], tmp_path / "name")]).decode()
        == AWKWARD_NAME
    )


def test_csv_keeps_every_digit_and_runs_no_formula(full_session, tmp_path):
    session = full_session.renamed(full_session.recordings[2], AWKWARD_NAME)
    export_csv(session, tmp_path)
    with (tmp_path / "index.csv").open(encoding="utf-8-sig", newline="") as file:
        index = list(csv.DictReader(file))
    assert [row["name"] for row in index[1:4]] == ["Test", "'" + AWKWARD_NAME, "Test 2"]
    assert float(index[-1]["peak_current"]) == session.runs[-1].metrics.peak_current
    original, back = session.recordings[2], read_recording(tmp_path / index[2]["file"])
    assert back.inputs == "current"
    np.testing.assert_array_equal([back.i, back.u1], [original.i, original.u1])


def test_c_and_octave_keep_the_reactive_set_point(fast_model, tmp_path):
    config = Config().changed(objective={"reactive_power": 24.0}, scenario={"settle": 0.06, "duration": 0.08})
    run = run_scenario(config, "kmpc-fast", fast_model)
    assert np.median(run.steps["u2"]) == pytest.approx(-24.0 * 2**0.5 / 28, rel=0.1)
    assert replay_in_c(run, tmp_path)[0] < 1e-6
    export_matlab(Session(runs=(run,)), tmp_path / "matlab")
    octave("[s, d] = kmpc_load(); u = kmpc_replay(d{end}, s.runs{1}); save -v7 u.mat u", tmp_path / "matlab")
    replayed = scipy.io.loadmat(tmp_path / "matlab" / "u.mat")["u"]
    np.testing.assert_allclose(replayed, np.column_stack([run.steps["u1"], run.steps["u2"]]), atol=1e-6)
