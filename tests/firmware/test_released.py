"""What was written or flashed for a release keeps working. The released-*.zip files hold their sources."""

import contextlib
import subprocess

import pytest

import conditions
from boards import PORTS, Bench, FirmwareBoard, LibraryBoard, SoftBoard, SteadyPc, unpack_released
from kmpc_core import Config, Session, export, export_firmware, load_session, save_session
from kmpc_core.inner_loop.interface import Fault
from support import RESOURCES, compile_c, need_tool

BRIEF = Config().changed(scenario={"settle": 0.3, "duration": 0.3})


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_a_released_port_builds_with_the_new_sources_written_over_the_old(tmp_path, fast_model, release):
    sources = unpack_released(tmp_path, release) / "firmware"
    retired = (sources / "kmpc_device.c").read_bytes()
    assert "kmpc_device.c" in export_firmware(sources)[-1]
    assert (sources / "kmpc_device.c.bak").read_bytes() == retired
    program = compile_c([*sources.glob("*.c"), tmp_path / "bench_port.c"], tmp_path / "board", f"-I{sources}")
    with contextlib.closing(Bench(FirmwareBoard(program))) as bench:
        run = bench.run(BRIEF, "pi-tuned").run()
        fast = bench.run(BRIEF, "kmpc-fast", fast_model).run()
    assert (run.fault, run.metrics.final_error) == ("", pytest.approx(0, abs=0.1))
    assert max(run.peak_current, fast.peak_current) <= 4.0
    assert (fast.fault, fast.delivery.on_board, fast.metrics.recovery_time < 0.018) == ("", True, True)


def test_a_port_that_joined_the_exported_controller_to_the_firmware_still_builds(tmp_path, full_session):
    export_firmware(tmp_path)
    assert export(full_session, "c", tmp_path) == []  # no file of one replaces a file of the other
    (tmp_path / "replay.c").write_text(
        '#include "kmpc_controller.h"\n' + (PORTS / "library_port.c").read_text()
    )
    assert compile_c(list(tmp_path.glob("*.c")), tmp_path / "board.so", "-shared", "-fPIC").exists()


def test_a_port_in_cpp_finds_the_functions_under_their_c_names(tmp_path):
    need_tool("g++")
    assert all('extern "C"' in path.read_text() for path in RESOURCES.rglob("*.h"))
    export_firmware(tmp_path)
    includes = "".join(f'#include "{path.name}"\n' for path in tmp_path.glob("*.h"))
    port = includes + "void kmpc_port_load(float) { kmpc_carrier(); }"
    command = ["g++", "-Wall", "-Wextra", "-Werror", f"-I{tmp_path}", "-xc++", "-S", "-o-", "-"]
    assembly = subprocess.run(command, input=port, capture_output=True, text=True, check=True).stdout
    assert "kmpc_carrier" in assembly and "kmpc_port_load:" in assembly
    assert "kmpc_carrierv" not in assembly


@pytest.mark.parametrize("make_board", [SoftBoard, LibraryBoard], ids=["stand-in", "firmware"])
@pytest.mark.parametrize("row", [1, 4])
def test_a_released_pc_gets_a_guard_that_counts_the_ripple(make_board, row):
    """It sends no capacitance, without which the error from the lag of row 4's sensor is not learnt."""
    config = conditions.row(row)
    pc = SteadyPc(make_board(config), config)
    pc.edit = lambda data: data[: 4 * 34] + bytes(4 * 6) + data[4 * 40 :]  # it left words 34 to 39 empty
    pc.loads = ((1070, 100.0), (1170, 25.0))
    assert pc.until(2500) is Fault.NONE
    assert 3.5 < pc.board.peak <= 4.0
    pc.board.break_sensor("v", 48.0)
    assert pc.wait(1.2) is Fault.VOLTAGE_STUCK


@pytest.mark.parametrize("name", ["kmpc-fast", "energy", "pi-tuned"])
def test_the_firmware_of_release_1_1_runs_under_this_pc(fast_model, name):
    with contextlib.closing(Bench(LibraryBoard(conditions.row(1), released="1.1"))) as bench:
        run = bench.run(BRIEF, name, fast_model if name == "kmpc-fast" else None).run()
    assert (run.fault, run.metrics.final_error) == ("", pytest.approx(0, abs=0.1))
    assert run.delivery.on_board == (name != "pi-tuned") and bench.board.peak <= 4.0


@pytest.mark.parametrize("released", [True, False])
def test_the_released_firmware_runs_and_its_ripple_over_the_limit_is_reported(released, tmp_path):
    with contextlib.closing(Bench(LibraryBoard(conditions.row(1), released=released))) as bench:
        run = bench.run(BRIEF, "pi-tuned").run()
    assert (run.fault, run.metrics.final_error) == ("", pytest.approx(0, abs=0.1))
    assert (bench.board.peak > 4.2) == released
    save_session(Session(runs=(run,)), tmp_path / "run.mat")
    for kept in (run, load_session(tmp_path / "run.mat").runs[0]):
        assert any("lets the switching ripple pass" in warning for warning in kept.warnings) == released
