"""Boards behind real sockets, stepped by the driver's own reads so that no test depends on the clock."""

import ctypes
import functools
import struct
import subprocess
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import setup_for
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_core.inner_loop.interface import FLAGS, Command, Mode, inner_loop_setup
from kmpc_core.session.session import Session
from kmpc_core.settings.scenario import Scenario
from kmpc_drivers.board.compiled import CompiledBoard
from kmpc_drivers.board.hardware import HardwareDriver
from kmpc_drivers.board.protocol import (
    CHUNK_WORDS,
    FRAME_BYTES,
    Action,
    Hosting,
    PcFrame,
    State,
    TableName,
    decode_board,
    encode_pc,
)
from kmpc_drivers.board.server import BoardServer
from kmpc_drivers.board.stand_in import StandInBoard
from kmpc_drivers.running.executor import Executor
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.studies.commissioning import Commissioning
from support import ROOT, compile_c

SENSORS = ("i", "v", "vac")
PORTS = ROOT / "tests" / "firmware"


def unpack_released(folder, release):
    """That release's sources into `firmware`, and beside them the port that was written for it."""
    with zipfile.ZipFile(PORTS / f"released-{release}.zip") as archive:
        archive.extractall(folder)
    return Path(folder)


def library_of(sources, *flags):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        files, flags = (
            [*sources.glob("*.c"), PORTS / "library_port.c"],
            ["-shared", "-fPIC", f"-I{sources}", *flags],
        )
        return ctypes.CDLL(str(compile_c(files, Path(folder) / "board.so", *flags)))


@functools.cache
def firmware_library(released, *flags):
    """Of today's sources, or of a release: "1.0" (or True) or "1.1"."""
    with tempfile.TemporaryDirectory() as folder:
        if not released:
            export_firmware(folder)
            return library_of(Path(folder), *flags)
        return library_of(
            unpack_released(folder, "1.0" if released is True else released) / "firmware", "-DRELEASED"
        )


class FirmwareBoard:
    """The compiled firmware around the converter model of bench_port.c."""

    def __init__(self, program):
        self._process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._time, self.gates_on, self.peak, self.busy = 0.0, False, 0.0, False

    def _ask(self, letter, payload=b"", answer_bytes=0):
        self._process.stdin.write(letter + struct.pack("<I", len(payload)) + payload)
        self._process.stdin.flush()
        return self._process.stdout.read(answer_bytes)

    def receive(self, data):
        self._ask(b"F", data)
        return True

    def receive_from_stranger(self, data):
        self._ask(b"X", data)

    def advance(self):
        answer, before = self._ask(b"A", b"", FRAME_BYTES + 32), self._time
        self._time, self.gates_on, self.peak, _ = struct.unpack("4d", answer[FRAME_BYTES:])
        self.busy = decode_board(answer[:FRAME_BYTES], "little").state in (State.STARTING, State.RUNNING)
        return answer[:FRAME_BYTES], self._time - before

    def restart(self):
        self._ask(b"R")

    def break_sensor(self, name, reading):
        self._ask(b"B", struct.pack("2f", SENSORS.index(name), reading))

    def set_supply(self, peak):
        self._ask(b"S", struct.pack("f", peak))

    def reverse_wiring(self):
        self._ask(b"P", struct.pack("f", -1))

    def close(self):
        self._process.stdin.close()
        self._process.stdout.close()
        assert self._process.wait() == 0


class AroundRig:
    """The means of doing harm to a board whose converter is the simulator's, and of watching it."""

    peak = 0.0  # A, with the ripple, while switching

    def _watched(self, rows):
        self.peak = max(self.peak, rows[rows[:, FLAGS] % 2 == 1, -1].max(initial=0))
        return rows

    @property
    def ticks(self):
        return self.rig.tick

    def break_sensor(self, name, reading):
        self.rig.break_sensor(name, reading)

    def set_supply(self, peak):
        self.rig._plant["supply_peak"] = peak

    def reverse_wiring(self):
        self.rig._wiring["polarity"] = -1

    def scale_sensor(self, name, gain):
        self.rig._wiring["gain"][0, SENSORS.index(name)] *= gain

    def close(self):
        pass


class SoftBoard(AroundRig, StandInBoard):
    def __init__(self, config, **options):
        super().__init__(config, **options)
        self._first_config = config

    def _run(self):
        return self._watched(super()._run())

    def restart(self):
        self.__init__(self._first_config)


class LibraryBoard(AroundRig, CompiledBoard):
    """The firmware compiled for this PC. Its state is static, so only the newest board of a library works."""

    drivers_work = True

    def __init__(self, config, *, released=False, library=None):
        super().__init__(config)
        self.library, self._frame = (
            library or firmware_library(released),
            ctypes.create_string_buffer(FRAME_BYTES),
        )
        self._outputs = (ctypes.c_double * 3)(0, 0, -1)
        carrier, big_endian = ctypes.c_float(self._carrier), config.link.byte_order == "big"
        self.library.board_init(carrier, big_endian, self.rig.readings.ctypes, self._outputs, self._frame)

    def receive(self, data):
        assert len(data) == FRAME_BYTES
        self.library.board_receive(data)
        return True

    def firmware(self):
        return self.library.board_carrier()

    def wait(self, seconds):
        for _ in range(round(seconds * self._carrier)):
            self._carrier_period()

    def _carrier_period(self):
        gates_on, duty, load = self._outputs
        self._obey(gates_on and self.drivers_work, duty, load)
        sent = self.firmware()
        self.gates_on = bool(self._outputs[0])
        return self._frame.raw if sent else None


class SplitBoard(LibraryBoard):
    """With the two entry points. `background_runs` says in which carrier periods the main loop gets its turn."""

    def background_runs(self):
        return True

    def firmware(self):
        return self.library.board_split(self.background_runs())


class SteadyPc:
    """Starts a board without a socket, and then repeats one command. Only the board's frames make time pass."""

    loads, hosting, may_arm = (), None, True

    def __init__(self, board, config, mode=Mode.PI_TUNED, u1=0.0, u2=0.0):
        self.board, self._sequence, self._byte_order = board, 0, config.link.byte_order
        self.setup = inner_loop_setup(config, mode, guard=True)
        self._commands = (Command(0, mode, u1, u2, config.objective.voltage),)
        self.heard = decode_board(board.advance()[0], self._byte_order)

    def edit(self, data):
        return data

    def exchange(self):
        action = Action.ARM if self.heard.run and self.heard.locked and self.may_arm else Action.HELLO
        self._sequence += 1
        frame = PcFrame(
            7,
            self._sequence,
            self.heard.sequence,
            action,
            self.setup,
            self.loads,
            self._commands,
            self.hosting,
        )
        self.board.receive(self.edit(encode_pc(frame, self._byte_order)))
        self.heard = decode_board(self.board.advance()[0], self._byte_order)

    def until(self, sample):
        """Run to that sample of the run, or to a fault, which it returns."""
        while self.heard.next_sample < sample and self.heard.state is not State.STOPPED:
            assert self._sequence < 3000, "the board does not start"
            self.exchange()
        return self.heard.fault

    def wait(self, periods):
        return self.until(self.heard.next_sample + periods * self.setup.samples_per_period)


class HostingPc(SteadyPc):
    """The same in version 2, with the upload in the test's own hands."""

    may_arm = False

    def __init__(self, board, design):
        super().__init__(board, design.config)
        self.setup, self.set_point = setup_for(design), design.config.objective.voltage

    def send(self, name, chunk=0, words=()):
        chunk_words = np.array(words, np.float32)[max(chunk - 1, 0) * CHUNK_WORDS :][:CHUNK_WORDS]
        self.hosting = Hosting(((0, self.set_point),), name, chunk, chunk_words)
        self.exchange()

    def settled(self):
        """The board's report, once it has had the time to check a parameter table."""
        self.hosting = self.hosting._replace(chunk=0)
        for _ in range(20):
            self.exchange()
        return self.heard.hosted.upload

    def upload(self, words, number=1, *, named_as=None, skipped=()):
        named = words if named_as is None else named_as
        name = TableName(number, len(named), zlib.crc32(named.astype("<f4").tobytes()))
        for chunk in range(1, name.chunk_count + 1):
            if chunk not in skipped:
                self.send(name, chunk, words)
        return self.settled()

    def try_to_arm(self):
        """The state after ARM has been said for a while, with the PLL locked."""
        self.may_arm = True
        while not self.heard.locked:
            self.exchange()
        self.settled()
        return self.heard.state


class Bench:
    """A board on a socket. `each_frame` is called before every frame that it runs."""

    def __init__(self, board):
        self.board, self.server, self.each_frame = board, BoardServer(board), lambda: None

    def connect(self, link):
        return self.server.connect(link, lambda: self.each_frame())

    def driver(self, config, scenario=None):
        self.idle(0.25)  # after which the board takes a new peer
        return HardwareDriver(config, scenario or Scenario(settle=0, events=()), self.connect)

    def idle(self, seconds):
        end = self.server.now + seconds
        while self.server.now < end:
            self.server.pump()

    def execute(self, job, requests=None):
        """`requests` maps the count of windows so far to what is asked then."""
        log, requests = MemoryLog(), dict(requests or {})
        self.idle(0.25)
        self.loop = Loop(job, log, job.make_driver(self.connect))
        return log.outcome(job, self.loop.run(lambda: requests.pop(len(log.blocks), None)))

    def run(self, config, controller, model=None):
        design = Design(name=controller, config=config, controller=controller, model=model)
        return self.execute(Job.run(design, on_device=True))

    def commission(self, config):
        work = Commissioning(Session(config), on_device=True)
        work.run(BenchExecutor(self))
        return work

    def close(self):
        self.server.close()
        self.board.close()


class BenchExecutor(Executor):
    """Its jobs follow one another on the bench with no pause, as they do for a user."""

    def __init__(self, bench):
        super().__init__()
        self.bench = bench

    def _driver_for(self, job):
        return job.make_driver(self.bench.connect)
