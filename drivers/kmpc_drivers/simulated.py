"""The simulated converter as a `Driver`: in the caller's thread at full speed, or in its own in real time."""

import math
import queue
import threading
import time

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.base import LinearLaw
from kmpc_core.errors import RunFault
from kmpc_core.inner_loop.interface import PULSE_FAULTS, SAMPLE_COLUMNS, Command, InnerLoopSetup
from kmpc_core.settings.config import Config
from kmpc_core.signals.recording import Delivery
from kmpc_core.simulation.virtual_rig import VirtualRig
from kmpc_drivers.driver import Block

_MOST_BACKLOG = 0.25  # s; after a longer stall the clock starts anew rather than racing to catch up


class SimulatedDriver:
    """Simulates a window whenever one is read, so a seed fixes the result exactly."""

    def __init__(self, config: Config, noise_stream: int = 0) -> None:
        self._config, self._noise_stream = config, noise_stream
        self._rig: VirtualRig | None = None
        self._windows_read = 0
        self._unread: Array | None = None  # a window that the fast path left unanswered
        self._aborted: str | None = None

    @property
    def rig(self) -> VirtualRig:
        if self._rig is None:
            raise RunFault("the simulated converter has not been started")
        return self._rig

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        simulator = self._config.simulator
        self._rig = VirtualRig(
            self._config, setup.uncalibrated(), self._noise_stream, as_board=simulator.as_board
        )
        self._hop = setup.samples_per_window
        self._latency = math.ceil(
            simulator.latency * self._config.plant.frequency * setup.samples_per_period - 1e-9
        )
        for command in commands:
            self._rig.inner_loop.enqueue(command, command.window * self._hop)
        self._check_aborted()
        self._rig.start(commands[0].voltage)
        self._check_aborted()

    def _check_aborted(self) -> None:
        if self._aborted is not None:
            raise RunFault(self._aborted)

    def read(self) -> Block:
        self._check_aborted()
        rows, self._unread = self.rig.advance(self._hop) if self._unread is None else self._unread, None
        self._check_aborted()
        self._windows_read += 1
        return Block(
            self._windows_read - 1, rows[:, :SAMPLE_COLUMNS], rows[:, SAMPLE_COLUMNS:], self.rig.fault
        )

    def run_linear(self, law: LinearLaw, most_windows: int) -> tuple[Block, Array]:
        """Read and answer windows by that law, as one block, with z1 to z3, u1 and u2 of each. `read` comes next."""
        self._check_aborted()
        first, command = self._windows_read, law.command
        start = max(command.window * self._hop, self._hop + self._latency)
        answered_as = (start, int(command.mode), float(command.voltage))
        rows, answers = self.rig.run_linear(first, most_windows, law[:5], answered_as)
        self._windows_read += len(answers)
        rows, rest = np.split(rows, [len(answers) * self._hop])
        self._unread = rest if len(answers) < most_windows else None
        return Block(first, rows[:, :SAMPLE_COLUMNS], rows[:, SAMPLE_COLUMNS:], ""), answers

    def send(self, command: Command) -> None:
        arrival = self._windows_read * self._hop + self._latency
        self.rig.inner_loop.enqueue(command, max(command.window * self._hop, arrival))

    def configure(self, setup: InnerLoopSetup) -> None:
        self.rig.inner_loop.configure(setup.uncalibrated())

    def set_load(self, power: float) -> None:
        self.rig.set_load(power)

    def abort(self, reason: str) -> None:
        self._aborted = reason
        SimulatedDriver.stop(self)

    def stop(self) -> None:
        if self._rig is not None:
            self._rig.inner_loop.disarm()

    @property
    def gates_on(self) -> bool:
        return self._rig is not None and self._rig.gates_on

    @property
    def delivery(self) -> Delivery:
        return Delivery()  # the converter waits for each answer

    @property
    def edges(self) -> Array:
        """Rows of (t, i, v) at the switched model's edges around t = 0."""
        return np.zeros((0, 3)) if self._rig is None else self._rig.edges


class SimulatedProbe(SimulatedDriver):
    """A simulated board's samples from before a run: with its gates off, or while it starts."""

    def __init__(self, config: Config, noise_stream: int, *, arming: bool) -> None:
        super().__init__(config, noise_stream)
        self._arming = arming

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        self._rig = VirtualRig(self._config, setup.uncalibrated(), self._noise_stream, as_board=True)
        self._hop = setup.samples_per_window
        self._rig.lock()
        self._check_aborted()
        if self._arming:
            self._rig.inner_loop.arm(commands[0].voltage)

    def send(self, command: Command) -> None:
        """No run follows."""

    @property
    def delivery(self) -> Delivery:
        if self._rig is None:
            return Delivery()
        measured, fault = self._rig.inner_loop.measured_inductance, self._rig.inner_loop["fault"]
        return Delivery(pulse_inductance=measured, pulses_refused=fault in PULSE_FAULTS)


class SimulatorThread(SimulatedDriver):
    """Runs the converter in a thread, and releases each window when the wall clock reaches its end.

    The converter waits for each answer, so the result is the unpaced one. A late step shows as lateness,
    not as a change of the latency that the configuration states.
    """

    def __init__(self, config: Config, noise_stream: int = 0, speed: float = 1.0) -> None:
        super().__init__(config, noise_stream)
        self._speed = speed
        self._wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._blocks: queue.SimpleQueue[Block | BaseException] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._simulate, name="simulated converter", daemon=True)
        self.late_windows = 0
        """How many windows reached the loop over half a window after they were due."""

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        super().start(setup, commands)
        sample_rate = setup.samples_per_period * self._config.plant.frequency * self._speed
        self._interval = setup.samples_per_window / sample_rate
        self._due = time.perf_counter()
        self._thread.start()

    def _simulate(self) -> None:
        try:
            while self._wanted.get():
                self._blocks.put(super().read())
        except BaseException as error:
            self._blocks.put(error)

    def read(self) -> Block:
        if not self._thread.is_alive():
            raise RunFault("the simulated converter is not running")
        self._wanted.put(True)
        answer = self._blocks.get()
        if isinstance(answer, BaseException):
            raise answer
        self._due += self._interval
        if (wait := self._due - time.perf_counter()) > 0:
            time.sleep(wait)
        lateness = time.perf_counter() - self._due
        self.late_windows += lateness > self._interval / 2
        self._due += lateness if lateness > _MOST_BACKLOG else 0.0
        return answer

    def stop(self) -> None:
        if self._thread.is_alive():
            self._wanted.put(False)
            self._thread.join()
        super().stop()
