"""The plant alone under a sinusoidal duty, observed at each turning point of the carrier."""

from types import SimpleNamespace

import numpy as np

from kmpc_core.simulation import plant as plant_kernel
from kmpc_core.simulation.parts import plant_values
from kmpc_core.simulation.wiring import EVENT_COLUMNS, WIRING, run_open

SIGNALS = ("t", "i", "v", "vac", "peak", "sensed_i", "sensed_v", "sensed_vac")


def observed(config, u, gates_on=True):
    """Each of `SIGNALS` at the end of each carrier period. `peak` is of that period alone."""
    carrier = config.plant.switching_frequency
    plants, wirings = np.zeros(1, plant_kernel.PLANT), np.zeros(1, WIRING)
    for name, value in plant_values(config).items():
        plants[name] = value
    wirings["control_frequency"] = carrier
    events = np.array(
        [
            [round(event.time * carrier), *(event.changes.get(key, np.nan) for key in EVENT_COLUMNS)]
            for event in config.scenario.timeline
        ]
    ).reshape(-1, 1 + len(EVENT_COLUMNS))
    states = np.zeros(round(config.scenario.duration * carrier), plant_kernel.PLANT)
    u, one_row, no_edges = np.array(u, dtype=float), np.empty((1, 5)), np.empty((0, 3))
    peak, i = plants["peak"], plants["i"]
    for tick in range(len(states)):
        peak[0] = abs(i[0])
        run_open(plants, wirings, events, u, gates_on, 20, np.inf, one_row, no_edges)
        states[tick] = plants[0]
    plain = SimpleNamespace(**{name: states[name].T for name in states.dtype.names})
    sensed = plain.lagged + plain.ripple_seen
    sensed[2] += plain.source * (plain.lag[2] == 0)
    t = np.arange(1, len(states) + 1) / carrier
    return dict(zip(SIGNALS, (t, *plant_kernel.outputs.py_func(plain), plain.peak, *sensed), strict=True))
