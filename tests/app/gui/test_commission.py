import threading

import pytest
from PySide6.QtCore import Qt

from kmpc_app.gui.state.bridge import EMERGENCY, STOPPED
from kmpc_app.gui.state.commissioner import Commissioner
from kmpc_core import Config, Session, load_session
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Stop
from kmpc_drivers.running.process import PROCESS_DIED, LoopProcess
from user import CONTROL, PATIENCE_MS, cells

HIDDEN = Config(
    mismatch={"inductance": 2e-3, "capacitance": 3e-3}, excitation={"periods": 100, "test_periods": 30}
)


def names(entries):
    return [entry.name for entry in entries]


def marks(collect):
    return "".join(mark.text() for mark in collect.commissioning.marks)


def until(user, condition):
    """Unlike `User.wait`, also while background work goes on."""
    user.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


@pytest.fixture
def started(monkeypatch):
    """Every job that was handed to a process."""
    jobs, start = [], LoopProcess.start
    monkeypatch.setattr(
        LoopProcess,
        "start",
        lambda self, job, *rest, **more: (jobs.append(job), start(self, job, *rest, **more)),
    )
    return jobs


@pytest.fixture
def pause_after_listening(monkeypatch):
    """Holds the computing that follows the first job, until `go_on` is set."""
    reached, go_on, after = threading.Event(), threading.Event(), Commissioner.after

    def held(self, outcome):
        reached.set()
        go_on.wait(PATIENCE_MS / 1000)
        return after(self, outcome)

    monkeypatch.setattr(Commissioner, "after", held)
    yield reached, go_on
    go_on.set()


def test_one_press_measures_the_hidden_plant_and_leaves_a_controller(open_window, tmp_path):
    user = open_window(Session(HIDDEN))
    identify = user.go("Identify")
    user.choose(user.go("Run").panel.controller, "pi-tuned")
    collect = user.go("Collect")
    user.click(collect.commission)
    assert marks(collect) == "▸" and not user.field("converter.inductance").isEnabled()
    user.wait_for_the_end()

    assert marks(collect) == "✓✓✓✓"
    assert "through the diodes" in collect.commissioning.warnings.text
    rig = user.studio.config.converter
    assert (rig.inductance, rig.capacitance) == pytest.approx((2e-3, 3e-3), rel=0.05)
    assert names(user.session.recordings) == ["Gates off", "Start-up", "Survey", "Training", "Test"]
    assert collect.verdict.text.startswith("Training") and not collect.stale.text
    user.click("Go to Run")
    run = user.window.tab("Run")
    assert run.isVisible() and run.main.isEnabled()
    assert (run.panel.controller.value, run.panel.model.value.name) == ("kmpc-fast", "Commissioned model")

    assert names(user.go("Identify").ticked()) == ["Training"]
    page = user.go("Converter", identify.pages)
    assert page.recording.value.name == "Survey"
    assert page.notice.text == "The settings hold these values, to within their uncertainty."
    user.choose(page.recording, "Gates off")
    user.wait()
    assert "gates on" in page.results.text.text() and not page.adopt.isEnabled()
    assert user.go("Validate").recording.value.name == "Test"
    plant = user.go("Tune").note.plant.text()
    assert "the hidden one" in plant and "measured from “Survey”" in plant
    user.go("Collect")
    for name in ("Gates off", "Start-up", "Survey"):
        user.pick(name)
        assert collect.verdict.text.startswith(name) and "Out of date" not in collect.stale.text

    user.window.side_panel.clearSelection()
    files = user.window.files
    for export, name in (
        (files.export_report, "report.pdf"),
        (files.export_matlab, "matlab"),
        (lambda: files.export_csv([]), "csv"),
        (lambda: user.press(Qt.Key.Key_S, CONTROL), "session.mat"),
    ):
        user.will_answer(tmp_path / name)
        export()
        user.wait((tmp_path / name).exists)
    assert names(load_session(tmp_path / "session.mat").entries) == names(user.session.entries)

    user.menu("Undo commission")
    assert (user.studio.config, user.studio.undo_steps, len(user.session.entries)) == (HIDDEN, [], 5)


def test_a_failed_step_shows_its_words_and_keeps_its_data(open_window, started):
    config = Config(mismatch={"supply_rms": 20})
    user = open_window(Session(config))
    collect = user.go("Collect")
    user.click(collect.commission)
    user.go("Identify")
    user.wait_for_the_end()
    assert "the supply reads 20 V" in user.window.notice.text
    assert user.go("Identify").ticked() == []
    user.go("Collect")
    assert marks(collect) == "✗" and "supply reads 20 V" in collect.commissioning.words[0].text()
    assert (names(user.session.entries), user.studio.config, len(started)) == (["Gates off"], config, 1)
    user.click("Close")
    assert collect.circuit.isVisible() and not collect.commissioning.isVisible()


def test_a_misread_supply_is_shown_before_anything_switches(open_window):
    misread = HIDDEN.changed(simulator={"supply_gain_error": -0.08, "voltage_gain_error": -0.08})
    user = open_window(Session(misread))
    collect = user.go("Collect")
    user.click(collect.commission)
    until(user, lambda: user.bridge.job.measuring != "listening")
    assert (
        collect.commissioning.warnings.isVisible() and "a true 52.2 V" in collect.commissioning.warnings.text
    )
    user.click(collect.commissioning.cancel)
    user.wait_for_the_end()


def test_a_predicted_trip_is_not_called_ready(open_window):
    user = open_window(Session(HIDDEN.changed(scenario={"events": [{"time": 0.03, "load_power": 400.0}]})))
    panel = user.go("Collect").commissioning
    user.click(user.go("Collect").commission)
    user.wait_for_the_end()
    assert "change the scenario" in panel.summary.text and panel.summary.property("tone") == "warning"
    assert "ends in a trip" in panel.warnings.text and not panel.go_on.isVisible()


@pytest.mark.parametrize("how", ["Cancel", "Esc", "quit"])
def test_a_stop_between_two_jobs_starts_no_other(user, started, pause_after_listening, how):
    (reached, go_on), collect = pause_after_listening, user.go("Collect")
    user.click(collect.commission)
    until(user, reached.is_set)
    assert "between two steps" in user.window.bar.state.text()
    if how == "Cancel":
        user.click(collect.commissioning.cancel)
    elif how == "Esc":
        user.press(Qt.Key.Key_Escape)
    else:
        user.will_answer("Stop and quit", "Discard")
        user.window.close()
    assert not user.bridge.live
    go_on.set()
    until(user, lambda: user.bridge.job is None)
    assert (len(started), names(user.session.entries)) == (1, ["Gates off"])
    assert user.window.isVisible() == (how != "quit")
    assert collect.commissioning.attempt.study.failure == f"Pulses: {EMERGENCY if how == 'Esc' else STOPPED}"


@pytest.mark.parametrize("reason", [STOPPED, PROCESS_DIED])
def test_an_end_within_the_collection_keeps_the_measured_values(open_window, started, reason):
    user = open_window(Session(HIDDEN.changed(excitation={"periods": 20_000})))
    collect, bridge = user.go("Collect"), user.bridge
    user.click(collect.commission)
    until(
        user, lambda: bridge.job.measuring == "collecting" and bridge.latest and bridge.latest.samples > 9000
    )
    assert marks(collect) == "✓✓✓▸"
    count = len(started)
    if reason == STOPPED:
        user.click("Stop")
    else:
        bridge.process.process.kill()
    user.wait_for_the_end()
    assert (marks(collect), len(started), user.session.models) == ("✓✓✓✗", count, ())
    assert (user.session.recordings[-1].name, user.session.recordings[-1].fault) == ("Training", reason)
    assert user.studio.config.converter.inductance == pytest.approx(2e-3, rel=0.05)
    assert user.window.bar.state.text() == "SIMULATOR  ·  bridge off"


def test_a_process_that_was_told_to_stop_takes_no_further_job(tmp_path):
    process, job = LoopProcess(), Job.collection(HIDDEN, "current")
    process.start(job, tmp_path / "first", more_follow=True)
    process.request(Stop(STOPPED))
    process.start(job, tmp_path / "second", more_follow=True)
    process.process.join(PATIENCE_MS / 1000)
    process.close()
    assert [folder.name for folder in tmp_path.iterdir()] == ["first"]


def test_the_tour_goes_from_a_nameplate_to_a_run_on_the_stand_in_board(user, started, monkeypatch):
    # Slow motion, so that a busy machine keeps up with the board.
    monkeypatch.setattr("kmpc_drivers.board.server.serving_speed", lambda config: 0.4)
    window, bar, bridge = user.window, user.window.bar, user.bridge
    window.greet(None)
    user.click("Take the tour")
    collect = window.tab("Collect")
    user.click("New converter…")
    user.click("Create")
    for key, periods in (("periods", "40"), ("test_periods", "10")):
        user.type(f"excitation.{key}", periods)
    user.click("Next")
    assert bridge.target == "stand-in" and not window.tour.next.isEnabled()
    typed, physical = user.studio.config, bridge.stand_in.rig

    user.click(collect.commission)
    assert "press Arm" in window.notice.text and not started
    user.click(bar.arm)
    user.click(collect.commission)
    until(user, lambda: bridge.job is None or bridge.job.measuring == "surveying")
    user.studio.edit(("link", "trip_voltage"), "58")
    user.wait_for_the_end()
    assert marks(collect) == "✓✓✓✓", collect.commissioning.summary.text
    assert {job.armed for job in started[:-1]} == {typed.envelope}
    assert (started[-1].armed.trip_voltage, user.studio.config.link) == (
        58,
        typed.link.changed(trip_voltage=58),
    )
    assert bar.state.text() == "STAND-IN BOARD  ·  bridge off"
    assert user.studio.config.converter != typed.converter

    for title in ("Identify", "Validate", "Tune", "Run"):
        user.click("Next")
        user.wait()
        tab = window.tab(title)
        assert tab.isVisible()
        assert (tab.pages.page("Preview") if title == "Tune" else tab).results.currentIndex() == 0
    assert window.tab("Tune").note.plant.text().startswith("Simulated plant: the digital twin")
    user.click(bar.arm)
    user.click("Start")
    user.wait_for_samples(2000)
    assert bridge.stand_in.rig is physical
    user.click("Stop")
    user.wait_for_the_end()
    assert not user.session.runs[-1].fault
    page = user.go("Converter", user.go("Identify").pages)
    assert window.tour.text.startswith("3 of 6") and "Inductance" in cells(page.table)

    user.choose(bar.target, "Board")
    assert not window.tour.isVisible()
