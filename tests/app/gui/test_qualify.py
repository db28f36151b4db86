"""The Qualify page, its report, and the scope's habits."""

import subprocess

import numpy as np
import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication

from kmpc_app.gui.plots.figures import Trace
from kmpc_app.gui.plots.measuring import measure_between
from kmpc_app.gui.state.bridge import EMERGENCY
from support import need_tool
from user import LEFT, cells, open_question


def click_cell(user, table, line, position):
    user.qtbot.mouseClick(
        table.viewport(), LEFT, pos=table.visualItemRect(table.item(line, position)).center()
    )


def traces(scope, panel=0):
    return {trace.name: trace for trace in scope.canvas.figure.panels[panel].traces}


def test_from_one_press_to_a_waveform_new_limits_a_report_and_the_board(expert, tmp_path):
    need_tool("pdftotext")
    user, tune = expert, expert.go("Tune")
    user.choose(tune.panel.controller, "kmpc-fast")
    user.choose(user.window.bar.target, "Stand-in")
    page = user.go("Qualify", tune.pages)
    user.click(page.results.offer)
    user.wait(lambda: user.studio.qualifications)
    assert list(traces(page.responses.scope)) == ["kmpc-fast", "pi-tuned"]
    assert cells(page.responses.table)["Phase margin"][-1] == "pass"

    table = page.disturbances.table
    click_cell(user, table, 1, 1)
    user.wait(page.disturbances.scope.isVisible)
    dip = 48 - traces(page.disturbances.scope)["v"].y.min()
    assert cells(table)["No supply for 1 period"][1].startswith(f"✓ {dip:.2f} V")
    user.click("Limits for Qualify")
    user.type("qualify.dip", "4")
    assert cells(table)["No supply for 1 period"][1] == f"✗ {dip:.2f} V ({4 - dip:+.2f} V)"
    assert "fails" in page.verdict.text and "failed" in page.views.tabText(0) and not page.notice.text

    def untick_the_first_run():
        open_question().list.item(2).setCheckState(Qt.CheckState.Unchecked)
        user.will_answer("Continue", tmp_path / "r.pdf")

    QTimer.singleShot(0, untick_the_first_run)
    user.click(page.report)
    user.wait((tmp_path / "r.pdf").exists)
    text = subprocess.check_output(["pdftotext", tmp_path / "r.pdf", "-"], encoding="utf-8")
    assert "harmonics: pi-tuned" in text and "Run: kmpc-fast" in text and "Run: kmpc-paper" not in text

    user.click(page.on_board)
    assert "press Arm" in user.window.notice.text
    user.click(user.window.bar.arm)
    user.click(page.on_board)
    user.wait_for_samples(1000)
    user.press(Qt.Key.Key_Escape, widget=page)
    user.wait_for_the_end()
    assert (user.session.runs[-1].name, user.session.runs[-1].fault) == ("kmpc-fast, loop gain", EMERGENCY)
    assert "Measured on the simulator" in page.responses.words.text() and not user.bridge.armed

    user.type("fast_tuning.r1", "3")
    assert "Out of date" in page.notice.text and not page.on_board.isEnabled()


def test_a_qualification_and_a_report_can_be_cancelled(expert, tmp_path):
    page = expert.go("Qualify", expert.go("Tune").pages)
    expert.click(page.results.offer)
    expert.click(expert.window.cancel)
    expert.wait()
    expert.will_answer("Continue", tmp_path / "r.pdf")
    expert.menu("PDF report")
    expert.click(expert.window.cancel)
    expert.wait()
    assert not expert.studio.qualifications and not list(tmp_path.iterdir())


def test_a_trigger_holds_the_pulse_with_the_time_before_it(user):
    run = user.go("Run")
    user.choose(run.panel.controller, "pi-tuned")
    user.click(run.main)
    user.wait_for_samples(3000)
    scope = run.scope

    def pulse():
        user.wait_for_samples(300)
        user.click("Pulse")
        user.wait_for_samples(4000)
        assert scope.canvas.figure.x_label == "time from the trigger (s)"
        v = traces(scope)["v"]
        assert v.x[[0, -1]] == pytest.approx([-0.075, 0.225], abs=1e-3)
        return v

    user.choose(scope.source, "On an event")
    v = pulse()
    # The lowest point is in the last ripple period of the pulse, whose phase the click decides.
    assert v.y[v.x < 0].min() > 47.5 and 0.01 < v.x[v.y.argmin()] < 0.025
    user.choose(scope.source, "On v below")
    user.type(scope.level, "45")
    v = pulse()
    assert v.x[np.argmax(v.y < 45)] == 0
    user.choose(scope.source, "On a fault")
    user.press(Qt.Key.Key_Escape, widget=run)
    user.wait_for_the_end()
    end = user.session.runs[0].t[-1]
    assert run.view.scope.canvas.span == pytest.approx((end - 0.3, end), abs=1e-3)


def test_a_held_trace_stays_while_the_tuning_changes(expert):
    tune = expert.go("Tune")
    expert.choose(tune.panel.controller, "kmpc-fast")
    expert.wait()
    scope = tune.pages.page("Preview").view.scope
    before = traces(scope)["v"].y
    expert.click(scope.hold)
    expert.type("fast_tuning.r1", "300")
    expert.wait()
    assert traces(scope)["held v"].y is before and traces(scope)["v"].y.min() < before.min() - 0.2
    expert.click(scope.hold)
    assert "held v" not in traces(scope)


def write_capture(path):
    t = np.arange(5000) / 25e3
    angle = 2 * np.pi * 60 * t
    columns = [t, 3 * np.sin(angle) + 0.3 * np.sin(5 * angle), 325 * np.sin(angle), 20 + t]
    np.savetxt(path, np.transpose(columns), delimiter=",", header="t [s],a [A],b [V],heat [W]", comments="")
    return path


def test_a_capture_is_measured_with_no_roles(user, tmp_path):
    user.will_answer(write_capture(tmp_path / "c.csv"))
    user.menu("Look at a capture")
    user.wait(QApplication.activeModalWidget)
    window = QApplication.activeModalWidget()
    user.click(window.scope.cursors)
    table = cells(window.scope.table)
    assert (table["a"][3], table["b"][1], table["b"][-1]) == ("10.0%", "229.8 V", "650 V")
    for line in range(3):
        window.channels.item(line).setCheckState(Qt.CheckState.Unchecked)
    assert not window.scope.canvas.plots and not user.session.entries
    window.reject()


def test_the_import_dialog_shows_a_captures_harmonics(user, tmp_path):
    dialog = user.drop(write_capture(tmp_path / "c.csv"))
    user.wait()
    assert {role: probe.channel for role, probe in dialog.probes().items()} == {"i": "a", "vac": "b"}
    (bars,) = traces(dialog.harmonics.scope).values()
    assert (bars.x[bars.y.argmax()], bars.y.max()) == pytest.approx((5, 0.3 / 2**0.5), rel=1e-3)
    assert "Class A is met" in dialog.harmonics.notes.text()
    dialog.reject()


def test_the_cursors_weigh_uneven_samples_by_their_time():
    t = np.append(np.linspace(0, 0.1, 900, endpoint=False), np.linspace(0.1, 1, 100))
    assert measure_between(Trace("x", t, t, "v"), 0.0, 1.0, 0.0).mean == pytest.approx(0.5, abs=1e-3)
