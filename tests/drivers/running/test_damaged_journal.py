"""Text in a journal that is nested too deeply for the JSON reader."""

import numpy as np
import pytest

from kmpc_core import Config, InputError
from kmpc_core.control.controllers.catalogue import Design
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.journal import Journal, read_journal
from kmpc_drivers.running.loop import Loop


def test_it_costs_a_note_and_not_the_samples_and_is_named_in_the_job(tmp_path):
    job, folder = (
        Job.run(Design.of(Config().changed(scenario={"settle": 0, "duration": 0.02}), "pi")),
        tmp_path / "j",
    )
    journal = Journal(folder, job)
    journal.close(Loop(job, journal).run(), np.zeros((0, 3)))
    (folder / "notes.jsonl").write_text("[" * 100_000 + "\n")
    assert len(read_journal(folder).rows) == 100
    (folder / "job.json").write_text("[" * 100_000)
    with pytest.raises(InputError, match="cannot read the journal"):
        read_journal(folder)
