"""The recovery that no controller can beat, within the current limit.

An ideal current source goes to the limit at the instant of the first event. Drawing all the power that it can gives
the highest bus possible, and returning all that it can the lowest. No run has recovered while either is outside the
band on its wrong side. Only before the last event is over do they stop at the band: no controller foresees an event.
A totem-pole starts each half period with no current, and only the supply can then raise it.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter, inductance_left
from kmpc_core.signals.metrics import FINAL_PERIODS, RECOVERY_BAND

_STEPS = 200  # in a supply period
_MOST_PERIODS = 300
_LEVELS = 200
_EMPTY = 1e-12  # J


class Bound(NamedTuple):
    """Recovery times (s). NaN: the limit cannot bring the bus back within the run."""

    flat_top: float
    sinusoid: float


def _level_of_swing(config: Config) -> Callable[[float], float]:
    """The mean current (A) whose ripple just reaches the limit, as a function of the flux's swing (V s)."""
    rig, limit = config.plant, config.objective.current_limit
    if not config.device.limit_includes_ripple:
        return lambda _: limit
    shunted = (
        2 * math.pi * rig.modulation.ripple_frequency
    ) ** 2 * rig.supply_inductance * rig.input_capacitance > 1
    slice_height = 2 * limit / _LEVELS
    i = limit - slice_height * (np.arange(_LEVELS) + 0.5)
    left = inductance_left(rig, i, limit)
    fluxes = slice_height * (rig.inductance * left + (0.0 if shunted else rig.supply_inductance))
    swings = np.cumsum(fluxes)
    swings, means = np.append(0.0, swings), np.append(limit, np.cumsum(fluxes * i) / swings)
    return lambda swing: float(np.interp(swing, swings, means))


def _swing(rig: Converter, supply: float, bus: float) -> float:
    return 2 * rig.modulation.half_ripple(bus, min(supply / bus, 1.0), inductance=1.0)


def _power_range(
    rig: Converter, supply: float, most: float, reached: float, flat_top: bool
) -> tuple[float, float]:
    """The least and most power (W) that reach the bus, from a supply (V) and within a current (A).

    The current that is drawn cannot yet have risen above `reached` (A).
    """
    resistance, drop = rig.resistance + rig.supply_resistance, 2 * rig.device_drop
    drawn = most
    if (
        flat_top and supply - drop < 2 * resistance * most
    ):  # near a zero crossing, more current is only more loss
        drawn = (supply - drop) / (2 * resistance) if supply > drop else 0.0
    drawn = min(drawn, reached)
    return -(supply + drop + resistance * most) * most, (supply - drop - resistance * drawn) * drawn


def extreme_bus(config: Config, flat_top: bool, side: int) -> tuple[Array, Array]:
    """Time (s), and the highest (`side` 1) or lowest (-1) bus (V), from a period before the first event."""
    rig, events, wanted = config.plant, config.scenario.timeline, config.objective.voltage
    harmonics = [(n, share) for n in (3, 5, 7) if (share := getattr(config.simulator, f"harmonic_{n}"))]
    step, level_of = 1 / (rig.frequency * _STEPS), _level_of_swing(config)
    start, since = events[0].time, max(event.end for event in events)
    t = start + step * np.arange(-_STEPS, round((config.scenario.duration - start) / step), dtype=np.float64)
    load = rig.conductance * wanted**2 + rig.load_power
    ripple = -load / (2 * rig.omega) * np.sin(2 * rig.omega * t[: _STEPS + 1])
    energies = (rig.capacitance * wanted**2 / 2 + ripple).tolist()
    angle, supply_back = rig.omega * start, -math.inf
    limit = config.objective.current_limit
    least_inductance = rig.inductance * inductance_left(rig, limit, limit)
    flux, last_shape = math.inf, 0.0  # V s, of the supply since its zero crossing
    for now in (t[_STEPS:-1] + step / 2).tolist():
        while events and events[0].time <= now:
            event = events.pop(0)
            rig = rig.model_copy(
                update={key: x for key, x in event.changes.items() if key in Converter.model_fields}
            )
            wanted, supply_back = event.voltage or wanted, max(supply_back, event.end)
            angle += math.radians(event.phase_jump or 0.0)
        middle, angle = angle + rig.omega * step / 2, angle + rig.omega * step
        shape = math.sin(middle) + sum(share * math.sin(n * middle) for n, share in harmonics)
        supply, energy = rig.supply_peak * abs(shape) * (now >= supply_back), max(energies[-1], _EMPTY)
        bus = math.sqrt(2 * energy / rig.capacitance)
        most = level_of(_swing(rig, supply, bus))
        if not flat_top:
            most = min(most, level_of(_swing(rig, rig.supply_peak, bus)) * abs(math.sin(middle)))
        if rig.modulation.has_slow_leg and shape * last_shape < 0:
            flux = 0.0
        reached = (flux + supply * step / 2) / least_inductance
        flux, last_shape = flux + supply * step, shape
        load = rig.conductance * bus**2 + rig.load_power
        lowest, highest = (
            energy + step * (p - load) for p in _power_range(rig, supply, most, reached, flat_top)
        )
        edge = rig.capacitance * (wanted * (1 + side * RECOVERY_BAND)) ** 2 / 2 + side * abs(load) / (
            2 * rig.omega
        )
        energies.append(min(max(edge if now < since else side * math.inf, lowest), highest))
    return t, np.sqrt(2 * np.maximum(energies[: len(t)], _EMPTY) / rig.capacitance)


def _recovery(config: Config, flat_top: bool) -> float:
    wanted, since = config.set_points[-1], max(event.end for event in config.scenario.timeline)
    half, settled = _STEPS // 2, since
    for side in (1, -1):
        t, v = extreme_bus(config, flat_top, side)
        centres, means = (np.convolve(x, np.full(half, 1 / half), "valid") for x in (t, v))
        settled = centres[side * (wanted - means) > RECOVERY_BAND * wanted].max(initial=settled)
    latest = config.scenario.duration - FINAL_PERIODS / config.plant.frequency
    return float(settled - since) if settled <= latest else math.nan


@functools.lru_cache(maxsize=16)
def recovery_bound(config: Config) -> Bound:
    """Of the scenario, on the simulated converter."""
    events, frequency = config.scenario.timeline, config.plant.frequency
    if not events or (config.scenario.duration - events[0].time) * frequency > _MOST_PERIODS:
        return Bound(math.nan, math.nan)
    return Bound(_recovery(config, flat_top=True), _recovery(config, flat_top=False))
