import numpy as np
import pytest
from PySide6.QtWidgets import QApplication

from kmpc_app.gui.plots.canvas import Canvas
from mains import Bench, Log
from support import FAULTY


def import_dialog(user, path=None):
    if path:
        user.drop(path)
    user.wait(lambda: hasattr(QApplication.activeModalWidget(), "fields"))
    dialog = QApplication.activeModalWidget()
    user.wait(lambda: "Locking" not in dialog.verdict.text)
    return dialog


def test_faults_are_named_marked_and_mended_on_request(user, tmp_path):
    good = np.loadtxt(FAULTY / "good.csv", delimiter=",", skiprows=1)
    table = good / [1, 1, 10, 1, 1]
    table[5025, 1] = 9.9e37
    np.savetxt(tmp_path / "bench.csv", table, delimiter=",", header="t,i,v,vac,mu", comments="")
    dialog = import_dialog(user, tmp_path / "bench.csv")
    assert "over range at sample 5026" in dialog.verdict.text
    assert "factor of 10. Correct the factor, or tick Mend." in dialog.verdict.text
    canvas = dialog.views.widget(0)
    (mark,) = canvas.figure.marks
    assert canvas.span[0] < mark.start < 1.005 < mark.end < canvas.span[1]
    user.click(dialog.mend)
    user.wait(lambda: "multiplied by 10" in dialog.verdict.text)
    user.click(dialog.main)
    np.testing.assert_allclose(user.session.recordings[0].v, good[:, 2])
    collect = user.go("Collect")
    assert "sample 5026" in collect.stale.text
    assert [m.name for m in collect.scope.findChild(Canvas).figure.marks] == ["i over range"]


def test_time_that_starts_again_is_offered_as_two_recordings(user):
    dialog = import_dialog(user, FAULTY / "two-episodes.csv")
    assert not dialog.mend.isVisible()
    user.click(dialog.main)
    user.click(import_dialog(user).main)
    assert [r.name for r in user.session.recordings] == ["two-episodes, part 1", "two-episodes, part 2"]


def test_one_file_is_split_so_that_ranking_can_go_on(user):
    user.click(import_dialog(user, FAULTY / "good.csv").main)
    tab = user.go("Identify")
    user.click(tab.main)
    user.wait(lambda: user.session.models)
    ranking = user.go("Ranking", tab.pages)
    user.click("Split the recording")
    user.wait(lambda: ranking.scores)
    assert [r.name for r in tab.ticked()] == ["good, training"]
    assert [score.model for score in ranking.scores] == [
        user.session.models[1]
    ]  # the first has seen the test
    assert user.session.models[1].B[1, 1] == pytest.approx(-92.4, rel=0.02)


def written(path, t, signals):
    table = np.column_stack([t, *signals.values()])
    np.savetxt(path, table, "%.7g", ",", header=",".join(["t", *signals]), comments="")
    return path


def test_a_capture_with_no_bus_is_analysed_and_its_interruption_marked(user, tmp_path):
    bench = Bench(0)
    on = ~bench.during(4, 2)
    dialog = import_dialog(
        user, written(tmp_path / "f.csv", bench.t, bench.capture(vac=on * bench.vac, i=-bench.i * on))
    )
    assert "Analysis only" in dialog.verdict.text and "The supply is interrupted" in dialog.verdict.text
    assert [mark.name for mark in dialog.views.widget(0).figure.marks] == ["vac interruption"]
    user.click(dialog.fix_probe)
    user.wait(lambda: f"Power: {bench.power:.4g} W" in dialog.verdict.text)
    assert "reversed" not in dialog.verdict.text and not dialog.main.isEnabled()
    user.click("Cancel", dialog)


def test_a_totem_poles_log_with_a_trip_is_imported(user, tmp_path):
    log = Log(0)
    on = log.during(0, 40.5)
    signals = log.capture(i=on * log.i, v=log.v) | {"D": on * (log.mu + (log.mu < 0))}
    dialog = import_dialog(user, written(tmp_path / "f.csv", log.t, signals))
    assert "The gates are off" in dialog.verdict.text and "totem-pole's fast leg" in dialog.verdict.text
    user.click(dialog.main)
    (recording,) = user.session.recordings
    np.testing.assert_allclose(recording.mu, np.interp(recording.t, log.t, log.mu), atol=5e-3)
