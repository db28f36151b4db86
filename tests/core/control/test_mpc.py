import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpc_core import Config, InputError, RunFault
from kmpc_core.control.controllers.koopman import MOST_FAILURES, KoopmanMpc
from kmpc_core.control.mpc import MpcSolver, Status, condense, targets
from kmpc_core.control.qp import QpSolver, Solution
from kmpc_core.control.review import closed_loop_poles, review_design
from kmpc_core.files.mat_struct import Struct
from kmpc_core.files.model_file import read_model
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, I, V
from support import REFERENCE

OCTAVE = json.loads((REFERENCE / "kmpc-octave.json").read_text())
MODEL = read_model(Struct({key: np.array(OCTAVE[key]) for key in "AB"}), name="Octave's", config=Config())


def solve(config, z, previous, backend="quadprog", goal=None):
    solver = MpcSolver(condense(MODEL, config)[0], backend)
    return solver.solve(np.concatenate([z, previous, targets(config, "duty") if goal is None else goal]))


@pytest.mark.parametrize("backend", ["quadprog", "daqp"])
def test_all_sixty_solutions_match_octave(backend):
    nominal = np.array(OCTAVE["u_nominal"])
    goal = np.concatenate([OCTAVE["reference"], nominal - 0.1, nominal + 0.1, [1]])
    assert len(OCTAVE["cases"]) == 60
    for case in OCTAVE["cases"]:
        config = Config().changed(tuning={"horizon": case["horizon"], "z2_min": -0.87, "z2_max": 0.87})
        status, plan = solve(config, case["z"], case["u_previous"], backend, goal)
        assert status is Status.SOLVED
        np.testing.assert_allclose(plan[:2], case["u"], atol=1e-6, rtol=0)


@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(25, 70), st.sampled_from([1e-6, 1, 1e8]))
def test_inputs_keep_their_limits_from_any_state_at_any_cost_scale(z1, z2, voltage, scale):
    config = Config().changed(tuning={"q2": scale, "q3": scale, "r1": 0.1 * scale, "r2": 0.1 * scale})
    state = [z1, z2, voltage, 1 / voltage]
    status, plan = solve(config, state, OCTAVE["u_nominal"])
    assert status in (Status.SOLVED, Status.SOFTENED)
    assert np.abs(plan.reshape(-1, 2) - OCTAVE["u_nominal"]).max() <= 0.1 + 1e-6
    np.testing.assert_allclose(plan, solve(Config(), state, OCTAVE["u_nominal"], "daqp")[1], atol=1e-6)


def test_unreachable_limits_are_softened_and_nan_is_never_a_solution():
    assert solve(Config(), [0, 40, 48, 1 / 48], OCTAVE["u_nominal"])[0] is Status.SOFTENED
    assert solve(Config(), [np.nan, 0, 48, 1 / 48], OCTAVE["u_nominal"])[0] is Status.HELD


def test_a_failing_solver_holds_the_input_and_then_stops(monkeypatch):
    controller, samples = KoopmanMpc(MODEL, Config()), np.zeros((100, SAMPLE_COLUMNS))
    samples[:, I], samples[:, V] = 2.4 * np.sin(np.arange(100) * np.pi / 50), 47.0
    last = controller.step(0, samples)
    samples[:, V] = 35.0  # so low that a limit is active, and the solver is needed
    monkeypatch.setattr(QpSolver, "solve", lambda self, gradient, bounds: Solution(False, gradient))
    for window in range(1, MOST_FAILURES):
        assert (controller.step(window, samples)[2:], controller.status) == (last[2:], Status.HELD)
    with pytest.raises(RunFault, match="no solution"):
        controller.step(MOST_FAILURES, samples)


def test_a_cost_with_no_unique_minimum_is_refused():
    with pytest.raises(InputError, match="not positive definite"):
        condense(MODEL, Config().changed(tuning={"q2": 0, "r1": 0, "r2": 0}))


def test_closed_loop_poles_have_their_closed_form():
    """With a one-step horizon and free moves, the two weighted outputs reach their references at once."""
    model = dataclasses.replace(MODEL, A=np.diag([0.3, 0.5, 0.7, 0.6]), B=np.eye(4, 2, k=-1))
    config = Config().changed(tuning={"horizon": 1, "r1": 0, "r2": 0})
    assert np.abs(closed_loop_poles(model, condense(model, config))) == pytest.approx(
        [0.6, 0.3, 0, 0, 0, 0], abs=1e-7
    )


def verdicts(model, **tuning):
    findings = review_design(model, Config().changed(tuning=tuning)).findings
    return {finding.topic for finding in findings if finding.verdict == "bad"}


def test_the_review_passes_good_designs_and_names_bad_ones(fast_model):
    assert verdicts(MODEL) == verdicts(fast_model) == set()
    assert verdicts(MODEL, z1_min=-0.5) == {"Limits", "Reference"}
    assert verdicts(MODEL, q2=0, r1=0, r2=0) == {"Problem"}
    unstable = dataclasses.replace(MODEL, A=np.diag([1.2, 0.5, 0.7, 0.6]), B=np.eye(4, 2, k=-1))
    assert "Closed-loop poles" in verdicts(unstable)
