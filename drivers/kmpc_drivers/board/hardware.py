"""A controller board on a UDP link, as a `Driver`."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import (
    FLAGS,
    I_LOAD,
    MU,
    NO_LOCK,
    SAMPLE_COLUMNS,
    VAC,
    Command,
    Fault,
    Flag,
    I,
    InnerLoopSetup,
    T,
    V,
    fault_in_words,
)
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import half_ripple
from kmpc_core.settings.scenario import Scenario
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.board import protocol, supply_meter
from kmpc_drivers.board.connection import FIRST_ANSWER_TIME, Connection
from kmpc_drivers.board.input_tracker import InputTracker
from kmpc_drivers.board.protocol import Action, BoardFrame, Hosting, State
from kmpc_drivers.driver import Block

_SILENCE_TIME, _STOP_TIME = 0.5, 0.3  # s
_LOCK_PERIODS, _START_PERIODS = 100, 200
_NULLING_PERIODS = 10
_LEAST_SUPPLY, _MOST_SUPPLY = 0.55, 1.6  # of the settings'
_BUFFERED_SAMPLES = 8192


class HardwareDriver:
    """The board is kept alive only from `start`, `read` and `send`: if the loop hangs, its watchdog trips."""

    def __init__(
        self, config: Config, scenario: Scenario, connect: Callable[..., Connection] = Connection
    ) -> None:
        self._config, self._scenario, self._connect = config, scenario, connect
        self._connection: Connection | None = None
        self._action = Action.HELLO
        self._aborted: str | None = None
        self._commands: deque[Command] = deque(maxlen=protocol.COMMANDS_PER_FRAME)
        self._loads: list[tuple[int, float]] = []
        self._rows = np.zeros((_BUFFERED_SAMPLES, SAMPLE_COLUMNS))
        self._indices = np.full(_BUFFERED_SAMPLES, -1)  # of the sample that each row holds
        self._next_sample = self._frames = 0
        self._may_be_live = False
        self._inputs, self._late_on_board = InputTracker(0.0), 0
        self._estimated_inductance = 0.0  # H; the last that the board reported
        self._supply_warning = ""
        self._last_heard: BoardFrame | None = None

    @property
    def _link(self) -> Connection:
        if self._connection is None:
            raise RunFault("the link to the board is not open")
        return self._connection

    @property
    def _board(self) -> BoardFrame:
        assert self._link.newest is not None
        return self._link.newest

    def start(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        self._lock_on(setup, commands)
        self._check_supply()
        self._arm()
        self._wait(lambda: self._board.state >= State.RUNNING, _START_PERIODS, "the board did not start")
        if self._board.state is State.STOPPED and not self._board.next_sample:
            raise RunFault(self._stop_reason())

    def _greet(self, setup: InnerLoopSetup) -> None:
        self._setup = setup
        if self._connection is None:
            self._connection = self._connect(self._config.link)
            self._deadline = FIRST_ANSWER_TIME
        while self._link.newest is None:
            self._transmit()
            self._listen()
        if not self._board.revision and (lacking := self._needs_new_firmware()):
            raise RunFault(
                f"the board's firmware is of an earlier release, which cannot serve {lacking}: "
                "flash the sources that `kmpc firmware` writes"
            )

    def _needs_new_firmware(self) -> str:
        """It would ignore these, and limit the current for another converter."""
        rig = self._config.converter
        needs = {
            f"a {rig.topology} bridge": rig.topology != "bipolar",
            "control slower than the carrier": rig.carriers_per_interrupt > 1,
            "a negative load": any((event.load_power or 0.0) < 0 for event in self._scenario.timeline),
        }
        return " or ".join(what for what, needed in needs.items() if needed)

    def _lock_on(self, setup: InnerLoopSetup, commands: list[Command]) -> None:
        lead = self._config.simulator.latency * self._config.converter.frequency * setup.samples_per_period
        if lead / setup.samples_per_window > protocol.COMMANDS_PER_FRAME - 2:
            raise InputError(f"the link's latency spans over {protocol.COMMANDS_PER_FRAME - 2} updates")
        self._patience = max(lead / 2, protocol.SAMPLES_PER_FRAME)
        self._inputs = InputTracker(
            2 * math.pi * setup.samples_per_window / (setup.omega * setup.samples_per_period)
        )
        for command in commands:
            self._queue(command)
        self._greet(setup)
        was_locked = self._board.locked
        self._wait(lambda: self._board.locked, _LOCK_PERIODS, NO_LOCK)
        # A board that has only just locked has yet to null its current sensor.
        nulled = self._frames + self._frames_in(0 if was_locked else _NULLING_PERIODS)
        while self._frames < nulled:
            self._listen()
        frequency = round(self._board.frequency, 1)
        if not 0.7 < frequency / self._config.converter.frequency < 1.3:
            raise RunFault(f"the board reports a supply of {frequency:g} Hz")
        self._sample_rate = frequency * setup.samples_per_period
        self._zero = math.ceil(self._scenario.settle * frequency - 1e-9) * setup.samples_per_period
        timed = [event for event in self._scenario.timeline if event.load_power is not None]
        self._loads = [(self._zero + round(e.time * self._sample_rate), e.load_power or 0.0) for e in timed]

    def _check_supply(self) -> None:
        """Before anything switches: a supply off the nameplate is warned of, and one far off is refused."""
        meter, first, crest = supply_meter.SupplyMeter(self._config), self._frames, 0.0
        while not meter.has_period and self._frames <= first + self._frames_in(supply_meter.MOST_PERIODS):
            self._listen()
            meter.add(self._board.samples)
            crest = max(crest, float(np.abs(self._board.samples[:, VAC - 1]).max(initial=0.0)))
        rig = self._config.converter
        if not _LEAST_SUPPLY < crest / rig.supply_peak < _MOST_SUPPLY:
            raise RunFault(
                f"the supply reads about {crest / math.sqrt(2):.3g} V, where the settings have {rig.supply_rms:g} V: "
                "check that the settings describe this converter, and the gain of the AC voltage sensor"
            )
        self._supply_warning = meter.warning

    def _arm(self) -> None:
        self._action, self._may_be_live = Action.ARM, True

    def _end_of(self, frame: BoardFrame) -> int:
        """The index after the frame's last sample; 0 if it holds none that are wanted."""
        return frame.next_sample

    def _frames_in(self, periods: int) -> float:
        setup = self._setup
        return (
            periods * setup.samples_per_period / min(protocol.NEW_SAMPLES_PER_FRAME, setup.samples_per_window)
        )

    def _wait(self, done: Callable[[], bool], periods: int, failure: str) -> None:
        last_frame = self._frames + self._frames_in(periods)
        while not done():
            if self._frames > last_frame:
                raise RunFault(failure)
            self._listen()

    def _transmit(self) -> None:
        while len(self._loads) > 1 and self._loads[1][0] <= self._next_sample:
            del self._loads[0]
        action = self._action if self._aborted is None else Action.STOP
        loads = tuple(self._loads[: protocol.LOADS_PER_FRAME])
        self._link.send(action, self._setup, loads, tuple(self._commands), self._hosting())

    def _hosting(self) -> Hosting | None:
        return None

    @property
    def _frames_per_heartbeat(self) -> int:
        return 2

    def _take(self, frame: BoardFrame) -> None:
        if end := self._end_of(frame):
            indices = np.arange(end - len(frame.samples), end)
            wanted = (indices >= self._next_sample) & (indices < self._next_sample + _BUFFERED_SAMPLES)
            slots = indices[wanted] % _BUFFERED_SAMPLES
            self._rows[slots, 1:], self._indices[slots] = frame.samples[wanted], indices[wanted]

    def _listen(self) -> None:
        """Take one frame, or wait a moment for one."""
        if self._aborted is not None:
            raise RunFault(self._aborted)
        if (frame := self._link.receive()) is not None:
            self._take(frame)
        if frame is not None and frame is self._link.newest:
            self._deadline, self._frames = self._link.listened + _SILENCE_TIME, self._frames + 1
            self._late_on_board = frame.late_commands
            self._estimated_inductance = frame.learnt_inductance or self._estimated_inductance
            self._last_heard = frame
            if self._frames % self._frames_per_heartbeat == 0:
                self._transmit()
        elif self._link.listened > self._deadline:
            raise RunFault(self._link.why_silent(self._config.link.address))

    def _is_past(self, sample: int) -> bool:
        """Whether what is still missing from before that sample is given up."""
        return self._board.next_sample >= sample + self._patience or self._board.state is State.STOPPED

    def _stop_reason(self) -> str:
        if self._aborted is not None and not self._board.fault:
            raise RunFault(self._aborted)
        reason = fault_in_words(self._board.fault, self._board.measured_inductance, self._setup)
        return reason or "the board stopped by itself"

    def _signals(self, rows: Array) -> Array:
        """The readings, and the peak of the current: the sampling misses its ripple, which is added here."""
        rig = self._config.converter
        ripple = half_ripple(rig, rows[:, V], rows[:, MU]) * (rows[:, FLAGS] % 2)
        ripple *= rig.inductance / (self._estimated_inductance or rig.inductance)
        return np.column_stack([rows[:, [I, V, VAC]], np.abs(rows[:, I]) + ripple])

    def _rows_at(self, indices: NDArray[np.intp]) -> Array:
        """With their times. A sample that has not come is a gap."""
        slots = indices % _BUFFERED_SAMPLES
        rows, missing = self._rows[slots], self._indices[slots] != indices
        rows[missing] = np.nan
        rows[missing, FLAGS] = Flag.GAP
        rows[:, T] = (indices - self._zero) / self._sample_rate
        return rows

    def read(self) -> Block:
        """Samples that are still missing when later ones are well past are given up, and marked as a gap."""
        hop = self._setup.samples_per_window
        indices = np.arange(self._next_sample, self._next_sample + hop)
        slots, fault = indices % _BUFFERED_SAMPLES, ""
        while not (present := self._indices[slots] == indices).all():
            if self._board.state is State.STOPPED and self._board.next_sample <= indices[-1]:
                fault = self._stop_reason()
                break
            if self._is_past(self._next_sample + hop):
                break
            self._listen()
        rows = self._rows_at(indices)
        if not np.isfinite(rows[present, I : I_LOAD + 1]).all():
            fault = Fault.NOT_A_NUMBER.message
        self._next_sample += hop
        kept = int(np.max(np.flatnonzero(present), initial=-1)) + 1 if fault else hop
        self._inputs.observe(int(indices[0]) // hop, rows)
        return Block(int(indices[0]) // hop, rows[:kept], self._signals(rows[:kept]), fault)

    def _queue(self, command: Command) -> None:
        if not math.isfinite(command.u1 + command.u2):
            raise RunFault("the controller answered with NaN")
        self._commands.append(command)
        self._inputs.expect(command)

    def send(self, command: Command) -> None:
        self._queue(command)
        self._transmit()

    def configure(self, setup: InnerLoopSetup) -> None:
        self._setup = setup
        self._transmit()

    def set_load(self, power: float) -> None:
        coming = [load for load in self._loads if load[0] > self._next_sample]
        self._loads = [(self._next_sample, power), *coming]

    def abort(self, reason: str) -> None:
        self._aborted = reason
        if (connection := self._connection) is not None:
            for _ in range(3):
                connection.send(Action.STOP, self._setup)

    def stop(self) -> None:
        connection, self._connection = self._connection, None
        if connection is None:
            return
        try:
            deadline = connection.listened + _STOP_TIME
            while self._may_be_live and connection.listened < deadline:
                connection.send(Action.STOP, self._setup)
                connection.receive()
                heard = connection.foreign or connection.newest
                self._may_be_live = (
                    heard is None
                    or heard.gates_on
                    or (heard.run == connection.run and heard.state is not State.STOPPED)
                )
        finally:
            connection.close()

    @property
    def gates_on(self) -> bool:
        """True from arming until the board has confirmed that it is off."""
        return self._may_be_live

    @property
    def ripple_unguarded(self) -> bool:
        """The first firmware, recognised by its estimating no inductance, lets the ripple pass the limit."""
        return self._next_sample > 0 and not (self._estimated_inductance or self._setup.ripple_on_top)

    @property
    def delivery(self) -> Delivery:
        room = self._last_heard.program_room if self._last_heard else 0
        delivery = self._inputs.delivery(self._late_on_board)
        return delivery._replace(
            ripple_unguarded=self.ripple_unguarded, program_room=room, supply_warning=self._supply_warning
        )
