"""The `kmpc` command."""

import multiprocessing
import os
import sys
import traceback
from collections.abc import Sequence

from kmpc_app.cli.alert import alert, say
from kmpc_resources import native_library


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a run ended in a fault, or 2 for bad input."""
    multiprocessing.freeze_support()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle threads spin
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot show every name
            stream.reconfigure(errors="backslashreplace")

    try:
        status, message = _run(sys.argv[1:] if arguments is None else arguments)
    except Exception as error:
        if sys.stderr is not None:
            raise
        alert(f"{type(error).__name__}: {error}", traceback.format_exc())
        return 1
    if message and sys.stderr is None:
        alert(message)
    elif message:
        say(message)
    return status


def _run(arguments: Sequence[str]) -> tuple[int, str]:
    """The exit status, and why it is not 0."""
    try:
        native_library.load()  # without it, kmpc_core cannot even be imported
    except native_library.BuildError as error:
        return 1, str(error)
    except KeyboardInterrupt:
        return 130, ""

    from kmpc_app.cli.parser import parse
    from kmpc_core.errors import InputError, RunFault
    from kmpc_core.files.importers.capture import AmbiguousFile

    try:
        options = parse(arguments)
        return int(options.command(options) or 0), ""
    except AmbiguousFile as question:
        choices = f" (one of {', '.join(question.choices[:12])})" if question.choices else ""
        return 2, f"{question}; give --{question.option.replace('_', '-')}{choices}"
    except InputError as error:
        return 2, str(error)
    except RunFault as fault:
        return 1, str(fault)
    except MemoryError:
        return 1, "there is not enough memory for this"
    except KeyboardInterrupt:
        return 130, ""
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1, ""
