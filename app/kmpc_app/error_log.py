"""The log of unexpected errors."""

import contextlib
import time
from pathlib import Path


def log_error(details: str) -> Path | None:
    """Returns the log, or None if even that failed."""
    # A broken installation is one thing to report. Without the firmware's library, the import is a RuntimeError.
    with contextlib.suppress(OSError, ImportError, RuntimeError):
        from kmpc_core.version import __version__
        from kmpc_drivers.running.recovery import state_folder

        log = state_folder() / "errors.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}, version {__version__}\n{details}\n")
        return log
    return None
