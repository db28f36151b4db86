"""What a researcher builds on the public names, and the slips that they make on the way."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_app import export_pdf
from kmpc_core import (
    Config,
    InputError,
    Session,
    Validation,
    export,
    identify,
    load_session,
    model_from_matrices,
    model_from_state_space,
    read_recording,
    recording_from_arrays,
    save_session,
)
from kmpc_drivers import collect, compare, run_scenario, sweep
from kmpc_drivers.running.recovery import Workspace
from support import REFERENCE, assert_same, reference_csv

BRIEF = Config().changed(scenario={"settle": 0.3, "duration": 0.3})
OWN = {"sin part": lambda w: -np.mean(w.i * np.sin(3 * w.angle)), "last v": lambda w: w.v[-1]}


def arrays(skipped=0, **changes):
    t, *signals = reference_csv("recording-test.csv")[skipped:].T
    return {"t": t, **dict(zip(("i", "v", "vac", "mu"), signals, strict=True))} | changes


@settings(max_examples=5)
@given(st.integers(1, 99))
def test_arrays_from_any_phase_give_the_files_model(held_out, skipped):
    whole = dataclasses.replace(held_out, **{key: values[100:] for key, values in held_out.signals.items()})
    np.testing.assert_allclose(
        identify(recording_from_arrays(**arrays(skipped))).B, identify(whole).B, rtol=1e-6
    )


def test_a_recording_built_by_hand_out_of_step_is_refused(held_out, paper_model):
    late = dataclasses.replace(held_out, **{key: values[25:] for key, values in held_out.signals.items()})
    for use in (lambda: identify(late), lambda: Validation(paper_model, late)):
        with pytest.raises(InputError, match=r"90° out of step.*recording_from_arrays"):
            use()


def test_a_state_space_predicts_as_the_model_does_and_comes_back_from_any_basis(
    held_out, paper_model, fast_model
):
    validation, system = Validation(paper_model, held_out), paper_model.to_state_space()
    theirs = scipy.signal.dlsim(system, validation.lifted.u[1:7], x0=validation.lifted.x[0])[1]
    np.testing.assert_allclose(theirs[1:], validation.roll_out(0, 5), rtol=1e-9)
    basis = np.random.default_rng(0).normal(size=(4, 4))
    turned = scipy.signal.StateSpace(
        np.linalg.solve(basis, system.A @ basis), np.linalg.solve(basis, system.B), basis, system.D, dt=0.02
    )
    np.testing.assert_allclose(model_from_state_space(turned).A, paper_model.A, atol=1e-6)
    assert model_from_state_space(fast_model.to_state_space()).inputs == "current"
    given_model = model_from_matrices(paper_model.A.tolist(), paper_model.B)
    assert_same(*(run_scenario(BRIEF, "kmpc-paper", model).v for model in (paper_model, given_model)))


def test_own_observables_match_a_built_in_one_control_and_are_not_saved(training, held_out, tmp_path):
    model = identify(training, own_observables=OWN)
    built_in = identify(training, Config(observables={"highest_harmonic": 3}))
    ours, theirs = Validation(model, held_out), Validation(built_in, held_out)
    np.testing.assert_allclose(
        ours.measured[:, 4], theirs.measured[:, theirs.names.index("Im<i>3")], atol=1e-12
    )
    np.testing.assert_array_equal(ours.measured[:, 5], held_out.v[99::100])
    run = run_scenario(BRIEF, "kmpc-paper", model)
    assert abs(run.metrics.voltage_error) < 0.5
    save_session(Session().added(held_out, model, run), tmp_path / "s.mat")
    session = load_session(tmp_path / "s.mat")
    with pytest.raises(InputError, match="with_observables"):
        Validation(session.models[0], held_out)
    assert_same(Validation(session.models[0].with_observables(OWN), held_out).fit(1), ours.fit(1))
    assert "left out" in export(session, "matlab", tmp_path / "m")[0]
    with pytest.raises(InputError, match="C cannot compute"):
        export(session, "c", tmp_path / "c")


class Greedy:
    name, inputs, updates_per_period = "Too much", "duty", 1

    def step(self, measurement):
        return 0.5, 0.0


class Holding:
    def __init__(self, answer=None):
        self.answer, self.seen = answer, []

    def step(self, measurement):
        self.seen.append(measurement)
        return (
            self.answer
            if len(self.seen) > 50 and self.answer
            else (2.44 + measurement.set_point - measurement.z[2], 0)
        )


def test_an_own_controller_sees_measurements_only_and_is_current_limited_and_saved(tmp_path, qapp):
    holding = Holding()
    session = compare(BRIEF, [holding, Greedy])
    steady, greedy = session.runs
    np.testing.assert_array_equal(np.concatenate([m.i for m in holding.seen]), steady.i_measured[40:])
    assert (steady.name, steady.inputs, greedy.name) == ("Holding", "current", "Too much")
    assert steady.metrics.power_factor > 0.999 and 3.5 < greedy.metrics.peak_current <= 4
    save_session(session, tmp_path / "s.mat")
    assert_same(load_session(tmp_path / "s.mat"), session)
    assert export_pdf(session, tmp_path / "r.pdf") == []
    assert "answered with nan" in run_scenario(BRIEF, Holding((math.nan, 0))).fault
    assert sweep(BRIEF.changed(scenario={"settle": 0.1, "duration": 0.06}), Holding).grid("dip").shape == (
        14,
        6,
    )


def test_on_an_armed_board_a_slip_stops_the_gates_and_keeps_the_data(served_board):
    where = {"device": served_board.address, "arm": True}
    run = run_scenario(BRIEF, Holding(), **where)
    assert (run.fault, run.origin, run.metrics.power_factor > 0.99) == ("", "device", True)
    assert Workspace.abandoned() == []
    with pytest.raises(InputError, match="two numbers") as slip:
        compare(BRIEF, Holding((1, 2, 3)), **where)
    assert "kmpc recover" in slip.value.__notes__[0] and not served_board.board.gates_on
    assert len(Workspace.abandoned()[0].recover()[0].runs[0].t) > 500


@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda: Config(tuning={"horizon": 0}), "^tuning.horizon: must be greater"),
        (lambda: Config(horizon=3), "did you mean"),
        (lambda: identify("train.csv"), "read_recording"),
        (lambda: identify(REFERENCE / "recording-test.csv"), "read_recording"),
        (lambda: Validation(recording_from_arrays(**arrays()), None), "a model, and then"),
        (lambda: run_scenario(Session(), "pi"), "session.config"),
        (lambda: run_scenario(BRIEF, lambda m: (0, 0)), r"step\(measurement\)"),
        (lambda: run_scenario(BRIEF, "pi", device="127.0.0.1:47800"), "arm=True"),
        (lambda: collect(BRIEF, arm=True), "needs device"),
        (lambda: compare(BRIEF, ["pi", "pii"]), "did you mean"),
        (lambda: save_session("s.mat", Session()), "and then a path"),
        (lambda: Session().added([]), r"put a \*"),
        (lambda: export(Session(), "pdf", "r.pdf"), "export_pdf"),
        (lambda: read_recording(np.zeros((9, 5))), "recording_from_arrays"),
        (lambda: recording_from_arrays(**arrays(i=[1, 2])), "i has 2 samples"),
        (lambda: recording_from_arrays(**arrays(i=-arrays()["i"])), "reversed"),
        (lambda: recording_from_arrays(**arrays(t=-arrays()["t"])), "never decrease"),
        (lambda: identify(recording_from_arrays(**arrays()), own_observables=[np.mean]), "by name"),
        (
            lambda: identify(recording_from_arrays(**arrays()), own_observables={"x": lambda w: w.i}),
            "one finite",
        ),
        (lambda: model_from_matrices(np.eye(3), np.ones((3, 2))), "fits no configured"),
        (lambda: model_from_state_space(scipy.signal.StateSpace(-1, 1, 1, 0)), "continuous"),
    ],
)
def test_a_slip_names_its_remedy(slip, remedy):
    with pytest.raises(InputError, match=remedy):
        slip()


def test_one_name_stands_for_a_list_of_one():
    assert [run.name for run in compare(Session(BRIEF), "pi").runs] == ["pi"]
    assert read_recording(REFERENCE / "recording-test.csv", channels="i=i*2").peak_current > 60
