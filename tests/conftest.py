import os
import threading

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import shutil

import pytest
from hypothesis import HealthCheck, settings

import conditions
from boards import Bench, FirmwareBoard, SoftBoard
from kmpc_core import Config, Session, read_recording
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_drivers import compare
from kmpc_drivers.board.stand_in import StandInBoard
from kmpc_drivers.running.recovery import Workspace
from patient_server import PatientServer
from support import DATA, REFERENCE, ROOT, SANITIZERS, compile_c

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("KMPC_STATE_DIR", str(folder))
    return folder


@pytest.fixture
def workspace():
    """With the crash journal of the first release in it."""
    workspace = Workspace()
    shutil.copytree(DATA / "journal-v1", workspace.new_journal())
    yield workspace
    workspace.discard()


@pytest.fixture(scope="session")
def training():
    return read_recording(REFERENCE / "recording-train.csv")


@pytest.fixture(scope="session")
def held_out():
    return read_recording(REFERENCE / "recording-test.csv")


@pytest.fixture(scope="session")
def full_session():
    """Recordings, a model and a run for kmpc-paper and then kmpc-fast, and a run of the tuned PI."""
    return compare(Session(), ["kmpc-paper", "kmpc-fast", "pi-tuned"])


@pytest.fixture(scope="session")
def paper_model(full_session):
    return full_session.models[0]


@pytest.fixture(scope="session")
def fast_model(full_session):
    return full_session.models[1]


@pytest.fixture(scope="session")
def lab_session():
    """kmpc-fast and energy on the simulator, as a board around a converter with ordinary imperfections."""
    return compare(
        conditions.row(4).changed(scenario={"settle": 0.3, "duration": 0.3}), ["kmpc-fast", "energy"]
    )


@pytest.fixture(scope="session")
def firmware_program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    export_firmware(folder)
    sources = [*folder.glob("*.c"), ROOT / "tests" / "firmware" / "bench_port.c"]
    return compile_c(sources, folder / "board", f"-I{folder}", "-Wdouble-promotion", *SANITIZERS)


@pytest.fixture
def make_bench(request):
    benches = []

    def make(kind):
        board = (
            SoftBoard(Config())
            if kind == "stand-in"
            else FirmwareBoard(request.getfixturevalue("firmware_program"))
        )
        benches.append(Bench(board))
        return benches[-1]

    yield make
    for bench in benches:
        bench.close()


@pytest.fixture(params=["stand-in", "firmware"])
def bench(request, make_bench):
    return make_bench(request.param)


@pytest.fixture
def served_board():
    """A stand-in board that runs by the clock."""
    server, done = PatientServer(StandInBoard(Config())), threading.Event()
    thread = threading.Thread(target=server.serve, args=(lambda: not done.is_set(),))
    thread.start()
    yield server
    done.set()
    thread.join()
    server.close()
    assert not server.board.gates_on
