"""The two frames of the UDP protocol, each 256 float32 words. docs/protocol.md is the specification.

In version 1 the PC sends the inputs. In version 2 it sends the controller, and the board runs it.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.injection import Tone
from kmpc_core.control.mpc import Status
from kmpc_core.control.on_board.parameter_table import LARGEST_WORD, Words
from kmpc_core.control.on_board.watcher import BoardStep
from kmpc_core.inner_loop.firmware import FRAME_BYTES as FRAME_BYTES
from kmpc_core.inner_loop.interface import I_LOAD, SAMPLE_COLUMNS, Command, Fault, InnerLoopSetup

WORDS = FRAME_BYTES // 4
COUNTER_LIMIT = 1 << 24  # float32 holds every whole number below it
SAMPLES_PER_FRAME, NEW_SAMPLES_PER_FRAME = 30, 10  # so each sample is sent three times
COMMANDS_PER_FRAME, LOADS_PER_FRAME = 32, 4
SET_POINTS_PER_FRAME, STEPS_PER_FRAME, CHUNK_WORDS = 4, 3, 192
_PC_MARK, _BOARD_MARK = 19280.0, 19266.0  # "KP" and "KB"
_SETUP_AT, _LOADS_AT, _COMMANDS_AT, _SAMPLES_AT = 8, 40, 48, 16
_TABLE_AT, _CHUNK_AT, _UPLOAD_AT, _STEPS_AT = 56, 64, 226, 232
_LOAD_COLUMN = I_LOAD - 1  # which version 2 leaves out


class Action(IntEnum):
    """What the PC wants. Every frame states it anew."""

    HELLO = 0
    ARM = 1
    STOP = 2


class State(IntEnum):
    IDLE = 0
    STARTING = 1  # the polarity check and the soft start
    RUNNING = 2
    STOPPED = 3  # by the PC or by a fault; only a new run leaves it


class Refusal(IntEnum):
    """Why a board threw a table away."""

    NONE = 0
    DAMAGED = 1
    MALFORMED = 2
    MISMATCHED = 3


class TableName(NamedTuple):
    number: int = 0  # it grows with each upload of a run, from 1
    length: int = 0  # words
    checksum: int = 0

    @property
    def chunk_count(self) -> int:
        return -(-self.length // CHUNK_WORDS)


class Hosting(NamedTuple):
    """What a PC's frame of version 2 has in place of commands."""

    set_points: tuple[tuple[int, float], ...]  # from the step that ends which window on, and the voltage
    table: TableName
    chunk: int = 0  # counts from 1; 0 is none
    chunk_words: Words = np.zeros(0, np.float32)
    tone: Tone = Tone()


class UploadReport(NamedTuple):
    in_force: int = 0  # tables' numbers; 0 is none
    gathering: int = 0
    chunks: int = 0  # a bit for each that has come
    refusal: Refusal = Refusal.NONE


class Hosted(NamedTuple):
    """What a board's frame of version 2 adds."""

    upload: UploadReport
    step_count: int
    steps: tuple[BoardStep, ...]  # the latest, oldest first


@dataclass(frozen=True)
class PcFrame:
    run: int
    sequence: int
    acknowledged: int  # the newest board frame heard
    action: Action
    setup: InnerLoopSetup
    loads: tuple[tuple[int, float], ...] = ()  # from which sample on the load takes what power (W)
    commands: tuple[Command, ...] = ()
    hosting: Hosting | None = None


@dataclass(frozen=True, eq=False)
class BoardFrame:
    run: int  # 0 until a PC has said hello
    sequence: int
    acknowledged: int  # the newest PC frame heard
    state: State
    fault: Fault
    locked: bool
    gates_on: bool
    frequency: float  # Hz, from the PLL
    late_commands: int
    next_sample: int  # the index after that of the last row; 0 outside a run
    samples: Array  # the inner loop's columns but for the time, oldest first
    # In H, and 0 where the board does not know: by the start-up pulses, and as estimated at the limiter's level.
    measured_inductance: float = 0.0
    learnt_inductance: float = 0.0
    program_room: int = 0  # words; 0 if the firmware holds no controller
    hosted: Hosted | None = None
    revision: int = 0  # of the firmware; from 1 it knows the topologies, a divider and a negative load


def is_newer(sequence: int, than: int) -> bool:
    return 0 < (sequence - than) % COUNTER_LIMIT < COUNTER_LIMIT // 2


def _dtype(byte_order: str) -> str:
    return "<f4" if byte_order == "little" else ">f4"


def _words(data: bytes, byte_order: str) -> Array | None:
    if len(data) != FRAME_BYTES:
        return None
    with np.errstate(invalid="ignore"):
        words = np.frombuffer(data, _dtype(byte_order)).astype(np.float64)
    return words if words[0] == _BOARD_MARK and words[1] in (1, 2) else None


def _whole(value: float, below: int = COUNTER_LIMIT) -> int:
    if not (0 <= value < below and float(value).is_integer()):
        raise ValueError
    return int(value)


def _put(words: Words, at: int, values: Any) -> None:
    flat = np.ravel(values)
    words[at : at + len(flat)] = flat


def encode_pc(frame: PcFrame, byte_order: str) -> bytes:
    words, hosting = np.zeros(WORDS, _dtype(byte_order)), frame.hosting
    timed = hosting.set_points if hosting else frame.commands
    heading = (_PC_MARK, 2 if hosting else 1, frame.run, frame.sequence, frame.acknowledged, frame.action)
    _put(words, 0, (*heading, len(frame.loads), len(timed)))
    _put(words, _SETUP_AT, frame.setup.words())
    _put(words, _LOADS_AT, frame.loads)
    _put(words, _COMMANDS_AT, [word for entry in timed for word in entry])
    if hosting:
        number, length, checksum = hosting.table
        _put(
            words,
            _TABLE_AT,
            (number, length, checksum % 65536, checksum >> 16, hosting.chunk, *hosting.tone),
        )
        _put(words, _CHUNK_AT, hosting.chunk_words)
    return words.tobytes()


def is_hello(data: bytes) -> bool:
    """Whether it begins as a PC's HELLO does, in either byte order."""
    return len(data) == FRAME_BYTES and any(
        np.frombuffer(data, _dtype(order), 6)[[0, 5]].tolist() == [_PC_MARK, Action.HELLO]
        for order in ("little", "big")
    )


def _hosted(words: Array) -> Hosted:
    in_force, gathering, low, high, refusal, count = map(_whole, words[_UPLOAD_AT:_STEPS_AT].tolist())
    rows = words[_STEPS_AT:].reshape(STEPS_PER_FRAME, -1)[max(STEPS_PER_FRAME - count, 0) :]
    if not np.isfinite(rows[:, 3:]).all():
        raise ValueError
    return Hosted(
        UploadReport(in_force, gathering, high * COUNTER_LIMIT + low, Refusal(refusal)),
        count,
        tuple(BoardStep(*row)._replace(status=Status(_whole(row[6]))) for row in rows.tolist()),
    )


def _samples(words: Array) -> Array:
    count, width = _whole(words[12], SAMPLES_PER_FRAME + 1), SAMPLE_COLUMNS - 1 - int(words[1] == 2)
    samples = words[_SAMPLES_AT : _SAMPLES_AT + count * width].reshape(count, width)
    return np.insert(samples, _LOAD_COLUMN, 0.0, axis=1) if words[1] == 2 else samples


def _inductance(word: float) -> float:
    return float(word) if 1 / LARGEST_WORD < word < LARGEST_WORD else 0.0


def decode_board(data: bytes, byte_order: str) -> BoardFrame | None:
    """None for anything but a well-formed frame. NaN among the samples is for the driver to judge."""
    words = _words(data, byte_order)
    if words is None:
        return None
    try:
        samples = _samples(words)
        if not (math.isfinite(words[9]) and ((samples[:, -1] >= 0) & (samples[:, -1] < 16)).all()):
            return None
        return BoardFrame(
            run=_whole(words[2]),
            sequence=_whole(words[3]),
            acknowledged=_whole(words[4]),
            state=State(_whole(words[5])),
            fault=Fault(_whole(words[6])),
            locked=bool(_whole(words[7], 256) % 2),
            revision=_whole(words[7], 256) // 2,
            gates_on=bool(_whole(words[8], 2)),
            frequency=float(words[9]),
            late_commands=_whole(words[10]),
            next_sample=_whole(words[11]),
            samples=samples,
            measured_inductance=_inductance(words[13]),
            learnt_inductance=_inductance(words[14]),
            program_room=_whole(words[15]),
            hosted=_hosted(words) if words[1] == 2 else None,
        )
    except ValueError:
        return None
