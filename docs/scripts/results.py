"""Prints the tables of paper.md and results.md, and the margins of qualify.md."""

from multiprocessing import get_context

import numpy as np

from kmpc_core import Config, Session, rig_preset
from kmpc_core.control.controllers.catalogue import TUNING_SECTIONS, Design
from kmpc_core.settings.presets import RIGS
from kmpc_drivers import compare, qualify, run_scenario
from kmpc_drivers.studies.experiments import Experiment
from kmpc_drivers.studies.sweep import sweep

SEEDS = range(10)
SWITCHED = Config().changed(simulator={"model": "switched"})
LIMITED = SWITCHED.changed(device={"guard": True})
HEADINGS = [
    "Voltage error (V)",
    "Power factor",
    "THD (%)",
    "Peak current (A)",
    "Recovery (ms)",
    "Periods past z limits",
]


def table(title, headings, rows):
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(row), "|")


def spread(values, digits):
    low, high = (f"{x:z.{digits}f}" for x in (np.min(values), np.max(values)))
    return "never" if np.isnan(values).any() else low if low == high else f"{low} to {high}"


def one_seed(config, name, limited_in_run, seed):
    experiment = Experiment(Session(config.changed(simulator={"seed": seed})))
    experiment.model_for(name)
    session = experiment.session
    session = compare(session.with_config(session.config.changed(device={"guard": limited_in_run})), [name])
    m = session.runs[0].metrics
    collection = max((recording.peak_current for recording in session.recordings), default=np.nan)
    figures = abs(m.voltage_error), m.power_factor, 100 * m.current_thd, m.peak_current, 1e3 * m.recovery_time
    return *figures, m.periods_over_limits, collection


def over_seeds(title, cases):
    rows = []
    with get_context("spawn").Pool() as pool:
        for label, (config, name) in cases.items():
            figures = np.transpose(
                pool.starmap(one_seed, [(config, name, "limiter" in label, seed) for seed in SEEDS])
            )
            cells = [
                spread(values, digits) for values, digits in zip(figures, (3, 4, 1, 2, 1, 0, 2), strict=True)
            ]
            rows.append([label, *cells[:-1], cells[-1].replace("never", "")])
    table(title, ["Controller", *HEADINGS, "Peak in collection (A)"], rows)


def robustness():
    model = Experiment(Session(SWITCHED)).model_for("kmpc-fast")
    fast, rival = (
        sweep(Design(name=n, config=SWITCHED, controller=n, model=model)) for n in ("kmpc-fast", "pi-tuned")
    )
    columns = [(1e3 * s.grid("recovery_time"), 1) for s in (fast, rival)]
    columns += [(s.grid("peak_current").max(axis=1), 2) for s in (fast, rival)]
    columns += [(np.abs(fast.grid("final_error")).max(axis=1), 3)]
    rows = [
        [case, *(spread(grid[k], digits) for grid, digits in columns)] for k, case in enumerate(fast.cases)
    ]
    headings = [
        "Case",
        "Recovery, K-MPC (ms)",
        "Recovery, PI (ms)",
        "Peak, K-MPC (A)",
        "Peak, PI (A)",
        "Final error, K-MPC (V)",
    ]
    table("Robustness", headings, rows)
    edges = {f"C × {f}": {"mismatch": {"capacitance": f * 4560e-6}} for f in (0.5, 1.5)}
    edges |= {f"L × {f}": {"mismatch": {"inductance": f * 1e-3}} for f in (0.5, 2.0)}
    edges |= {
        f"Set-point to {v} V": {"scenario": {"events": [{"time": 0.034, "voltage": v}]}} for v in (45, 50, 54)
    }
    edges |= {f"Latency {1e3 * s:g} ms": {"simulator": {"latency": s}} for s in (0.002, 0.01, 0.02)}
    edges |= {"5% fifth harmonic": {"simulator": {"harmonic_5": 0.05}}}
    rows = []
    for label, change in edges.items():
        pair = [
            run_scenario(SWITCHED.changed(**change), name, model).metrics
            for name in ("kmpc-fast", "pi-tuned")
        ]
        figures = (
            [(1e3 * m.recovery_time, 1) for m in pair]
            + [(m.peak_current, 2) for m in pair]
            + [(m.power_factor, 4) for m in pair]
        )
        rows.append([label, *(spread([value], digits) for value, digits in figures)])
    table("Beyond the sweep", [*headings[:5], "Power factor, K-MPC", "Power factor, PI"], rows)


def adaptation():
    safe = Config().changed(excitation={"recipe": "safe"}, device={"guard": True})
    cases = [
        ("kmpc-paper", Config(), "kmpc-paper"),
        ("kmpc-paper, current limiter", safe, "kmpc-paper"),
        ("kmpc-fast", Config(), "kmpc-fast"),
    ]
    rows = []
    for label, config, name in cases:
        model = Experiment(Session(config)).model_for(name)
        for plant, mismatch in (("supply +5%", {"supply_rms": 29.4}), ("r × 3", {"resistance": 0.24})):
            changed = config.changed(mismatch=mismatch, scenario={"settle": 6.0})
            pair = [
                run_scenario(changed.changed(**{TUNING_SECTIONS[name]: {"adapt": on}}), name, model).metrics
                for on in (False, True)
            ]
            rows.append([label, plant, *(f"{m.voltage_error:z.3f} V, {m.power_factor:.4f}" for m in pair)])
    table("Adaptation", ["Controller", "Plant", "Fixed model", "Adapting"], rows)


def presets():
    rows = []
    for rig, title in RIGS.items():
        for run in (
            compare(Session(rig_preset(rig)), ["kmpc-fast", "energy", "kmpc-paper", "pi-tuned"]).runs
            if rig not in ("paper", "usual-lab")
            else ()
        ):
            words = list(run.metrics.in_words().values())
            rows.append([title, run.controller, *words[:2], *words[3:5]])
    table("Presets", ["Rig", "Controller", "Voltage error", "Power factor", "Peak current", "Recovery"], rows)


def margins():
    rows = []
    for name in ("kmpc-fast", "energy", "pi-tuned", "pi"):
        found = qualify(Config(), name)
        loop, passed = found.voltage_loop, sum(check.passed for check in found.checks)
        figures = loop.crossover_hz, loop.gain_margin_db, loop.phase_margin_deg
        rows.append([f"`{name}`", *(f"{x:.1f}" for x in figures), f"{passed} of {len(found.checks)}"])
    headings = ["Controller", "Crossover (Hz)", "Gain margin (dB)", "Phase margin (°)", "Checks passed"]
    table("Margins", headings, rows)


if __name__ == "__main__":
    over_seeds("The paper's experiment", {f"`{n}`": (Config(), n) for n in ("kmpc-paper", "ida-pbc", "pi")})
    over_seeds(
        "Beyond the paper",
        {
            "`kmpc-fast`": (SWITCHED, "kmpc-fast"),
            "`energy`": (SWITCHED, "energy"),
            "`pi-tuned`": (SWITCHED, "pi-tuned"),
            "`kmpc-paper`, current limiter and safe collection": (LIMITED, "kmpc-paper"),
            "`kmpc-paper`, current limiter in the run only": (SWITCHED, "kmpc-paper"),
            "`pi`, current limiter": (LIMITED, "pi"),
            **{
                f"Usual lab: `{n}`": (rig_preset("usual-lab"), n) for n in ("kmpc-fast", "energy", "pi-tuned")
            },
        },
    )
    robustness()
    adaptation()
    presets()
    margins()
