"""`save_session` replaces any file, and loses none."""

import pytest

from kmpc_core import Config, Session, load_session, save_session


def with_load(power):
    return Session(Config().changed(converter={"load_power": power}))


def test_the_session_before_is_kept(tmp_path):
    for power in (10, 20, 30):
        save_session(with_load(power), tmp_path / "s.mat")
    assert [load_session(path).config.converter.load_power for path in sorted(tmp_path.iterdir())] == [30, 20]


@pytest.mark.parametrize("name", ["data.csv", "x" * 255])
def test_a_file_of_another_kind_outlasts_any_number_of_saves(tmp_path, name):
    (tmp_path / name).write_text("time,volts\n0,1\n")
    with pytest.warns(UserWarning, match=r"kept as .*\.bak\. It was a (CSV|text) file"):
        save_session(with_load(10), tmp_path / name)
    (backup,) = tmp_path.glob("*.bak")
    for power in (20, 30):
        save_session(with_load(power), tmp_path / name)
    assert backup.read_text() == "time,volts\n0,1\n"
    assert load_session(next(tmp_path.glob("*.2.bak"))).config.converter.load_power == 20


def test_a_folder_in_the_backups_place_is_no_reason_to_refuse(tmp_path):
    (tmp_path / "s.mat.bak").mkdir()
    for power in (10, 20):
        save_session(with_load(power), tmp_path / "s.mat")
    assert load_session(tmp_path / "s.mat.2.bak").config.converter.load_power == 10
