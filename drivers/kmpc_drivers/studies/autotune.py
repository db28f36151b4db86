"""A search for the tuning that does best over several scenarios."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from kmpc_core.arrays import Progress, no_progress
from kmpc_core.control.controllers.catalogue import TUNING_SECTIONS, Design
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import Mode, scaled_gains
from kmpc_core.qualification.loop_gain import Margins
from kmpc_core.settings.config import Config
from kmpc_core.settings.presets import scenario_preset
from kmpc_core.settings.reactive_power import displacement_factor
from kmpc_core.signals.metrics import Metrics
from kmpc_drivers.studies.batch import Batch
from kmpc_drivers.studies.responses import simulated_loop_gain

SEARCHED = {
    "kmpc-fast": ("r1", "r2", "q2", "observer_speed"),
    "kmpc-paper": ("r1", "r2", "q2", "horizon"),
    "energy": ("response", "load_window", "integral_time"),
    "pi": ("voltage_kp", "voltage_ki", "current_kp"),
    "pi-tuned": ("voltage_kp", "voltage_ki", "current_kp"),
}
_RANGES = {
    "observer_speed": (1e-3, 100.0),
    "response": (0.1, 50.0),
    "load_window": (0.1, 2.0),
    "integral_time": (1.0, 1e4),
}
_PRESETS = ("step", "dump", "sag", "set-point")  # tried beside the configured scenario
_SETTLING_PERIODS = 40
_FACTORS = (4.0, 3.0, 2.0, 1.5, 1.25)  # by which each round tries every setting up and down
_FAILED = 100.0


@dataclass(frozen=True)
class Tuned:
    config: Config
    changes: dict[str, float]
    cost_before: float
    cost_after: float


def cost(metrics: Metrics, config: Config) -> float:
    """Recovery in supply periods, plus 1 for each 0.1% of voltage error, 0.01 of power factor lost, and
    10% of current over the limit."""
    periods = metrics.recovery_time * config.converter.frequency if config.scenario.timeline else 0.0
    error = (abs(metrics.voltage_error) + abs(metrics.final_error)) / (2e-3 * config.objective.voltage)
    excess = max(metrics.peak_current / config.objective.current_limit - 1, 0.0) / 0.1
    total = (
        periods
        + error
        + excess
        + (displacement_factor(metrics.power, config.objective) - metrics.power_factor) / 0.01
    )
    return min(total, _FAILED) if math.isfinite(total) else _FAILED


def _present_values(design: Design) -> dict[str, float]:
    values = getattr(design.config, TUNING_SECTIONS[design.controller]).model_dump(exclude_none=True)
    if design.controller in ("pi", "pi-tuned"):
        values = scaled_gains(design.config, Mode.PI if design.controller == "pi" else Mode.PI_TUNED) | values
    return {key: values[key] for key in SEARCHED[design.controller]}


def _scaled(key: str, value: float, factor: float) -> float:
    if key == "horizon":
        return min(max(round(value * math.sqrt(factor)), 1), 40)
    lowest, highest = _RANGES.get(key, (1e-6, 1e9))
    return float(f"{min(max(value * factor, lowest), highest):.3g}")


def _keeps_margins(found: Margins, first: Margins, config: Config) -> bool:
    """Those of the qualification, or those that it began with if they were less."""
    limits = config.qualify
    if math.isnan(found.gain_margin_db):
        return math.isnan(first.gain_margin_db)
    return not (
        found.gain_margin_db < np.fmin(limits.gain_margin, first.gain_margin_db)
        or found.phase_margin_deg < np.fmin(limits.phase_margin, first.phase_margin_deg)
    )


def auto_tune(design: Design, progress: Progress = no_progress) -> Tuned:
    """A pattern search from the present tuning. It never returns a worse one, nor spends the margins."""
    if design.controller not in SEARCHED:
        raise InputError(f"{design.controller} has no weights or gains to tune")
    design.build()  # a tuning that cannot run at all gets its own error
    base, section = design.config, TUNING_SECTIONS[design.controller]
    settle = min(base.scenario.settle, _SETTLING_PERIODS / base.converter.frequency)
    scenarios = [base.scenario, *(scenario_preset(name, base) for name in _PRESETS)]
    scenarios = [scenario.changed(settle=settle) for scenario in scenarios]

    def costs(candidates: list[dict[str, float]], done: float, share: float) -> list[float]:
        configs = [base.changed(scenario=s, **{section: values}) for values in candidates for s in scenarios]
        designs = [dataclasses.replace(design, config=config) for config in configs]
        metrics = batch.metrics(designs, lambda fraction: progress(done + share * fraction))
        return list(
            np.reshape(
                [cost(m, c) for m, c in zip(metrics, configs, strict=True)], (len(candidates), -1)
            ).mean(axis=1)
        )

    def margins(candidates: list[dict[str, float]], done: float) -> list[Margins]:
        designs = [
            dataclasses.replace(design, config=base.changed(**{section: values})) for values in candidates
        ]
        found = batch.each([(simulated_loop_gain, each) for each in designs], lambda _: progress(done))
        return [loop.margins for loop in found]

    first = best = _present_values(design)
    reset = base.changed(**{section: type(getattr(base, section))()})
    usual = _present_values(dataclasses.replace(design, config=reset))
    with Batch() as batch:
        before = lowest = costs([first], 0.0, 0.0)[0]
        at_first = margins([first], 0.0)[0]
        for number, factor in enumerate(_FACTORS):
            moves = [{key: _scaled(key, best[key], f)} for key in best for f in (factor, 1 / factor)]
            # A tuning far from the usual one may have poor margins on every small step towards it.
            moves += [{key: usual[key]} for key in best if number == 0 and usual[key] != best[key]]
            results = costs([best | move for move in moves], number / len(_FACTORS), 0.9 / len(_FACTORS))
            gains = sorted(
                (pair for pair in zip(results, moves, strict=True) if pair[0] < 0.99 * lowest),
                key=lambda p: -p[0],
            )
            done = (number + 0.9) / len(_FACTORS)
            kept = margins([best | move for _, move in gains], done)
            gains = [
                gain for gain, found in zip(gains, kept, strict=True) if _keeps_margins(found, at_first, base)
            ]
            if gains:  # all the helpful moves together, unless the best one alone does better
                together = best | {key: value for _, move in gains for key, value in move.items()}
                joint = costs([together], done, 0.0)[0]
                if joint < gains[-1][0] and _keeps_margins(margins([together], done)[0], at_first, base):
                    lowest, best = joint, together
                else:
                    lowest, best = gains[-1][0], best | gains[-1][1]
    changes = {key: value for key, value in best.items() if value != first[key]}
    return Tuned(base.changed(**{section: changes}), changes, float(before), float(lowest))
