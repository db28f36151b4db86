"""The writer of MAT-files, against three readers that are not ours."""

import numpy as np
import pytest
import scipy.io

from kmpc_core import Session, load_session, save_session
from kmpc_core.files import mat_library
from kmpc_core.files.mat_file import can_write, read_raw, to_matlab, write_mat
from kmpc_core.files.session_file import read_session
from support import AWKWARD_NAME, DATA, ROOT, assert_same, need, octave


def test_scipy_reads_every_kind(tmp_path):
    arrays = {
        kind: np.arange(6).reshape(2, 3).astype(kind) for kind in ("f8", "f4", "i1", "u2", "i8", "bool")
    }
    arrays["complex"] = np.array([[1 + 2j, 3]])
    nested = to_matlab(
        {"s": {"list": [1.5, "a", {"deep": np.ones(3)}], "none": "", "empty": np.zeros((0, 2))}}
    )
    write_mat(tmp_path / "f.mat", arrays | nested | {"rows": np.array(["ab", "c"])})
    found = scipy.io.loadmat(tmp_path / "f.mat")
    for name, values in arrays.items():
        np.testing.assert_array_equal(found[name], values, strict=name != "bool")
    s = scipy.io.loadmat(tmp_path / "f.mat", simplify_cells=True)["s"]
    assert (s["list"][0], s["list"][1], s["list"][2].deep.tolist()) == (1.5, "a", [1, 1, 1])
    assert (s["none"].size, s["empty"].size, found["rows"].tolist()) == (0, 0, ["ab", "c "])
    with pytest.raises(TypeError):
        write_mat(tmp_path / "f.mat", {"x": {"a" * 64: np.ones(1)}})


def test_a_session_comes_back_whole_and_octave_reads_its_text(tmp_path):
    session = load_session(DATA / "session-v2.mat")
    session = Session(session.config).absorbing(session.renamed(session.runs[0], AWKWARD_NAME + " 🔌"))
    save_session(session, tmp_path / "s.mat")
    assert_same(load_session(tmp_path / "s.mat"), session)
    octave("s = load('s.mat'); f = fopen('name.txt', 'w'); fwrite(f, s.runs{1}.name); fclose(f);", tmp_path)
    assert (tmp_path / "name.txt").read_text(encoding="utf-8") == AWKWARD_NAME + " 🔌"


def test_octave_finds_a_users_variables_unchanged(tmp_path):
    mine = """mine = struct('thin', sparse([0 2; 3i 0]), 'mask', [true false], 'blank', sparse(2, 3),
        'lines', ['ab'; 'cd'], 'cube', int16(reshape(1:24, 2, 3, 4)), 'large', intmax('int64'),
        'phasor', single(1 + 2i), 'none', zeros(0, 3), 'word', '', 'cells', {{1, 'µH'; [], {}}},
        'rows', struct('x', {1, 'two'; 3, 4}));"""
    mine += "mine.pages = cat(3, ['ab'; 'cd'], ['ef'; 'gh']);" * bool(mat_library._release_1())
    octave(f"{mine} s = load('{DATA / 'session-v2.mat'}'); s.mine = mine; save -v7 s.mat -struct s", tmp_path)
    session, notes = read_session(tmp_path / "s.mat")
    save_session(session, tmp_path / "again.mat")
    compare = "for f = fieldnames(mine)'; if !isequal(mine.(f{1}), s.mine.(f{1})) disp(f{1}); end; end"
    assert (notes, octave(f"{mine} s = load('again.mat'); {compare}", tmp_path)) == ([], "")


def in_full(value):
    """Every class, shape, type and value of what mat-io read."""
    if hasattr(value, "properties"):
        return value.classname, in_full(value.properties)
    if isinstance(value, dict):
        return {key: in_full(item) for key, item in value.items()}
    if not isinstance(value, np.ndarray):
        return type(value).__name__
    if value.dtype.names:
        return type(value), value.shape, {key: in_full(value[key]) for key in value.dtype.names}
    if value.dtype.kind == "U":
        return value.tolist() if any(value.flat) else ""
    items = [in_full(item) for item in value.flat] if value.dtype == object else value.tobytes()
    return type(value), value.shape, value.dtype, items


@pytest.mark.parametrize("name", ["mat7-tables.mat", "mat73-timeseries-current.mat"])
def test_objects_that_matlab_saved_come_back_whole_or_are_known_not_to(name, tmp_path):
    need((original := ROOT.parent / "shared" / "lab-files" / name).exists(), "the folder of lab files")
    objects = read_raw(original, convert=False)
    if not mat_library._release_1():
        assert not all(map(can_write, objects.values()))
        return
    write_mat(tmp_path / "f.mat", objects)
    assert in_full(read_raw(tmp_path / "f.mat", convert=False)) == in_full(objects)
