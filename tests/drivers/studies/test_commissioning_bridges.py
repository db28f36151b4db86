"""Commissioning of a published totem-pole design, and of a bridge whose topology was set wrongly."""

import pytest

from charger_cases import CURRENT_LIMIT, commissioned, nameplate, on_the_bench, steady_run
from conditions import row
from kmpc_drivers import commission, run_scenario


def test_a_totem_pole_with_a_divided_interrupt_from_its_nameplate():
    true = on_the_bench("TI TIDM-02008")
    work, peak = commissioned(true, nameplate(true).changed(excitation={"periods": 150, "test_periods": 30}))
    assert work.passed and not work.before_running, (work.failure, work.warnings)
    measured = work.session.config.converter
    assert (measured.topology, measured.control_frequency) == ("totem-pole", 25e3)
    assert (measured.inductance, measured.capacitance) == pytest.approx((478e-6, 880e-6), rel=0.05)
    assert measured.saturation == pytest.approx(0.75, abs=0.1)
    assert measured.dead_time == pytest.approx(50e-9, rel=0.25)
    run = steady_run(work.session, true, 0.3)
    assert not run.fault and max(peak, run.peak) <= CURRENT_LIMIT
    assert run.thd <= 0.05 and run.power_factor >= 0.98


def test_the_on_board_charger_draws_a_clean_current_at_light_load():
    config = on_the_bench("On-board charger", 0.3).changed(scenario={"settle": 0.6, "duration": 0.02})
    assert run_scenario(config, "pi-tuned").metrics.current_thd <= 0.05


def test_a_bipolar_bridge_that_is_set_as_unipolar_fails():
    work = commission(row(4).changed(converter={"topology": "unipolar"}, mismatch={"topology": "bipolar"}))
    assert "set to unipolar, but the measured waveforms are those of a bipolar" in work.failure
    assert "larger than the current limiter allows for" in work.failure
    assert not work.session.models
