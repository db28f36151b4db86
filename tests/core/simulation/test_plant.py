import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config, RunFault
from kmpc_core.inner_loop.interface import FLAGS, Command, Flag, Mode, T, inner_loop_setup
from kmpc_core.simulation.virtual_rig import VirtualRig, simulate_open_loop
from support import reference_csv

NOMINAL = (0.820894, -0.015959)


@pytest.mark.parametrize(
    ("name", "model", "dead_time", "amperes", "volts"),
    [
        ("averaged", "averaged", 0.0, 1e-3, 1e-3),
        ("switched", "switched", 0.0, 0.05, 0.03),
        ("deadtime", "switched", 400e-9, 0.05, 0.03),
        ("deadtime", "averaged", 400e-9, 0.05, 0.03),
    ],
)
def test_open_loop_matches_ngspice(name, model, dead_time, amperes, volts):
    config = Config().changed(
        converter={"dead_time": dead_time}, simulator={"model": model}, scenario={"duration": 0.1}
    )
    error = np.abs(simulate_open_loop(config, *NOMINAL)[0] - reference_csv(f"open-loop-{name}.csv")).max(
        axis=0
    )
    assert (error <= [1e-9, amperes, volts, 1e-3, 1e-5]).all()


@pytest.mark.parametrize("model", ["averaged", "switched"])
@settings(max_examples=8)
@given(u1=st.floats(0.75, 0.9), u2=st.floats(-0.08, 0.02), gates_on=st.booleans())
def test_energy_is_conserved(model, u1, u2, gates_on):
    config = Config().changed(
        simulator={"model": model},
        scenario={"duration": 0.1, "events": ()},
        device={"samples_per_period": 400},
    )
    rows, edges = simulate_open_loop(config, u1, u2, gates_on=gates_on)
    t, i, v = (edges[edges[:, 0] < 0.1] if len(edges) else rows[:, :3]).T
    vac, step = config.converter.supply_peak * np.sin(100 * math.pi * t), np.diff(t)
    square = (i[1:] ** 2 + i[1:] * i[:-1] + i[:-1] ** 2) / 3  # exact for a straight line
    supplied = np.trapezoid(vac * i, t)
    spent = 0.08 * square @ step + np.trapezoid(0.01 * v**2 + 25, t)
    stored = 1e-3 / 2 * (i[-1] ** 2 - i[0] ** 2) + 4560e-6 / 2 * (v[-1] ** 2 - v[0] ** 2)
    assert supplied == pytest.approx(spent + stored, abs=2e-3 * spent)


@pytest.mark.parametrize("model", ["averaged", "switched"])
def test_with_the_gates_off_it_is_a_diode_rectifier(model):
    config = Config().changed(simulator={"model": model}, scenario={"events": ()})
    _, i, v, vac, _ = simulate_open_loop(config, *NOMINAL, gates_on=False)[0][-500:].T
    assert 0.88 < v.mean() / config.converter.supply_peak < 1
    assert (i * vac >= 0).all()
    assert 0.3 < np.mean(i == 0) < 0.8


def test_switching_ripple_has_its_closed_form():
    config = Config().changed(converter={"dead_time": 0.0}, simulator={"model": "switched"})
    t, i, _ = simulate_open_loop(config, *NOMINAL)[1].T
    at_zero_crossing = (t >= 0.02) & (t <= 0.02005)
    assert np.ptp(i[at_zero_crossing]) == pytest.approx(48 / (2 * 1e-3 * 20e3), rel=0.03)


def running_rig(config):
    rig = VirtualRig(config, inner_loop_setup(config, Mode.PI_TUNED))
    rig.inner_loop.enqueue(Command(0, Mode.PI_TUNED, 0, 0, 48), 0)
    rig.start(48)
    return rig


@pytest.mark.parametrize("frequency", [49.0, 51.0])
@pytest.mark.parametrize("harmonic", ["harmonic_3", "harmonic_5", "harmonic_7"])
def test_pll_phase_error_is_under_half_a_degree(frequency, harmonic):
    config = Config().changed(
        mismatch={"frequency": frequency}, simulator={harmonic: 0.05, "voltage_noise": 0.2}
    )
    rows = running_rig(config).advance(10_000)
    error = (rows[:, T] * frequency - np.arange(len(rows)) / 100 + 0.5) % 1 - 0.5
    assert np.abs(error).max() * 360 < 0.5
    assert (rows[:, FLAGS].astype(int) & Flag.LOCKED).all()


def test_nothing_starts_without_lock():
    with pytest.raises(RunFault, match="did not lock"):
        running_rig(Config().changed(mismatch={"frequency": 80.0}))
