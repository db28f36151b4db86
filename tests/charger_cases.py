"""Two published totem-pole designs as they are on a bench, and their commissioning on the stand-in board."""

import contextlib
from typing import NamedTuple

from boards import Bench, BenchExecutor, SoftBoard
from conditions import as_on_a_board
from kmpc_core import Config
from kmpc_core.signals.metrics import STEADY_PERIODS, power_factor, thd
from kmpc_drivers.studies.experiments import Experiment

RATED_POWER, CURRENT_LIMIT = 3300.0, 28.0
_STOPPING_PERIODS = 5  # at the end of a run, in which the gates may be off
DESIGNS = {  # carrier, control frequency, bus, L, C
    "On-board charger": (65e3, 32.5e3, 400.0, 300e-6, 1.2e-3),
    "TI TIDM-02008": (100e3, 25e3, 380.0, 478e-6, 880e-6),
}


def on_the_bench(name, load=0.5, seed=0):
    """With the input filter, saturation, sensors and distortion of conditions 4 and 7, per unit of this design."""
    carrier, control, voltage, inductance, capacitance = DESIGNS[name]
    ohms, henries, pace = 230 / CURRENT_LIMIT / 7, inductance / 1e-3, carrier / 20e3
    config = Config(
        converter={
            "supply_rms": 230.0,
            "topology": "totem-pole",
            "switching_frequency": carrier,
            "control_frequency": control,
            "inductance": inductance,
            "capacitance": capacitance,
            "resistance": 0.06,
            "dead_time": 50e-9,
            "conductance": 0.0,
            "load_power": load * RATED_POWER,
            "saturation": 0.75,
            "esr": 0.03 * ohms,
            "supply_inductance": 0.5e-3 * henries,
            "supply_resistance": 0.05 * ohms,
            "supply_damping": 100 * henries * pace,
            "input_capacitance": 4.7e-6 / (henries * pace**2),
            "slow_leg_capacitance": 1e-9,
            "slow_leg_delay": 1e-6,
        },
        objective={"voltage": voltage, "current_limit": CURRENT_LIMIT},
        simulator={
            "word_length": 12,
            "current_noise": 0.02 * CURRENT_LIMIT / 4,
            "voltage_noise": 0.04 * voltage / 48,
            "current_bandwidth": 100e3 * pace,
            "voltage_bandwidth": 3e3 * pace,
            "supply_bandwidth": 3e3 * pace,
            "current_offset": 0.01 * CURRENT_LIMIT,
            "supply_gain_error": 0.02,
            "voltage_gain_error": -0.005,
            "harmonic_3": 0.01,
            "harmonic_5": -0.03,
        },
        scenario={"events": ()},
    )
    return as_on_a_board(config, seed)


def nameplate(true):
    """All that commissioning is told."""
    keys = {"supply_rms", "frequency", "topology", "switching_frequency", "control_frequency"}
    converter = true.converter.model_dump(include=keys) | {"conductance": 0.0}
    return Config(converter=converter, objective=true.objective, scenario={"events": ()})


def commissioned(true, typed):
    """The commissioning, and the largest true current (A) while the bridge switched."""
    with contextlib.closing(Bench(SoftBoard(true))) as bench:
        return bench.commission(typed), bench.board.peak


class SteadyFigures(NamedTuple):
    """Of the true current from the supply, before the input filter."""

    fault: str
    peak: float  # A, in the inductor, with the ripple
    thd: float
    power_factor: float


def steady_run(session, true, load):
    """The commissioned kmpc-fast, on a board with that converter. It starts as commissioned, then takes the load."""
    rig = true.converter
    events = [{"time": 0.0, "load_power": load * RATED_POWER}]
    scenario = {"settle": 20 / rig.frequency, "duration": 40 / rig.frequency, "events": events}
    session = session.with_config(session.config.changed(scenario=scenario))
    with contextlib.closing(Bench(SoftBoard(true))) as bench:
        run = Experiment(session, True, BenchExecutor(bench)).run("kmpc-fast")
        count = round(STEADY_PERIODS * rig.interrupt_frequency / rig.frequency)
        _, i, vac = bench.board.rig.recent(STEADY_PERIODS + _STOPPING_PERIODS)[:count].T
        return SteadyFigures(run.fault, bench.board.peak, thd(i, STEADY_PERIODS), power_factor(vac, i))
