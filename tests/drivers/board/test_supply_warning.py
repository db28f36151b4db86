"""Every armed job compares the supply that it measures with the nameplate."""

import contextlib
import re

import pytest

from boards import Bench, SoftBoard
from kmpc_core import Config, Session, load_session, save_session
from kmpc_drivers.board.server import Impairment
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Stop

BRIEF = Config().changed(scenario={"settle": 0.04, "duration": 0.02, "events": ()})


def bench_with_supply(share, config=BRIEF):
    return contextlib.closing(Bench(SoftBoard(config.changed(converter={"supply_rms": 28.0 * share}))))


def supply_read(warnings):
    """The rms voltage that the warning gives; 0 if there is none."""
    found = re.search(r"the supply reads (\S+) V, \S+ against the nameplate's 28 V", " ".join(warnings))
    return float(found[1]) if found else 0


@pytest.mark.parametrize(("share", "past_trip"), [(0.8, True), (0.93, False), (1.07, False)])
def test_a_run_on_a_supply_off_the_nameplate_goes_ahead_with_a_warning(share, past_trip, tmp_path):
    with bench_with_supply(share) as bench:
        run = bench.run(BRIEF, "pi-tuned").run()
    assert (run.fault, supply_read(run.warnings)) == ("", pytest.approx(28 * share, rel=0.005))
    assert ("could pass the trip level of 60 V" in run.delivery.warning) == past_trip
    save_session(Session(BRIEF).added(run), tmp_path / "s.mat")
    assert load_session(tmp_path / "s.mat").runs[0].warnings == run.warnings


def test_a_collection_has_the_warning_from_its_first_window():
    with bench_with_supply(0.9) as bench:
        outcome = bench.execute(Job.collection(BRIEF, "current", on_device=True), {1: Stop()})
    assert supply_read(outcome.recordings()[0].warnings) == pytest.approx(25.2, rel=0.005)


@pytest.mark.parametrize("samples", [20, 100, 400])
@pytest.mark.parametrize(("share", "expected"), [(0.96, 0), (1.04, 0), (0.94, 26.32)])
def test_harmonics_an_offset_and_lost_frames_do_not_move_the_reading(samples, share, expected):
    config = BRIEF.changed(device={"samples_per_period": samples})
    distorted = config.changed(simulator={"harmonic_3": 0.05, "harmonic_5": -0.04, "supply_offset": 1.5})
    with bench_with_supply(share, distorted) as bench:
        bench.server.impairment = Impairment(0.001, 0.002, 0.2, 0.1)
        delivery = bench.run(config, "energy").delivery
    assert supply_read([delivery.warning]) == pytest.approx(expected, rel=0.005)


def test_an_earlier_job_with_other_settings_does_not_move_the_reading():
    with bench_with_supply(1.0) as bench:
        for samples, gain, expected in [(100, 0.9, 25.2), (20, 1.0, 0), (400, 1.0, 0), (100, 1.0, 0)]:
            config = BRIEF.changed(
                device={"samples_per_period": samples}, link={"supply_gain": gain, "voltage_gain": gain}
            )
            warning = bench.run(config, "pi-tuned").delivery.warning
            assert supply_read([warning]) == pytest.approx(expected, rel=0.005)
