"""Every form of export takes the same controller and settings, and says which."""

import dataclasses
import re

import pytest
import scipy.io

from kmpc_core import InputError, Session, export, save_session


@pytest.fixture
def retuned(full_session):
    """As a live retune leaves it: the run holds the first settings, and the session the last."""
    session = dataclasses.replace(full_session, runs=full_session.runs[:2])
    session = session.renamed(session.runs[1], "First")
    return session.with_config(session.config.changed(objective={"voltage": 52}, fast_tuning={"horizon": 4}))


def taken(folder):
    """The set-point and the horizon, read from the numbers that each form's program uses."""
    numbers, sizes = ((folder / "c" / name).read_text() for name in ("kmpc_numbers.h", "kmpc_sizes.h"))
    words = re.findall(r"(\S+)f,", (folder / "firmware" / "kmpc_built_in.c").read_text())
    design = scipy.io.loadmat(folder / "matlab" / "designs.mat", simplify_cells=True)["designs"][-1]
    voltages = {
        float(re.search(r"design_voltage = R\((.*)\)", numbers)[1]),
        float(words[32]),
        design["voltage"],
    }
    return voltages, {int(re.search(r"KMPC_PLANNED (\d+)", sizes)[1]) // 2, design["horizon"]}


@pytest.mark.parametrize("name", [None, "kmpc-fast", "Model for kmpc-fast", "First"])
def test_every_form_takes_the_same_settings_and_says_so(kmpc, retuned, tmp_path, name):
    save_session(retuned, "s.mat")
    first = retuned.runs[1].config.fast_tuning.horizon
    voltage, horizon, source = (48, first, "run 'First'") if name == "First" else (52, 4, "present settings")
    for form in ("c", "firmware", "matlab"):
        said = kmpc("export", "s.mat", "--to", form, "--out", form, *["--name", name] * bool(name))
        assert f"set-point {voltage} V, limit 4 A, horizon {horizon}" in said and source in said
        assert "objective.voltage from 48 to 52" in kmpc.errors
        assert export(retuned, form, tmp_path / "python" / form, name=name).summary in said
    assert taken(tmp_path) == taken(tmp_path / "python") == ({voltage}, {horizon})


def test_the_data_exports_say_what_they_hold(kmpc, retuned):
    save_session(retuned, "s.mat")
    assert kmpc("export", "s.mat", "--to", "csv", "--out", "one.csv") == "Exported run 'First'.\n"
    assert kmpc("export", "s.mat", "--to", "csv", "--out", "all") == "Exported 4 recordings, 2 runs.\n"


def test_a_model_that_was_never_run_does_not_displace_the_one_that_was(retuned, fast_model, tmp_path):
    session = retuned.added(dataclasses.replace(fast_model, name="Untried", B=fast_model.B * 1.01))
    for form in ("c", "firmware", "matlab"):
        assert "model 'Model for kmpc-fast'" in export(session, form, tmp_path / form).summary
    assert "model 'Untried'" in export(dataclasses.replace(session, runs=()), "c", tmp_path / "new").summary


def test_a_controller_that_the_form_cannot_hold_is_passed_over_and_named(full_session, tmp_path):
    summary = export(full_session, "c", tmp_path).summary
    assert summary.startswith("kmpc-fast") and "pi-tuned was used last" in summary


def test_a_run_keeps_its_settings_where_the_present_ones_cannot_serve(retuned, tmp_path):
    other = retuned.with_config(retuned.config.changed(converter={"capacitance": 1e-3}))
    for session in (Session(runs=retuned.runs), other):
        assert "the settings of run 'First'" in export(session, "c", tmp_path / "c").summary
    with pytest.raises(InputError, match="another converter"):
        export(other, "firmware", tmp_path / "firmware")


def test_a_named_run_gets_the_present_trips(retuned, tmp_path):
    session = retuned.with_config(retuned.config.changed(link={"trip_current": 5.0}))
    assert "trips at 5 A and 60 V" in export(session, "firmware", tmp_path, name="First").summary
