"""The PDF says where each run was made and what it met, and compares only like with like."""

import dataclasses
import subprocess

import pytest

from kmpc_app import export_pdf
from kmpc_core import Config, Session
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Delivery
from kmpc_drivers import run_scenario
from support import need_tool


@pytest.fixture(scope="module")
def pages(qapp, tmp_path_factory):
    need_tool("pdftotext")
    config = Config().changed(scenario={"settle": 0.1, "duration": 0.2})
    pulse, quiet = (run_scenario(c, "energy") for c in (config, config.changed(scenario={"events": ()})))

    def live(name, address, **more):
        linked = config.changed(link={"address": address})  # only written down: nothing is sent there
        return dataclasses.replace(
            quiet, name=name, config=linked, origin=Origin.DEVICE, source=f"device at {address}", **more
        )

    session = Session(config).added(
        dataclasses.replace(pulse, name="Predicted"),
        dataclasses.replace(pulse, name="Tripped", events=pulse.events[:1], fault="it tripped"),
        live("Rehearsal", "127.0.0.1:47800", fault="it was stopped", delivery=Delivery(late=3), retuned=True),
        live("Bench", "192.0.2.1:47800"),
    )
    path = tmp_path_factory.mktemp("report") / "r.pdf"
    assert export_pdf(session, path).summary.startswith("a report of 4 runs")
    text = subprocess.check_output(["pdftotext", path, "-"], encoding="utf-8")
    return [" ".join(page.split()) for page in text.split("\f")]


def test_only_runs_that_met_the_same_events_are_overlaid(pages):
    pulsed, quiet = (page for page in pages if page.startswith("Runs compared"))
    assert "Predicted, Tripped" in pulsed and "Rehearsal" not in pulsed
    assert "Events: none" in quiet and "Predicted" not in quiet


def test_the_stand_in_is_called_one_whatever_its_label(pages):
    whole = " ".join(pages)
    assert "on the stand-in board at 127.0.0.1:47800" in whole and "device at 127" not in whole
    assert "on the board at 192.0.2.1:47800" in whole


def test_a_runs_warnings_stand_wherever_its_figures_do(pages):
    with_it = [page for page in pages if "Rehearsal" in page]
    assert len(with_it) == 3
    assert all("3 inputs reached the board late" in page and "it was stopped" in page for page in with_it)
    assert "The tuning was changed" in with_it[-1]
