"""The measured responses against closed forms, against the edge of stability, and through the firmware."""

import contextlib
import math

import numpy as np
import pytest

from boards import Bench, LibraryBoard, SoftBoard
from kmpc_core import Config, InputError
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.controllers.koopman import KoopmanMpc
from kmpc_core.control.injection import Injection, Tone
from kmpc_core.inner_loop.interface import Flag, V
from kmpc_drivers import run_scenario
from kmpc_drivers.board.hosting import HostingDriver
from kmpc_drivers.board.server import Impairment
from kmpc_drivers.running.job import Job
from kmpc_drivers.studies.responses import (
    BoardResponses,
    simulated_impedance,
    simulated_loop_gain,
)

KP, KI = 0.25, 4.0
SLOW_PI = Config(pi_tuned={"voltage_kp": KP, "voltage_ki": KI})


def closed_form(hertz):
    """The loop gain and the output impedance of a PI on the mean of v over half a period."""
    s, rig = 2j * math.pi * hertz, SLOW_PI.converter
    current = SLOW_PI.operating_point.current
    bus = 1 / (rig.capacitance * 48 * s + 2 * rig.conductance * 48)  # V/W
    power = (rig.supply_peak - 2 * rig.resistance * current - rig.inductance * current * s) / 2  # W/A
    loop = (KP + KI / s) * power * bus * (1 - np.exp(-s * 0.01)) / (s * 0.01)
    return loop, 48 * bus / (1 + loop)


def test_a_pi_loop_has_the_gain_and_the_impedance_of_its_closed_form():
    design = Design.of(SLOW_PI, "pi-tuned")
    loop, impedance = simulated_loop_gain(design), simulated_impedance(design)
    for found, which in ((loop, 0), (impedance, 1)):
        near = (found.frequency > 1.2) & (found.frequency < 25)
        assert near.sum() >= 5 and not found.warnings
        assert np.abs(found.values[near] / closed_form(found.frequency[near])[which] - 1).max() < 0.06
    hertz = np.geomspace(1, 25, 2000)
    expected = closed_form(hertz)[0]
    crossing = np.abs(np.abs(expected) - 1).argmin()
    assert loop.margins.crossover_hz == pytest.approx(hertz[crossing], rel=0.03)
    assert loop.margins.phase_margin_deg == pytest.approx(np.angle(-expected[crossing], deg=True), abs=2)


def rings(config, controller, model):
    """Whether a small step of the load has grown to the current limit two seconds later."""
    scenario = {"settle": 0.0, "duration": 2.5, "events": [{"time": 0.5, "load_power": 27.0}]}
    run = run_scenario(
        config.changed(scenario=scenario, simulator={"current_noise": 0, "voltage_noise": 0}),
        controller,
        model,
    )
    return run.flagged(Flag.LIMITING)[-2000:].any()


@pytest.mark.parametrize("controller", ["pi-tuned", "energy"])
def test_a_capacitor_smaller_by_the_gain_margin_is_the_edge(controller):
    margin = simulated_loop_gain(Design.of(Config(), controller)).margins.gain_margin_db
    for beyond, unstable in ((-0.5, False), (0.5, True)):
        factor = 10 ** ((margin + beyond) / 20)
        assert rings(Config(mismatch={"capacitance": 4560e-6 / factor}), controller, None) == unstable


def test_a_voltage_error_larger_by_the_gain_margin_is_the_edge_of_kmpc_fast(fast_model, monkeypatch):
    margin = simulated_loop_gain(Design.of(Config(), "kmpc-fast", fast_model)).margins.gain_margin_db
    step = KoopmanMpc.step
    monkeypatch.setattr(KoopmanMpc, "linear_law", lambda _: None)
    for beyond, unstable in ((-0.5, False), (0.5, True)):

        def amplified(controller, window, samples, beyond=beyond):
            samples = samples.copy()
            samples[:, V] = 48 + 10 ** ((margin + beyond) / 20) * (samples[:, V] - 48)
            return step(controller, window, samples)

        monkeypatch.setattr(KoopmanMpc, "step", amplified)
        assert rings(Config(), "kmpc-fast", fast_model) == unstable


def test_the_default_kmpc_fast_has_6_db_and_40_degrees(fast_model, lab_session):
    for design in (Design.of(Config(), "kmpc-fast", fast_model), lab_session.runs[0].design):
        margins = simulated_loop_gain(design).margins
        assert margins.gain_margin_db > 6 and margins.phase_margin_deg > 40


def test_an_unstable_loop_and_one_without_feedback_have_no_margins():
    wild = simulated_loop_gain(Design.of(Config(pi_tuned={"voltage_kp": 6.0}), "pi-tuned"))
    assert math.isnan(wild.margins.gain_margin_db) and "does not settle" in wild.warnings[0]
    with pytest.raises(InputError, match="no voltage loop"):
        Injection.for_design(Design.of(Config(), "open-loop"))


def test_a_noisy_board_on_a_poor_link_gives_the_simulated_margins_and_impedance(lab_session):
    design = lab_session.runs[0].design
    board, responses = SoftBoard(design.config), BoardResponses(design)
    with contextlib.closing(Bench(board)) as bench:
        bench.server.impairment = Impairment(1e-3, 5e-3, loss=0.02)
        job = responses.jobs[0]
        while job:
            job = responses.after(bench.execute(job))
    assert (responses.fault, board.gates_on) == ("", False) and board.peak <= 4.0
    (loop, impedance), simulated = responses.found(), simulated_loop_gain(design).margins
    assert not loop.warnings and not impedance.warnings
    assert loop.margins.gain_margin_db == pytest.approx(simulated.gain_margin_db, abs=1)
    assert loop.margins.phase_margin_deg == pytest.approx(simulated.phase_margin_deg, abs=3)
    assert np.abs(impedance.values / simulated_impedance(design).values - 1).max() < 0.2


@pytest.mark.parametrize("make_board", [SoftBoard, LibraryBoard])
@pytest.mark.parametrize(("asked", "injected"), [(0.2, 0.2), (500.0, 4 / math.pi * 0.96)])
def test_a_board_injects_the_tone_and_no_more_than_2_percent(
    lab_session, monkeypatch, make_board, asked, injected
):
    """Well below the crossover the bus goes against the tone. A clipped one is a square wave."""
    design = lab_session.runs[0].design
    config = design.config.changed(scenario={"settle": 0.0, "duration": 0.8, "events": []})
    monkeypatch.setattr(HostingDriver, "tone", Tone(asked, 1, 2000))
    with contextlib.closing(Bench(make_board(config))) as bench:
        run = bench.execute(Job.run(Design.of(config, "kmpc-fast", design.model), on_device=True)).run()
    wave = np.sin(2 * math.pi * np.arange(2000, 4000) / 2000)
    assert 2 * np.mean((run.v[2000:4000] - 48) * wave) == pytest.approx(-injected, rel=0.06)
