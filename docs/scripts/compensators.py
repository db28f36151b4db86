"""Prints the table of inner-loop.md: what happens with each compensator switched off. It takes about a minute."""

import sys
from pathlib import Path

import numpy as np
from results import table

from kmpc_core import RunFault, rig_preset
from kmpc_core.settings.tuning import Device
from kmpc_drivers import run_scenario

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from conditions import MIXED_RIGS, direct_current, mixture, row

SWITCHES = [key for key in Device.model_fields if key.endswith(("_estimation", "_compensation"))]
FAST_SENSORS = [
    row(1).changed(converter=parts, simulator={"supply_bandwidth": bandwidth, "voltage_bandwidth": bandwidth})
    for parts in ({"supply_inductance": 0.2e-3}, {"supply_inductance": 1e-3}, {"esr": 0.05})
    for bandwidth in (None, 20e3, 8e3)
]
CONVERTERS = [
    *map(row, range(1, 14)),
    *(mixture(rig_preset(MIXED_RIGS[seed % 3]), seed) for seed in range(2000, 2030)),
    *FAST_SENSORS,
]


def figures(config):
    """Whether it faulted; the peak over the limit; THD and DC (%)."""
    period = 1 / config.converter.frequency
    try:
        run = run_scenario(config.changed(scenario={"settle": 40 * period, "duration": 6 * period}), "energy")
    except RunFault:
        return 1, np.nan, np.nan, np.nan
    if run.fault:
        return 1, np.nan, np.nan, np.nan
    peak = run.peak_current / config.objective.current_limit
    return 0, peak, 100 * run.metrics.current_thd, 100 * direct_current(run)


if __name__ == "__main__":
    rows = []
    for key in (None, *SWITCHES):
        off = {key: False} if key else {}
        faults, peaks, thd, direct = np.transpose([figures(each.changed(device=off)) for each in CONVERTERS])
        cells = [f"{faults.sum():.0f}", f"{(peaks > 1).sum()}", f"{np.nanmax(peaks):.2f}"]
        label = Device.info(key).label if key else "None"
        rows.append([label, *cells, f"{np.nanmax(thd):.1f}", f"{np.nanmax(direct):.1f}"])
    headings = [
        "Faults",
        "Over the limit",
        "Worst peak over the limit",
        "Worst THD (%)",
        "Worst DC (% of the limit)",
    ]
    table("Compensators", ["Switched off", *headings], rows)
