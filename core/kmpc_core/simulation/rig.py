"""The simulated converter and its sensors around a firmware: the Python side of the compiled kernels."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.firmware import SIGNALS, Firmware
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS
from kmpc_core.jit import bound
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Event
from kmpc_core.simulation import wiring as rig
from kmpc_core.simulation.parts import plant_values, sensor_values
from kmpc_core.simulation.plant import EDGES_PER_RIPPLE, PLANT

ROW_COLUMNS = SAMPLE_COLUMNS + rig.TRUE_COLUMNS
TRACED_PERIODS = (-1, 6)  # where the switched model keeps every edge
_NOISE_ROWS = 8192


def _record(kind: np.dtype[np.void], **values: float | list[float]) -> NDArray[Any]:
    record = np.zeros(1, kind)
    for name, value in values.items():
        record[name] = value
    return record


def plant_and_wiring(config: Config, tick: int) -> tuple[NDArray[Any], NDArray[Any]]:
    real = config.plant
    phase = math.remainder(real.omega * tick / real.interrupt_frequency, 2 * math.pi)
    plant = _record(PLANT, phase=phase, **plant_values(config))
    wiring = _record(
        rig.WIRING,
        tick=tick,
        divider=real.carriers_per_interrupt,
        own_load=real.load_power,
        polarity=config.device.bridge_polarity,
        control_frequency=real.interrupt_frequency,
        trace_from=TRACED_PERIODS[0] / real.frequency,
        **sensor_values(config),
    )
    return plant, wiring


def event_table(events: Iterable[Event], control_frequency: float) -> Array:
    """Each event takes effect at the nearest control interrupt."""
    rows = [
        [
            round(event.time * control_frequency),
            *(event.changes.get(key, math.nan) for key in rig.EVENT_COLUMNS),
        ]
        for event in events
    ]
    return np.array(rows, dtype=np.float64).reshape(-1, 1 + len(rig.EVENT_COLUMNS))


def edge_buffer(config: Config, periods: float) -> Array:
    ripples = config.plant.modulation.ripple_frequency / config.plant.frequency
    return np.empty((int(periods * ripples * EDGES_PER_RIPPLE) * (config.simulator.model == "switched"), 3))


@functools.cache
def _closed_loop_kernel() -> Callable[..., int]:
    tables = [np.empty((1, 1))] * 4
    return bound(rig.run_closed, _record(PLANT), _record(SIGNALS), _record(rig.WIRING), *tables, 0)


class Rig:
    """It advances only when asked, from the control period `first_tick`. A seed fixes every result."""

    def __init__(
        self, config: Config, firmware: Firmware, noise_stream: int = 0, first_tick: int = 0
    ) -> None:
        real = config.plant
        self._ticks_per_period = real.interrupt_frequency / real.frequency
        self._plant, self._wiring = plant_and_wiring(config, first_tick)
        self._plant["source_share"] = 0.0
        self._signals = signals = firmware.signals
        self._events = event_table(config.scenario.timeline, real.interrupt_frequency)
        self._edges = edge_buffer(config, TRACED_PERIODS[1] - TRACED_PERIODS[0])
        self._random = np.random.default_rng([config.simulator.seed, noise_stream])
        self._noise = self._random.standard_normal((_NOISE_ROWS, 4))
        self._parts = (self._plant, signals, self._wiring, self._events, self._noise)
        self._noise_used, self._tick = self._wiring["noise_used"], self._wiring["tick"]
        self._fault, self._frames, self._run_closed = (
            signals["fault"],
            signals["frames_waiting"],
            _closed_loop_kernel(),
        )
        self._outside = (
            signals["gates_on"],
            signals["duty"],
            self._plant["load_power"],
            self._wiring["outside"],
        )
        self.readings: Array = signals["readings"][0]
        """What the sensors last gave: i, v, vac and the load current."""
        self.peak: Array = self._plant["peak"]
        """Its one entry is the largest magnitude of the true current (A) since the last sample."""

    @property
    def tick(self) -> int:
        """Control periods since t = 0."""
        return int(self._tick[0])

    @property
    def slow_leg_changes(self) -> int:
        """How often a totem-pole's slow leg has been switched to the other polarity."""
        return int(self._plant["slow_leg_changes"][0])

    def set_load(self, power: float) -> None:
        self._plant["load_power"] = power

    def break_sensor(self, name: str, reading: float) -> None:
        """From now on the sensor of "i", "v" or "vac" gives `reading`."""
        sensor = ("i", "v", "vac").index(name)
        self._wiring["broken"][0, sensor], self._wiring["broken_reading"][0, sensor] = 1.0, reading

    def advance(self, samples: int, most_ticks: int | None = None) -> Array:
        """The next rows of the firmware's columns and the true ones. A fault or a frame cuts them short."""
        rows = np.empty((samples, ROW_COLUMNS))
        last_tick = 2**60 if most_ticks is None else self.tick + most_ticks
        filled, known_fault = 0, self._fault[0]
        while True:
            filled += self._run_closed(*self._parts, rows[filled:], self._edges, last_tick)
            if filled == samples:
                return rows
            self._renew_noise()
            cut_short = self._fault[0] != known_fault or self._frames[0] or self._tick[0] >= last_tick
            if cut_short or (most_ticks is None and not self._samples_will_come):
                return rows[:filled]

    @property
    def _samples_will_come(self) -> bool:
        return True

    def _renew_noise(self) -> bool:
        if used_up := self._noise_used[0] == _NOISE_ROWS:
            self._random.standard_normal(out=self._noise)
            self._noise_used[0] = 0
        return bool(used_up)

    def obey(self, gates_on: bool, duty: float, load_power: float) -> Array:
        """One control period under a firmware outside, while the rig's own only samples. Returns its rows."""
        gates, duties, loads, outside = self._outside
        gates[0], duties[0], loads[0], outside[0] = gates_on, duty, load_power, 1
        return self.advance(2, most_ticks=1)

    @property
    def gates_on(self) -> bool:
        return bool(self._outside[0][0])

    def recent(self, periods: int) -> Array:
        """Rows of (t, current from the supply, vac) in each control period of those last periods, if kept."""
        ticks = self._tick[0] + np.arange(-min(round(periods * self._ticks_per_period), rig.RECENT_TICKS), 0)
        kept = self._wiring["recent"][0][ticks % rig.RECENT_TICKS]
        return np.column_stack([ticks / self._wiring["control_frequency"][0], kept])

    @property
    def edges(self) -> Array:
        """Rows of (t, i, v) at each switching edge in the periods around t = 0."""
        return self._edges[: self._plant["edge_count"][0]].copy()
