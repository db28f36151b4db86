"""A damaged, partial or mismatched upload never runs, on the stand-in or on the firmware under sanitizers."""

import dataclasses
import struct

import numpy as np
import pytest

from boards import HostingPc
from kmpc_core import Config
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import compile_table
from kmpc_core.control.on_board.parameter_table import checksum
from kmpc_core.inner_loop.interface import Fault
from kmpc_drivers.board.protocol import Refusal, State, TableName


@pytest.fixture(scope="module")
def design(fast_model):
    return Design.of(Config().changed(fast_tuning={"horizon": 3}).on_board(), "kmpc-fast", fast_model)


def words_of(design, **changes):
    return compile_table(dataclasses.replace(design, config=design.config.changed(**changes))).words.copy()


def with_word(words, at, value):
    return np.concatenate([words[:at], [value], words[at + 1 :]]).astype(np.float32)


BAD = {
    "damaged": (lambda pc, d, w: pc.upload(with_word(w, 999, 0.5), 2, named_as=w), Refusal.DAMAGED),
    "partial": (lambda pc, d, w: pc.upload(w, 2, skipped=[4]), Refusal.NONE),
    "cut": (lambda pc, d, w: pc.upload(w[:-1], 2), Refusal.MALFORMED),
    "too long": (lambda pc, d, w: pc.upload(np.resize(w, 8000), 2), Refusal.MALFORMED),
    "crossed limits": (lambda pc, d, w: pc.upload(with_word(w, 21, 9.0), 2), Refusal.MALFORMED),
    "another converter": (
        lambda pc, d, w: pc.upload(words_of(d, converter={"capacitance": 4.4e-3}), 2),
        Refusal.MISMATCHED,
    ),
    "another limit": (
        lambda pc, d, w: pc.upload(words_of(d, objective={"current_limit": 8.0}), 2),
        Refusal.MISMATCHED,
    ),
}


def test_a_bad_upload_does_not_arm_and_a_good_one_after_it_does(bench, design):
    pc, words = HostingPc(bench.board, design), words_of(design)
    for name, (upload, refusal) in BAD.items():
        report = upload(pc, design, words)
        assert (report.in_force, report.refusal, pc.try_to_arm()) == (0, refusal, State.IDLE), name
        pc.send(TableName(9, 1, 0))
    assert (pc.upload(words, 3).in_force, pc.try_to_arm()) == (3, State.STARTING)


def test_a_program_does_not_arm_once_the_design_values_have_changed_under_it(bench, design):
    pc = HostingPc(bench.board, design)
    assert pc.upload(words_of(design)).in_force == 1
    pc.setup = dataclasses.replace(pc.setup, supply_peak=41.0)
    assert pc.try_to_arm() is State.IDLE


def test_during_a_run_a_bad_upload_leaves_the_controller_in_force(bench, design):
    pc, other = HostingPc(bench.board, design), words_of(design, fast_tuning={"u1_max": 1.0})
    pc.upload(words_of(design))
    pc.try_to_arm()
    assert pc.until(100) is Fault.NONE
    another_shape = (
        lambda pc, d, w: pc.upload(words_of(d, fast_tuning={"delay": 0.002}), 2),
        Refusal.MISMATCHED,
    )
    for name, (upload, refusal) in (BAD | {"another shape": another_shape}).items():
        report = upload(pc, design, other)
        assert (report.in_force, report.refusal, pc.heard.state) == (1, refusal, State.RUNNING), name
        assert pc.heard.hosted.steps[-1].u1 > 2
        pc.send(TableName(9, 1, 0))
    assert pc.upload(other, 3).in_force == 3
    assert pc.heard.hosted.steps[-1].u1 == 1.0


def test_a_run_keeps_its_version_and_its_range_of_set_points(bench, design):
    pc = HostingPc(bench.board, design)
    pc.set_point = 500.0
    pc.upload(words_of(design))
    pc.try_to_arm()
    assert pc.until(100) is Fault.NONE
    assert pc.heard.hosted.steps[-1].voltage == 54.5
    pc.hosting = None  # inputs from the PC do not even feed the watchdog
    assert pc.wait(5) is Fault.WATCHDOG


def test_a_controller_that_diverges_stops_the_bridge(bench, design):
    pc, words = HostingPc(bench.board, design), words_of(design)
    words[141:] *= 1e6
    pc.upload(words)
    pc.try_to_arm()
    assert pc.until(2000) is Fault.CONTROLLER_STALLED
    assert bench.board.peak <= 4.0 and not bench.board.gates_on


def test_a_table_takes_over_exactly_when_all_its_chunks_have_come_in_any_order(bench, design):
    words, random, pc = (
        words_of(design, fast_tuning={"horizon": 1}),
        np.random.default_rng(0),
        HostingPc(bench.board, design),
    )
    in_force, seen = 0, set()
    for number in range(1, 25):
        damaged = random.random() < 0.3
        name = TableName(number, len(words), checksum(words) ^ int(damaged))
        chunks = random.permutation(name.chunk_count + 2)[: name.chunk_count + random.integers(3)]
        for chunk in chunks:
            pc.send(name, int(chunk), words)
        whole = set(range(1, name.chunk_count + 1)) <= set(chunks)
        in_force = number if whole and not damaged else in_force
        report = pc.settled()
        assert (report.in_force, report.refusal) == (in_force, Refusal.DAMAGED * (whole and damaged))
        seen.add((whole, damaged))
    assert len(seen) == 4


def test_frames_of_version_2_have_the_documented_words(bench, design):
    pc, words, seen = HostingPc(bench.board, design), words_of(design), []
    pc.edit = lambda data: seen.append(struct.unpack("<256f", data)) or data
    pc.upload(words, 5)
    crc = checksum(words)
    assert (seen[1][:2], seen[1][7], seen[1][48:50]) == ((19280, 2), 1, (0, 48))
    assert seen[1][56:61] == (5, len(words), crc % 65536, crc // 65536, 2)
    assert seen[1][64:] == tuple(words[192:384])
    pc.try_to_arm()
    pc.until(300)
    answer = struct.unpack("<256f", bench.board.advance()[0])
    assert (answer[:2], answer[15], answer[226], answer[231]) == ((19266, 2), 7296, 5, 31)
    assert answer[17::7][:30] == pytest.approx([48] * 30, abs=1)
    assert answer[248:255] == pytest.approx([-1.25, 0, 48, 2.5, 0, 48, 0], abs=0.3)
