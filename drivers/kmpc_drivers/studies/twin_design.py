"""Designs that are made or tuned on the digital twin: the simulator, with a converter's measured values."""

import dataclasses
from collections.abc import Callable

from kmpc_core.arrays import Progress, no_progress
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import placed
from kmpc_core.errors import RunFault
from kmpc_core.session.run import CLEARLY_OVER, Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.reactive_power import displacement_factor
from kmpc_core.settings.scenario import Mismatch
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_core.signals.metrics import FAR_FROM_SET_POINT
from kmpc_drivers.running.executor import execute
from kmpc_drivers.running.job import Job
from kmpc_drivers.studies.experiments import Experiment

ON_THE_TWIN = "made on the digital twin"
IN_SIMULATION = "in the simulation on the digital twin, not on the converter"
_MOST_THD, _LEAST_POWER_FACTOR, _LOADED = 0.04, 0.996, 0.25  # the last of the limit, for those two to count
_MOST_TRIES, _WEIGHT_STEP, _OBSERVER_STEP = 4, 2.0, 2.0


Placing = Callable[[Design], Design]
"""From a design to the one that its target runs."""


def as_on_board(design: Design, *, holds_controller: bool) -> Design:
    return (
        placed(design)[0]
        if holds_controller
        else dataclasses.replace(design, config=design.config.on_hardware())
    )


def _sound(run: Run) -> bool:
    config, metrics = run.config, run.metrics
    loaded = abs(config.operating_point.current) > _LOADED * config.objective.current_limit
    least = _LEAST_POWER_FACTOR * displacement_factor(metrics.power, config.objective)
    clean = metrics.current_thd <= _MOST_THD and abs(metrics.power_factor) >= abs(least)
    return clean or not loaded


def tuned_on_twin(design: Design, placing: Placing = lambda design: design) -> tuple[Design, Run]:
    """With its run there. Tunings are simulated from fastest to slowest, and the first with a clean current is kept.

    A free search would spend the margins on what only the digital twin has.
    """
    first = design.config.fast_tuning
    for step in range(_MOST_TRIES):
        tuning = {
            "r1": first.r1 * _WEIGHT_STEP**step,
            "observer_speed": first.observer_speed / _OBSERVER_STEP**step,
        }
        design = dataclasses.replace(design, config=design.config.changed(fast_tuning=tuning))
        twin = dataclasses.replace(design, config=design.config.changed(mismatch=Mismatch()))
        try:
            run = execute(Job.run(placing(twin))).run()
        except RunFault as fault:
            raise RunFault(f"{IN_SIMULATION}, the start-up failed: {fault}") from None
        if _sound(run):
            break
    return design, dataclasses.replace(run, name="Predicted on the digital twin")


def trouble_in(run: Run) -> str:
    """Why a scenario that ran so on the digital twin should not run on the converter. Empty if it may."""
    metrics, objective = run.metrics, run.config.objective
    if run.fault:
        trouble = f"ends in a trip: {explained_fault(run)}"
    elif metrics.peak_current > CLEARLY_OVER * objective.current_limit:
        trouble = f"draws {metrics.peak_current:.3g} A, over the limit of {objective.current_limit:g} A"
    elif abs(metrics.final_error) > FAR_FROM_SET_POINT * objective.voltage:
        trouble = f"ends {abs(metrics.final_error):.3g} V from the set-point"
    else:
        return ""
    return f"Simulated on the digital twin, the scenario {trouble}."


def first_design(config: Config, progress: Progress = no_progress) -> Design:
    """kmpc-fast from a collection on the digital twin, for a converter of which there is only a recording."""
    model = Experiment(Session(config.changed(mismatch=Mismatch()))).model_for("kmpc-fast", progress)
    assert model is not None
    model = dataclasses.replace(
        model, name=f"Model {ON_THE_TWIN}", source="the digital twin, not the converter itself"
    )
    design = Design(
        name=f"kmpc-fast {ON_THE_TWIN}",
        config=config,
        controller="kmpc-fast",
        model=model,
        source=model.source,
    )
    return tuned_on_twin(design)[0]
