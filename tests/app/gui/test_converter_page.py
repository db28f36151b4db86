import dataclasses

import numpy as np
import pytest

from kmpc_app.gui.quantities import parse_quantity
from kmpc_core import Config, Session
from measured_cases import survey
from support import REFERENCE
from user import cells

WRONG = Config(converter={"inductance": 2e-3})


def converter_page(user):
    return user.go("Converter", user.go("Identify").pages)


def test_wrong_typed_values_are_named_everywhere_until_the_measured_ones_are_adopted(open_window):
    user = open_window(Session(WRONG))
    dialog = user.drop(REFERENCE / "recording-train.csv")
    user.wait(dialog.main.isEnabled)
    assert "disagrees with the settings" in dialog.verdict.text
    user.click(dialog.main)
    assert "disagrees with the settings" in user.go("Collect").stale.text
    note = user.go("Tune").note
    assert note.plant.text() == "Simulated plant: the typed values."
    assert "disagrees with the settings" in note.mismatches.text

    page = converter_page(user)
    measured, deviation, typed = cells(page.table)["Inductance"]
    assert (parse_quantity(measured, "H"), typed) == (pytest.approx(1e-3, rel=0.01), "2 mH")
    assert 0 < parse_quantity(deviation.removeprefix("± "), "H") < 2e-5
    assert "no data can show it" in page.untold.text() and "The digital twin fits 9" in page.fit.text()
    user.click(page.adopt)
    assert user.studio.config.converter.inductance == parse_quantity(measured, "H")
    assert not page.adopt.isEnabled()

    user.go("Tune")
    user.type("objective.current_limit", "5")
    user.wait()
    assert (
        note.plant.text()
        == "Simulated plant: the digital twin, with the values measured from “recording-train”."
    )
    assert not note.mismatches.isVisible()
    user.click("Plant mismatch")
    user.type("mismatch.capacitance", "2m")
    user.wait()
    assert "the hidden one under Plant mismatch (capacitance 2 mF, not 4.5" in note.plant.text()


def test_an_imported_recording_gives_a_first_design_that_is_marked(open_window, training):
    user = open_window(Session(WRONG, recordings=(training,)))
    user.click(converter_page(user).design)
    user.wait(lambda: user.session.controllers)
    tune = user.go("Tune")
    assert "made on the digital twin" in user.session.controllers[0].name
    assert tune.pages.page("Preview").view.runs[0].metrics.power_factor > 0.99
    for panel in (tune.panel, user.go("Run").panel):
        assert "not the converter itself" in panel.model_source.text()
    user.menu("Undo design on the digital twin")
    assert (user.studio.config, user.session.entries) == (WRONG, [training])


def test_data_of_another_supply_or_without_a_duty_say_so(open_window, training):
    mains = dataclasses.replace(training, name="Mains", v=8 * training.v, vac=8 * training.vac)
    no_duty = dataclasses.replace(training, name="No duty", mu=np.full(len(training.t), np.nan))
    user = open_window(Session(recordings=(no_duty, mains)))
    page = converter_page(user)
    assert "set-point" in page.notice.text
    user.choose(page.recording, "No duty")
    user.wait()
    assert "has no duty" in page.results.text.text()
    assert not (page.adopt.isEnabled() or page.design.isEnabled())


@pytest.mark.parametrize("signal, factor", [("v", 1.25), ("mu", 0.5)])
def test_values_behind_a_gain_error_cannot_be_adopted(open_window, training, signal, factor):
    misread = dataclasses.replace(training, **{signal: factor * getattr(training, signal)})
    page = converter_page(open_window(Session(recordings=(misread,))))
    assert "check the gains" in page.notice.text and "cannot be adopted" in page.notice.text
    assert "Adopting them" not in page.notice.text
    assert not (page.adopt.isEnabled() or page.design.isEnabled())


def test_a_collection_does_not_overrule_the_survey_before_it(open_window, full_session):
    good = dataclasses.replace(survey(Config()), name="Survey", is_measurement=True)
    poor = next(r for r in full_session.recordings if r.inputs == "current")
    later = [dataclasses.replace(poor, name=name) for name in ("First", "Second")]
    user = open_window(Session(recordings=(good, *later)))
    page = converter_page(user)
    assert page.recording.currentText().startswith("Survey")
    user.choose(page.recording, "Second")
    user.wait()
    assert "“Survey” is more precise" in page.notice.text
    assert not page.adopt.isEnabled()
