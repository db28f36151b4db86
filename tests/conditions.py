"""Converters as they are on a bench: eighteen conditions, and random mixtures of them on any rig."""

import numpy as np

from kmpc_core import Config, Session, rig_preset
from kmpc_core.settings.presets import scenario_preset
from kmpc_core.signals.metrics import STEADY_PERIODS, final_swing
from kmpc_drivers.studies.experiments import Experiment

SENSORS = {"current_bandwidth": 100e3, "voltage_bandwidth": 3e3, "supply_bandwidth": 3e3, "word_length": 12}
_LAB = {
    "supply_inductance": 0.3e-3,
    "supply_resistance": 0.05,
    "saturation": 0.75,
    "esr": 0.03,
    "dead_time": 600e-9,
}
_LAB_SENSORS = {
    "harmonic_3": 0.01,
    "harmonic_5": -0.03,
    "supply_gain_error": 0.02,
    "voltage_gain_error": -0.005,
    "current_offset": 0.04,
}
_FILTER = {
    "supply_inductance": 0.5e-3,
    "supply_damping": 100.0,
    "supply_resistance": 0.05,
    "input_capacitance": 4.7e-6,
}
MIXED_RIGS = ("paper", "rectifier-230v", "aircraft-400hz")
TOPOLOGIES = ("bipolar", "unipolar", "totem-pole")
US_MAINS = Config().changed(
    converter={
        "supply_rms": 120.0,
        "frequency": 60.0,
        "inductance": 478e-6,
        "capacitance": 880e-6,
        "switching_frequency": 100e3,
        "dead_time": 100e-9,
        "conductance": 0.0,
        "load_power": 1000.0,
    },
    objective={"voltage": 380.0, "current_limit": 16.0},
)

ROWS = {  # title, converter, simulator, and events in place of the load pulse
    1: ("Ideal", {}, {}),
    2: ("Sensors", {}, SENSORS),
    3: ("Current offset 0.1 A", {}, SENSORS | {"current_offset": 0.1}),
    4: ("A usual lab", _LAB, SENSORS | _LAB_SENSORS),
    5: ("Supply 1.5 mH", {"supply_inductance": 1.5e-3, "supply_resistance": 0.1}, SENSORS),
    6: ("Supply 3 mH", {"supply_inductance": 3e-3, "supply_resistance": 0.2}, SENSORS),
    7: ("Input filter", _FILTER, SENSORS),
    8: ("Saturation to half", {"saturation": 0.5}, SENSORS),
    9: ("IGBTs", {"device_drop": 1.0, "dead_time": 1.5e-6}, SENSORS),
    10: ("1 kHz lag on vac", {}, SENSORS | {"supply_bandwidth": 1e3}),
    11: ("L is 0.5 mH", {"inductance": 0.5e-3}, {}),
    12: ("L is 0.3 mH", {"inductance": 0.3e-3}, {}),
    13: ("C is 2280 µF", {"capacitance": 2280e-6}, {}),
    14: (
        "A load of 1 W",
        {"conductance": 0.0, "load_power": 1.0},
        {"word_length": 12, "current_noise": 0.006, "voltage_noise": 0.012},
        [],
    ),
    15: ("No supply for 10 ms", {}, {}, [{"time": 0.025, "dropout": 0.01}]),
    16: ("No supply for 20 ms", {}, {}, [{"time": 0.02, "dropout": 0.02}]),
    17: (
        "70% for 25 periods",
        {},
        {},
        [{"time": 0.025, "supply_rms": 19.6}, {"time": 0.525, "supply_rms": 28.0}],
    ),
    18: ("Phase jump of 20°", {}, {}, [{"time": 0.02, "phase_jump": 20.0}]),
}


def as_on_a_board(config, seed):
    """Switched edge by edge, with a board's start-up and trips."""
    return config.changed(simulator={"model": "switched", "seed": seed, "as_board": True})


def row(number, seed=0):
    _, converter, simulator, *events = ROWS[number]
    scenario = {"events": events[0], "duration": 0.9} if events else {}
    return as_on_a_board(Config().changed(converter=converter, simulator=simulator, scenario=scenario), seed)


def mixture(base, seed):
    """Each imperfection of rows 2 to 10 is there or not, at a random size up to its row's, per unit of `base`."""
    random, rig, objective = np.random.default_rng(seed), base.converter, base.objective

    def some(most):
        return float(most * random.uniform(0.2, 1) * (random.random() < 0.5))

    def either_way(most):
        return some(most) * float(random.choice([-1, 1]))

    ohms, henries = rig.supply_rms / objective.current_limit / 7, rig.inductance / 1e-3
    pace, weak = rig.switching_frequency / 20e3, some(1.0)
    converter = {
        "supply_inductance": 3e-3 * henries * weak,
        "supply_resistance": 0.2 * ohms * weak,
        "saturation": 1 - some(0.5),
        "esr": some(0.03) * ohms,
        "device_drop": some(1 / 28) * rig.supply_rms,
        "dead_time": rig.dead_time + some(1.1e-6) / pace,
    }
    if random.random() < 0.3:
        converter |= {
            "supply_inductance": 0.5e-3 * henries * random.uniform(0.5, 1.5),
            "supply_resistance": 0.05 * ohms,
            "supply_damping": 100 * henries * pace,
            "input_capacitance": 4.7e-6 / (henries * pace**2) * random.uniform(0.5, 1.5),
        }
    simulator = {
        "word_length": 12,
        "current_bandwidth": 100e3 * pace,
        "voltage_bandwidth": 3e3 * pace,
        "supply_bandwidth": (3e3 - some(2e3)) * pace,
        "current_offset": either_way(0.025) * objective.current_limit,
        "supply_gain_error": either_way(0.02),
        "voltage_gain_error": either_way(0.005),
        "harmonic_3": either_way(0.01),
        "harmonic_5": either_way(0.03),
    }
    config = base.changed(converter=converter, simulator=simulator)
    return as_on_a_board(config.changed(scenario=scenario_preset("pulse", base)), seed)


def as_bridge(config, topology, *, single_legs=True):
    """The same converter with another bridge. A totem-pole's slow leg can add a twentieth of the limit, unless its
    change is sequenced."""
    rig, objective = config.converter, config.objective
    slow_leg = {
        "slow_leg_capacitance": rig.inductance * (0.05 * objective.current_limit / objective.voltage) ** 2,
        "slow_leg_delay": 0.06 / rig.switching_frequency,
    }
    converter = {"topology": topology} | (slow_leg if topology == "totem-pole" else {})
    return config.changed(converter=converter, simulator={"single_legs": single_legs})


def bridge_mixture(seed):
    """A mixture on any rig, with any topology and divider. What the ripple allows may be taken off the inductor."""
    random, base = np.random.default_rng([seed, 2]), rig_preset(MIXED_RIGS[seed % 3])
    topology, divider, rig = TOPOLOGIES[seed // 3 % 3], int(random.integers(1, 5)), base.converter
    least = max(0.4, 1 / (divider * (1 if topology == "bipolar" else 2)))
    converter = {
        "switching_frequency": divider * rig.switching_frequency,
        "control_frequency": rig.switching_frequency,
        "dead_time": rig.dead_time / divider,
        "inductance": rig.inductance * random.uniform(least, 1),
        "topology": topology,
    }
    return as_bridge(
        mixture(base.changed(converter=converter), seed), topology, single_legs=random.random() < 0.5
    )


def with_supply_event(seed):
    """A mixture on any rig, with a dropout, a dip or a phase jump at a random phase. Also when the supply steps (s)."""
    config, random = mixture(rig_preset(MIXED_RIGS[seed % 3]), seed), np.random.default_rng([seed, 1])
    period, supply = 1 / config.converter.frequency, config.converter.supply_rms
    start, kind = (1 + random.random()) * period, seed // 3 % 3
    if kind == 0:
        end = start + random.uniform(0.1, 1) * period
        events = [{"time": start, "dropout": end - start}]
    elif kind == 1:
        share = random.choice([0.4, 0.7, 0.8])
        end = start + random.uniform(0.5, 2 if share < 0.5 else 6) * period
        events = [{"time": start, "supply_rms": share * supply}, {"time": end, "supply_rms": supply}]
    else:
        end, events = start, [{"time": start, "phase_jump": random.uniform(-30, 30)}]
    return config.changed(scenario={"settle": 15 * period, "duration": 16 * period, "events": events}), (
        start,
        end,
    )


def peak_between_steps(run, steps):
    """As a share of the limit, from time 0, but for the 16 carrier periods after each step of the supply."""
    counted, excused = run.t > 0, 16 / run.config.converter.switching_frequency
    for time in steps:
        counted &= (run.t < time) | (run.t >= time + excused)
    return run.i_peak[counted].max() / run.config.objective.current_limit


def tried(config, *controllers):
    """The session after a run of each, with a model collected on that same converter."""
    experiment = Experiment(Session(config))
    for name in controllers:
        experiment.run(name)
    return experiment.session


def true_peak(session):
    """A, with the ripple, from the first start-up through the collection to the end of the last run."""
    return max(entry.peak_current for entry in (*session.recordings, *session.runs))


def steady(run, signal):
    end = int(np.searchsorted(run.t, -1e-9 - 0.5 / (run.frequency * run.samples_per_period)))
    end = round(end / run.samples_per_period) * run.samples_per_period
    return signal[end - STEADY_PERIODS * run.samples_per_period : end]


def direct_current(run):
    """As a share of the limit."""
    return abs(steady(run, run.i).mean()) / run.config.objective.current_limit


def swing(run):
    """Of the bus's mean over the last five periods, as a share of the set-point. A limit cycle shows in it."""
    return final_swing(run) / run.config.objective.voltage


def forced_peak(config, supply_step):
    """The limit, and what a step of the supply (V) adds in two carrier periods."""
    rig = config.converter
    return config.objective.current_limit + 2 * supply_step / (rig.inductance * rig.switching_frequency)
