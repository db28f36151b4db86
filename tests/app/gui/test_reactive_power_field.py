import pytest


def test_reactive_power_is_typed_during_a_run_within_the_envelope(user):
    run = user.go("Run")
    user.choose(run.panel.controller, "energy")
    user.click(run.main)
    user.wait_for_samples(500)
    user.type("objective.reactive_power", "500")
    assert user.studio.config.objective.reactive_power == 0
    user.type("objective.reactive_power", "20")
    user.wait_for_samples(3000)
    user.click(run.main)
    user.wait_for_the_end()
    assert [event.changes for event in user.session.runs[0].events] == [{"reactive_power": 20.0}]
    assert user.session.runs[0].final_reactive_power == pytest.approx(20.0, abs=1.2)
