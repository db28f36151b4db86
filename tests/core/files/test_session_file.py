import dataclasses
import os
import shutil
import struct
import zlib

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config, InputError, Session, identify, load_session, save_session
from kmpc_core.files.mat_file import mat_contents, read_raw, to_matlab
from kmpc_core.files.model_file import load_model
from kmpc_core.files.session_file import read_session
from kmpc_core.settings.converter import PARTS
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.metrics import measure
from kmpc_drivers import run_scenario
from support import AWKWARD_NAME, DATA, REFERENCE, ROOT, assert_same, need, octave, save_as_matlab

RELEASED = DATA / "session-v1.mat"
FORMAT_2 = DATA / "session-v2.mat"


@pytest.fixture
def saved(tmp_path, full_session):
    session = full_session.added(full_session.runs[1].design)
    session = session.renamed(session.recordings[0], AWKWARD_NAME)
    save_session(session, tmp_path / "s.mat")
    return session, tmp_path / "s.mat"


def test_everything_survives_saving(saved):
    assert_same(load_session(saved[1]), saved[0])


def test_an_empty_session_and_one_with_no_events_survive(tmp_path):
    for session in (
        Session(),
        Session(Config().changed(scenario={"events": ()}, mismatch={"frequency": 49.0})),
    ):
        save_session(session, tmp_path / "s.mat")
        assert_same(load_session(tmp_path / "s.mat"), session)


@settings(max_examples=15)
@given(
    st.text(
        st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=30
    ).filter(str.strip)
)
def test_any_name_survives(tmp_path, paper_model, name):
    save_session(Session(models=(dataclasses.replace(paper_model, name=name),)), tmp_path / "s.mat")
    assert load_session(tmp_path / "s.mat").models[0].name == name


def test_the_layout_is_the_documented_one(saved):
    file = scipy.io.loadmat(saved[1])
    assert (file["format_version"].dtype, file["format_version"].item()) == (np.float64, 2)
    assert file["config"][0, 0]["simulator"][0, 0]["seed"].dtype == np.float64
    recording, model, run = (file[group][0, 0][0, 0] for group in ("recordings", "models", "runs"))
    for signal in ("t", "i", "v", "vac", "mu", "i_peak"):
        assert recording[signal].shape == (40_000, 1)
        assert run[signal].shape == (12_500, 1)
    assert (model["A"].shape, model["B"].shape, model["Ts"].item(), model["observables"].shape) == (
        (4, 4),
        (4, 2),
        0.02,
        (4, 1),
    )
    assert (run["controller"][0], run["t"][0, 0]) == ("kmpc-paper", pytest.approx(-2))
    assert {"seed", "software", "config"} <= set(run.dtype.names)


def test_the_released_format_still_opens_whole_and_runs():
    session = load_session(RELEASED)
    assert [
        len(group) for group in (session.recordings, session.models, session.controllers, session.runs)
    ] == [2, 2, 1, 2]
    assert session.recordings[0].name == AWKWARD_NAME
    raw = scipy.io.loadmat(RELEASED, simplify_cells=True)
    for run, stored in zip(session.runs, raw["runs"], strict=True):
        np.testing.assert_array_equal(run.v, stored["v"])
        np.testing.assert_array_equal(run.steps["u1"], stored["steps"]["u1"])
        np.testing.assert_equal(
            {key: getattr(run.metrics, key) for key in stored["metrics"]}, stored["metrics"]
        )
        assert run.origin is Origin.SIMULATOR
    np.testing.assert_allclose(identify(session.recordings[:1]).A, session.models[0].A, rtol=1e-6)
    design = session.controllers[0]
    assert not run_scenario(design.config, design.controller, design.model).fault


def test_a_run_of_format_1_keeps_its_peak_without_the_ripple(tmp_path):
    session, notes = read_session(RELEASED)
    save_session(session, tmp_path / "s.mat")
    assert_same(load_session(tmp_path / "s.mat"), session)
    assert notes == []
    for entry in (*session.recordings, *session.runs):
        assert (entry.i_peak, entry.peak_current) == (None, np.abs(entry.i).max())
    run = session.runs[0]
    assert measure(run, run.events).peak_current == run.metrics.peak_current
    again = run_scenario(run.config, run.controller, run.model)
    assert again.peak_current == np.abs(again.i).max() < again.i_peak.max()
    assert session.config.device.limit_includes_ripple


def test_format_2_still_opens_whole_and_runs():
    (session, notes), raw = read_session(FORMAT_2), scipy.io.loadmat(FORMAT_2, simplify_cells=True)
    (run,), (design,), config = session.runs, session.controllers, session.config
    assert (notes, raw["format_version"], run.controller, run.inputs) == ([], 2, "energy", "current")
    assert [getattr(config.converter, key) for key in PARTS] == [
        5e-4,
        0.05,
        100,
        4.7e-6,
        0.75,
        4.5,
        0.03,
        0.3,
        0,
        0,
    ]
    assert (config.simulator.word_length, config.simulator.supply_bandwidth, config.plant.esr) == (
        12,
        3e3,
        0.04,
    )
    assert run.events == config.scenario.events
    assert [event.changes for event in run.events] == [{"dropout": 0.01}, {"phase_jump": -10}]
    np.testing.assert_array_equal(run.peaks, raw["runs"]["i_peak"])
    assert run.metrics.peak_current == measure(run, run.events).peak_current > np.abs(run.i).max() + 0.1
    assert not run_scenario(design.config, design.controller).fault


def test_octave_can_edit_a_session(saved):
    session, path = saved
    shutil.copy(REFERENCE / "recording-test.csv", path.parent)
    printed = octave(
        """s = load('s.mat'); printf('%s', s.recordings{1}.name);
        s.config.objective.voltage = 50; s.config.scenario.events(2) = []; s.models{1}.A(1, 1) = 0.25;
        s.notes = 'mine'; d = dlmread('recording-test.csv', ',', 38, 0);
        s.recordings{end + 1} = struct('name', 'added', 't', d(:, 1)', ...
            'i', d(:, 2), 'v', d(:, 3), 'vac', d(:, 4), 'mu', d(:, 5));
        s.models{end + 1} = struct('name', 'plain', 'A', eye(4) / 2, 'B', ones(4, 2), 'Ts', 0.02);
        save('-v7', 'edited.mat', '-struct', 's');""",
        path.parent,
    )
    assert printed == AWKWARD_NAME
    save_session(load_session(path.parent / "edited.mat"), path)
    edited = load_session(path)
    assert (edited.config.objective.voltage, len(edited.config.scenario.events)) == (50, 1)
    assert (edited.models[0].A[0, 0], edited.models[-1].A[1, 1], edited.recordings[-1].periods) == (
        0.25,
        0.5,
        99,
    )
    assert edited.user_variables["notes"].item() == "mine"
    assert_same(
        (edited.recordings[:-1], edited.runs, edited.controllers),
        (session.recordings, session.runs, session.controllers),
    )


def test_a_model_made_in_octave_imports_and_regulates(tmp_path):
    octave(
        f"""d = dlmread('{REFERENCE / "recording-train.csv"}', ',', 1, 0); w = 2 * pi * (0:99)' / 100;
        by = @(k) reshape(d(:, k), 100, []); p = exp(-1i * w).' * by(2) / 100; u = [sin(w), cos(w)] \\ by(5);
        z = [imag(p); real(p); mean(by(3)); mean(1 ./ by(3))]; K = z(:, 2:end) / [z(:, 1:end - 1); u(:, 2:end)];
        A = K(:, 1:4); B = K(:, 5:6); save -v7 mine.mat A B; B = B(1:3, :); save -v7 wrong.mat A B""",
        tmp_path,
    )
    assert (
        abs(run_scenario(Config(), "kmpc-paper", load_model(tmp_path / "mine.mat")).metrics.voltage_error)
        < 0.3
    )
    with pytest.raises(InputError, match="B is 3 × 2"):
        load_model(tmp_path / "wrong.mat")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": 1.0}, "not a K-MPC Studio session"),
        ({"format_version": 3.0}, "newer K-MPC Studio"),
        ({"format_version": "one"}, "must be real numbers"),
        ({"format_version": 1.0, "config": {"objective": {"voltag": 1.0}}}, "did you mean 'voltage'"),
        (
            {"format_version": 1.0, "config": {"objective": {"voltage": 50.0}}, "runs": {"name": "r"}},
            r"runs\{1\}.controller is missing",
        ),
    ],
)
def test_foreign_and_newer_files_are_named_as_such(tmp_path, variables, cause):
    scipy.io.savemat(tmp_path / "s.mat", variables)
    with pytest.raises(InputError, match=cause):
        load_session(tmp_path / "s.mat")


@given(st.floats(0.01, 0.999), st.booleans())
def test_a_damaged_file_is_never_opened_as_something_else(tmp_path, where, cut):
    content = bytearray(RELEASED.read_bytes())
    position = int(where * len(content))
    content[position:] = b"" if cut else bytes([content[position] ^ 0x55]) + content[position + 1 :]
    (tmp_path / "s.mat").write_bytes(content)
    with pytest.raises(InputError, match=r"s\.mat"):
        load_session(tmp_path / "s.mat")


def test_a_file_that_unpacks_past_the_limit_is_refused_from_its_header(tmp_path):
    matrix = struct.pack("<10I", 14, 400_000_064, 6, 8, 6, 0, 5, 8, 400_000_000, 1)  # doubles stored as bytes
    packed = zlib.compress(matrix + bytes(100_000))
    (tmp_path / "s.mat").write_bytes(
        RELEASED.read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed
    )
    with pytest.raises(InputError, match=r"unpacks to 3\.20 GB; the limit is 2 GB"):
        load_session(tmp_path / "s.mat")


def test_a_full_disk_leaves_the_old_file_whole(saved, monkeypatch):
    before = saved[1].read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_session(Session(), saved[1])
    assert saved[1].read_bytes() == before
    assert list(saved[1].parent.iterdir()) == [saved[1]]


def as_from_matlab(path, version, **extra):
    save_as_matlab(path, {**read_raw(RELEASED), **extra}, version)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_users_own_objects_keep_their_units_descriptions_and_time_zones(tmp_path, version):
    tables = ROOT.parent / "shared" / "lab-files" / "mat7-tables.mat"
    need(tables.exists(), "the folder of lab files")
    own = read_raw(tables, ["table_with_attrs", "timetable_with_attrs", "table_strings"], convert=False)
    opaque = pytest.importorskip("matio.utils.matclass", reason="mat-io 1 has no wheel for this Python")
    when = opaque.MatlabOpaque(
        {"data": np.array([[1.7e12]]), "tz": np.array(["Asia/Tokyo"])}, classname="datetime"
    )
    as_from_matlab(tmp_path / "s.mat", version, when=when, **own)
    assert mat_contents(tmp_path / "s.mat") == "session"
    session, notes = read_session(tmp_path / "s.mat")
    save_session(session, tmp_path / "again.mat")
    again = read_raw(tmp_path / "again.mat")
    assert (notes, len(session.runs)) == ([], 2)
    assert again["timetable_with_attrs"].attrs["varUnits"] == ["m/s"]
    assert again["table_with_attrs"].attrs["Description"] == "Test table with full metadata"
    assert read_raw(tmp_path / "again.mat", convert=False)["when"].properties["tz"].item() == "Asia/Tokyo"


def test_what_saving_will_not_keep_is_named(tmp_path):
    variables = scipy.io.loadmat(RELEASED, simplify_cells=True)
    runs = to_matlab(
        [
            {key: variables["runs"][1][key] for key in ("name", "controller", "t", "i", "v", "vac", "mu")}
            | {"remark": "hot"}
        ]
    )
    as_from_matlab(tmp_path / "s.mat", "v7", runs=runs)
    assert read_session(tmp_path / "s.mat")[1] == ["saving will not keep these from s.mat: runs{1}.remark"]


def test_a_session_cut_between_two_variables_says_so(tmp_path):
    content, end, ends = RELEASED.read_bytes(), 128, []
    while (end := end + 8 + struct.unpack_from("<I", content, end + 4)[0]) < len(content):
        ends.append(end)
    for end in ends[2:]:
        (tmp_path / "s.mat").write_bytes(content[:end])
        with pytest.warns(UserWarning, match="runs: it may be cut short"):
            load_session(tmp_path / "s.mat")
    assert len(ends) == 6
