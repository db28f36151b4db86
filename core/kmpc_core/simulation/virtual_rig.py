"""The simulator's converter: in open loop, or around the firmware's inner loop under the caller's commands."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.firmware import InnerLoop, Stage
from kmpc_core.inner_loop.interface import FLAGS, LEAD, NO_LOCK, Fault, InnerLoopSetup, fault_in_words
from kmpc_core.settings.config import Config
from kmpc_core.simulation.fast_path import run_linear
from kmpc_core.simulation.rig import (
    ROW_COLUMNS,
    TRACED_PERIODS,
    Rig,
    edge_buffer,
    event_table,
    plant_and_wiring,
)
from kmpc_core.simulation.wiring import run_open

LOCK_PERIODS = 40  # the PLL's time to lock, with the gates off, before a run
_MOST_START_PERIODS = 200


def simulate_open_loop(config: Config, u1: float, u2: float, *, gates_on: bool = True) -> tuple[Array, Array]:
    """The bare plant from t = 0 and i = 0, under mu = u1 sin + u2 cos and the scenario's events.

    Returns the true samples as rows of (t, i, v, vac, mu), and the switched model's edges in the first
    periods as rows of (t, i, v).
    """
    if not (math.isfinite(u1) and math.isfinite(u2)):
        raise InputError(f"the input must be two finite numbers (got {u1}, {u2})")
    plant, wiring = plant_and_wiring(config, 0)
    wiring["control_frequency"] = config.plant.switching_frequency
    timeline, duration = config.scenario.timeline, config.scenario.duration
    fastest = max([config.plant.frequency, *(event.frequency or 0 for event in timeline)])
    rows = np.empty((math.ceil(duration * fastest * config.samples_per_period) + 1, 5))
    edges = edge_buffer(config, TRACED_PERIODS[1])
    events = event_table(timeline, config.plant.switching_frequency)
    u = np.array([u1, u2], dtype=np.float64)
    count = run_open(plant, wiring, events, u, gates_on, config.samples_per_period, duration, rows, edges)
    return rows[:count], edges[: plant["edge_count"][0]]


class VirtualRig(Rig):
    """`as_board` adds a board's start-up and trips. Otherwise the bus keeps its voltage until the gates switch."""

    def __init__(
        self, config: Config, setup: InnerLoopSetup, noise_stream: int = 0, *, as_board: bool = False
    ) -> None:
        real = config.plant
        ticks = real.interrupt_frequency / real.frequency
        self._start_tick = round(-math.ceil(config.scenario.settle * real.frequency - 1e-9) * ticks)
        self.inner_loop = InnerLoop(
            real.interrupt_frequency, setup, supervised=as_board, single_legs=config.simulator.single_legs
        )
        # The quarter period keeps the PLL from starting in phase by luck.
        super().__init__(
            config, self.inner_loop, noise_stream, self._start_tick - round((LOCK_PERIODS + 0.25) * ticks)
        )
        self._as_board, self._wiring["held"] = as_board, not as_board

    @property
    def _samples_will_come(self) -> bool:
        return self._as_board or self.inner_loop["stage"] != Stage.OFF

    def lock(self) -> None:
        """Let the PLL lock with the gates off. Unless it is as a board, the run starts half a period later."""
        if self._as_board:
            self._wiring["tick"] -= round(_MOST_START_PERIODS * self._ticks_per_period)
            self.advance(LOCK_PERIODS * self.inner_loop.setup.samples_per_period)
        else:
            self.advance(1, self._start_tick - round(self._ticks_per_period / 2) - self.tick)
        if not self.inner_loop["locked"]:
            raise RunFault(NO_LOCK)

    def start(self, voltage: float) -> None:
        """Lock and arm. As a board, it then starts up to `voltage` (V), to just before the run's first sample."""
        self.lock()
        self.inner_loop.arm(voltage)
        if not self._as_board:
            return
        peak, boosted = 0.0, False
        while not self.inner_loop["in_run"]:
            rows = self.advance(LEAD)
            # Until the boost begins, the diodes' current is what flowed before arming, and does not count.
            peak = max(peak, rows[(rows[:, FLAGS] % 2 == 1) | boosted, -1].max(initial=0.0))
            boosted |= self.inner_loop["stage"] >= Stage.BOOST
            if self.fault:
                raise RunFault(self.fault)
        if self.inner_loop["sample_count"] < 0:
            self.advance(-self.inner_loop["sample_count"])
        self._plant["peak"] = max(self._plant["peak"][0], peak)  # the first sample reports it
        # However long that took, the clock now shows the start of the settling time.
        to_crossing = -self._plant["phase"][0] / (2 * math.pi) * self._ticks_per_period
        self._wiring["tick"] = self._start_tick - round(to_crossing)

    def run_linear(
        self,
        first_window: int,
        windows: int,
        law: tuple[Array, Array, Array, Array, int],
        command: tuple[int, int, float],
    ) -> tuple[Array, Array]:
        """The rows and the answers of `fast_path.run_linear`. Rows beyond the answers are the next window's."""
        hop = self.inner_loop.setup.samples_per_window
        rows, answers, filled = np.empty((windows * hop, ROW_COLUMNS)), np.empty((windows, 5)), 0
        while True:
            filled, done = run_linear(
                *self._parts, self._edges, rows, filled, answers, first_window, law, command
            )
            whole = done == windows or filled == (done + 1) * hop
            if whole or self._fault[0] or not (self._renew_noise() and self.inner_loop["stage"] != Stage.OFF):
                return rows[:filled], answers[:done]

    @property
    def fault(self) -> str:
        """Why the gates were switched off, in words; empty if they were not."""
        if not self._fault[0]:
            return ""
        return fault_in_words(
            Fault(self._fault[0]), self.inner_loop.measured_inductance, self.inner_loop.setup
        )
