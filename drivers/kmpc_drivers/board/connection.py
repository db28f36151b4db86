"""The PC's end of the UDP link: one peer, one run identifier, and a test that energises nothing."""

import contextlib
import secrets
import socket
import threading
import time
from dataclasses import dataclass

import numpy as np

from kmpc_core.errors import RunFault
from kmpc_core.inner_loop.interface import VAC, Command, I, InnerLoopSetup, Mode, V, inner_loop_setup
from kmpc_core.settings.config import Config
from kmpc_core.settings.link import Link
from kmpc_core.signals.metrics import rms
from kmpc_drivers.board import protocol
from kmpc_drivers.board.protocol import Action, BoardFrame, Hosting, PcFrame

_POLL = 0.01  # s
_LONGEST_WAIT = 0.05  # s; more between two looks at the socket is a pause of this PC
_TEST_TIME, FIRST_ANSWER_TIME = 1.0, 4.0  # s


class Connection:
    """Only datagrams from the board's address count: from its port too, unless the link allows any."""

    def __init__(self, link: Link) -> None:
        self._byte_order, self._board, self._any_port = link.byte_order, link.endpoint, link.any_reply_port
        self._sending = threading.RLock()  # a signal handler may send STOP in the middle of a send
        self.run, self.sequence = 1 + secrets.randbelow(protocol.COUNTER_LIMIT - 1), 0
        self.newest: BoardFrame | None = None  # of this run
        self.foreign: BoardFrame | None = None  # the latest of another run, unless ours has spoken since
        self.malformed = 0
        self.listened = 0.0
        """The time (s) for deadlines. It leaves out this PC's own pauses, which are not the board's fault."""
        self._looked_at = self.clock()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
            self._socket.bind(("127.0.0.1" if link.endpoint[0].startswith("127.") else "", link.local_port))
            if not self._any_port:
                self._socket.connect(link.endpoint)
        except OSError as error:
            self._socket.close()
            raise RunFault(f"cannot open the link to {link.address}: {error.strerror}") from None

    def clock(self) -> float:
        return time.perf_counter()

    def send(
        self,
        action: Action,
        setup: InnerLoopSetup,
        loads: tuple[tuple[int, float], ...] = (),
        commands: tuple[Command, ...] = (),
        hosting: Hosting | None = None,
    ) -> None:
        with self._sending, contextlib.suppress(OSError):  # to UDP, a failure to send is one more lost frame
            self.sequence = (self.sequence + 1) % protocol.COUNTER_LIMIT
            heard = self.newest.sequence if self.newest else 0
            frame = PcFrame(self.run, self.sequence, heard, action, setup, loads, commands, hosting)
            data = protocol.encode_pc(frame, self._byte_order)
            if self._any_port:
                self._socket.sendto(data, self._board)
            else:
                self._socket.send(data)

    def datagram(self, timeout: float) -> bytes | None:
        self._socket.settimeout(timeout)
        try:
            data, (host, _) = self._socket.recvfrom(2 * protocol.FRAME_BYTES)
        except (TimeoutError, BlockingIOError):
            return None
        except OSError:  # an earlier frame bounced
            time.sleep(timeout)
            return None
        return data if host == self._board[0] else None

    def receive(self) -> BoardFrame | None:
        """The next frame of this run, which may be older than `newest`. None after a short wait."""
        data, now = self.datagram(_POLL), self.clock()
        self.listened += min(now - self._looked_at, _LONGEST_WAIT)
        self._looked_at = now
        if data is None:
            return None
        frame = protocol.decode_board(data, self._byte_order)
        if frame is None:
            self.malformed += 1
        elif frame.run != self.run:
            self.foreign, frame = frame, None
        elif self.newest is None or protocol.is_newer(frame.sequence, self.newest.sequence):
            self.newest, self.foreign = frame, None
        return frame

    def why_silent(self, address: str) -> str:
        if self.foreign and self.newest:
            return "the board restarted; it stays off until it is armed again"
        if self.foreign:
            return f"the board at {address} is busy with another run, or refuses these design values"
        if self.newest:
            return "the link was cut: the board went silent, and its watchdog stops the gates"
        if self.malformed:
            return f"{address} answers with frames that cannot be read: check the byte order and the protocol version"
        other_port = ". If it answers from another port, set link.any_reply_port" * (not self._any_port)
        return (
            f"no answer from {address}: check the cable, the address and that the firmware runs{other_port}"
        )

    def close(self) -> None:
        self._socket.close()


@dataclass(frozen=True)
class LinkReport:
    """What a second of listening showed."""

    latency: float  # s, the median round trip, which includes up to one frame interval
    worst_latency: float
    loss: float  # fraction of the board's frames
    locked: bool
    gates_on: bool
    frequency: float  # Hz
    supply_rms: float
    bus_voltage: float
    current_rms: float
    holds_controller: bool


def check_link(config: Config) -> LinkReport:
    """Say hello, and listen. Nothing is energised."""
    connection, setup = Connection(config.link), inner_loop_setup(config, Mode.DUTY, guard=True)
    sent_at: dict[int, float] = {}
    trips, sequences, rows = [], set(), []
    with contextlib.closing(connection):
        next_hello, end = 0.0, FIRST_ANSWER_TIME
        while (now := connection.listened) < end:
            end = min(end, now + _TEST_TIME) if connection.newest else end
            if now >= next_hello:
                connection.send(Action.HELLO, setup)
                sent_at[connection.sequence], next_hello = connection.clock(), now + 2 * _POLL
            if (frame := connection.receive()) and frame.sequence not in sequences:
                sequences.add(frame.sequence)
                rows.append(frame.samples[-protocol.NEW_SAMPLES_PER_FRAME :])
                if frame.acknowledged in sent_at:
                    trips.append(connection.clock() - sent_at.pop(frame.acknowledged))
    if (newest := connection.newest) is None or not trips:
        raise RunFault(connection.why_silent(config.link.address))
    # The first and the last frames are left out, since reordering would make them look lost.
    ages = sorted((newest.sequence - sequence) % protocol.COUNTER_LIMIT for sequence in sequences)
    ages = ages[10:-10] or ages
    samples = np.vstack(rows)
    return LinkReport(
        latency=float(np.median(trips)),
        worst_latency=max(trips),
        loss=1 - len(ages) / (ages[-1] - ages[0] + 1),
        locked=newest.locked,
        gates_on=newest.gates_on,
        frequency=newest.frequency,
        supply_rms=rms(samples[:, VAC - 1]),
        bus_voltage=float(np.mean(samples[:, V - 1])),
        current_rms=rms(samples[:, I - 1]),
        holds_controller=newest.program_room > 0,
    )
