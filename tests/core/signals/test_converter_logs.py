"""Logs of converters that start, trip, lose their supply or have a totem-pole, against their true L and C."""

import os

import numpy as np
import pytest

from kmpc_core import InputError, estimate, recording_from_arrays
from mains import Log

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("KMPC_FAMILY_SIZE", 1))))

FAST_LEG = {
    "high-side": lambda mu: mu + (mu < 0),
    "low-side": lambda mu: (mu >= 0) - mu,
    "synchronous": np.abs,
    "boost": lambda mu: 1 - np.abs(mu),
}


def imported(log, **changed):
    return recording_from_arrays(log.t, **log.signals(**changed), config=log.config)


def assert_measured(recording, log, kinds):
    assert [finding.kind for finding in recording.findings] == kinds
    found = estimate(recording).converter
    right = [log.inductance, log.capacitance]
    assert [found["inductance"], found["capacitance"]] == pytest.approx(right, rel=0.01)
    assert recording.frequency == pytest.approx(log.frequency, rel=2e-4)


@pytest.mark.parametrize("logged", [0.0, 0.37, -1.0])
@pytest.mark.parametrize("when", ["start", "middle", "end"])
def test_a_stretch_with_the_gates_off_is_named_and_left_out(seed, when, logged):
    log = Log(seed)
    length = log.random.uniform(0.7, 14) if logged or when != "middle" else 0.4
    start = {"start": 0, "middle": 20.3, "end": log.periods - length}[when]
    off, since = log.during(start, length), np.maximum(log.t * log.frequency - start, 0)
    bus = log.crest * (1 - np.exp(-since / 2)) if when == "start" else log.v * np.exp(-since / 50)
    diodes = 3 * log.amplitude * log.pulses(0.24, 0.06) * (when != "middle")
    changed = {"i": diodes, "v": bus, "mu": logged}
    recording = imported(log, **{role: np.where(off, x, getattr(log, role)) for role, x in changed.items()})
    assert_measured(recording, log, ["gates off"])
    np.testing.assert_allclose(
        recording.findings[0].spans * log.frequency, [[start, start + length]], atol=0.1
    )


def test_a_trip_under_a_controller_that_runs_on(seed):
    log = Log(seed)
    since = np.maximum(log.t * log.frequency - log.periods + 6, 0)
    recording = imported(log, i=log.i * (since == 0), v=log.v * np.exp(-since / 30))
    assert_measured(recording, log, ["gates off"])


def test_a_saturated_duty_is_switching_but_a_short_burst_is_too_little(seed):
    log = Log(seed)
    assert "gates off" not in [f.kind for f in imported(log, mu=np.clip(2 * log.mu, -1, 1)).findings]
    with pytest.raises(InputError, match=r"too short.*gates are off"):
        imported(log, mu=log.mu * log.during(10, 2))


@pytest.mark.parametrize("switch", FAST_LEG)
def test_a_totem_poles_fast_leg_gives_the_bridges_duty(seed, switch):
    log = Log(seed)
    recording = imported(log, mu=FAST_LEG[switch](log.mu))
    assert_measured(recording, log, ["totem-pole"])
    assert switch in recording.findings[0].text
    np.testing.assert_allclose(recording.mu, imported(log).mu, atol=2e-3)


def test_a_totem_pole_that_trips_and_was_mapped_as_a_full_bridge(seed):
    log = Log(seed)
    on = log.during(0, log.periods - 6)
    recording = imported(log, mu=2 * FAST_LEG["high-side"](log.mu) * on - 1, i=log.i * on)
    assert_measured(recording, log, ["gates off", "totem-pole"])
    with pytest.raises(InputError, match="factor 2 and offset -1"):
        imported(log, mu=(log.mu + 1) / 2)


def test_a_log_keeps_the_longer_side_of_a_transfer(seed):
    log = Log(seed)
    shift = round(log.samples / 3)
    signals = {role: np.r_[x[: 20 * shift], x[21 * shift :]] for role, x in log.signals().items()}
    recording = recording_from_arrays(log.t[:-shift], **signals, config=log.config)
    assert_measured(recording, log, ["phase jump"])
    assert recording.periods > log.periods - 10


def test_the_bus_tells_an_inverter_from_a_reversed_probe(seed):
    log = Log(seed, direction=-1)
    assert imported(log).findings == ()
    log = Log(seed)
    with pytest.raises(InputError, match="current probe is probably reversed"):
        imported(log, i=-log.i)


def test_a_negative_design_load_vouches_for_reverse_power_on_a_still_bus(seed):
    log = Log(seed, direction=-1)
    source = log.config.changed(converter={"conductance": 0.0, "load_power": -500.0})
    still = log.v.mean() + 0.1 * log.random.standard_normal(len(log.t))
    recording = recording_from_arrays(log.t, **log.signals(v=still), config=source)
    assert np.nanmean(recording.vac * recording.i) < 0
    with pytest.raises(InputError, match="though its load is negative"):
        recording_from_arrays(log.t, **log.signals(i=-log.i), config=source)
