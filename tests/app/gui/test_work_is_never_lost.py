"""The window asks before it writes over another program's work, or discards its own."""

import threading

import pytest
from PySide6.QtCore import QTimer

from kmpc_core import InputError, Session, load_session, save_session
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.qualification.results import Qualification
from user import open_question


def names(path):
    return [run.name for run in load_session(path).runs]


def answer(user, menu, *answers):
    """Returns the text of the first question."""
    asked = []

    def read():
        if open_question() is None:
            QTimer.singleShot(5, user.window, read)
        else:
            asked.append(open_question().text())
            user.will_answer(*answers)

    QTimer.singleShot(5, user.window, read)
    user.menu(menu)
    user.wait(lambda: asked and not open_question())
    return asked[0]


@pytest.fixture
def changed_file(user, full_session, tmp_path):
    """Opened with two runs. The window then deletes one, and a command adds a third."""
    path, (paper, fast, pi) = tmp_path / "s.mat", full_session.runs
    save_session(Session(runs=(paper, fast)), path)
    user.drop(path)
    user.studio.commit(user.session.removed(user.session.runs[0]), "delete")
    user.type("converter.load_power", "20")
    save_session(load_session(path).added(pi), path)
    return path


def test_merge_keeps_both_sides_work(user, changed_file):
    assert "It has gained “pi-tuned”" in answer(user, "Save", "Merge")
    assert (names(changed_file), user.studio.unsaved) == (["kmpc-fast", "pi-tuned"], False)
    assert load_session(changed_file).config.converter.load_power == 20
    user.type("converter.load_power", "21")
    user.menu("Save")  # its own writing is no change, so nothing is asked
    user.wait(lambda: not user.studio.unsaved)


def test_cancel_and_save_as_leave_the_file_and_replace_keeps_a_backup(user, changed_file):
    before = changed_file.read_bytes()
    answer(user, "Save", "Cancel")
    assert (changed_file.read_bytes(), user.studio.unsaved) == (before, True)
    answer(user, "Save", "Replace")
    assert (names(changed_file), changed_file.with_name("s.mat.bak").read_bytes()) == (["kmpc-fast"], before)
    changed_file.write_bytes(before)
    answer(user, "Save", "Save as…", changed_file.with_name("mine.mat"))
    assert (changed_file.read_bytes(), names(changed_file.with_name("mine.mat"))) == (before, ["kmpc-fast"])


def test_a_recovered_session_does_not_overwrite_newer_runs(user, changed_file):
    user.studio.replace(Session(), changed_file, saved=False)
    answer(user, "Save", "Merge")
    assert len(names(changed_file)) == 3


def test_a_qualification_is_not_discarded_without_a_question(user, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "kmpc_app.gui.shell.file_actions.write_report_aside", lambda _, path, *__: path.touch()
    )
    found = Qualification(Design.of(user.studio.config, "energy"), None, None, (), ())
    user.studio.qualifications = {"energy": found}
    assert "qualification of energy" in answer(user, "New session", "Cancel")
    answer(user, "Quit", "Cancel")
    assert user.studio.qualifications and user.window.isVisible()
    user.type("converter.load_power", "20")
    answer(user, "New session", "Save", tmp_path / "s.mat", "Export PDF…", tmp_path / "r.pdf")
    user.wait(lambda: not user.studio.qualifications)
    assert (tmp_path / "s.mat").exists() and (tmp_path / "r.pdf").exists()


def test_work_under_way_is_not_discarded_without_a_question(user, paper_model):
    go = threading.Event()
    user.studio.in_background(
        "Identifying", lambda _: go.wait(), lambda _: user.studio.add(paper_model, step="")
    )
    user.will_answer("Discard")
    user.menu("New session")
    go.set()
    user.wait()
    assert not user.session.models  # it does not turn up in the new session


def test_what_is_typed_while_a_file_opens_is_not_discarded_without_a_question(user, tmp_path):
    save_session(Session(), tmp_path / "s.mat")
    user.window.files.open(tmp_path / "s.mat")
    user.studio.edit(("converter", "load_power"), "20")
    user.will_answer("Cancel")
    user.wait()
    assert (user.studio.config.converter.load_power, user.studio.path) == (20, None)


def test_a_picture_of_a_plot_does_not_replace_a_session(expert, tmp_path):
    save_session(Session(), tmp_path / "s.mat")
    with pytest.raises(InputError, match="is a session"):
        expert.go("Run").view.scope.save(tmp_path / "s.mat")
