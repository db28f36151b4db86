"""Many windows at once give the run that one window at a time gives."""

import numpy as np
import pytest

import conditions
from kmpc_core import Config
from kmpc_core.control.controllers.catalogue import Design
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop
from kmpc_drivers.running.outcome import MemoryLog
from support import ROUNDING, assert_same

EVENTS = [
    {"time": 0.034, "load_power": 100.0},
    {"time": 0.054, "load_power": 25.0},
    {"time": 0.2, "voltage": 50.0},
]
CONFIGS = {
    "ideal": Config(),
    "late": Config(simulator={"latency": 0.003}),
    "a board with a slow supply": conditions.row(4).changed(mismatch={"frequency": 48.5}),
    "tripping": conditions.row(1).changed(link={"trip_voltage": 50.2}),
}


@pytest.mark.parametrize("case", CONFIGS)
@pytest.mark.parametrize("controller", ["kmpc-fast", "kmpc-paper", "pi-tuned"])
def test_a_run_on_the_fast_path_is_the_stepped_one(full_session, controller, case):
    model = next(run.model for run in full_session.runs if run.controller == controller)
    config = CONFIGS[case].changed(scenario={"settle": 0.7, "duration": 0.4, "events": EVENTS})
    job, runs = Job.run(Design.of(config, controller, model)), []
    for fast in (False, True):
        log = MemoryLog()
        runs.append(log.outcome(job, Loop(job, log).run(log_windows=log.add_windows if fast else None)).run())
    stepped, log_windows = (
        [r.signals, r.steps | {"solve_time": 0}, r.events, r.fault, r.metrics] for r in runs
    )
    assert_same(log_windows, stepped, within=100 * ROUNDING)
    assert bool(runs[0].fault) == (case == "tripping")
    assert np.isnan(runs[1].steps["solve_time"]).mean() > 0.2  # so many windows were log_windows
