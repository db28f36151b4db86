"""Serves a software board on 127.0.0.1, through a link that can be made as bad as a real one."""

import contextlib
import heapq
import itertools
import multiprocessing
import random
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config
from kmpc_core.settings.link import Link
from kmpc_drivers.board.connection import Connection
from kmpc_drivers.board.protocol import FRAME_BYTES, is_hello

_PEER_KEPT_FOR = 0.2  # s of silence, after which an idle board takes another port as its peer
_MOST_BACKLOG = 0.004  # s; a board that raced to catch up would find the PC late through no fault of its own
_FASTEST_SUPPLY = 60.0  # Hz that a PC keeps up with; a faster rig is served in slow motion

Address = tuple[str, int]


class Board(Protocol):
    @property
    def busy(self) -> bool: ...

    def receive(self, data: bytes) -> object: ...

    def advance(self) -> tuple[bytes, float]: ...


@dataclass(frozen=True)
class Impairment:
    """What happens to each frame, in either direction. Unequal delays reorder them."""

    least_delay: float = 0.0  # s
    most_delay: float = 0.0
    loss: float = 0.0  # probability
    duplication: float = 0.0


class BoardServer:
    """The peer is `peer_port` on this machine, or else the first port to say hello while the board is free."""

    def __init__(
        self,
        board: Board,
        port: int = 0,
        impairment: Impairment | None = None,
        peer_port: int = 0,
        *,
        from_another_port: bool = False,
    ) -> None:
        self.board, self.impairment = board, impairment or Impairment()
        self.now = 0.0
        """The board's own time (s)."""
        self._peer: Address | None = ("127.0.0.1", peer_port) if peer_port else None
        self._peer_is_fixed, self._heard_at = bool(peer_port), 0.0
        self._random, self._order = random.Random(0), itertools.count()
        self._in_flight: list[tuple[float, int, Address | None, bytes]] = []
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            self._socket.close()
            raise InputError(
                f"cannot listen on 127.0.0.1:{port}: {getattr(error, 'strerror', error)}"
            ) from None
        self._socket.setblocking(False)
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self._outlet = self._socket
        if from_another_port:
            self._outlet = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._outlet.bind(("127.0.0.1", 0))

    def _launch(self, sender: Address | None, data: bytes) -> None:
        bad = self.impairment
        for _ in range((self._random.random() >= bad.loss) * (1 + (self._random.random() < bad.duplication))):
            due = self.now + self._random.uniform(bad.least_delay, bad.most_delay)
            heapq.heappush(self._in_flight, (due, next(self._order), sender, data))

    def _deliver(self) -> None:
        while self._in_flight and self._in_flight[0][0] <= self.now:
            _, _, sender, data = heapq.heappop(self._in_flight)
            if sender is None:
                if self._peer is not None:
                    with contextlib.suppress(OSError):
                        self._outlet.sendto(data, self._peer)
            elif sender == self._peer or (self._may_speak(sender) and is_hello(data)):
                self.board.receive(data)
                self._peer, self._heard_at = sender, self.now

    def _may_speak(self, sender: Address) -> bool:
        free = not (self._peer_is_fixed or self.board.busy)
        free &= self._peer is None or self.now - self._heard_at > _PEER_KEPT_FOR
        return free and sender[0] == "127.0.0.1"

    def pump(self) -> None:
        """Take what has arrived, and run the board for one frame."""
        with contextlib.suppress(OSError):  # nothing more is waiting
            for _ in range(200):
                data, sender = self._socket.recvfrom(2 * FRAME_BYTES)
                self._launch(sender, data)
        self._deliver()
        frame, seconds = self.board.advance()
        self.now += seconds
        self._launch(None, frame)
        self._deliver()

    def serve(self, keep_going: Callable[[], bool] = lambda: True, speed: float = 1.0) -> None:
        start = time.perf_counter() - self.now / speed
        while keep_going():
            self.pump()
            wait = start + self.now / speed - time.perf_counter()
            time.sleep(max(wait, 0.0))
            start += max(-wait - _MOST_BACKLOG, 0.0)

    def connect(self, link: Link, each_frame: Callable[[], None] = lambda: None) -> Connection:
        """A PC's end whose own reads run the board, so that nothing depends on the clock."""
        server = self

        class Stepping(Connection):
            def clock(self) -> float:
                return server.now

            def datagram(self, timeout: float) -> bytes | None:
                if (data := super().datagram(0)) is None:
                    each_frame()
                    server.pump()
                return data or super().datagram(0)

        return Stepping(link.changed(address=self.address))

    def close(self) -> None:
        self._socket.close()
        self._outlet.close()


def serving_speed(config: Config) -> float:
    return min(1.0, _FASTEST_SUPPLY / config.converter.frequency)


def _serve_stand_in(config: Config, port: int, speed: float, pipe: Any) -> None:
    from kmpc_drivers.board.stand_in import StandInBoard

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.closing(BoardServer(StandInBoard(config), port)) as server, contextlib.suppress(OSError):
        server.serve(lambda: not pipe.poll(), speed)


class StandInProcess:
    """A stand-in board in a process of its own, which ends with its owner."""

    def __init__(self, config: Config) -> None:
        context = multiprocessing.get_context("spawn")
        with socket.socket(
            socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:  # so that nobody need wait for the process
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address = f"127.0.0.1:{port}"
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=_serve_stand_in, args=(config, port, serving_speed(config), theirs), daemon=True
        )
        self._process.start()
        theirs.close()

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.join()
