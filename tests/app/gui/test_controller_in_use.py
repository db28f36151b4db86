"""The window exports what Tune shows, and changes that only when asked."""

import dataclasses

from PySide6.QtCore import Qt

from kmpc_core import export


def test_the_window_exports_what_the_saved_session_does(open_window, full_session, tmp_path):
    user = open_window(dataclasses.replace(full_session, runs=full_session.runs[:2]))
    user.type("objective.voltage", "52")
    for entry, form in (("Controller as C", "c"), ("Firmware with this", "firmware"), ("MATLAB", "matlab")):
        user.will_answer(tmp_path / form)
        user.menu(entry)
        user.wait((tmp_path / form).exists)
        assert "set-point 52 V" in user.window.notice.text
        assert export(user.session, form, tmp_path / "python" / form).summary in user.window.notice.text


def test_try_variations_leaves_the_model_in_tune(open_window, full_session, fast_model):
    user = open_window(dataclasses.replace(full_session, runs=()))
    identify = user.go("Identify")
    for row in range(4):
        identify.recordings.item(row).setCheckState(Qt.CheckState(2 * (row == 2)))
    user.click(identify.variations)
    user.wait(lambda: len(user.session.models) > 2)
    assert "Tune still uses “Model for kmpc-fast”" in user.window.notice.text
    assert user.studio.design().model is fast_model
    assert user.session.newest_model("current") is fast_model  # as `kmpc run --session` takes it
