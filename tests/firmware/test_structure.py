"""The firmware's layers, its contexts, and the library that the PC runs."""

import re
import runpy
import shutil
import subprocess

import numpy as np
import pytest

import conditions
from boards import LibraryBoard, SoftBoard, SteadyPc
from kmpc_core.inner_loop.interface import Fault, Mode
from kmpc_resources.native_library import firmware_files
from support import RESOURCES, compile_c, need_tool

MAY_INCLUDE = {
    "common": set(),
    "protection": set(),
    "inner_loop": {"compensators"},
    "compensators": {"inner_loop"},
    "sequence": {"protection", "inner_loop"},
    "controller": set(),
    "link": {"sequence", "controller"},
    "firmware": {"link", "protection"},
}


def test_each_layer_includes_only_those_before_it():
    layers = {path.name: path.parent.name for path in firmware_files()}
    assert len(layers) == len(firmware_files())
    for path in firmware_files():
        own = path.parent.name
        included = set(re.findall(r'#include "(.+)"', path.read_text())) - {"kmpc_firmware.h"}
        assert {layers[name] for name in included} <= {own, "common", *MAY_INCLUDE[own]}, path.name


def test_only_the_ports_one_board_is_static(tmp_path):
    need_tool("nm")
    sources = [path for path in firmware_files() if path.suffix == ".c" and path.name != "kmpc_firmware.c"]
    sources.append(RESOURCES / "host" / "kmpc_host.c")
    includes = {f"-I{path.parent}" for path in firmware_files()}
    joined = compile_c(sources, tmp_path / "all.o", "-r", "-nostdlib", "-Wdouble-promotion", *includes)
    symbols = subprocess.run(["nm", joined], capture_output=True, text=True, check=True).stdout
    assert " T kmpc_interrupt_step" in symbols
    assert re.findall(r" [bBdDC] (\S+)", symbols) == []


def test_boards_in_one_process_do_not_disturb_each_other():
    configs = [conditions.row(4), conditions.row(9)]
    alone = SteadyPc(SoftBoard(configs[0]), configs[0])
    alone.until(500)
    first, second = (SteadyPc(SoftBoard(config), config) for config in configs)
    while first.heard.next_sample < 500:
        first.exchange()
        second.exchange()
    np.testing.assert_array_equal(first.heard.samples, alone.heard.samples)
    assert second.heard.learnt_inductance not in (0, first.heard.learnt_inductance)


@pytest.mark.parametrize("byte_order", ["little", "big"])
def test_a_reference_far_over_the_limit_is_held_within_it(byte_order):
    config = conditions.row(4).changed(link={"byte_order": byte_order})
    assert SteadyPc(board := LibraryBoard(config), config, Mode.CURRENT, 20.0).until(300) is Fault.NONE
    assert 3.5 < board.peak <= 4.0


@pytest.fixture
def checkout(tmp_path):
    for name in ("firmware", "host", "built"):
        shutil.copytree(RESOURCES / name, tmp_path / name)
    shutil.copy(RESOURCES / "native_library.py", tmp_path)
    return runpy.run_path(str(tmp_path / "native_library.py"))


def test_an_edit_to_the_c_is_built_or_refused_and_never_runs_stale(checkout, tmp_path, monkeypatch):
    need_tool("gcc")
    before, header = checkout["library"](), tmp_path / "firmware" / "common" / "kmpc_math.h"
    header.write_text(header.read_text() + "/* edited */\n")
    with monkeypatch.context() as bare:
        bare.setenv("PATH", "")
        bare.delenv("CC", raising=False)
        bare.setitem(checkout["build"].__globals__, "zig_compiler", lambda: None)
        with pytest.raises(checkout["BuildError"], match=r"no C compiler.*bootstrap"):
            checkout["library"]()
    assert checkout["library"]() != before and not before.exists()
    header.write_text(header.read_text() + "#error a slip\n")
    with pytest.raises(checkout["BuildError"], match="a slip"):
        checkout["library"]()
