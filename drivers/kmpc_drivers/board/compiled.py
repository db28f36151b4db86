"""The C firmware around the simulated converter: on a Cortex-M4F in QEMU, or wherever a subclass runs it."""

import abc
import shutil
import struct
import subprocess
from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from kmpc_core.arrays import Array
from kmpc_core.errors import RunFault
from kmpc_core.inner_loop.firmware import InnerLoop
from kmpc_core.inner_loop.interface import FLAGS, Mode, inner_loop_setup
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Scenario
from kmpc_core.simulation.rig import Rig
from kmpc_drivers.board.protocol import FRAME_BYTES, State, decode_board
from kmpc_drivers.board.stand_in import PRECHARGE_PERIODS

ARM_TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
REFERENCE_PACE = 170e6 / 1.5  # instructions a second: a 170 MHz part at 1.5 cycles each
_TARGET = ("-std=c99", "-O2", "-fno-math-errno", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
_MACHINE = ("-M", "mps2-an386", "-icount", "shift=6,sleep=off", "-semihosting", "-nic", "none")
_SILENT = ("-display", "none", "-monitor", "none", "-serial", "none")
_TICKS_PER_INSTRUCTION = 1.6  # a 25 MHz timer, and 2**6 ns an instruction
_RATINGS = (1e3, 1e4)  # A and V
_SETTINGS, _TO_BOARD, _FROM_BOARD = struct.Struct("<3f2I"), struct.Struct("<4f2I"), struct.Struct("<2f9I")


class CompiledBoard(abc.ABC):
    """The rig's own inner loop is never armed. It only times the samples of the true signals."""

    def __init__(self, config: Config) -> None:
        self._config = config = config.changed(scenario=Scenario(settle=0, events=()))
        self._own_load, self._carrier = config.plant.load_power, config.plant.interrupt_frequency
        self.rig = Rig(config, InnerLoop(self._carrier, inner_loop_setup(config, Mode.DUTY), supervised=True))
        self.rig.advance(PRECHARGE_PERIODS * config.samples_per_period)
        self.busy = self.gates_on = False
        self.peak = 0.0
        """Of the true current with its ripple (A), while switching."""
        self.rows: list[Array] = []
        """The rig's own samples, with the true signals."""

    @abc.abstractmethod
    def receive(self, data: bytes) -> bool: ...

    @abc.abstractmethod
    def _carrier_period(self) -> bytes | None:
        """Call `_obey` once, and run the firmware on the readings. Returns the frame that it sent, if any."""

    def _obey(self, gates_on: bool, duty: float, load: float) -> None:
        rows = self.rig.obey(gates_on, duty, self._own_load if load < 0 else load)
        if len(rows):
            rows[:, FLAGS] += gates_on
            self.rows.append(rows)
            self.peak = max(self.peak, rows[-1, -1] * gates_on)
        if gates_on:  # a start-up pulse can fall between two samples
            self.peak = max(self.peak, self.rig.peak[0])

    def advance(self) -> tuple[bytes, float]:
        periods = 1
        while (frame := self._carrier_period()) is None:
            periods += 1
        heard = decode_board(frame, self._config.link.byte_order)
        self.busy = heard is not None and heard.state in (State.STARTING, State.RUNNING)
        return frame, periods / self._carrier


def missing_arm_tools() -> list[str]:
    return [tool for tool in ARM_TOOLS if not shutil.which(tool)]


def build_example(folder: Path, flags: Sequence[str] = ()) -> Path:
    """From an export of the firmware with its example port."""
    sources, image = [*folder.glob("*.c"), *folder.glob("example/*.c")], folder / "firmware.elf"
    link = ["-nostartfiles", "-T", folder / "example" / "memory.ld", "-lm", "-o", image]
    done = subprocess.run(
        [ARM_TOOLS[0], *_TARGET, *flags, f"-I{folder}", *sorted(sources), *map(str, link)],
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise RunFault(f"the firmware does not build for the Cortex-M4F: {done.stderr.strip()}")
    return image


def memory_of(image: Path) -> tuple[int, int]:
    """Bytes of flash, and of RAM with the stack."""
    done = subprocess.run([ARM_TOOLS[1], image], text=True, capture_output=True, check=True)
    code, data, zeroed = map(int, done.stdout.splitlines()[1].split()[:3])
    return code + data, data + zeroed


class Button(IntEnum):
    NONE = 0
    START = 1
    STOP = 2


class Shown(NamedTuple):
    """What the example port tells of the firmware."""

    stack_bytes: int = 0  # the most that was used, once a run has stopped
    state: int = 0
    fault: int = 0
    start_result: int = 0


class QemuBoard(CompiledBoard):
    """Its interrupt really breaks into its background, after as many instructions as `pace` allows."""

    def __init__(self, image: Path, config: Config, pace: float = REFERENCE_PACE) -> None:
        super().__init__(config)
        self.button, self.shown = Button.NONE, Shown()
        self.work: list[tuple[float, float]] = []
        """For each control period, the instructions of the interrupt and of the background."""
        self._inbox: deque[bytes] = deque(maxlen=64)
        self._process = subprocess.Popen(
            [ARM_TOOLS[2], *_MACHINE, *_SILENT, "-kernel", image],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        ticks = round(pace * _TICKS_PER_INSTRUCTION / self._carrier)
        self._write(_SETTINGS.pack(self._carrier, *_RATINGS, config.link.byte_order == "big", ticks))

    def _write(self, data: bytes) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(data)
        self._process.stdin.flush()

    def _read(self, count: int) -> bytes:
        assert self._process.stdout is not None
        if len(data := self._process.stdout.read(count)) < count:
            raise RunFault("the emulated processor halted")
        return bytes(data)

    def receive(self, data: bytes) -> bool:
        self._inbox.append(data[:FRAME_BYTES])
        return True

    def _carrier_period(self) -> bytes | None:
        duty, load, gates_on, interrupt, background, *shown, can_receive, sends = _FROM_BOARD.unpack(
            self._read(_FROM_BOARD.size)
        )
        frame = self._read(FRAME_BYTES) if sends else None
        self.gates_on, self.shown = bool(gates_on), Shown(*shown)
        self.work.append((interrupt / _TICKS_PER_INSTRUCTION, background / _TICKS_PER_INSTRUCTION))
        self._obey(self.gates_on, duty, load)
        datagram = self._inbox.popleft() if can_receive and self._inbox else b""
        self._write(_TO_BOARD.pack(*self.rig.readings.tolist(), self.button, len(datagram)) + datagram)
        self.button = Button.NONE
        return frame

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
