import sys

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QMenu, QMessageBox

from kmpc_app.gui.shell.application import report_exception
from kmpc_app.gui.state.bridge import EMERGENCY
from kmpc_drivers.running.process import PROCESS_DIED
from kmpc_drivers.studies.autotune import Tuned
from user import CONTROL, open_question


def start_running(user, controller="pi-tuned"):
    run = user.go("Run")
    user.choose(run.panel.controller, controller)
    user.click(run.main)
    user.wait_for_samples(1000)
    return run


@pytest.mark.parametrize(
    ("tab", "by_key"),
    [("Collect", True), ("Identify", False), ("Validate", True), ("Tune", False), ("Run", True)],
)
def test_the_emergency_stop_works_from_every_tab(user, tab, by_key):
    start_running(user)
    page = user.go(tab)
    if by_key:
        user.press(Qt.Key.Key_Escape, widget=page)
    else:
        user.click(user.window.bar.emergency)
    user.wait_for_the_end()
    assert user.session.runs[0].fault == EMERGENCY
    assert len(user.session.runs[0].t) >= 1000
    assert user.window.bar.state.text() == "SIMULATOR  ·  bridge off"


def test_the_red_button_works_behind_a_dialog_that_blocks_the_rest(user):
    start_running(user)
    tabs, seen = user.window.tabs, []

    def behind_the_dialog():
        dialog = open_question()
        try:
            user.click_on_screen(user.window.bar.emergency)
            user.wait_for_the_end()
            user.click_on_screen(tabs.tabBar(), tabs.tabBar().tabRect(0).center())
            seen.append((tabs.currentIndex(), dialog.isVisible()))
        finally:
            dialog.reject()

    QTimer.singleShot(200, behind_the_dialog)
    user.menu("Save")
    assert (user.session.runs[0].fault, seen) == (EMERGENCY, [(4, True)])
    user.click_on_screen(tabs.tabBar(), tabs.tabBar().tabRect(0).center())
    assert tabs.currentIndex() == 0


def test_the_red_button_works_at_the_first_click_with_a_menu_open(user):
    start_running(user)
    user.window.menuBar().findChild(QMenu).popup(user.window.mapToGlobal(user.window.rect().topLeft()))
    assert QApplication.activePopupWidget()
    user.click_on_screen(user.window.bar.emergency)
    user.wait_for_the_end()
    assert user.session.runs[0].fault == EMERGENCY


def test_a_report_cannot_hold_up_the_emergency_stop(user, tmp_path):
    run = start_running(user)
    user.will_answer(tmp_path / "r.pdf")
    user.menu("PDF report")
    assert user.studio.worker.busy and user.window.cancel.isVisible()
    user.press(Qt.Key.Key_Escape, widget=run)
    user.wait_for_the_end()
    assert user.session.runs[0].fault == EMERGENCY
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")


def test_a_dead_loop_is_reported_and_its_data_kept(user):
    start_running(user)
    seen = user.bridge.latest.samples
    user.bridge.process.process.kill()
    user.wait_for_the_end()
    assert PROCESS_DIED in user.window.notice.text
    assert len(user.session.runs[0].t) > seen - 500
    start_running(user)


def test_a_run_warns_before_the_session_is_full_and_then_stops(user, monkeypatch):
    monkeypatch.setattr("kmpc_core.session.session.MAX_SAMPLES", 20_000)
    told = []
    user.studio.told.connect(lambda text, _: told.append(text))
    start_running(user)
    user.wait_for_the_end()
    assert "90% full" in told[-2] and "the session is full" in told[-1]
    assert 18_000 < len(user.session.runs[0].t) <= 20_000


def test_a_collapsing_bus_is_reported(user):
    user.studio.configure(
        user.studio.config.changed(scenario={"settle": 0.3, "events": [{"time": 0.0, "load_power": 4000.0}]}),
        "",
    )
    run = user.go("Run")
    user.choose(run.mode, "The scenario")
    user.choose(run.panel.controller, "pi-tuned")
    user.click(run.main)
    user.wait_for_the_end()
    assert "DC bus collapsed" in user.window.notice.text
    assert len(user.session.runs[0].t) > 1500


def test_closing_during_a_run_stops_it_first(user):
    start_running(user)
    user.will_answer("Keep running")
    user.window.close()
    assert user.bridge.live
    user.will_answer("Stop and quit", "Discard")
    user.window.close()
    user.wait(lambda: not user.window.isVisible())
    assert not user.bridge.live


def test_an_unexpected_exception_stops_the_bridge_and_keeps_the_session(user, state_folder):
    user.type("converter.load_power", "20")
    start_running(user)
    try:
        raise ZeroDivisionError("<b>oops</b>")
    except ZeroDivisionError:
        report_exception(user.window, *sys.exc_info())
    user.wait_for_the_end()
    assert "<b>oops</b>" in user.window.findChild(QMessageBox, "unexpected").text()
    assert "Traceback" in (state_folder / "errors.log").read_text()
    assert "unexpected error" in user.session.runs[0].fault
    assert list(state_folder.glob("unsaved/*/unsaved.mat"))


def test_after_a_crash_the_next_start_offers_everything_back(open_window, monkeypatch):
    first = open_window()
    first.type("converter.load_power", "20")
    start_running(first)
    first.wait(lambda: list(first.window.keeper._workspace.folder.glob("unsaved.mat")))
    workspace = first.window.keeper._workspace
    monkeypatch.setattr(workspace, "discard", workspace.release)  # a crash cleans nothing up
    first.window.shut_down()
    second = open_window()
    second.will_answer("Recover")
    second.window.greet(None)
    second.wait(lambda: second.session.runs)
    assert (second.studio.config.converter.load_power, second.studio.unsaved) == (20, True)
    assert len(second.session.runs[0].t) >= 1000
    second.wait(lambda: not workspace.folder.exists())


def test_a_recovered_run_joins_the_saved_session_that_it_belongs_to(open_window, monkeypatch, tmp_path):
    first, path = open_window(), tmp_path / "bench.mat"
    first.type("converter.load_power", "20")
    first.will_answer(path)
    first.menu("Save")
    workspace = first.window.keeper._workspace
    first.wait(lambda: workspace.origin == path)
    start_running(first)
    monkeypatch.setattr(workspace, "discard", workspace.release)
    first.window.shut_down()
    second = open_window()
    second.will_answer("Recover")
    second.window.greet(None)
    second.wait(lambda: second.session.runs)
    assert (second.studio.path, second.studio.unsaved) == (path, True)
    assert second.studio.config.converter.load_power == 20


def test_the_stand_in_board_is_tested_armed_and_stopped_from_the_window(user, monkeypatch):
    user.press(Qt.Key.Key_K, CONTROL)
    panel, bar = user.window.dialogs["connection"], user.window.bar
    user.choose(panel.target, "Stand-in")
    user.wait(
        lambda: (
            "PLL locked" in panel.report.text
            or (panel.report.text != "Listening…" and user.click(panel.test))
        )
    )
    assert "Gates off" in panel.report.text
    user.click("Close", panel)
    tuned = []
    monkeypatch.setattr(
        "kmpc_app.gui.tabs.tune.tab.auto_tune",
        lambda design, _: tuned.append(design.config) or Tuned(design.config, {}, 1.0, 1.0),
    )
    tune = user.go("Tune")
    user.choose(tune.panel.controller, "pi-tuned")
    user.click(tune.auto)
    user.wait(lambda: tuned)
    assert (tuned[0].device.guard, tuned[0].tuning.delay, tune.panel.on_device.isVisible()) == (
        True,
        0.02,
        True,
    )
    assert user.go("Collect").recipe.findText("paper's", Qt.MatchFlag.MatchContains) == -1

    run = user.go("Run")
    user.choose(run.panel.controller, "pi-tuned")
    user.click(run.main)
    assert "press Arm" in user.window.notice.text and user.bridge.job is None
    user.click(bar.arm)
    assert bar.state.text() == "STAND-IN BOARD  ·  armed, bridge off"
    user.click(run.main)
    user.wait_for_samples(500)
    assert bar.state.text() == "STAND-IN BOARD  ·  BRIDGE LIVE  ·  PLL locked"
    user.press(Qt.Key.Key_Escape)
    user.wait_for_the_end()
    assert bar.state.text() == "STAND-IN BOARD  ·  bridge off"
    result = user.session.runs[0]
    assert (result.fault, result.config.device.guard, result.source[:27]) == (
        EMERGENCY,
        True,
        "stand-in board at 127.0.0.1",
    )


def test_a_live_bridge_keeps_what_was_armed(user, tmp_path):
    user.type("converter.load_power", "24")
    bar, before = user.window.bar, user.studio.config
    user.choose(bar.target, "Stand-in")
    user.click(bar.arm)
    assert (
        bar.envelope.text()
        == "set-point 41.6 to 54.5 V, limit 4 A, trips at 6 A and 60 V, reactive power ±79.2 var"
    )
    user.type("objective.voltage", "480")
    assert not user.bridge.armed and "Disarmed" in user.window.notice.text
    user.type("objective.voltage", "48")
    user.press(Qt.Key.Key_K, CONTROL)
    panel = user.window.dialogs["connection"]
    panel.report.say("Gates off.", "good")
    user.click(bar.arm)
    start_running(user)
    assert "Gates off" not in panel.report.text

    assert user.type("objective.voltage", "480").property("invalid")
    user.type("objective.voltage", "48")
    assert not user.field("objective.current_limit").isEnabled()
    assert not user.field("link.current_gain").isEnabled()
    assert not user.go("Collect").rig.isEnabled()
    (tmp_path / "c.toml").write_text("[objective]\nvoltage = 52.0")
    for attempt in (user.studio.undo, user.window.files.new, lambda: user.drop(tmp_path / "c.toml")):
        user.window.notice.say("")
        attempt()
        assert "run first" in user.window.notice.text
    assert user.studio.config == before

    user.type("objective.voltage", "50")
    user.wait_for_samples(1500)
    assert user.field("link.trip_voltage").placeholderText() == "60"
    assert user.type("link.trip_voltage", "600").property("invalid")
    user.type("link.trip_voltage", "40")
    user.wait_for_the_end()
    run = user.session.runs[0]
    assert "voltage passed its trip" in run.fault
    assert run.v[-300:].mean() == pytest.approx(50, abs=0.3)


def test_the_running_model_stays_chosen_and_undo_spares_the_run(expert):
    user = expert
    user.click("Simulator", user.go("Collect"))
    user.type("simulator.seed", "3")
    user.pick("Model for kmpc-fast")
    user.click(user.go("Tune").main)
    user.wait_for_samples(1000)
    assert user.window.tab("Run").isVisible()
    assert user.field("device.guard").isChecked()
    user.pick("Model for kmpc-paper")
    assert user.studio.controller == "kmpc-fast"
    user.press(Qt.Key.Key_Delete, widget=user.pick("Model for kmpc-fast"))
    assert "is running" in user.window.notice.text and len(user.session.models) == 2
    user.bridge.stop()
    user.wait_for_the_end()
    user.menu("Undo")
    assert "removed an entry" in user.window.notice.text and not user.session.controllers
    user.menu("Undo")
    assert (user.studio.config.simulator.seed, len(user.session.runs)) == (0, 4)
    user.choose(user.window.tab("Run").panel.controller, "ida-pbc")
    assert "earlier run, of kmpc-fast" in user.window.tab("Run").view.notice.text
