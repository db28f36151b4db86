import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QApplication

from kmpc_app.gui.tabs.collect.new_converter import NewConverterDialog
from kmpc_core import Config, Session
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate

MAINS_120 = Nameplate(supply_rms=120, frequency=60, switching_frequency=50e3, voltage=380, current_limit=15)


def open_dialog(user):
    return next((d for d in user.window.findChildren(NewConverterDialog) if d.isVisible()), None)


def fill(user, field, text):
    assert field.isVisible()
    field.selectAll()
    user.qtbot.keyClick(field, Qt.Key.Key_Delete)
    user.qtbot.keyClicks(field, text)


def type_nameplate(user):
    """From the first field to the last, with the Tab key."""
    dialog = open_dialog(user)
    dialog.activateWindow()
    user.qtbot.waitUntil(dialog.isActiveWindow)
    for text in ("120", "60 Hz", "50k", "380", "15"):
        user.qtbot.keyClicks(QApplication.focusWidget(), text)
        user.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Tab)
    return dialog


def test_five_values_make_a_converter_in_one_undo_step(open_window):
    before = Config(link={"address": "127.0.0.1:5000"})
    user = open_window(Session(before))
    user.click("New converter…")
    dialog = type_nameplate(user)
    assert not dialog.fields["inductance"].isVisible()
    assert user.studio.config == before
    user.click("Create", dialog)
    assert open_dialog(user) is None
    assert user.studio.config == config_from_nameplate(MAINS_120, before)
    assert user.field("converter.supply_rms").text() == "120"
    user.menu("Undo set up a new converter")
    assert (user.studio.config, user.studio.undo_steps) == (before, [])


def test_the_file_menu_leads_there_and_known_parts_are_kept(user):
    user.go("Identify")
    user.menu("New converter")
    dialog = type_nameplate(user)
    user.click("Parts and load", dialog)
    assert dialog.fields["inductance"].placeholderText() == "844µ"
    fill(user, dialog.fields["inductance"], "1.5m")
    user.type(dialog.fields["load_power"], "800")
    assert user.studio.config == config_from_nameplate(MAINS_120.changed(inductance=1.5e-3, load_power=800))
    assert user.window.tab("Collect").isVisible()


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("voltage", "150", "raise the set-point"),
        ("frequency", "", "It is required."),
        ("supply_rms", "<b>", "'<b>' is not a number"),
        ("load_power", "5k", "lower the load"),
    ],
)
def test_a_refusal_stands_under_its_field_and_changes_nothing(user, key, text, words):
    user.click("New converter…")
    dialog = type_nameplate(user)
    user.click("Parts and load", dialog)
    good = dialog.fields[key].text()
    fill(user, dialog.fields[key], text)
    user.click("Parts and load", dialog)
    user.click("Create", dialog)
    assert [name for name, problem in dialog.problems.items() if problem.isVisible()] == [key]
    assert words in dialog.problems[key].text()
    fill(user, dialog.fields[key], good)
    assert not dialog.problems[key].isVisible()
    user.click("Cancel", dialog)
    assert (open_dialog(user), user.studio.config, user.studio.undo_steps) == (None, Config(), [])


def test_it_is_locked_while_the_bridge_is_live(user):
    collect = user.window.tab("Collect")
    action = next(a for a in user.window.findChildren(QAction) if a.text() == "New &converter…")
    user.click(collect.new_converter)
    dialog = type_nameplate(user)
    collect.main.click()
    assert user.bridge.live
    assert not collect.new_converter.isEnabled() and not action.isEnabled()
    user.click("Create", dialog)
    assert "Stop the collection" in dialog.notice.text
    assert user.studio.config == Config()
    user.click("Cancel", dialog)
    user.click(collect.main)
    user.wait_for_the_end()
    assert collect.new_converter.isEnabled() and action.isEnabled()


def test_a_totem_pole_too_fast_for_the_processor_gets_a_divider(user):
    user.click("New converter…")
    dialog = type_nameplate(user)
    user.qtbot.keyClick(dialog.topology, Qt.Key.Key_End)
    fill(user, dialog.fields["switching_frequency"], "120k")
    assert "miss its deadlines" in dialog.overload.text
    user.click("Use 24 kHz", dialog)
    assert not dialog.overload.isVisible() and "170 MHz" in dialog.summary.text()
    user.click("Parts and load", dialog)
    fill(user, dialog.fields["processor_clock"], "20M")
    assert "No lower control frequency fits" in dialog.overload.text and not dialog.divide.isVisible()
    fill(user, dialog.fields["processor_clock"], "480M")
    user.click("Create", dialog)
    rig, link = user.studio.config.converter, user.studio.config.link
    assert (rig.topology, rig.control_frequency, link.processor_clock) == ("totem-pole", 24e3, 480e6)
