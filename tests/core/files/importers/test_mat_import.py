import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from kmpc_core import InputError
from kmpc_core.files.importers.capture import AmbiguousFile, ReadOptions
from kmpc_core.files.importers.reading import read_capture
from support import octave, save_as_matlab

T = 0.5 + 1e-3 * np.arange(50)
A, B = np.sin(np.arange(50) * 0.7), np.cos(np.arange(50) * 0.4)
PRELUDE = "T_ = 0.5 + 1e-3 * (0:49)'; a = sin((0:49)' * 0.7); b = cos((0:49)' * 0.4);"
FORMS = {
    "vectors, v4": ("t = T_; x = a; y = b';", "-v4", "t x y", ["x", "y"]),
    "vectors, v6": ("time = T_'; x = a; y = single(b);", "-v6", "time x y", ["x", "y"]),
    "time in the first column": ("d = [T_, a, b];", "-v7", "d", ["d(2)", "d(3)"]),
    "time in the first row": ("d = [T_, a, b]';", "-v7", "d", ["d(2)", "d(3)"]),
    "tout and yout": ("tout = T_; yout = [a, b];", "-v7", "tout yout", ["yout(1)", "yout(2)"]),
    "start and interval": (
        "Tstart = 0.5; Tinterval = 1e-3; A = a; B = b;",
        "-v7",
        "Tstart Tinterval A B",
        ["A", "B"],
    ),
    "a struct for each channel": (
        "c1 = struct('XOrg', 0.5, 'XInc', 1e-3, 'Data', a); c2 = struct('XOrg', 0.5, 'XInc', 1e-3, 'Data', b);",
        "-v7",
        "c1 c2",
        ["c1", "c2"],
    ),
    "structure with time, unlabelled": (
        "s.time = T_; s.signals = struct('values', [a, b], 'dimensions', 2, 'label', ''); s.blockName = 'm/Scope';",
        "-v7",
        "s",
        ["s(1)", "s(2)"],
    ),
    "structure with time, two signals, time last": (
        "s.time = T_; s.signals = struct('values', {reshape(a, 1, 1, []), b}, 'label', {'x', 'y'});",
        "-v7",
        "s",
        ["x", "y"],
    ),
    "dSPACE": (
        "r.X = struct('Name', '', 'Data', T_', 'Unit', 's'); r.Description.Date = 'today';"
        "r.Y = struct('Name', {'x', 'y'}, 'Data', {a', 1000 * b'}, 'Unit', {'V', 'mA'}, 'XIndex', 1);",
        "-v7",
        "r",
        ["x", "y"],
    ),
    "nested": ("log.run.t = T_; log.run.sensors.x = a; log.run.sensors.y = b;", "-v7", "log", ["x", "y"]),
}


def check(path, names, **options):
    channels = {channel.name: channel for channel in read_capture(path, ReadOptions(**options)).channels}
    assert sorted(channels) == sorted(names)
    for name, values in zip(names, (A, B), strict=True):
        np.testing.assert_allclose([channels[name].t, channels[name].values], [T, values], atol=1e-6)


@pytest.fixture(scope="module")
def written_by_octave(tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    saves = [
        f"{code} save {version} {k}.mat {names};"
        for k, (code, version, names, _) in enumerate(FORMS.values())
    ]
    octave(PRELUDE + "\n".join(saves) + "\nsave -text text.mat a", folder)
    return folder


@pytest.mark.parametrize("form", FORMS)
def test_forms_written_by_octave(written_by_octave, form):
    check(written_by_octave / f"{list(FORMS).index(form)}.mat", FORMS[form][3])


def test_octaves_text_format_is_named(written_by_octave):
    with pytest.raises(InputError, match="save it with -v7"):
        read_capture(written_by_octave / "text.mat")


@pytest.mark.parametrize("upper", [np.array(0.02), 20 + T], ids=["period", "rising temperature"])
def test_t_is_time_beside_upper_case_t(tmp_path, upper):
    scipy.io.savemat(tmp_path / "f.mat", {"T": upper, "t": T, "x": A})
    channels = read_capture(tmp_path / "f.mat").channels
    assert [channel.name for channel in channels] == ["T", "x"][upper.ndim == 0 :]
    np.testing.assert_array_equal(channels[-1].t, T)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_tables_and_timetables(tmp_path, version):
    table = pd.DataFrame({"x": A, "Time": T, "y": B})
    timetable = pd.DataFrame({"x": A, "y": B}, index=pd.to_timedelta(np.round(T * 1e3), unit="ms"))
    for frame in (table, timetable):
        save_as_matlab(tmp_path / "f.mat", {"data": frame}, version)
        check(tmp_path / "f.mat", ["x", "y"])


def test_several_time_vectors_pair_by_name_or_are_asked_about(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", {"t_x": T, "x": A, "t_y": 2 * T, "y": B})
    assert [channel.t[0] for channel in read_capture(tmp_path / "f.mat").channels] == [0.5, 1.0]
    scipy.io.savemat(tmp_path / "f.mat", {"stamp": T, "x": A, "y": B})
    with pytest.raises(AmbiguousFile) as question:
        read_capture(tmp_path / "f.mat")
    assert question.value.choices == ("stamp",)
    check(tmp_path / "f.mat", ["x", "y"], time_column="stamp")


@pytest.mark.parametrize(
    "units",
    [{"t_unit": "ms", "y_unit": "mA"}, {"units": {"t": "ms", "y": "mA"}}],
    ids=["beside", "in a struct"],
)
def test_units_in_variables_of_their_own(tmp_path, units):
    scipy.io.savemat(tmp_path / "f.mat", {"t": T * 1e3, "x": A, "y": B * 1e3, **units})
    check(tmp_path / "f.mat", ["x", "y"])


def test_intervals_that_disagree_are_asked_about(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", {"t0": 0.5, "Ts": 0.02, "fs": 1e3, "x": A, "y": B})
    with pytest.raises(AmbiguousFile, match=r"Ts gives 20 ms, fs gives 1 ms"):
        read_capture(tmp_path / "f.mat")
    check(tmp_path / "f.mat", ["x", "y"], sample_interval=1e-3)


def test_a_compressed_v73_file_past_the_limit_is_refused_unread(tmp_path):
    save_as_matlab(tmp_path / "f.mat", {"t": T}, "v7.3")
    with h5py.File(tmp_path / "f.mat", "r+") as file:
        file.create_dataset("x", (1, 300_000_000), "f8", compression="gzip")
    with pytest.raises(InputError, match=r"unpacks to 2\.40 GB"):
        read_capture(tmp_path / "f.mat")
