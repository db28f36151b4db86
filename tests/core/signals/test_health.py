"""The recordings in tests/data/faulty were simulated outside the project, with the figures that they should give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import (
    Config,
    InputError,
    Session,
    Validation,
    analyze,
    estimate,
    export,
    identify,
    load_session,
    model_from_matrices,
    read_recording,
    read_recordings,
    recording_from_arrays,
    rig_preset,
    save_session,
    scenario_preset,
)
from kmpc_core.signals.health.check import findings_of
from kmpc_core.signals.health.samples import without_bad_samples
from kmpc_drivers import collect, run_scenario
from support import FAULTY, REFERENCE

_TABLE = np.genfromtxt(FAULTY / "good.csv", delimiter=",", names=True)
T, GOOD = _TABLE["t"], {role: _TABLE[role] for role in ("i", "v", "vac", "mu")}
PLACE = "sample 5026 (t = 1.005 s)"


def recorded(mend=False, **changed):
    return recording_from_arrays(T, **GOOD | changed, mend=mend)


def with_samples(role, value, count=1):
    values = GOOD[role].copy()
    values[5025 : 5025 + count] = value
    return {role: values}


def written(path, **columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    path.write_text(path.read_text().replace("nan", ""))
    return path


def only_finding(recording):
    (finding,) = findings_of(recording)
    return finding


def assert_right(recording, within=0.01):
    model = identify(recording)
    assert [model.B[0, 0], model.B[1, 1]] == pytest.approx([10.0, -92.4], rel=within)
    assert abs(model.eigenvalues[0]) == pytest.approx(0.992, abs=0.004)
    return model


def test_sound_files_raise_no_warning():
    assert assert_right(read_recording(FAULTY / "good.csv")).warnings == ()
    for path in (FAULTY / "good.csv", REFERENCE / "recording-train.csv", REFERENCE / "recording-test.csv"):
        assert (findings_of(read_recording(path)), analyze(path).warnings) == ((), ())


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize(
    ("scenario", "controller"), [("pulse", "energy"), ("dropout", "pi-tuned"), ("step", "pi")]
)
def test_our_own_runs_show_no_fault_and_a_flat_top_is_not_clipping(scenario, controller, noise):
    config = Config().changed(scenario=scenario_preset(scenario, Config()))
    sensors = config.simulator
    config = config.changed(
        simulator={
            "current_noise": noise * sensors.current_noise,
            "voltage_noise": noise * sensors.voltage_noise,
        }
    )
    run = run_scenario(config, controller)
    assert scenario != "pulse" or run.limited_share > 0
    signals = {role: np.round(getattr(run, role), 3) for role in GOOD}
    found = findings_of(recording_from_arrays(run.t, **signals))
    assert [f.kind for f in found] == ["interruption"] * (scenario == "dropout")


def test_our_own_exports_raise_no_warning(full_session, tmp_path):
    export(full_session, "csv", tmp_path / "csv")
    files = list(tmp_path.glob("csv/r*.csv"))
    assert len(files) > 4
    assert [f.text for path in files for f in findings_of(read_recording(path))] == []


def test_our_own_collections_are_checked_too(full_session, lab_session):
    for session in (full_session, lab_session):
        assert [f.text for r in session.recordings if r.inputs == "current" for f in findings_of(r)] == []
    past_the_sensor = rig_preset("usual-lab").changed(excitation={"recipe": "paper", "periods": 40})
    assert "i is clipped at -10" in identify(collect(past_the_sensor, "kmpc-paper")[0]).warnings[0]


@pytest.mark.parametrize("mark", [9.9e37, -9.91e37, np.inf])
@pytest.mark.parametrize("role", GOOD)
def test_overrange_is_missing_and_named(role, mark):
    (warning,) = assert_right(recorded(**with_samples(role, mark))).warnings
    assert f"{role} is over range at {PLACE}" in warning


def test_a_long_hole_is_a_gap_and_too_many_are_refused():
    recording = recorded(**with_samples("i", 9.9e37, 60))
    assert np.flatnonzero(np.isnan(recording.i)).tolist() == list(range(5025, 5085))
    assert_right(recording)
    with pytest.raises(InputError, match="too many"):
        recorded(**with_samples("v", 9.9e37, 4000))


def test_an_empty_cell_is_refused_until_it_is_to_be_mended():
    with pytest.raises(InputError, match=r"empty cell at sample 5026.*--mend"):
        recorded(**with_samples("v", np.nan))
    assert_right(recorded(mend=True, **with_samples("v", np.nan)))


@pytest.mark.parametrize(("role", "value"), [("v", 480), ("v", 0), ("i", 30), ("vac", -200), ("mu", -0.5)])
@pytest.mark.parametrize("count", [1, 3, 8])
def test_a_glitch_is_named_and_left_out(role, value, count):
    value = 5 * value if role == "mu" and count > 4 else value  # a duty may step, within its range
    recording = recorded(**with_samples(role, value, count))
    assert_right(recording)
    finding = only_finding(recording)
    assert f"{role} has a glitch to {value}" in finding.text and PLACE in finding.text
    assert finding.spans.tolist() == [[T[5024], T[5025 + count]]]


@given(st.sampled_from(["i", "v", "vac"]), st.integers(0, len(T) - 1), st.floats(200, 1e20), st.booleans())
@settings(max_examples=15, deadline=None, derandomize=True)
def test_a_wild_sample_anywhere_leaves_the_model_as_it_was(role, where, size, negative):
    values = GOOD[role].copy()
    values[where] = -size if negative else size
    assert f"sample {where + 1} " in assert_right(recorded(**{role: values})).warnings[0]


@pytest.mark.parametrize(
    ("role", "factor"),
    [("v", 10), ("v", 0.1), ("v", 50), ("vac", 10), ("vac", 0.1), ("i", 10), ("i", 0.1), ("mu", 10)],
)
def test_a_probes_factor_is_named_and_mended(role, factor):
    wrong = {role: GOOD[role] / factor}
    assert f"{role} probably lacks a probe's factor of {factor:g}." in identify(recorded(**wrong)).warnings[0]
    assert_right(mended := recorded(mend=True, **wrong))
    np.testing.assert_allclose(getattr(mended, role), GOOD[role], atol=1e-6)


@pytest.mark.parametrize(
    ("role", "low", "high"), [("i", -3, 3), ("v", 0, 51), ("vac", -35, 35), ("mu", -0.7, 0.7)]
)
def test_clipping_is_named(role, low, high):
    model = identify(recorded(**{role: GOOD[role].clip(low, high)}))
    assert f"{role} is clipped at" in model.warnings[0] and f"{high} in" in model.warnings[0]
    assert not any("excite" in warning or "Adopt" in warning for warning in model.warnings)


def test_clipping_is_left_out_only_where_enough_remains():
    assert_right(recorded(mend=True, v=GOOD["v"].clip(0, 51)), within=0.03)
    assert not only_finding(recorded(mend=True, i=GOOD["i"].clip(-3, 3))).mended


@pytest.mark.parametrize(
    ("role", "samples"), [("mu", 100), ("mu", -200), ("mu", 5), ("i", 100), ("i", -10), ("v", 100)]
)
def test_a_delay_is_named_and_mended(role, samples):
    wrong = {role: np.roll(GOOD[role], samples)}
    text = identify(recorded(**wrong)).warnings[0]
    assert f"{role} is {'late' if samples > 0 else 'early'}" in text and f"is {abs(samples) / 5:g} ms" in text
    assert_right(recorded(mend=True, **wrong), within=0.02)


def test_delayed_inputs_beside_a_timely_duty():
    good = recorded()
    late = {"u1": np.roll(good.u1, 100), "u2": np.roll(good.u2, 100)}
    assert "u is late" in only_finding(recorded(**late)).text
    assert_right(recorded(mend=True, **late), within=0.02)


def test_an_unstable_or_implausible_model_is_called_so():
    warnings = identify(recorded(mu=np.roll(GOOD["mu"], 100))).warnings
    assert any("The model is unstable" in warning for warning in warnings)
    good = identify(recorded())
    assert model_from_matrices(good.A, good.B).warnings == ()
    assert "unstable: it has an eigenvalue of 1.49" in model_from_matrices(1.5 * good.A, good.B).warnings[0]
    assert "moves its current by 9.24e+09 A" in model_from_matrices(good.A, 1e8 * good.B).warnings[0]
    assert "more power from the supply lowers the bus" in model_from_matrices(good.A, -good.B).warnings[0]


@pytest.mark.parametrize(
    ("role", "offset"), [("i", 0.2), ("i", -2.5), ("vac", 3.0), ("vac", 100.0), ("mu", 0.05)]
)
def test_an_offset_is_named_and_removed(role, offset, tmp_path):
    wrong = {role: GOOD[role] + offset}
    finding = only_finding(recorded(**wrong))
    assert (finding.kind, finding.role) == ("offset", role)
    assert finding.correction.offset == pytest.approx(-offset, abs=0.01)
    np.testing.assert_allclose(getattr(recorded(mend=True, **wrong), role), GOOD[role], atol=0.01)
    if role != "mu":
        path, right = (
            written(tmp_path / "f.csv", t=T, **GOOD | wrong),
            analyze(FAULTY / "good.csv").power_factor,
        )
        assert f"{role} has an offset" in analyze(path).warnings[0]
        assert analyze(path).power_factor < right
        assert analyze(path, mend=True).power_factor == pytest.approx(right, abs=1e-4)


def test_an_analysis_passes_the_same_check(tmp_path):
    right = analyze(FAULTY / "good.csv")
    found = analyze(
        written(tmp_path / "f.csv", t=T, **GOOD | with_samples("i", 9.9e37) | {"v": GOOD["v"] / 10})
    )
    assert [found.current_rms, found.peak_current] == pytest.approx(
        [right.current_rms, right.peak_current], rel=1e-3
    )
    assert PLACE in found.warnings[0]
    assert (
        "4.84 V is below the supply's crest of 39.6 V: v probably lacks a probe's factor of 10"
        in found.warnings[1]
    )
    assert analyze(written(tmp_path / "f.csv", t=T, **GOOD | with_samples("i", 9.9e37, 60))).periods == 69


def test_a_dead_channel_is_named():
    assert "i stands still at 0 throughout" in only_finding(recorded(i=0 * T)).text
    assert "v stands still at 48 throughout" in identify(recorded(v=48 + 0 * T)).warnings[0]
    dying = with_samples("i", 0.0, 3000)
    assert PLACE in estimate(recorded(**dying)).warnings[0]
    assert_right(recorded(mend=True, **dying), within=0.05)


@pytest.mark.parametrize("count", [25, 75, 250])
def test_a_hole_in_the_supply_does_not_pull_its_phase(count):
    assert_right(recorded(**with_samples("vac", 9.9e37, count)))


@pytest.mark.parametrize("samples", [5, -10])
def test_a_supply_out_of_phase_is_named_and_mended(samples):
    wrong = {"vac": np.roll(GOOD["vac"], samples)}
    assert findings_of(recorded(**wrong))[0].correction.delay == pytest.approx(samples * 2e-4, abs=2e-5)
    assert_right(recorded(mend=True, **wrong), within=0.05)


def test_settings_of_another_converter_do_not_decide_which_probe_is_wrong():
    mains = {"i": GOOD["i"], "v": GOOD["v"] * 400 / 48 / 10, "vac": GOOD["vac"] * 230 / 28}
    finding = only_finding(recorded(mend=True, **mains))
    assert "factor of 10, or vac one of 0.1" in finding.text and not finding.mended


def test_one_sinusoid_is_too_narrow_an_excitation():
    (warning,) = identify(read_recording(FAULTY / "one-frequency.csv")).warnings
    assert "too narrow" in warning and "2.5 Hz" in warning


@pytest.mark.parametrize("rows", ["two at each edge", "one at each edge", "two with one time"])
def test_a_gate_with_rows_only_at_its_edges_is_weighted_by_time(rows):
    import scipy.io

    file = scipy.io.loadmat(FAULTY / "gate-edges.mat", squeeze_me=True)
    kept = slice(1, None, 2) if rows == "one at each edge" else slice(None)
    t = np.repeat(file["t"][::2], 2) if rows == "two with one time" else file["t"][kept]
    signals = {role: file[role][kept] for role in ("i", "v", "vac")}
    recording = recording_from_arrays(t, **signals, mu=file["gate"][kept] / 7.5 - 1)
    np.testing.assert_allclose(
        identify(recording).B[:3], [[11.1, 18.0], [19.1, -94.3], [-46.6, -54.5]], rtol=0.04
    )
    assert findings_of(recording) == ()


@pytest.mark.parametrize(("samples", "warned"), [(5, True), (12, True), (25, True), (100, False)])
def test_a_gate_that_is_sampled_too_slowly(samples, warned):
    t = np.arange(0, 0.3, 1 / (20e3 * samples + 137))
    signals = {role: np.interp(t, T, values) for role, values in GOOD.items()}
    carrier = 4 * np.abs(t * 20e3 % 1 - 0.5) - 1
    recording = recording_from_arrays(t, **signals | {"mu": np.sign(signals["mu"] - carrier)})
    assert [f.kind for f in findings_of(recording)] == ["slow gate"] * warned
    if not warned:
        np.testing.assert_allclose(recording.u1, recorded().u1[: len(recording.t)], atol=4e-3)


@pytest.mark.parametrize("levels", [2, 3])
def test_a_gate_whose_edges_take_many_samples(levels):
    t = np.arange(0, 0.1, 1 / 2e6)
    signals = {role: np.interp(t, T, values) for role, values in GOOD.items()}
    duty, carrier = signals["mu"], 4 * np.abs(t * 5e3 % 1 - 0.5) - 1
    gate = np.sign(duty - carrier) if levels == 2 else np.sign(duty) * (np.abs(duty) > (carrier + 1) / 2)
    recording = recording_from_arrays(t, **signals | {"mu": np.convolve(gate, np.ones(11) / 11, "same")})
    np.testing.assert_allclose(recording.u1, recorded().u1[: len(recording.t)], atol=4e-3)


@pytest.mark.parametrize("role", GOOD)
@pytest.mark.parametrize("first", [0, 3])
def test_a_channel_in_every_fifth_row_has_its_own_rate(role, first, tmp_path):
    sparse = np.where(np.arange(len(T)) % 5 == first, GOOD[role], np.nan)
    recording = read_recording(written(tmp_path / "f.csv", t=T, **GOOD | {role: sparse}))
    assert assert_right(recording, within=0.02).warnings == ()


def test_time_that_starts_again_gives_two_recordings():
    first, second = recordings = read_recordings(FAULTY / "two-episodes.csv")
    assert (first.name, second.name) == ("two-episodes, part 1", "two-episodes, part 2")
    assert identify(recordings).B[1, 1] == pytest.approx(-92.4, rel=0.03)
    assert "longest" in analyze(FAULTY / "two-episodes.csv").warnings[1]
    with pytest.raises(InputError, match="read_recordings"):
        read_recording(FAULTY / "two-episodes.csv")


def test_a_fragment_after_a_restart_is_dropped(tmp_path):
    path = written(tmp_path / "f.csv", **{name: np.r_[x, x[:50]] for name, x in ({"t": T} | GOOD).items()})
    assert_right(read_recording(path))
    assert "50 stray samples" in analyze(path).warnings[0]


def test_findings_reach_estimates_and_validation_and_survive_a_session(tmp_path):
    recording = recorded(**with_samples("v", 480))
    save_session(Session().added(recording), tmp_path / "s.mat")
    (again,) = load_session(tmp_path / "s.mat").recordings
    assert only_finding(again).spans.tolist() == only_finding(recording).spans.tolist()
    assert PLACE in estimate(again).warnings[0]
    assert PLACE in Validation(identify(read_recording(REFERENCE / "recording-test.csv")), again).warnings[0]


def test_a_recording_splits_into_training_and_test(tmp_path):
    whole = recorded(**with_samples("v", 480))
    save_session(Session().added(*whole.split(0.25)), tmp_path / "s.mat")
    training, test = load_session(tmp_path / "s.mat").recordings
    assert (training.periods, test.periods, training.held_out, test.held_out) == (90, 30, False, True)
    np.testing.assert_array_equal(np.r_[training.i, test.i], whole.i)
    assert (len(findings_of(training)), len(findings_of(test))) == (1, 0)
    assert Validation(identify(training), test).warnings == []
    assert "was fitted to" in Validation(identify(whole), test).warnings[0]
    with pytest.raises(InputError, match="too short to split"):
        whole.split(0.01)


def test_a_step_into_a_flat_top_with_its_steep_flank_is_no_glitch():
    t = np.arange(4000) / 1e4
    wave = np.sin(2 * np.pi * 50 * t)
    i = np.where((t > 0.2075) & (t < 0.25), np.clip(60 * wave, -15, 15), 13 * wave)
    assert without_bad_samples("i", (t, i), mend=False)[1] == []
    i[1050:1055] += 9
    assert len(without_bad_samples("i", (t, i), mend=False)[1]) == 1
