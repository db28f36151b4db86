"""What the PC keeps of a controller that runs on the board."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.mpc import Status
from kmpc_core.control.on_board.compiling import compile_table, setup_for
from kmpc_core.inner_loop.interface import Command, Mode
from kmpc_core.settings.config import Config

_IN_THE_TABLE = ("fast_tuning", "energy", "reactive_current")


class BoardStep(NamedTuple):
    """A board's answer to one window, in the order of a run's steps."""

    z1: float
    z2: float
    z3: float
    u1: float
    u2: float
    voltage: float  # the set-point
    status: Status
    solve_time: float  # s


class Watcher:
    """Its commands carry the set-point alone. A new tuning or reactive power makes a new `table`."""

    status = Status.NO_QP
    finished = False

    def __init__(self, design: Design) -> None:
        self._design, self.table, self.setup = design, compile_table(design), setup_for(design)
        self.z = np.full(3, np.nan)

    def retune(self, config: Config) -> None:
        before, design = self._design.config, replace(self._design, config=config)
        if any(getattr(config, name) != getattr(before, name) for name in _IN_THE_TABLE):
            self.table = compile_table(design)
        self._design = design

    def first_commands(self) -> list[Command]:
        return [self.step(0, np.zeros(0))]

    def step(self, window: int, samples: Array) -> Command:
        return Command(window, Mode.CURRENT, 0.0, 0.0, self._design.config.objective.voltage)

    def horizon(self) -> Array:
        return np.zeros((0, 4))
