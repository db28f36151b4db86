"""Prints the table of topologies.md: `kmpc-fast` on rows 1 to 13 of each topology, and on 200 mixtures."""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from results import table

from kmpc_core import RunFault

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from conditions import TOPOLOGIES, as_bridge, bridge_mixture, row, swing, tried, true_peak

MIXTURES = range(8000, 8200)
LIMIT_CYCLE = 0.005  # swing of the bus's mean, over the set-point


def figures(config):
    """Whether it faulted, the peak over the limit from the first start-up on, the swing, and the THD (%)."""
    period = 1 / config.converter.frequency
    brief = config.changed(
        scenario={"settle": 15 * period, "duration": 15 * period},
        excitation={"periods": 60, "test_periods": 0},
    )
    try:
        session = tried(brief, "kmpc-fast")
    except RunFault:
        return 1, np.nan, np.nan, np.nan
    run = session.runs[0]
    return (
        bool(run.fault),
        true_peak(session) / config.objective.current_limit,
        swing(run),
        100 * run.metrics.current_thd,
    )


def summary(label, found):
    faults, peaks, swings, thd = np.transpose(found)
    counts = [len(found), faults.sum(), (swings > LIMIT_CYCLE).sum(), (peaks > 1).sum()]
    return [label, *(f"{count:.0f}" for count in counts), f"{np.nanmax(peaks):.3f}", f"{np.nanmax(thd):.1f}"]


if __name__ == "__main__":
    sets = {
        f"Rows 1 to 13, {topology}": [
            as_bridge(row(n), topology, single_legs=n % 2 == 0) for n in range(1, 14)
        ]
        for topology in TOPOLOGIES
    } | {"Mixtures of topology, divider and parts": [bridge_mixture(seed) for seed in MIXTURES]}
    with get_context("spawn").Pool() as workers:
        rows = [summary(label, workers.map(figures, configs, 1)) for label, configs in sets.items()]
    headings = [
        "Cases",
        "Faults",
        "Limit cycles",
        "Over the limit",
        "Worst peak over the limit",
        "Worst THD (%)",
    ]
    table("Topologies", ["Converters", *headings], rows)
