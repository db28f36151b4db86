"""Settings that are changed during a run: each is accepted or refused by itself."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpc_core import Config, InputError
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.live_settings import SET_POINT, LiveSettings
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop, Retune, Stop
from kmpc_drivers.running.outcome import MemoryLog

HORIZON, TRIP = ("fast_tuning", "horizon"), ("link", "trip_voltage")


def run_on(bench, design, requests, *, until_stopped=True):
    job, log = Job.run(design, until_stopped=until_stopped, on_device=True), MemoryLog()
    loop = Loop(job, log, job.make_driver(bench.connect))
    return loop, log.outcome(job, loop.run(lambda: requests.pop(len(log.blocks), None))).run()


def test_a_refused_horizon_holds_up_neither_the_set_point_nor_a_trip(make_bench, fast_model):
    config = Config().changed(scenario={"settle": 0.1})
    too_long = config.changed(fast_tuning={"horizon": 20})
    later = too_long.changed(objective={"voltage": 44.0}, link={"trip_current": 5.0})
    requests = {20: Retune(too_long), 40: Retune(later), 250: Stop()}
    loop, run = run_on(make_bench("stand-in"), Design.of(config, "kmpc-fast", fast_model), requests)
    answer = loop.acknowledgement
    assert (run.fault, run.delivery.on_board, run.retuned) == ("", True, False)
    assert run.v[-300:].mean() == pytest.approx(44, abs=0.2)
    assert (answer.values[HORIZON], answer.envelope.trip_current) == (config.fast_tuning.horizon, 5)
    assert list(answer.refusals) == [HORIZON] and "room for a horizon" in answer.refusals[HORIZON][1]


def test_a_lowered_trip_bounds_the_scenarios_set_point_too(make_bench):
    config = Config().changed(
        scenario={"settle": 0.1, "duration": 0.4, "events": [{"time": 0.0, "voltage": 58}]}
    )
    requests = {5: Retune(config.changed(link={"trip_voltage": 55.0}))}
    loop, run = run_on(make_bench("stand-in"), Design.of(config, "energy"), requests, until_stopped=False)
    assert (run.fault, run.events[0].voltage, loop.acknowledgement.values[SET_POINT]) == ("", 50, 50)
    assert run.v[-300:].mean() == pytest.approx(50, abs=0.2)


@given(st.lists(st.tuples(st.sampled_from([SET_POINT, TRIP]), st.floats(41, 62)), max_size=8))
def test_no_order_of_edits_raises_the_set_point_near_the_trip(edits):
    live = LiveSettings(Config(), Config().envelope, "energy", has_trips=True)
    trip_was_lowered_onto = 0.0  # the set-point, which then may stay where it is
    for key, value in edits:
        before = live
        with contextlib.suppress(InputError):
            live = live.changed({key: value})
        envelope = live.envelope
        if envelope.trip_voltage < before.envelope.trip_voltage:
            trip_was_lowered_onto = live.value(SET_POINT)
        assert envelope.trip_voltage <= before.envelope.trip_voltage
        assert envelope.highest_voltage <= max(envelope.trip_voltage / 1.1 + 0.05, trip_was_lowered_onto)
        assert envelope.lowest_voltage <= live.value(SET_POINT) <= envelope.highest_voltage
