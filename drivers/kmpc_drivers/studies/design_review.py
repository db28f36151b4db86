"""A review of a design that also runs it, since the model alone can be wrong about the converter."""

import math

import numpy as np

from kmpc_core.arrays import Progress, no_progress
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.control.review import Finding, Review, review_design
from kmpc_core.errors import InputError, RunFault
from kmpc_core.session.run import Run
from kmpc_core.settings.reactive_power import least_power_factor
from kmpc_core.settings.scenario_checks import power_warnings, scenario_warnings
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_drivers.running.executor import execute
from kmpc_drivers.running.job import Job

_TOPIC = "Simulated closed loop"
_NOTABLE_ERROR = 0.01  # of the set-point


def _judge(run: Run) -> list[Finding]:
    metrics, objective = run.metrics, run.config.objective
    bad = [f"It ends in a fault: {explained_fault(run)}."] if run.fault else run.unrest
    if metrics.power_factor < (least := least_power_factor(metrics.power, objective)):
        bad.append(f"Its power factor is {metrics.power_factor:.3f}, under the {least:.3g} asked for.")
    warnings = run.reactive_power_missed
    if metrics.peak_current > objective.current_limit:
        warnings.append(
            f"Its current peaks at {metrics.peak_current:.3g} A, over the limit of {objective.current_limit:g} A."
        )
    if not bad and abs(metrics.final_error) > _NOTABLE_ERROR * objective.voltage:
        warnings.append(f"It settles {abs(metrics.final_error):.3g} V from the set-point.")
    if bad or warnings:
        return [Finding(_TOPIC, "bad" if bad else "warning", " ".join(bad + warnings))]
    recovery = f", and recovers in {metrics.recovery_time * 1e3:.3g} ms" * math.isfinite(
        metrics.recovery_time
    )
    text = f"It settles at power factor {metrics.power_factor:.4f}, peaks at {metrics.peak_current:.3g} A{recovery}."
    return [Finding(_TOPIC, "good", text)]


def review(design: Design, progress: Progress = no_progress) -> Review:
    config = design.config
    problem = review_design(design.model, config) if design.model else Review([], np.zeros(0, np.complex128))
    try:
        closed_loop = _judge(execute(Job.run(design), progress).run())
    except (InputError, RunFault) as error:
        closed_loop = [Finding(_TOPIC, "bad", f"It cannot run: {error}.")]
    scenario = [
        Finding("Scenario", "warning", text) for text in scenario_warnings(config) + power_warnings(config)
    ]
    load = ProcessorLoad.of(design)
    processor = Finding("Processor load", "good" if load.fits else "warning", load.text)
    return Review([*closed_loop, *problem.findings, processor, *scenario], problem.poles)
