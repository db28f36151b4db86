"""The protocol behind which the simulator and the hardware look alike."""

from typing import NamedTuple, Protocol, runtime_checkable

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.base import LinearLaw
from kmpc_core.control.on_board.watcher import BoardStep
from kmpc_core.inner_loop.interface import Command, InnerLoopSetup
from kmpc_core.signals.recording import Delivery


class Block(NamedTuple):
    """One window of samples. A fault ends the run and may cut the window short."""

    window: int  # 0 is the first of a run, and starts at a rising zero crossing
    samples: Array  # what the inner loop measured, in the columns of `kmpc_core.inner_loop.interface`
    # i, v, vac and the peak of |i|, for the record and never for a controller. A board has only its readings.
    truth: Array
    fault: str
    step: BoardStep | None = None  # the answer of a controller on the board, unless the link lost it


class Driver(Protocol):
    """A converter that can be sampled and commanded. One object serves one run."""

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        """Wait for the PLL to lock, then energise the bridge. Raises `RunFault` if that fails."""

    def read(self) -> Block:
        """Wait for the next window."""

    def send(self, command: Command) -> None:
        """Queue an input for the window that it is tagged with."""

    def configure(self, setup: InnerLoopSetup) -> None:
        """Change gains, or tighten limits, during the run."""

    def set_load(self, power: float) -> None:
        """Set the programmable constant-power load (W)."""

    def abort(self, reason: str) -> None:
        """From any thread: switch the gates off at once, and have `start` and `read` raise `RunFault`."""

    def stop(self) -> None:
        """Switch the gates off and release everything. Safe to call at any time, and twice."""

    @property
    def gates_on(self) -> bool:
        """Whether the bridge is live, as last known."""

    @property
    def delivery(self) -> Delivery:
        """The inputs that came late or never acted, so far."""


@runtime_checkable
class FastPath(Protocol):
    """A driver that can take a linear controller's steps itself, which is much faster."""

    def run_linear(self, law: LinearLaw, most_windows: int) -> tuple[Block, Array]: ...
