"""A totem-pole's zero crossing, under good and bad sequences, against closed forms and ngspice."""

import math

import numpy as np
import pytest

from kmpc_core import Config
from kmpc_core.inner_loop.firmware import InnerLoop
from kmpc_core.inner_loop.interface import Mode, inner_loop_setup
from kmpc_core.simulation.rig import Rig

from .netlist import sequenced_gates, solved_by_ngspice

BUS, INDUCTANCE, CARRIER, MIDPOINT, DELAY = 400.0, 340e-6, 65e3, 4.7e-9, 4e-6
RESONANT_PEAK = BUS * math.sqrt(MIDPOINT / INDUCTANCE)
# For each carrier period: the shares of the fast leg's upper and lower switch, and the slow leg's polarity.
POSITIVE, NEGATIVE, GAP = [(0.0, 1.0, 1)] * 2, [(1.0, 0.0, -1)] * 2, [(0.0, 0.0, 0)]
SEQUENCES = {
    "no gap": POSITIVE + NEGATIVE,
    "a wrong sign": [*POSITIVE, (0.0, 1.0, -1)],
    "a gap": POSITIVE + GAP + NEGATIVE,
    "a soft start": POSITIVE + GAP + [(share, 0.0, 0) for share in (0.02, 0.03, 0.04, 0.06, 0.1)] + NEGATIVE,
}


def totem_pole(sequence, model="switched", event=None, **parts):
    """By default with no supply, as if the zero crossing lasted."""
    return Config(
        converter={
            "topology": "totem-pole",
            "supply_rms": 230.0,
            "inductance": INDUCTANCE,
            "resistance": 0.01,
            "switching_frequency": CARRIER,
            "conductance": 0.0,
            "dead_time": 0.0,
            "slow_leg_capacitance": MIDPOINT,
            "slow_leg_delay": DELAY,
            **parts,
        },
        objective={"voltage": BUS, "current_limit": 25.0},
        simulator={"model": model},
        scenario={
            "duration": len(sequence) / CARRIER,
            "events": [{"time": 0, **(event or {"dropout": 1.0})}],
        },
    )


def driven(config, sequence):
    """The peak current (A) in each carrier period, and the count of the slow leg's changes."""
    firmware = InnerLoop(CARRIER, inner_loop_setup(config, Mode.DUTY), supervised=True)
    rig, signals, peaks = Rig(config, firmware), firmware.signals, []
    for upper, lower, slow in sequence:
        signals["single_legs"], signals["upper"], signals["lower"], signals["slow"] = 1, upper, lower, slow
        rig.peak[0] = 0.0
        rig.advance(2, most_ticks=1)
        peaks.append(rig.peak[0])
    return np.array(peaks), rig.slow_leg_changes


@pytest.mark.parametrize("model", ["switched", "averaged"])
@pytest.mark.parametrize(
    ("name", "parts", "spike"),
    [
        ("no gap", {}, BUS * DELAY / INDUCTANCE),
        ("no gap", {"slow_leg_delay": 0.0}, 0.0),
        ("a wrong sign", {}, BUS * (1 / CARRIER - DELAY) / INDUCTANCE),
        ("a gap", {}, RESONANT_PEAK),
        (
            "a gap",
            {"slow_leg_delay": 1e-6},
            RESONANT_PEAK * math.sin(1e-6 / math.sqrt(INDUCTANCE * MIDPOINT)),
        ),
        ("a gap", {"slow_leg_capacitance": 0.0}, 0.0),
        (
            "a gap",
            {"slow_leg_delay": 20e-6, "slow_leg_capacitance": 0.0},
            BUS * (20e-6 - 1 / CARRIER) / INDUCTANCE,
        ),
    ],
)
def test_the_spike_has_its_closed_form(model, name, parts, spike):
    sequence = SEQUENCES[name]
    peaks, changes = driven(totem_pole(sequence, model, **parts), sequence)
    assert peaks.max() == pytest.approx(spike, rel=0.01, abs=1e-6)
    assert changes == 1


def test_a_soft_start_carries_the_midpoint_over_with_a_fraction_of_the_spike():
    sequence = SEQUENCES["a soft start"]
    peaks, changes = driven(totem_pole(sequence), sequence)
    assert peaks.max() < 0.4 * RESONANT_PEAK and changes == 1


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_spike_agrees_with_ngspice(name, tmp_path):
    sequence = SEQUENCES[name]
    config = totem_pole(sequence, event={"phase_jump": 179.5})
    steps = 5000 if name == "a soft start" else 500  # ngspice needs those to find where a diode blocks
    theirs = solved_by_ngspice(config, sequenced_gates(config, sequence), tmp_path, steps)["peak"]
    ours = driven(config, sequence)[0]
    print(f"\n{name}: {ours.max():.3f} A, and {theirs.max():.3f} A in ngspice")
    np.testing.assert_allclose(
        np.maximum.accumulate(ours), np.maximum.accumulate(theirs), rtol=0.02, atol=0.02
    )
