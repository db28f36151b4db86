"""Seeded fuzzing of the parsers of frames and programs. The C runs under sanitizers.

KMPC_FUZZ_CASES and KMPC_FUZZ_SEED give a longer or another run.
"""

import dataclasses
import os
import struct
import subprocess

import numpy as np
import pytest

from boards import HostingPc, SoftBoard
from kmpc_core import Config, export_firmware
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import compile_table, setup_for
from kmpc_core.control.on_board.parameter_table import HEADER_WORDS, Header
from kmpc_core.inner_loop.interface import Command, Mode
from kmpc_drivers.board import protocol
from kmpc_drivers.board.upload import Upload
from support import ROOT, SANITIZERS, compile_c

CASES, SEED = int(os.environ.get("KMPC_FUZZ_CASES", "500")), int(os.environ.get("KMPC_FUZZ_SEED", "0"))
ODD = [
    0,
    -0.0,
    1,
    -1,
    0.5,
    2,
    3,
    7,
    8,
    20,
    33,
    48,
    160,
    400,
    401,
    65536,
    2**24,
    1e12,
    -1e12,
    1e13,
    1e-40,
    np.inf,
    np.nan,
]
ENERGY = Design.of(Config().on_board(), "energy")


@pytest.fixture(scope="module")
def verdicts_of(tmp_path_factory):
    export_firmware(folder := tmp_path_factory.mktemp("fuzz"))
    sources = [*folder.glob("*.c"), ROOT / "tests" / "firmware" / "fuzz_port.c"]
    program = compile_c(sources, folder / "fuzz", f"-I{folder}", *SANITIZERS)

    def verdicts(cases):
        given = b"".join(struct.pack("<I", len(case)) + case for case in cases)
        done = subprocess.run([program], input=given, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return [int(digit) for digit in done.stdout.decode()]

    return verdicts


def mutated(random, words, where):
    """A few words changed, most of them among the first `where`; or a bit; or the length."""
    words = np.array(words, "<f4")
    for _ in range(random.integers(4)):
        words[random.integers(min(where, len(words)) if random.random() < 0.7 else len(words))] = (
            random.choice(ODD)
        )
    if random.random() < 0.2:
        words.view("<u4")[random.integers(len(words))] ^= 1 << int(random.integers(32))
    return np.resize(words, random.integers(len(words) + 9)) if random.random() < 0.05 else words


def any_shape(random, program):
    """Of the right length for sizes at or past the firmware's limits, and with tables of noise."""
    most = {"averages": 19, "products": 1, "delays": 3, "input_delays": 20, "delay": 30, "disturbances": 49}
    counts = {
        key: int(random.choice([random.integers(top + 1), random.integers(4)])) for key, top in most.items()
    }
    counts |= {"planned": 2 * int(random.integers(18)), "cycle": int(random.choice([1, 2, 5]))}
    counts["averages"] = max(counts["averages"], 3)
    header = program.header._replace(span=int(random.integers(1, 120)), **counts)
    terms = random.integers(0, (3, 8, 4), (header.averages, 3)).ravel()
    parts = [
        np.pad(header, (0, HEADER_WORDS - len(Header._fields))),
        terms,
        np.sin(np.arange(100) * np.pi / 50),
    ]
    for _ in range(header.cycle):
        root = random.standard_normal((header.planned, header.planned))
        inverse = root @ root.T if random.random() < 0.7 else root
        parts += [random.standard_normal(sum(header.table_sizes[:2])) * 10.0 ** random.integers(-3, 2)]
        parts += [inverse[np.tril_indices(header.planned)]]
    return np.concatenate(parts)


def test_programs(verdicts_of, fast_model):
    random = np.random.default_rng(SEED)
    fast, energy = compile_table(Design.of(Config(), "kmpc-fast", fast_model)), compile_table(ENERGY)
    makers = (lambda: fast.words, lambda: energy.words, lambda: any_shape(random, fast))
    cases = [mutated(random, makers[k % 3](), HEADER_WORDS + 9) for k in range(CASES)]
    assert verdicts_of([fast.words.tobytes(), energy.words.tobytes()]) == [1, 1]
    accepted = np.array(verdicts_of(case.tobytes() for case in cases)) % 2 == 1
    assert 0.2 < accepted.mean() < 0.8
    assert all((np.abs(cases[k]) <= 1e12).all() for k in np.flatnonzero(accepted))


def frames_of_a_start():
    upload, setup = Upload(compile_table(ENERGY), 1), setup_for(ENERGY)
    hosting = protocol.Hosting(((0, 48.0), (5, 50.0)), upload.name, *upload.next_chunk())
    hello = protocol.PcFrame(7, 1, 0, protocol.Action.HELLO, setup, ((5, 30.0),), hosting=hosting)
    arm = dataclasses.replace(hello, sequence=2, action=protocol.Action.ARM)
    inputs = dataclasses.replace(
        arm, sequence=3, hosting=None, commands=(Command(0, Mode.CURRENT, 1, 0, 48),)
    )
    return [np.frombuffer(protocol.encode_pc(frame, "little"), "<f4") for frame in (hello, arm, inputs)]


def test_the_pcs_frames(verdicts_of):
    random, frames = np.random.default_rng(SEED), frames_of_a_start()
    cases = [
        b"".join(mutated(random, frames[which], 64).tobytes() for which in random.choice([0, 0, 1, 2], 4))
        for _ in range(4 * CASES)
    ]
    accepted = np.array(verdicts_of(cases)) // 2 == 1
    assert 0.2 < accepted.mean() < 0.8
    assert all((np.abs(np.frombuffer(cases[k], "<f4", 256)) <= 1e12).all() for k in np.flatnonzero(accepted))


def test_the_boards_frames():
    random, pc = np.random.default_rng(SEED), HostingPc(SoftBoard(ENERGY.config), ENERGY)
    pc.upload(compile_table(ENERGY).words)
    pc.try_to_arm()
    pc.until(100)
    words = np.frombuffer(pc.board.advance()[0], "<f4")
    assert len(protocol.decode_board(words.tobytes(), "little").hosted.steps) == 3
    cases = [np.roll(mutated(random, np.roll(words, 30), 46), -30) for _ in range(8 * CASES)]
    read = list(filter(None, (protocol.decode_board(case.tobytes(), "little") for case in cases)))
    assert 0.2 < len(read) / len(cases) < 0.8
    for frame in read:
        assert frame.samples.shape[0] <= 30 and frame.samples.shape[1] == 8
        assert not frame.hosted or np.isfinite([step[3:] for step in frame.hosted.steps]).all()
