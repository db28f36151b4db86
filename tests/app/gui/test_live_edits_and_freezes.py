"""While a bridge is live, the fields show what is in force, and the window must stay responsive."""

import time

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QLabel

from kmpc_app.gui.widgets.dialogs import ask
from kmpc_drivers.running.journal import read_journal
from kmpc_drivers.running.process import OWNER_FROZE
from user import CONTROL, open_question


def start(user, controller, *, on_board=False):
    if on_board:
        user.choose(user.window.bar.target, "Stand-in")
    run = user.go("Run")
    user.choose(run.panel.controller, controller)
    if on_board:
        user.click(user.window.bar.arm)
    user.click(run.main)
    user.wait_for_samples(300)
    return run


def problems(user):
    return [label.text() for label in user.window.findChildren(QLabel, "problem") if label.isVisible()]


def test_a_refused_edit_leaves_its_field_and_blocks_nothing(expert):
    user, before = expert, expert.studio.config.fast_tuning.horizon
    start(user, "kmpc-fast", on_board=True)
    horizon = user.type("fast_tuning.horizon", "20")
    user.wait(lambda: horizon.text() == str(before))
    assert problems(user)[0].startswith("“20” was not applied") and "room for a horizon" in problems(user)[0]
    user.type("fast_tuning.horizon", "20")
    user.type("objective.voltage", "44")
    user.wait(lambda: horizon.text() == str(before))

    user.press(Qt.Key.Key_K, CONTROL)
    user.type("link.trip_voltage", "55")
    assert user.window.bar.envelope.text().startswith("set-point 41.6 to 50 V")
    assert user.type("objective.voltage", "54").text() == "44"
    assert user.type("link.trip_voltage", "70").text() == "55"
    user.studio.check_fields()
    user.wait_for_samples(1500)
    user.bridge.stop()
    user.wait_for_the_end()
    run, config = user.session.runs[-1], user.studio.config
    assert (run.fault, run.v[-300:].mean()) == ("", pytest.approx(44, abs=0.3))
    assert (config.objective.voltage, config.fast_tuning.horizon) == (44, before)


def test_the_field_follows_the_scenarios_set_point_and_the_first_can_be_typed_again(user):
    scenario = {"settle": 0.1, "duration": 100.0, "events": [{"time": 0.0, "voltage": 52.0}]}
    user.studio.configure(user.studio.config.changed(scenario=scenario), "")
    user.choose(user.go("Run").mode, "The scenario")
    start(user, "energy")
    user.wait(lambda: user.field("objective.voltage").text() == "52")
    assert user.studio.config.objective.voltage == 48
    user.type("objective.voltage", "48")
    user.wait(lambda: len(user.bridge.latest.event_times) == 2)
    user.bridge.stop()
    user.wait_for_the_end()
    assert [event.voltage for event in user.session.runs[0].events] == [52, 48]


def test_a_frozen_window_stops_the_bridge_but_a_dialog_or_a_stall_does_not(user, monkeypatch):
    monkeypatch.setattr("kmpc_app.gui.state.bridge.HEARTBEAT_TIMEOUT", 1.5)
    start(user, "pi-tuned", on_board=True)
    time.sleep(0.3)
    QTimer.singleShot(2000, lambda: open_question().reject())
    ask(user.window, "A question", "It stays open for longer than the timeout.", ["Close"])
    user.wait_for_samples(300)
    (journal,) = user.window.keeper._workspace.journals
    for _ in range(300):  # the window handles no event until the run has ended without it
        if fault := read_journal(journal, "").fault:
            break
        time.sleep(0.2)
    assert fault == OWNER_FROZE
    user.wait_for_the_end()
    assert (user.session.runs[0].fault, user.bridge.unconfirmed) == (OWNER_FROZE, False)
    assert "did not respond" in user.window.notice.text


def test_what_would_hold_up_the_stop_button_waits_for_the_end_of_the_run(user, tmp_path):
    def is_dark():
        return user.window.palette().window().color().lightness() < 128

    user.window.choose_scheme("light")
    start(user, "pi-tuned")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(101_000_000)
    user.drop(tmp_path / "large.csv")
    assert "files of up to 100 MB" in user.window.notice.text
    user.window.choose_scheme("dark")
    user.wait_for_samples(100)
    assert not is_dark()
    user.bridge.stop()
    user.wait(is_dark)
    user.window.choose_scheme("light")
