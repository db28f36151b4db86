"""A journal with JSON that is nested too deeply, or with a number too large for a float."""

import json

import pytest

from kmpc_core import save_session

HUGE, DEEP, ENDLESS = "9" * 400, "[" * 400 + "]" * 400, "[" * 100_000
NOTES = {
    "endless": ENDLESS,
    "huge time": f'{{"event": {{"time": {HUGE}, "load_power": 1}}}}',
    "deep load": f'{{"event": {{"time": 0, "load_power": {DEEP}}}}}',
    "huge count": f'{{"delivery": [{HUGE}]}}',
    "infinite count": '{"delivery": [1e999]}',
    "huge delay": f'{{"delivery": [1, 1, {HUGE}]}}',
    "huge fault": f'{{"fault": {HUGE}}}',
    "deep fault": f'{{"fault": {DEEP}}}',
}


@pytest.mark.parametrize("note", NOTES)
def test_a_damaged_note_does_not_cost_the_samples(workspace, note, tmp_path):
    with (workspace.journals[0] / "notes.jsonl").open("a") as notes:
        notes.write(NOTES[note] + "\n")
    session, problems = workspace.recover()
    (run,) = session.runs
    assert (problems, len(run.t), len(run.events), run.fault, run.delivery.late) == ([], 600, 2, "", 0)
    save_session(session, tmp_path / "s.mat")


@pytest.mark.parametrize("value", [HUGE, DEEP, ENDLESS], ids=["huge", "deep", "endless"])
@pytest.mark.parametrize("key", ["version", "name", "model.A", "model_origin.name", "config.simulator.seed"])
def test_a_damaged_job_is_recovered_or_named(workspace, key, value, tmp_path):
    path, (*parents, last) = workspace.journals[0] / "job.json", key.split(".")
    fields = section = json.loads(path.read_text())
    for parent in parents:
        section = section[parent]
    section[last] = "damaged"
    path.write_text(json.dumps(fields).replace('"damaged"', value))
    session, problems = workspace.recover()
    assert len(session.runs) + len(problems) == 1
    save_session(session, tmp_path / "s.mat")
