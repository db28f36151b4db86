"""What the run loop asks of a controller."""

from typing import NamedTuple, Protocol, runtime_checkable

from kmpc_core.arrays import Array
from kmpc_core.control.mpc import Status
from kmpc_core.inner_loop.interface import Command, InnerLoopSetup
from kmpc_core.settings.config import Config


class Controller(Protocol):
    setup: InnerLoopSetup
    status: Status  # of the latest command
    z: Array  # Im<i>1, Re<i>1 and <v>0 as last measured
    finished: bool  # only a collection ends by itself

    def first_commands(self) -> list[Command]:
        """The inputs for the windows that start before any measurement can be answered."""

    def step(self, window: int, samples: Array) -> Command:
        """Answer the measured samples of one window. Raises `RunFault` if control is lost."""

    def retune(self, config: Config) -> None:
        """Take a new set-point or tuning without a bump. After `InputError` the old one stays."""

    def horizon(self) -> Array:
        """Rows of (updates ahead, z1, z2, z3) that the latest plan predicts; none without a model."""


class LinearLaw(NamedTuple):
    """A controller's steps for as long as no limit is active. Whoever takes them updates its two arrays in place."""

    signals: Array  # i, v and 1/v of each sample in the window
    weights: Array  # for each update of a period: signals × z
    memory: Array
    maps: Array  # for each update of a cycle: (z, memory) × (new memory, room under each limit)
    input_at: int  # where the memory has the answer, u1 and u2
    command: Command  # the rest of it, with its window counted from the one that it answers


@runtime_checkable
class SometimesLinear(Protocol):
    def linear_law(self) -> LinearLaw | None:
        """None while its next step may be anything else."""
