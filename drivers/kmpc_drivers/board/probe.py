"""A board's samples from before a run: with its gates off, or while it starts."""

import numpy as np

from kmpc_core.inner_loop.interface import PULSE_FAULTS, VAC, Command, I, InnerLoopSetup
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.board import protocol
from kmpc_drivers.board.hardware import HardwareDriver
from kmpc_drivers.board.protocol import BoardFrame, State
from kmpc_drivers.driver import Block


class BoardProbe(HardwareDriver):
    """Such samples have no index, so the frames' sequence places them. They begin at any phase."""

    arming = False
    _first_frame: int | None = None
    _stop: tuple[BoardFrame, int] | None = (
        None  # the first frame that told of it, and the index after its samples
    )

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        self._lock_on(setup, commands)
        self._first_frame = self._board.sequence
        if self.arming:
            self._arm()

    def _end_of(self, frame: BoardFrame) -> int:
        if self._first_frame is None or not protocol.is_newer(frame.sequence, self._first_frame):
            return 0
        end = (frame.sequence - self._first_frame) % protocol.COUNTER_LIMIT * protocol.NEW_SAMPLES_PER_FRAME
        if frame.state is not State.STOPPED:
            return end
        if (
            self._stop is None
        ):  # it is sent at once, with fewer new samples; those that it repeats show how many
            ends = range(end, end - protocol.NEW_SAMPLES_PER_FRAME - 1, -1)
            self._stop = frame, next((k for k in ends if self._repeats(frame, k)), end)
        return self._stop[1] if frame is self._stop[0] else 0

    def _repeats(self, frame: BoardFrame, end: int) -> bool:
        """Whether the frame agrees with the samples so far, if it ends at that index."""
        known = self._rows_at(np.arange(end - len(frame.samples), end))[:, I : VAC + 1]
        present = ~np.isnan(known[:, 0])
        return bool(present.any() and np.array_equal(known[present], frame.samples[present, :VAC]))

    def read(self) -> Block:
        hop = self._setup.samples_per_window
        indices = np.arange(self._next_sample, self._next_sample + hop)
        while not self._stop and self._end_of(self._board) <= indices[-1] + protocol.SAMPLES_PER_FRAME:
            self._listen()
        rows, fault = self._rows_at(indices), ""
        self._next_sample += hop
        if self._stop and self._stop[1] <= self._next_sample:
            rows, fault = rows[indices < self._stop[1]], self._stop_reason()
        return Block(int(indices[0]) // hop, rows, self._signals(rows), fault)

    def send(self, command: Command) -> None:
        self._transmit()

    @property
    def delivery(self) -> Delivery:
        heard = self._last_heard
        if heard is None or heard.state is State.IDLE:
            return Delivery()
        return Delivery(
            pulse_inductance=heard.measured_inductance, pulses_refused=heard.fault in PULSE_FAULTS
        )


class StartingProbe(BoardProbe):
    arming = True
