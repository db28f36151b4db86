"""Runs over real sockets on 127.0.0.1, against the stand-in board and the compiled firmware."""

import contextlib
import itertools
import math
import socket

import numpy as np
import pytest

from kmpc_core import Config, InputError, identify
from kmpc_core.inner_loop.interface import Flag
from kmpc_drivers.board import hardware
from kmpc_drivers.board.protocol import Action, PcFrame, State, encode_pc
from kmpc_drivers.board.server import Impairment
from kmpc_drivers.running.job import Job

BRIEF = Config().changed(scenario={"settle": 1.0})


@pytest.mark.parametrize("link", [Impairment(), Impairment(1e-3, 10e-3, 0.02, 0.02)], ids=["clean", "bad"])
def test_collect_identify_and_run_the_papers_controller(bench, link):
    bench.server.impairment = link
    collection = bench.execute(Job.collection(Config(), "duty", on_device=True))
    run = bench.run(BRIEF, "kmpc-paper", identify(collection.recordings()[:1])).run()
    assert (collection.fault, run.fault) == ("", "")
    assert abs(run.metrics.voltage_error) <= 0.3
    assert run.metrics.power_factor >= 0.97
    assert max(run.metrics.peak_current, bench.board.peak) <= 4.0  # the latter includes the soft start
    assert run.v.min() < 46.5  # the load pulse did reach the converter
    assert not bench.board.gates_on and not bench.loop.driver.gates_on


def test_lost_samples_are_marked_and_never_fitted_across(bench):
    bench.server.impairment = Impairment(1e-3, 5e-3, 0.25, 0.0)
    recording = bench.execute(
        Job.collection(
            Config().changed(excitation={"periods": 200, "test_periods": 0}), "duty", on_device=True
        )
    ).recordings()[0]
    gaps = recording.flagged(Flag.GAP)
    assert gaps.any()
    np.testing.assert_array_equal(np.isnan(recording.i), gaps)
    np.testing.assert_allclose(np.diff(recording.t), 2e-4)
    run = bench.run(BRIEF, "kmpc-paper", identify([recording])).run()
    assert run.metrics.power_factor >= 0.97
    assert "lost on the link" in run.warnings[-1]


def cut(bench):
    bench.server.impairment = Impairment(loss=1.0)


def overload(bench):
    bench.loop.driver.set_load(400.0)


HARM = {
    "NaN": lambda bench: bench.board.break_sensor("v", math.nan),
    "current sensor is stuck": lambda bench: bench.board.break_sensor("i", 1.0),
    "DC voltage sensor is stuck": lambda bench: bench.board.break_sensor("v", 48.0),
    "supply voltage sensor is stuck": lambda bench: bench.board.break_sensor("vac", 20.0),
    "lost its lock": lambda bench: bench.board.set_supply(0.0),
    "link was cut": cut,
    "restarted": lambda bench: bench.board.restart(),
    "current passed its trip": overload,
    "voltage passed its trip": lambda bench: bench.board.break_sensor("v", 61.0),
}


@pytest.mark.parametrize("name", ["pi-tuned", "open-loop"])
@pytest.mark.parametrize("reason", HARM)
def test_harm_stops_the_gates_within_five_periods_with_its_reason(bench, reason, name):
    times = []

    def each_frame():
        if not times and bench.loop.driver._next_sample >= 1000:
            times.append(bench.server.now)
            HARM[reason](bench)
        elif times and bench.board.gates_on:
            times.append(bench.server.now)

    bench.each_frame = each_frame
    outcome = bench.run(BRIEF, name)
    assert reason in outcome.fault
    assert len(outcome.rows) >= 1000
    assert not bench.board.gates_on
    assert times[-1] - times[0] < 0.1  # which also shows that a restarted board was not armed again


@pytest.mark.parametrize("link_is_cut", [False, True])
def test_a_pause_of_the_pc_is_not_blamed_on_the_board(make_bench, link_is_cut):
    bench, looks = make_bench("stand-in"), itertools.count()
    bench.server.impairment, connect = Impairment(1e-3, 10e-3, 0.02, 0.02), bench.connect

    def each_frame():
        if link_is_cut and bench.loop.driver._next_sample >= 500:
            cut(bench)

    def connect_with_pauses(link):
        end = connect(link)
        end.clock = lambda: bench.server.now + 10.0 * (next(looks) // 15)
        return end

    bench.each_frame, bench.connect = each_frame, connect_with_pauses
    fault = bench.run(Config().changed(scenario={"settle": 0.1, "duration": 0.1}), "pi").fault
    assert "link was cut" in fault if link_is_cut else fault == ""
    assert bench.loop.driver.gates_on == link_is_cut  # only a cut link leaves the stop unconfirmed
    assert not bench.board.gates_on


def test_wrong_polarity_is_found_with_a_small_current(bench):
    bench.board.reverse_wiring()
    assert "polarity check failed" in bench.run(BRIEF, "pi").fault
    assert bench.board.peak < 1.5
    assert bench.run(BRIEF.changed(device={"bridge_polarity": -1}), "pi").fault == ""


@pytest.mark.parametrize("supply", [12.0, 56.0])
def test_settings_for_another_supply_energise_nothing_and_leave_no_trace(bench, supply):
    other = BRIEF.changed(
        converter={"supply_rms": supply, "frequency": 55.0, "load_power": 0.0, "conductance": 0.0},
        objective={"voltage": 2 * supply},
    )
    fault = bench.run(other, "pi").fault
    assert "the supply reads about 28" in fault and f"the settings have {supply:g} V" in fault
    assert bench.board.peak == 0
    run = bench.run(Config().changed(scenario={"settle": 0.1, "duration": 0.1}), "pi").run()
    assert (run.fault, run.frequency) == ("", pytest.approx(50, abs=0.1))


def test_sensor_gains_reach_the_board(bench):
    assert "polarity check failed" in bench.run(BRIEF.changed(link={"current_gain": -1.0}), "pi").fault
    assert "saw no current" in bench.run(BRIEF.changed(link={"current_gain": 0.01}), "pi").fault
    run = bench.run(BRIEF.changed(link={"supply_offset": 1.0}), "open-loop").run()
    assert run.vac.mean() == pytest.approx(1.0, abs=0.2)  # a little of a new offset passes for ripple


def test_a_load_too_heavy_for_the_limit_fails_the_soft_start(bench):
    config = BRIEF.changed(objective={"current_limit": 2.0}, link={"trip_current": 12.0})
    assert "soft start" in bench.run(config, "pi").fault
    assert not bench.board.gates_on


def test_a_stranger_on_another_port_is_ignored_by_both_ends(make_bench):
    bench = make_bench("stand-in")
    with contextlib.closing(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) as stranger:
        stranger.bind(("127.0.0.1", 0))

        def each_frame():
            driver = bench.loop.driver
            if (
                (link := driver._connection) is not None
                and link.newest
                and link.newest.state is State.RUNNING
            ):
                stop = PcFrame(link.run, link.sequence + 50, link.newest.sequence, Action.STOP, driver._setup)
                stranger.sendto(encode_pc(stop, "little"), link._socket.getpeername())
                words = [
                    19266,
                    1,
                    link.run,
                    link.newest.sequence + 50,
                    link.sequence,
                    State.STOPPED,
                    *[0] * 250,
                ]
                stranger.sendto(np.array(words, "<f4").tobytes(), link._socket.getsockname())

        bench.each_frame = each_frame
        assert bench.run(Config().changed(scenario={"settle": 0.1, "duration": 0.1}), "pi").fault == ""


def test_no_answer_and_the_wrong_byte_order_are_told_apart(make_bench, monkeypatch):
    monkeypatch.setattr(hardware, "FIRST_ANSWER_TIME", 0.3)
    bench = make_bench("firmware")
    assert "byte order" in bench.run(BRIEF.changed(link={"byte_order": "big"}), "pi").fault
    cut(bench)
    assert "no answer" in bench.run(BRIEF, "pi").fault


def test_hardware_always_gets_the_guard_safe_collection_and_the_delay(make_bench):
    config = Job.collection(Config().changed(excitation={"recipe": "paper"}), "duty", on_device=True).config
    assert (config.excitation.recipe, config.device.guard, config.tuning.delay) == ("safe", True, 0.02)
    with pytest.raises(InputError, match="not supply_rms"):
        make_bench("stand-in").run(
            BRIEF.changed(scenario={"events": [{"time": 0.1, "supply_rms": 20.0}]}), "pi"
        )
