"""Prints the table of totem-pole designs in commissioning.md. It takes about a minute."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from charger_cases import CURRENT_LIMIT, DESIGNS, commissioned, nameplate, on_the_bench, steady_run

LOADS = (0.1, 0.3, 1.0)


def line(name):
    true = on_the_bench(name)
    work, peak = commissioned(true, nameplate(true))
    if not work.passed:
        return f"| {name} | {work.failure} |"
    runs = [steady_run(work.session, true, load) for load in LOADS]
    errors = [
        work.estimate.converter[key] / getattr(true.plant, key) - 1 for key in ("inductance", "capacitance")
    ]
    cells = (
        *(f"{error:+z.1%}" for error in errors),
        f"{max(peak, *(run.peak for run in runs)) / CURRENT_LIMIT:.2f}",
        *(run.fault or f"{run.thd:.1%}, {run.power_factor:.3f}" for run in runs),
    )
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    headings = ["Design", "L", "C", "Peak", *(f"THD and power factor at {load:.0%}" for load in LOADS)]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in DESIGNS:
        print(line(name), flush=True)
