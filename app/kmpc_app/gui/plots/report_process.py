"""The report, drawn in another process: Qt draws only in a main thread, which would hold up the window."""

import multiprocessing
import pickle
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kmpc_core.arrays import Progress
from kmpc_core.disk import atomic_write
from kmpc_core.errors import InputError
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.session import Session

_POLL_INTERVAL = 0.05  # s


def _send(pipe: Any, value: object) -> None:
    """The arrays go apart from the pickle: copying them into it would hold up the window for seconds."""
    arrays: list[pickle.PickleBuffer] = []
    pipe.send((pickle.dumps(value, protocol=5, buffer_callback=arrays.append), len(arrays)))
    for array in arrays:
        pipe.send_bytes(array.raw())


def _receive(pipe: Any) -> Any:
    rest, count = pipe.recv()
    return pickle.loads(rest, buffers=[bytearray(pipe.recv_bytes()) for _ in range(count)])


def _draw(pipe: Any) -> None:
    """Sends the fractions done, and last its failure, which is empty if there was none."""
    from kmpc_app.gui.plots.report import write_report_without_window

    session, path, qualifications = _receive(pipe)
    try:
        write_report_without_window(session, path, qualifications, pipe.send)
    except InputError as error:
        pipe.send(str(error))
    else:
        pipe.send("")


def _wait_for(pipe: Any, progress: Progress) -> str:
    message: float | str = 0.0
    while not isinstance(message, str):
        progress(message)
        message = pipe.recv() if pipe.poll(_POLL_INTERVAL) else message
    return message


def write_report_aside(
    session: Session, path: Path, qualifications: Sequence[Qualification], progress: Progress
) -> None:
    context = multiprocessing.get_context("spawn")
    pipe, theirs = context.Pipe()
    process = context.Process(target=_draw, args=(theirs,), name="report", daemon=True)
    with tempfile.TemporaryDirectory() as folder, pipe:  # so that Cancel leaves nothing beside `path`
        drawn = Path(folder) / path.name
        process.start()
        theirs.close()
        try:
            _send(pipe, (session, drawn, qualifications))
            failure = _wait_for(pipe, progress)
        except (EOFError, OSError):
            failure = "the process that draws the report died"
        finally:
            process.kill()
            process.join()
        if failure:
            raise InputError(failure)
        with atomic_write(path) as draft:
            shutil.copyfile(drawn, draft)
