"""A whole qualification on the simulator, on all cores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmpc_core.arrays import Progress, no_progress, part_of
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.qualification.cases import LOAD_SHARES, PHASES, at_load, cases, delayed
from kmpc_core.qualification.results import Disturbance, LoadPoint, Qualification
from kmpc_core.signals.alignment import PhaseGrid
from kmpc_core.signals.harmonics import current_harmonics
from kmpc_core.signals.metrics import STEADY_PERIODS, power_factor, rms
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.studies.batch import Batch, trial_of
from kmpc_drivers.studies.responses import simulated_impedance, simulated_loop_gain


def steady_point(design: Design) -> LoadPoint:
    """From the true signals in every carrier period, since a run's own samples would alias."""
    from kmpc_drivers.simulated import SimulatedDriver  # loads numba

    log, frequency = MemoryLog(), design.config.plant.frequency
    loop = Loop(Job.run(design), log)
    if fault := loop.run(log_windows=log.add_windows):
        return LoadPoint(1.0, fault=fault)
    assert isinstance(loop.driver, SimulatedDriver)
    t, i, vac = loop.driver.rig.recent(STEADY_PERIODS + 1).T
    turns = (t - t[0]) * frequency
    grid, whole = PhaseGrid(t, turns, max(int(turns[-1]), 1), 1), turns < max(int(turns[-1]), 1)
    found = current_harmonics((t, i), grid, rms(vac[whole]), float(np.mean(vac[whole] * i[whole])))
    return LoadPoint(1.0, abs(power_factor(vac[whole], i[whole])), found)


def _qualified(batch: Batch, design: Design, progress: Progress) -> Qualification:
    config = design.config
    tried = cases(config)
    tasks: list[tuple[Callable[[Design], Any], Design]] = [
        (simulated_loop_gain, design),
        (simulated_impedance, design),
        *((steady_point, replace(design, config=at_load(config, share))) for share in LOAD_SHARES),
        *(
            (trial_of, replace(design, config=delayed(case.config, phase)))
            for case in tried
            for phase in PHASES
        ),
    ]
    found = iter(batch.each(tasks, progress))
    return Qualification(
        design,
        next(found),
        next(found),
        tuple(next(found)._replace(share=share) for share in LOAD_SHARES),
        tuple(Disturbance(case, tuple(next(found) for _ in PHASES)) for case in tried),
    )


def qualify(designs: Sequence[Design], progress: Progress = no_progress) -> list[Qualification]:
    for design in designs:
        design.build()  # a tuning that cannot run at all gets its own error
    with Batch() as batch:
        return [
            _qualified(batch, design, part_of(progress, k, len(designs))) for k, design in enumerate(designs)
        ]
