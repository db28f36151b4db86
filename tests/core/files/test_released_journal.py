"""What a crash left on disk before an upgrade is still recovered after it."""

import numpy as np
import pytest

from kmpc_core import load_session, save_session
from kmpc_drivers.running.journal import INTERRUPTED
from support import assert_same


def test_a_journal_of_version_1_gives_the_run_that_its_release_read(workspace, tmp_path):
    session, problems = workspace.recover()
    (run,) = session.runs
    assert (problems, run.fault, run.controller, run.model.inputs) == ([], "", "kmpc-fast", "current")
    assert (len(run.t), len(run.steps["t"]), run.checksum) == (600, 60, "b9e4fa99")
    assert [(event.time, event.load_power) for event in run.events] == [(0.034, 100), (0.054, 25)]
    assert (run.metrics.peak_current, run.metrics.power_factor) == pytest.approx((3.886276, 0.999508))
    assert not run.config.device.limit_includes_ripple
    save_session(session, tmp_path / "s.mat")
    assert_same(load_session(tmp_path / "s.mat"), session)


def test_a_torn_one_gives_its_whole_rows(workspace):
    (whole,), (journal,) = workspace.recover()[0].runs, workspace.journals
    samples = (journal / "samples.f64").read_bytes()
    (journal / "samples.f64").write_bytes(samples[: len(samples) // 2 + 13])
    (journal / "notes.jsonl").write_bytes((journal / "notes.jsonl").read_bytes()[:-5])
    (torn,) = workspace.recover()[0].runs
    assert torn.fault == INTERRUPTED
    np.testing.assert_array_equal([torn.i, torn.v], [whole.i[:300], whole.v[:300]])
