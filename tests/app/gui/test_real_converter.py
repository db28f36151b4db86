"""A real converter's parts, sensors and supply, and the figures that go with them."""

import subprocess
import unicodedata

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

import conditions
from kmpc_app.gui.plots.figures import Mark, overlay_figure, recording_figure
from kmpc_app.gui.plots.report import write_report
from kmpc_app.gui.quantities import parse_quantity
from kmpc_app.gui.tabs.tune.scenario_editor import ScenarioEditor
from kmpc_app.gui.widgets.parts import Section
from kmpc_core import Config, InputError, Session, scenario_preset
from kmpc_core.session.comparison import BOUND_ROW
from kmpc_core.session.run import STEP_COLUMNS
from kmpc_core.signals.bound import recovery_bound
from kmpc_drivers import compare, run_scenario
from kmpc_drivers.running.outcome import TRUE_I, TRUE_PEAK
from support import need_tool
from user import CONTROL, cells


def legend(canvas, panel):
    return canvas.plots[panel].titleLabel.item.toPlainText()


def preview_of(user, controller):
    user.studio.choose_controller(controller)
    return user.go("Tune").pages.page("Preview")


def test_the_usual_lab_is_shown_and_another_preset_is_ideal_again(user):
    collect = user.go("Collect")
    ideal = collect.circuit.accessibleDescription()
    user.choose(collect.rig, "A usual lab")
    assert conditions.as_on_a_board(user.studio.config, 0) == conditions.row(4)
    assert (collect.parts.summary.text(), collect.sensors.summary.text()) == ("6 not ideal", "7 not ideal")
    for caption in ("Rs 50 mΩ", "Ls 300 µH", "75% at 4 A", "ESR 30 mΩ"):
        assert caption in collect.circuit.accessibleDescription() and caption not in ideal
    user.choose(collect.rig, "The paper's rig")
    assert (user.studio.config, collect.circuit.accessibleDescription()) == (Config(), ideal)
    assert (collect.parts.summary.text(), collect.sensors.summary.text()) == ("ideal", "noise only")


def test_each_typed_part_joins_the_circuit_and_one_button_takes_them_away(user):
    collect = user.go("Collect")
    user.type("converter.inductance", "1.2m")
    before = user.studio.config
    user.click("Supply and parts")
    assert user.field("converter.supply_damping").placeholderText() == "none"
    for name, text, caption in (
        ("supply_inductance", "0.5m", "Ls 500 µH"),
        ("supply_damping", "100", "Rd 100 Ω"),
        ("input_capacitance", "4.7u", "Cin 4.7 µF"),
        ("saturation", "50%", "50% at 4 A"),
        ("saturation_current", "6", "50% at 6 A"),
        ("device_drop", "1", "Vf 1 V"),
    ):
        picture = collect.circuit.grab().toImage()
        user.type(f"converter.{name}", text)
        assert caption in collect.circuit.accessibleDescription()
        assert collect.circuit.grab().toImage() != picture
    user.click("Reset to ideal")
    assert user.studio.config == before
    user.press(Qt.Key.Key_Z, CONTROL)
    assert user.studio.config.converter.device_drop == 1


def test_the_sensors_are_typed_side_by_side_and_outdate_a_recording(expert):
    collect = expert.go("Collect")
    expert.click("Simulated sensors")
    assert expert.type("simulator.supply_gain_error", "2").property("invalid")
    assert any("0.5" in text.text() for text in collect.sensors.findChildren(QLabel, "problem"))
    typed = {
        "supply_gain_error": "2%",
        "voltage_bandwidth": "3k",
        "word_length": "12",
        "current_noise": "10m",
    }
    for name, text in typed.items():
        expert.type(f"simulator.{name}", text)
    assert [getattr(expert.studio.config.simulator, name) for name in typed] == [0.02, 3000, 12, 0.01]
    assert "Supply gain error" in collect.stale.text
    expert.click("Reset to noise only")
    assert expert.studio.config == Config().changed(simulator={"current_noise": 0.01})


def test_only_a_share_can_be_typed_in_percent():
    assert parse_quantity("-0,5 %") == -0.005
    with pytest.raises(InputError):
        parse_quantity("5%", "V")


def test_every_setting_of_the_plant_and_the_inner_loop_has_a_field(user):
    user.press(Qt.Key.Key_K, CONTROL)
    for title in ("Collect", "Tune"):
        tab = user.go(title)
        while folded := [s for s in tab.findChildren(Section) if not s.heading.isChecked()]:
            folded[0].heading.setChecked(True)
    names = {widget.objectName() for widget in user.window.findChildren(QWidget)}
    sections = ("converter", "simulator", "mismatch", "device")
    assert {
        f"{section}.{key}" for section in sections for key, _ in getattr(Config(), section)
    } - names == set()


def test_a_dropout_and_a_phase_jump_are_edited_played_and_marked(user):
    view = preview_of(user, "energy").view
    user.click("Scenario")
    editor = user.window.findChild(ScenarioEditor)
    user.choose(editor.preset, "No supply")
    user.type(editor.lines[0].value, "15m")
    user.click(editor.add)
    user.choose(editor.lines[1].kind, "Phase jump")
    assert editor.lines[1].value.text() == "20"
    assert user.type(editor.lines[1].value, "200").property("invalid")
    user.type(editor.lines[1].value, "-30°")
    user.wait()
    run, canvas = view.runs[0], view.scope.canvas
    assert canvas.figure.marks == [Mark("dropout 15 ms", 0.025, 0.04), Mark("phase jump -30°", 0.125, 0.125)]
    assert "dropout 15 ms" in legend(canvas, 0)
    assert not run.fault and not run.vac[(run.t > 0.026) & (run.t < 0.039)].any()
    drawn = [item.getRegion() for plot in canvas.plots for item in plot.items if hasattr(item, "getRegion")]
    assert drawn == [(0.025, 0.04)] * len(canvas.plots)
    user.choose(editor.preset, "Phase jump")
    user.wait()
    assert (editor.problem.text(), [mark.name for mark in canvas.figure.marks]) == ("", ["phase jump 20°"])
    assert not [item for item in canvas.plots[0].items if hasattr(item, "getRegion")]


def test_an_overlay_marks_only_what_every_run_met(full_session):
    config = Config().changed(scenario=scenario_preset("dropout", Config()))
    assert len(overlay_figure(full_session.runs).marks) == 2
    assert not overlay_figure([*full_session.runs, run_scenario(config, "energy")]).marks


def test_the_energy_law_is_tuned_and_retuned_while_it_runs(user):
    user.studio.configure(Config().changed(scenario={"settle": 0.3}), "")
    tune = user.go("Tune")
    user.choose(tune.panel.controller, "energy")
    user.wait()
    view = tune.pages.page("Preview").view
    brisk = view.runs[0].metrics.recovery_time
    user.press(Qt.Key.Key_Home, widget=user.field("energy.response.slider"))
    assert (user.studio.config.energy.response, user.studio.refused) == (0.1, {})
    user.type("energy.response", "3")
    user.wait()
    assert view.runs[0].metrics.recovery_time > 1.5 * brisk
    user.click(tune.auto)
    user.wait(lambda: user.window.notice.text)
    assert "lowered the cost" in user.window.notice.text and user.studio.config.energy.response < 1
    user.click(tune.main)
    user.wait_for_samples(1000)
    user.type("energy.response", "1.5")
    user.wait_for_samples(3000)
    user.click("Stop")
    user.wait_for_the_end()
    run = user.session.runs[0]
    assert (run.controller, run.retuned, run.fault) == ("energy", True, "")


def test_a_set_point_changed_within_a_run_does_not_outdate_it(user):
    user.studio.choose_controller("energy")
    tab = user.go("Run")
    user.click(tab.main)
    user.wait_for_samples(500)
    user.type("objective.voltage", "49")
    user.wait(lambda: user.bridge.recent()[1][-1, STEP_COLUMNS.index("voltage")] > 48)
    user.click("Stop")
    user.wait_for_the_end()
    assert "The set-point was changed during this run." in tab.view.notice.text
    user.type("objective.current_limit", "5")
    assert "before you changed Current limit." in tab.view.notice.text
    user.type("objective.voltage", "50")
    assert "before you changed Set-point, Current limit." in tab.view.notice.text


def test_compare_shows_the_bound_beside_the_controllers_that_keep_the_limit(expert):
    expert.studio.choose_controller("kmpc-fast")
    page = expert.go("Compare", expert.go("Tune").pages)
    expert.click(page.start)
    expert.wait(lambda: page.runs)
    bound, table = recovery_bound(Config()), cells(page.table)
    assert list(table) == [BOUND_ROW, "kmpc-fast 2", "energy", "pi-tuned 2"]
    assert (
        [cell for cell in table[BOUND_ROW] if cell]
        == [table[BOUND_ROW][4]]
        == [f"{bound.flat_top * 1e3:.1f} ms"]
    )
    assert f"{bound.sinusoid * 1e3:.1f} ms with a sinusoid" in page.bound.text()
    assert all(run.metrics.recovery_time > bound.flat_top for run in page.runs)
    assert "does not bind" not in page.bound.text()
    assert len({trace.colour for trace in page.scope.canvas.figure.panels[0].traces}) == 3


def test_the_report_gives_a_bound_only_to_runs_that_share_one(qapp, tmp_path):
    need_tool("pdftotext")

    def pages_of(session):
        write_report(session, tmp_path / "r.pdf")
        text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "r.pdf", "-"], encoding="utf-8")
        text = unicodedata.normalize("NFKC", text)  # the font joins f and l
        return [" ".join(page.split()) for page in text.split("\f")]

    pulse = compare(Session(), ["energy", "pi-tuned"])
    other = Config().changed(scenario=scenario_preset("dropout", Config()))
    words = [f"{recovery_bound(c).flat_top * 1e3:.1f} ms with a flat top" for c in (Config(), other)]
    assert words[0] in next(page for page in pages_of(pulse) if "Runs compared" in page)
    mixed = pages_of(pulse.added(run_scenario(other, "energy")))
    (compared,) = (page for page in mixed if "Runs compared" in page)
    assert words[0] in compared and "energy 2" not in compared
    assert words[1] in next(page for page in mixed if "Run: energy 2" in page)


@pytest.mark.parametrize("with_ripple", [True, False])
def test_live_peaks_are_what_the_limit_applies_to(user, with_ripple):
    collect, first_frames = user.go("Collect"), []
    if not with_ripple:
        user.click("Sampling and current limiter")
        user.click(user.field("device.limit_includes_ripple"))

    def first_frame(tab, shown):
        """What it showed, and the peak (A) that it had to show."""

        def note():
            rows = user.bridge.recent()[0]
            if len(user.bridge.recent()[1]):
                first_frames.append((shown(), np.abs(rows[:, TRUE_I]).max(), rows[:, TRUE_PEAK].max()))

        first_frames.clear()
        connection = user.bridge.updated.connect(note)
        user.click(tab.main)
        user.wait(lambda: first_frames)
        assert ("ripple included" in legend(tab.scope.canvas, 1)) == with_ripple
        user.click(tab.main)
        user.wait_for_the_end()
        user.bridge.updated.disconnect(connection)
        text, mean, peak = first_frames[0]
        assert peak > mean + 0.05
        return text, peak if with_ripple else mean

    text, peak = first_frame(collect, lambda: collect.verdict.text)
    assert f"{peak:.3g} A{' with its ripple' * with_ripple}, within" in text
    user.studio.choose_controller("energy")
    run = user.go("Run")
    text, peak = first_frame(run, run.read_outs["Peak current"].text)
    assert (text, "ripple" in run.titles["Peak current"].text()) == (f"{peak:.2f} A", with_ripple)


def test_the_plot_reaches_the_reported_peak_and_claims_no_ripple_for_a_file(full_session, held_out):
    def highest(recording):
        panel = recording_figure(recording).panels[1]
        return max(np.nanmax(np.abs(t.y)) for t in panel.traces if t.unit == "A"), panel.limits_name

    simulated = full_session.recordings[2]
    assert highest(simulated) == (simulated.peak_current, "limits, ripple included")
    assert highest(held_out) == (np.abs(held_out.i).max(), "limits")


def test_the_preview_for_a_board_has_its_start_up_and_its_trips(user):
    page = preview_of(user, "energy")
    assert not page.as_board.isVisible()
    user.choose(user.window.bar.target, "Stand-in")
    user.wait(lambda: page.as_board.isVisible())
    assert (page.view.runs[0].controller, page.view.runs[0].fault) == ("energy", "")
    assert f"start-up ({page.view.runs[0].i_peak[0]:.3g} A once switching" in page.as_board.text
    assert "trips at 6 A and 60 V, and no delay from the link" in page.as_board.text
    user.click("Scenario")
    user.choose(user.window.findChild(ScenarioEditor).preset, "Load dump")
    user.studio.choose_controller("pi")  # slow enough to overshoot
    user.press(Qt.Key.Key_K, CONTROL)
    user.type("link.trip_voltage", "49.1")
    user.wait()
    assert "voltage passed its trip" in page.view.notice.text
    user.type("link.trip_voltage", "45")
    user.wait()
    assert "The simulated board did not start" in page.results.text.text()
