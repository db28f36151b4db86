import dataclasses
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpc_core import Config
from kmpc_core.inner_loop.interface import Command, Fault, Mode, inner_loop_setup
from kmpc_drivers.board.protocol import Action, PcFrame, State, decode_board, encode_pc, is_newer

SETUP = inner_loop_setup(Config(), Mode.DUTY, guard=True)
HELLO = PcFrame(7, 1, 0, Action.HELLO, SETUP, ((5, 30.0),), (Command(0, Mode.PI_TUNED, 0.0, 0.0, 48.0),))
BOARD_WORDS = [
    19266,
    1,
    7,
    9,
    3,
    2,
    0,
    1,
    1,
    50.0,
    0,
    2,
    2,
    0,
    0,
    0,
    1.5,
    48,
    2,
    0.5,
    1,
    0.75,
    0,
    3,
    *[0] * 232,
]
WORD = st.sampled_from([0.0, -1.0, 0.5, 1.0, 5.0, 33.0, 400.0, 2.0**24]) | st.floats(width=32)


def mutated(frame):
    def put(changes):
        words = np.frombuffer(frame, "<f4").copy()
        for position, value in changes:
            words[position] = value
        return words.tobytes()

    return st.lists(st.tuples(st.integers(0, 55), WORD), max_size=3).map(put)


ANY_BYTES = st.binary(max_size=1100) | st.binary(min_size=1024, max_size=1024)


@pytest.mark.parametrize(("order", "code"), [("little", "<"), ("big", ">")])
def test_frames_have_the_documented_words(order, code):
    words = struct.unpack(f"{code}256f", encode_pc(HELLO, order))
    assert words[:10] == (19280, 1, 7, 1, 0, 0, 1, 1, 100, 100)
    assert (words[17], words[24:26], words[40:42], words[48:53]) == (
        pytest.approx(3.9),
        (6, 60),
        (5, 30),
        (0, 3, 0, 0, 48),
    )
    frame = decode_board(struct.pack(f"{code}256f", *BOARD_WORDS), order)
    assert (frame.run, frame.state, frame.fault, frame.next_sample) == (7, State.RUNNING, Fault.NONE, 2)
    assert frame.samples[0].tolist() == [1.5, 48, 2, 0.5, 1, 0.75, 0, 3]


def test_sequence_numbers_wrap():
    assert is_newer(0, 2**24 - 1) and is_newer(5, 4)
    assert not is_newer(4, 4) and not is_newer(2**24 - 1, 0)


@settings(max_examples=400)
@given(ANY_BYTES | mutated(struct.pack("<256f", *BOARD_WORDS)))
def test_the_pcs_parser_takes_any_bytes(data):
    frame = decode_board(data, "little")
    assert frame is None or (len(data) == 1024 and len(frame.samples) <= 30 and np.isfinite(frame.frequency))


class Pc:
    def __init__(self, board):
        self.board, self.sequence = board, 0
        self.wait(1)

    def wait(self, frames):
        for _ in range(frames):
            self.heard = decode_board(self.board.advance()[0], "little")
        return self.heard.state

    def frame(self, action, **changes):
        self.sequence += 1
        fields = {"action": action, "sequence": self.sequence, "acknowledged": self.heard.sequence} | changes
        return encode_pc(dataclasses.replace(HELLO, **fields), "little")

    def say(self, action, frames=2, **changes):
        self.board.receive(self.frame(action, **changes))
        return self.wait(frames)

    def start(self):
        self.say(Action.HELLO, 300)
        while (state := self.say(Action.ARM, 5)) is not State.RUNNING:
            assert state is State.STARTING


def test_only_a_fresh_arm_after_a_hello_energises(bench):
    pc = Pc(bench.board)
    assert pc.say(Action.ARM) is State.IDLE
    assert pc.say(Action.HELLO, 300) is State.IDLE
    assert pc.say(Action.ARM, acknowledged=pc.heard.sequence - 200) is State.IDLE
    assert pc.say(Action.ARM, commands=()) is State.IDLE
    assert pc.say(Action.ARM, run=8) is State.IDLE
    assert pc.say(Action.ARM) is State.STARTING
    assert pc.say(Action.STOP) is State.STOPPED
    assert pc.say(Action.ARM) is State.STOPPED
    assert not bench.board.gates_on


def test_stale_and_foreign_frames_neither_stop_a_run_nor_keep_it_alive(bench):
    pc = Pc(bench.board)
    pc.start()
    assert pc.say(Action.STOP, sequence=3) is State.RUNNING
    assert pc.say(Action.STOP, run=8) is State.RUNNING
    assert pc.say(Action.HELLO, run=8) is State.RUNNING
    repeated = pc.frame(Action.ARM)
    for _ in range(45):
        bench.board.receive(repeated)
        pc.wait(1)
    assert (pc.heard.state, pc.heard.fault) == (State.STOPPED, Fault.WATCHDOG)


def test_the_firmware_hears_its_one_peer_and_keeps_its_own_ratings(make_bench):
    board = make_bench("firmware").board
    pc = Pc(board)
    pc.start()
    board.receive_from_stranger(pc.frame(Action.STOP))
    assert pc.wait(2) is State.RUNNING
    board.break_sensor("v", 101.0)
    pc.say(Action.ARM, setup=dataclasses.replace(SETUP, trip_voltage=1e6))
    assert pc.heard.fault is Fault.OVERVOLTAGE


def test_the_running_firmware_survives_any_frames(make_bench):
    """The sanitizers and the port's own check of the duty end the process if it does not."""
    pc = Pc(make_bench("firmware").board)
    pc.start()

    @settings(max_examples=200)
    @given(st.data())
    def survive(data):
        pc.board.receive(data.draw(ANY_BYTES | mutated(pc.frame(Action.ARM))))
        assert pc.wait(1) in State

    survive()
