"""What is made of the processor's load. tests/firmware/test_cortex_m4f.py holds the counts to QEMU's."""

import pytest

from kmpc_core import Config, Session, export
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.processor_load import MOST_QP_WORK, ProcessorLoad
from kmpc_core.settings.presets import rig_preset
from kmpc_drivers import review
from kmpc_resources import ROOT

UNDIVIDED = rig_preset("on-board-charger").changed(converter={"control_frequency": None})


@pytest.mark.parametrize("rig", ["paper", "on-board-charger", "unipolar-lab"])
def test_presets_fit(rig):
    assert ProcessorLoad.expected(rig_preset(rig)).warnings == []


@pytest.mark.parametrize("carrier", [20e3, 65e3, 100e3, 2e6])
@pytest.mark.parametrize("clock", [120e6, 170e6, 480e6])
def test_the_proposal_is_the_smallest_divider_that_fits(carrier, clock):
    config = Config(
        converter={"switching_frequency": carrier, "dead_time": 0}, link={"processor_clock": clock}
    )
    proposal = ProcessorLoad.expected(config).with_smallest_divider()
    divider = proposal.config.converter.carriers_per_interrupt
    assert proposal.share <= 0.7
    for smaller in range(1, divider):
        faster = config.changed(converter={"control_frequency": carrier / smaller})
        assert ProcessorLoad.expected(faster).share > 0.7


def test_where_no_divider_fits_it_names_a_clock_that_does():
    load = ProcessorLoad.expected(rig_preset("aircraft-400hz"))
    assert load.with_smallest_divider() is None
    number, unit = load.text.partition("a clock of ")[2].split()
    clock = float(number) * {"MHz.": 1e6, "GHz.": 1e9}[unit]
    assert ProcessorLoad.expected(load.config.changed(link={"processor_clock": clock})).fits


def test_a_controller_on_the_pc_and_a_short_horizon_take_less():
    loads = [
        *(ProcessorLoad.of(Design.of(Config(), name, None)) for name in ("pi-tuned", "energy")),
        *(ProcessorLoad.expected(Config(fast_tuning={"horizon": horizon})) for horizon in (5, 10, 14)),
    ]
    shares = [load.share for load in loads]
    assert shares == sorted(set(shares))


def test_the_export_shows_the_load_and_warns(tmp_path):
    exported = export(Session(UNDIVIDED), "firmware", tmp_path, name="energy")
    assert "170 MHz Cortex-M4F at a control frequency of 65 kHz" in exported.summary
    assert any("Set the control frequency to 32.5 kHz" in note for note in exported)
    assert "The estimated processor load is" in (tmp_path / "kmpc_built_in.c").read_text()


def test_design_review_shows_the_load():
    for clock, verdict in ((170e6, "good"), (60e6, "warning")):
        config = Config(link={"processor_clock": clock}, scenario={"settle": 0.2, "duration": 0.1})
        (finding,) = (each for each in review(config, "energy") if each.topic == "Processor load")
        assert finding.verdict == verdict and f"{clock / 1e6:g} MHz" in finding.text


def test_the_cap_on_the_qp_is_the_firmwares():
    source = (ROOT / "firmware" / "controller" / "kmpc_box_qp.c").read_text()
    assert f"#define KMPC_MOST_QP_WORK {MOST_QP_WORK} " in source
