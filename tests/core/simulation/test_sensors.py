"""What the inner loop reads, against the true signals."""

import math

import numpy as np
import pytest

from kmpc_core import Config
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, VAC, Command, I, Mode, T, V, inner_loop_setup
from kmpc_core.simulation.virtual_rig import VirtualRig

from .bare_plant import observed

EXACT = {"current_noise": 0.0, "voltage_noise": 0.0}
SENSORS = [("current", 0, 10.0), ("voltage", 1, 72.0), ("supply", 2, 72.0)]  # with their place and range


def sampled(current_limit=4.0, **simulator):
    """Time, the readings of i, v and vac, and their true values, under a duty that no reading changes."""
    config = Config().changed(
        objective={"current_limit": current_limit},
        simulator=EXACT | simulator,
        scenario={"settle": 0.2, "events": ()},
    )
    rig = VirtualRig(config, inner_loop_setup(config, Mode.DUTY))
    rig.inner_loop.enqueue(Command(0, Mode.DUTY, 0.82, -0.016, 48), 0)
    rig.start(48)
    rows = rig.advance(2000)[1000:]
    assert len(rows) == 1000
    return rows[:, T], rows[:, [I, V, VAC]].T, rows[:, SAMPLE_COLUMNS : SAMPLE_COLUMNS + 3].T


@pytest.mark.parametrize(("sensor", "place", "_"), SENSORS)
def test_a_gain_error_and_an_offset_act_on_their_own_sensor(sensor, place, _):
    offset = 0.0 if sensor == "current" else 0.05  # the inner loop nulls that one
    _, read, true = sampled(**{f"{sensor}_gain_error": 0.03, f"{sensor}_offset": offset})
    true[place] = 1.03 * true[place] + offset
    np.testing.assert_allclose(read, true, atol=1e-4)


@pytest.mark.parametrize("model", ["averaged", "switched"])
@pytest.mark.parametrize(("sensor", "place", "_"), SENSORS)
def test_a_lag_is_of_first_order(model, sensor, place, _):
    t, read, true = sampled(model=model, **{f"{sensor}_bandwidth": 200.0})
    frequency = 100 if sensor == "voltage" else 50
    wave = np.exp(-2j * math.pi * frequency * t)
    ours, unlagged = ((signal[place] - signal[place].mean()) @ wave for signal in (read, true))
    assert ours / unlagged == pytest.approx(1 / (1 + 1j * frequency / 200), abs=0.01)


@pytest.mark.parametrize("model", ["averaged", "switched"])
def test_a_short_lag_reads_the_ripples_slope_as_an_offset(model):
    config = Config().changed(
        converter={"dead_time": 0.0},
        simulator={"model": model, "current_bandwidth": 100e3},
        scenario={"duration": 0.01},  # with a negative duty, an edge comes just before the reading
    )
    signals = observed(config, (0.82, -0.016))
    slope = (signals["v"] - signals["vac"]) / 1e-3  # of the falling current, at the carrier's turning point
    np.testing.assert_allclose(signals["sensed_i"] - signals["i"], slope / (2 * math.pi * 100e3), atol=1e-3)


@pytest.mark.parametrize(("_", "place", "full_scale"), SENSORS)
def test_a_word_length_rounds_to_the_nearest_code(_, place, full_scale):
    _, read, true = sampled(word_length=8)
    code = 2 * full_scale / 2**8
    np.testing.assert_allclose(read[place], code * np.round(true[place] / code), atol=1e-9)


def test_a_word_length_clips_at_its_range():
    _, read, true = sampled(current_limit=0.4, word_length=12)
    assert np.abs(true[0]).max() > 1.5
    np.testing.assert_allclose(read[0], np.clip(true[0], -1, 1), atol=3e-4)
