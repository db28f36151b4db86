"""What stands beside a comparison of controllers: the published figures, the bound, and which runs compare."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TypeVar

from kmpc_core.modelling.compatibility import rig_differences
from kmpc_core.session.run import Run
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter, Objective
from kmpc_core.settings.scenario import Mismatch, Scenario
from kmpc_core.signals.bound import Bound, recovery_bound
from kmpc_core.signals.metrics import Metrics
from kmpc_core.signals.recording import Waveforms

AnyWaveforms = TypeVar("AnyWaveforms", bound=Waveforms)

PUBLISHED = {
    "kmpc-paper": {
        "voltage_error": "small",
        "power_factor": "0.99",
        "periods_over_limits": "1",
        "recovery_time": "about 50 ms",
    },
    "ida-pbc": {"voltage_error": "about 1.5 V", "power_factor": "0.93", "recovery_time": "about 50 ms"},
    "pi": {
        "voltage_error": "small",
        "power_factor": "0.97",
        "peak_current": "over 4 A",
        "recovery_time": "about 30 ms",
    },
}
"""What Hirose, Mochiyama and Susuki report from their real rig."""
BOUND_ROW = "physical bound"


def is_papers_experiment(config: Config) -> bool:
    same_rig = (config.converter, config.objective, config.mismatch) == (Converter(), Objective(), Mismatch())
    return same_rig and config.scenario.events == Scenario().events


def shared_bound(runs: Sequence[Run]) -> Bound | None:
    """The bound on recovery, if the runs all met one scenario on one converter, and it has one."""
    tasks = {
        (
            r.config.plant,
            r.config.objective,
            r.config.device.limit_includes_ripple,
            *r.config.scenario.timeline,
        )
        for r in runs
    }
    played = all(list(run.events) == run.config.scenario.timeline or run.fault for run in runs)
    if len(tasks) != 1 or not played:
        return None
    bound = recovery_bound(runs[0].config)
    return bound if math.isfinite(bound.flat_top) else None


def bound_note(runs: Sequence[Run]) -> str:
    """What the bound's row means. Empty if there is none."""
    if (bound := shared_bound(runs)) is None:
        return ""
    sinusoid = f"in {bound.sinusoid * 1e3:.1f} ms" if math.isfinite(bound.sinusoid) else "never"
    beaten = any(run.metrics.recovery_time < bound.flat_top for run in runs)
    return (
        f"The bound: within {runs[0].config.objective.current_limit:g} A, an ideal current source recovers in "
        f"{bound.flat_top * 1e3:.1f} ms with a flat top, and {sinusoid} with a sinusoid."
    ) + " It does not bind a run that passes the limit, or settles off the set-point." * beaten


def metrics_table(
    runs: Sequence[Run], names: Sequence[str] = (), *, with_bound: bool = False
) -> tuple[list[str], list[list[str]]]:
    """Headings and rows: one for each run and, under it, any that the paper published for it."""
    labels = {field.name: field.metadata["label"] for field in dataclasses.fields(Metrics)}
    # The limits on z bind only the paper's controller: another passes them well within the current limit.
    has_papers = any(run.controller == "kmpc-paper" for run in runs)
    shown = {
        "periods_over_limits": has_papers,
        "power": any(run.metrics.power < 0 for run in runs),
        "reactive_power": any(run.config.objective.reactive_power for run in runs),
    }
    names, rows = names or [name for name in labels if shown.get(name, True)], []
    if with_bound and (bound := shared_bound(runs)):
        recovery = Metrics(recovery_time=bound.flat_top).in_words()[labels["recovery_time"]]
        rows.append([BOUND_ROW, *(recovery * (name == "recovery_time") for name in names)])
    for run in runs:
        words = run.metrics.in_words()
        rows.append([run.name, *(words[labels[name]] for name in names)])
        if run.controller in PUBLISHED and is_papers_experiment(run.config):
            published = PUBLISHED[run.controller]
            rows.append([f"{run.controller}, published", *(published.get(name, "") for name in names)])
    return ["Controller", *(labels[name] for name in names)], rows


def by_rig(entries: Sequence[AnyWaveforms]) -> list[list[AnyWaveforms]]:
    """The entries in groups that ran on one converter, and so can share a plot."""
    groups: list[list[AnyWaveforms]] = []
    for entry in entries:
        if group := next((g for g in groups if not rig_differences(g[0].config, entry.config)), None):
            group.append(entry)
        else:
            groups.append([entry])
    return groups


def overlay_warnings(entries: Sequence[Waveforms]) -> list[str]:
    first, *others = (group[0] for group in by_rig(entries))
    return [
        f"{other.name!r} is of another converter than {first.name!r}: "
        f"{'; '.join(rig_differences(other.config, first.config).values())}. "
        "The limits drawn are those of the first run."
        for other in others
    ]


def run_warnings(runs: Sequence[Run]) -> list[str]:
    """What holds for all of them stands once, and the rest with its run's name."""
    each = [run.warnings for run in runs]
    shared = [text for text in each[0] if all(text in texts for texts in each)] if runs else []
    own = [
        f"{run.name}: {text}"
        for run, texts in zip(runs, each, strict=True)
        for text in texts
        if text not in shared
    ]
    return [*(overlay_warnings(runs) if runs else []), *shared, *own]
