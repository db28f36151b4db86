"""Whether each input that was sent to a board acted in the window that it was for."""

from collections import deque

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import U1, U2, Command, Mode
from kmpc_core.signals.recording import Delivery


class InputTracker:
    """It goes by the inputs that the samples show in force, so it works with every firmware."""

    def __init__(self, window_time: float) -> None:
        self._window_time = window_time
        self._waiting: deque[tuple[int, list[float]]] = deque()
        self._late = self._missed = self._most_windows = 0

    def expect(self, command: Command) -> None:
        if command.mode in (Mode.DUTY, Mode.CURRENT):  # the inner loop's own laws show no input
            self._waiting.append(
                (command.window, np.array([command.u1, command.u2], dtype=np.float32).tolist())
            )

    def observe(self, window: int, samples: Array) -> None:
        in_force = samples[:, U1 : U2 + 1].astype(np.float32)
        due = [waiting for waiting in self._waiting if waiting[0] <= window]
        if due and due[-1][0] == window and np.isnan(in_force).all():  # a gap hides what became of it
            self._waiting.remove(due.pop())
        for position in reversed(range(len(due))):
            wanted, values = due[position]
            if (in_force == values).all(axis=1).any():
                self._late += wanted < window
                self._missed += position
                self._most_windows = max(self._most_windows, window - wanted)
                for _ in range(position + 1):
                    self._waiting.popleft()
                return

    def delivery(self, late_on_board: int) -> Delivery:
        """The board's own count also covers the set-points of its laws."""
        late = max(self._late, late_on_board - self._missed)
        return Delivery(late, self._missed, self._most_windows * self._window_time)
