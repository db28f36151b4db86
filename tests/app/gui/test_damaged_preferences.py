"""The window's preferences hold JSON that is nested too deeply, or a number too large for a float."""

import pytest

from kmpc_app.gui.shell.import_dialog import ImportDialog
from support import REFERENCE

HUGE = "9" * 400
DAMAGED = {"deep": "[" * 100_000, "huge item": f"[{HUGE}]", "huge factor": f'{{"i": ["v", {HUGE}, 0]}}'}


@pytest.mark.parametrize("damage", ["deep", "huge item"])
def test_damaged_recent_files_are_forgotten(user, damage):
    user.window.studio.preferences.setValue("recent", DAMAGED[damage])
    assert user.window.files.recent == []


@pytest.mark.parametrize("damage", DAMAGED)
def test_damaged_roles_give_way_to_the_channels_names(user, damage, monkeypatch):
    preferences = user.window.studio.preferences
    stored = preferences.value
    monkeypatch.setattr(
        preferences, "value", lambda key, *rest: DAMAGED[damage] if "channels/" in key else stored(key, *rest)
    )
    dialog = user.drop(REFERENCE / "recording-train.csv")
    assert isinstance(dialog, ImportDialog) and dialog.probes()["i"].channel == "i"
    user.click("Cancel", dialog)
