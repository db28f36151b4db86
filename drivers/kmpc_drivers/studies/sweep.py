"""How a fixed design fares over part tolerances, loads, supplies and the phase of the disturbance."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmpc_core.arrays import Array, Progress, no_progress
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.qualification.cases import PHASES, SETTLING_PERIODS, delayed, off_design
from kmpc_core.settings.config import Config
from kmpc_core.settings.presets import scenario_preset, sustained_power
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.metrics import Metrics
from kmpc_drivers.studies.batch import Batch


@dataclass(frozen=True)
class Sweep:
    cases: list[str]
    phases: tuple[float, ...]
    metrics: list[list[Metrics]]  # case × phase

    def grid(self, metric: str) -> Array:
        return np.array([[getattr(cell, metric) for cell in row] for row in self.metrics])


def sweep_cases(config: Config) -> dict[str, Config]:
    """The configured scenario on plants that differ from the design, and other disturbances of the design."""
    rig, start = config.converter, scenario_preset("step", config).events[0].time

    def step(**change: float) -> dict[str, Any]:
        return {"scenario": {"events": (Event.parse({"time": start, **change}),)}}

    changes: dict[str, dict[str, Any]] = {
        "As designed": {},
        **{name: {"mismatch": off} for name, off in off_design(config).items()},
        "Load dump": step(load_power=0.0) if rig.load_power else step(conductance=rig.conductance / 2),
        "Whole load lost": step(load_power=0.0, conductance=0.0),
        "Heavier load": step(load_power=sustained_power(config)),
        "Load near the limit": step(load_power=sustained_power(config, 0.85)),
        "10% sag": step(supply_rms=0.9 * rig.supply_rms),
        "5% swell": step(supply_rms=1.05 * rig.supply_rms),
    }
    settled = config.changed(
        scenario={"settle": min(config.scenario.settle, SETTLING_PERIODS / rig.frequency)}
    )
    return {name: settled.changed(**change) for name, change in changes.items()}


def sweep(design: Design, progress: Progress = no_progress, phases: Sequence[float] = PHASES) -> Sweep:
    design.build()  # a tuning that cannot run at all gets its own error
    cases = sweep_cases(design.config)
    designs = [
        dataclasses.replace(design, config=delayed(c, phase)) for c in cases.values() for phase in phases
    ]
    with Batch() as batch:
        metrics = batch.metrics(designs, progress)
    return Sweep(
        list(cases),
        tuple(phases),
        [metrics[k : k + len(phases)] for k in range(0, len(metrics), len(phases))],
    )
